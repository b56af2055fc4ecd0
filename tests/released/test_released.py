"""Programs, lessons and handouts from each release still work. Its folder here is never edited."""

import json
import shutil
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest
import surface
from nbformat import v4

from trackkit_lab.course import lessons, running

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
LATEST = Path(__file__).parent / "9cc8057"
COPIED = sorted(LATEST.glob("copy/*.ipynb"))
FAILED_PANELS = """[
    panel.name for panel, _ in __import__("trackkit_lab").registry.panels.values() if panel._note
]"""
# For an argument, an old default and a new one that does the same. No field still means 2 T.
SAME_IN_EFFECT = {("field", "2.0", "None")}


def broken_arguments(old, new):
    """What keeps a call that was written for the ``old`` arguments from meaning the same."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default not in (None, now[name][2]) and (name, default, now[name][2]) not in SAME_IN_EFFECT:
            yield f"{name} had the default {default}, and has {now[name][2]}"
    for name in now.keys() - {name for name, _, _ in old}:
        if now[name][2] is None and not now[name][1].startswith("VAR"):
            yield f"{name} is new, and has no default"


@every_release
def test_every_name_argument_and_field_is_still_there(release):
    promised = json.loads((release / "names.json").read_text())
    commands, broken = surface.options(), []
    for name, flags in promised.pop("commands").items():
        broken += [f"trackkit {name} {flag}" for flag in flags if flag not in commands[name]]
    for place, members in promised.items():
        module, name = place.split(":")
        now = surface.describe(reduce(getattr, name.split("."), import_module(module)))
        for member, arguments in members.items():
            faults = broken_arguments(arguments, now[member]) if member in now else ["is gone"]
            broken += [f"{place}.{member}: {fault}" for fault in faults]
    assert broken == []


def test_a_changed_default_is_a_break():
    gate = lambda default: [["gate", "KEYWORD_ONLY", default]]
    assert list(broken_arguments(gate("9"), gate("9"))) == []
    assert list(broken_arguments(gate("9"), gate("25"))) == ["gate had the default 9, and has 25"]


def in_a_folder(path, folder):
    shutil.copytree(lessons.source_folder() / "data", folder / "data")
    shutil.copytree(path.parent, folder, dirs_exist_ok=True)
    return folder / path.name


@every_release
def test_a_students_lesson_still_runs_with_its_panels(release, tmp_path):
    lesson = in_a_folder(next(release.glob("work/*.ipynb")), tmp_path)
    result = running.run(lessons.read(lesson), lesson, "verify.problems(False)")
    assert (result.problems, result.report) == ([], [])


@every_release
def test_a_handout_still_passes_right_answers(release, tmp_path):
    lesson = in_a_folder(next(release.glob("handout/*.ipynb")), tmp_path)
    answers = json.loads((release / "handout" / "answers.json").read_text())
    notebook = lessons.read(lesson)
    for cell in notebook.cells:
        cell.source = answers.get(cell.id, cell.source)
    result = running.run(notebook, lesson)
    summary = result.notebook.cells[-1].outputs[0].data["text/html"]
    assert result.problems == []
    checks = "".join(answers.values()).count(".check(")
    assert f"{checks} of {checks} checks passed" in summary


@pytest.mark.slow
@pytest.mark.parametrize("lesson", COPIED, ids=lambda path: path.stem)
def test_each_released_lesson_passes_its_solutions_with_todays_pictures(lesson, tmp_path):
    lesson = in_a_folder(lesson, tmp_path)
    notebook = lessons.read(lesson)
    for cell in notebook.cells:
        cell.source = cell.source.replace("from pictures", "from trackkit_lab.pictures")
    assert running.run(notebook, lesson, FAILED_PANELS)[1:] == ([], [])


def test_an_instructors_copy_draws_with_its_own_pictures(tmp_path):
    lesson = in_a_folder(LATEST / "copy" / "03-parabola.ipynb", tmp_path)
    notebook = lessons.read(lesson)
    modules = sorted(path.stem for path in LATEST.glob("copy/pictures/[a-z]*.py"))
    notebook.cells.append(v4.new_code_cell(f"from pictures import {', '.join(modules)}"))
    assert running.run(notebook, lesson, FAILED_PANELS)[1:] == ([], [])


def test_a_copy_that_assumes_the_field_can_still_be_handed_out(tmp_path):
    code = "import trackkit as tk\ntk.vertex.perigee([1, 0, 0], [0.1, 1.0, 1.0])"
    notebook = v4.new_notebook(cells=[v4.new_code_cell(code)])
    lessons.create(lesson := tmp_path / "05-vertices.ipynb", lessons.encode(notebook))
    assert "2 T is assumed" in running.run_sound(notebook, lesson).problems[0]
