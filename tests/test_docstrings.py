"""Every public call says what it gives, and has an example that runs. Its help can be read."""

import doctest
import inspect
import re
from importlib import import_module

import numpy as np
import pytest

import trackkit as tk
import trackkit_lab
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
        gives_nothing = inspect.signature(call).return_annotation in (None, "None")
        assert gives_nothing or "Returns\n-------" in text or "Yields\n------" in text
    if inspect.isfunction(call) or not issubclass(call, Record | tuple):  # a result needs none
        assert ">>> " in text
    if "data/" in text:
        lessons.create_all(tmp_path, dict(lessons.data_files()))
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(call, name, globs={"np": np, "tk": tk}):
        assert runner.run(test).failed == 0


def with_methods(calls):
    """The calls, and the public methods of those that are classes."""
    found = dict(calls)
    for name, call in calls.items():
        if inspect.isclass(call):
            for method, member in inspect.getmembers(call, inspect.isroutine):
                ours = (getattr(member, "__module__", None) or "").startswith("trackkit")
                if ours and not method.startswith("_"):
                    found[f"{name}.{method}"] = member
    return found


LAB_CALLS = {f"lab.{name}": getattr(trackkit_lab, name) for name in trackkit_lab.__all__}
# What a signature shows when its annotations were evaluated, or a default has no readable form.
UNREADABLE = re.compile(r"numpy\.|typing\.|collections\.|_Supports|_Nested|ForwardRef| at 0x")


def test_each_help_opens_with_a_signature_that_a_student_can_read():
    """IPython's `?` prints `inspect.signature` before the first sentence."""
    unreadable = {}
    for name, call in with_methods(CALLS | LAB_CALLS).items():
        signature = str(inspect.signature(call))
        types = [str(each.annotation) for each in inspect.signature(call).parameters.values()]
        too_long = len(signature) > 600 or any(len(text) > 80 for text in types)
        if too_long or UNREADABLE.search(signature) or not inspect.getdoc(call):
            unreadable[name] = signature
    assert unreadable == {}
