"""Every public call says what it gives, and has an example that runs."""

import doctest
import inspect
from importlib import import_module

import numpy as np
import pytest

import trackkit as tk
from trackkit.core.record import Record
from trackkit_lab.course import lessons

MODULES = {"core": tk, **{name: import_module(f"trackkit.{name}") for name in tk._SUBJECTS}}
CALLS = {
    f"{subject}.{name}": call
    for subject, module in MODULES.items()
    for name in module.__all__
    if inspect.isfunction(call := getattr(module, name)) or inspect.isclass(call)
}


@pytest.mark.parametrize("name", CALLS)
def test_has_results_and_an_example_that_runs(name, tmp_path, monkeypatch):
    call, text = CALLS[name], inspect.getdoc(CALLS[name])
    if inspect.isfunction(call):
        gives_nothing = inspect.signature(call).return_annotation is None
        assert gives_nothing or "Returns\n-------" in text or "Yields\n------" in text
    if inspect.isfunction(call) or not issubclass(call, Record | tuple):  # a result needs none
        assert ">>> " in text
    if "data/" in text:
        lessons.create_all(tmp_path, dict(lessons.data_files()))
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(call, name, globs={"np": np, "tk": tk}):
        assert runner.run(test).failed == 0
