"""The bootstrap script, with its subprocesses recorded and not run, and the project's settings."""

import importlib.util
import shutil
import tomllib
from pathlib import Path

import pytest
import yaml
from oracles import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


@pytest.fixture
def start(tmp_path, monkeypatch):
    folder = tmp_path / "a folder"
    folder.mkdir()
    for name in ("start.py", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    spec = importlib.util.spec_from_file_location("start", folder / "start.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.calls, module.pip = [], lambda: 0

    def call(command, **_):
        module.calls.append(command[2])
        module.last = command
        if command[2] == "venv":
            shutil.rmtree(module.VENV, ignore_errors=True)
            module.interpreter(module.VENV).parent.mkdir(parents=True)
            module.interpreter(module.VENV).touch()
        return module.pip() if command[2] == "pip" else 0

    monkeypatch.setattr(module.subprocess, "call", call)
    return module


def calls_of(start, extras=""):
    start.calls.clear()
    start.install(extras)
    return start.calls


def cut():
    raise KeyboardInterrupt


def test_each_thing_is_installed_once(start):
    assert calls_of(start) == ["venv", "pip"]
    assert calls_of(start) == []
    assert calls_of(start, "test,teach") == ["pip"]
    assert calls_of(start, "teach") == calls_of(start) == []
    (start.ROOT / "pyproject.toml").write_text("changed")
    assert calls_of(start) == ["pip"]


def test_an_interrupted_install_begins_again(start):
    start.pip = cut
    with pytest.raises(KeyboardInterrupt):
        start.install("")
    start.pip = lambda: 0
    assert calls_of(start) == ["venv", "pip"]


def test_a_failed_extra_does_not_cost_the_working_course(start):
    start.install("")
    start.pip = lambda: 1
    for _ in range(2):
        with pytest.raises(SystemExit, match="Check the network"):
            start.install("teach")
        assert calls_of(start) == []


def test_a_folder_of_wheels_replaces_the_network(start):
    start.install("")
    assert "--no-index" not in start.last
    (start.ROOT / "wheels").mkdir()
    start.pip = lambda: 1
    with pytest.raises(SystemExit, match="Check the folder .*wheels"):
        start.install("teach")
    assert "--no-index --find-links wheels" in " ".join(start.last)


def test_a_path_too_long_for_windows_is_named_before_anything_is_installed(start, monkeypatch):
    monkeypatch.setattr(start, "long_paths_allowed", lambda: False)
    monkeypatch.setattr(start, "LONGEST_ROOT", len(str(start.ROOT)) - 1)
    with pytest.raises(SystemExit, match="Move the folder"):
        start.install("")
    assert start.calls == []
    monkeypatch.setattr(start, "long_paths_allowed", lambda: True)
    assert calls_of(start) == ["venv", "pip"]


def test_commands_run_with_the_environment_first_on_the_path(start, monkeypatch):
    monkeypatch.setenv("PATH", "elsewhere")
    assert start.main(["test"]) == 0
    assert start.os.get_exec_path() == [str(start.interpreter(start.VENV).parent), "elsewhere"]


def test_the_interpreter_on_each_platform(start):
    assert start.interpreter(Path("v"), "win32") == Path("v/Scripts/python.exe")
    assert start.interpreter(Path("v"), "darwin") == Path("v/bin/python")


def test_the_conda_environment_keeps_in_step():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    project = PROJECT["project"]
    assert listed == [
        f"python={project['requires-python'].removeprefix('>=')}",  # repo2docker needs the "="
        *project["dependencies"],
        "pip",
        {"pip": ["."]},
    ]


def test_every_package_goes_into_the_wheel():
    settings = PROJECT["tool"]["setuptools"]
    found = [
        ".".join([name, *path.parent.relative_to(ROOT / folder).parts])
        for name, folder in settings["package-dir"].items()
        for path in (ROOT / folder).rglob("__init__.py")
    ]
    assert sorted(found) == sorted(settings["packages"])
