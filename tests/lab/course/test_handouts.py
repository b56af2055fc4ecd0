"""Handouts and work folders: what is in them, and what never comes into them."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from nbformat import v4

from trackkit_lab.checks import packing
from trackkit_lab.course import check_cells, lessons, lint, needs, running, servers, work
from trackkit_lab.course.command import main
from trackkit_lab.kernel import hidden_tests


def trackkit(*words):
    return main([str(word) for word in words])


def text(path):
    return "\n".join(cell.source for cell in lessons.read(path).cells)


def names(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def week(course, tmp_path, monkeypatch):
    """A handout of lesson 01, made without running it."""
    lessons.create_all(course, dict.fromkeys(["data/README.md", "data/b.csv", "mine.py"], b""))
    with monkeypatch.context() as patch:
        code = dict.fromkeys(["exercise_9", "question"], "lab.Question.unpack('')")
        patch.setattr(running, "checks_as_data", lambda *arguments: code)
        assert trackkit("handout", tmp_path / "week", "--from", course, "--lessons", 1) == 0
    return tmp_path / "week"


def test_a_handout_holds_only_the_files_that_its_lessons_use(week):
    beside = {name for name in names(week) if not name.startswith("checks/")}
    assert beside == {"01-one.ipynb", "data/note.txt", "data/README.md"}


def test_files_are_found_through_imports_links_and_patterns():
    used = {
        "pictures/__init__.py": "",
        "pictures/flea.py": "from . import shapes\nfrom .frames import reach",
        "pictures/shapes.py": "open('data/nile.csv')",
        "pictures/frames.py": "",
        "data/nile.csv": "",
        "data/busy_hits.csv": "",
        "runs/7.txt": "",
        "page.md": "![A flea](figures/a%20flea.svg)",
        "figures/a flea.svg": "",
    }
    others = ["pictures/line.py", "data/old_nile.csv", "figures/b.svg", "answers.py"]
    files = {Path(name): code.encode() for name, code in (used | dict.fromkeys(others, "")).items()}
    cells = [
        v4.new_code_cell("%time 1\nfrom pictures import flea as pictures"),
        v4.new_code_cell("open(f'data/{kind}_hits.csv'), open('runs/' + name)"),
        v4.new_markdown_cell("The answers are not on [this page](page.md)."),
    ]
    assert {name.as_posix() for name in needs.used(cells, files)} == set(used)


def test_lab_and_reset_never_bring_solutions_into_a_handout(week, monkeypatch, capsys):
    blank = (week / "01-one.ipynb").read_bytes()
    before = names(week)
    assert trackkit("lab", week, "--no-launch") == 0
    monkeypatch.chdir(week)
    assert trackkit("lab", "--no-launch") == 0
    assert names(week) == before | {"progress.ipynb"} and "Kept" not in capsys.readouterr().out

    (week / "01-one.ipynb").write_text("not even a notebook")
    assert trackkit("reset", 1) == 0
    assert (week / "01-one.ipynb").read_bytes() == blank
    assert trackkit("reset", 2) == 1
    (week / work.spare_copy("01-one.ipynb")).unlink()  # as in a handout of version 0.1.0
    assert trackkit("reset", 1) == 1
    assert "from the handout as you received it" in capsys.readouterr().err


def test_an_open_lesson_keeps_its_name_beside_the_fresh_one(course, tmp_path, monkeypatch):
    folder = tmp_path / "work"
    trackkit("lab", folder, "--from", course, "--no-launch")
    (folder / "01-one.ipynb").write_text("mine")
    monkeypatch.setattr(servers, "is_served", lambda folder: True)
    monkeypatch.setenv("TRACKKIT_WORK", str(folder))
    monkeypatch.setenv("TRACKKIT_COURSE", str(course))
    assert trackkit("reset", 1) == 0
    assert (folder / "01-one.ipynb").read_text() == "mine"
    assert "# YOUR CODE HERE" in text(folder / "01-one-fresh-1.ipynb")


def test_lab_opens_the_lesson_that_was_last_run_and_saved(course, tmp_path):
    folder = tmp_path / "work"
    trackkit("lab", folder, "--from", course, "--no-launch")
    assert work.last_lesson(folder).name == "01-one.ipynb"
    ran = v4.new_notebook(cells=[v4.new_code_cell("1", execution_count=1)])
    for age, name in enumerate(["02-two.ipynb", "01-one.ipynb", "05-five.ipynb"]):
        (folder / name).write_bytes(lessons.encode(ran))
        os.utime(folder / name, (1e9 - age, 1e9 - age))
    lessons.create(folder / "06-new.ipynb", lessons.encode(v4.new_notebook()))
    assert work.last_lesson(folder).name == "02-two.ipynb"


def test_cutting_lessons_is_no_fault(tmp_path, monkeypatch, capsys):
    mine = tmp_path / "mine"
    trackkit("copy", mine)
    for lesson in lessons.find(mine)[1:]:
        lesson.unlink()
    monkeypatch.setattr(running, "verify", lambda lesson, solved: [])
    assert trackkit("verify", mine) == 0 and "dead" not in capsys.readouterr().out
    trackkit("lab", tmp_path / "work", "--from", mine, "--no-launch")
    assert "01-flea.ipynb" not in text(tmp_path / "work/00-start-here.ipynb")
    assert "01-flea.ipynb" not in (tmp_path / "work/glossary.md").read_text(encoding="utf-8")


def test_lint_names_lost_images_misspelt_tags_and_a_problem_that_is_not_whole(other_kinds, edit):
    assert lint.in_lesson(other_kinds) == []
    edit(other_kinds, "rng.uniform(-50, 50)", "rng.uniform(-reach, reach)")
    notebook = lessons.read(other_kinds)
    notebook.cells[0].source += "\n![A flea](attachment:image.png)"
    notebook.cells[1].metadata.tags = ["Slides"]
    other_kinds.write_bytes(lessons.encode(notebook))
    problem, image, tag = lint.in_lesson(other_kinds)
    assert "takes `reach` from another cell" in problem.text
    assert problem.severity is lint.Severity.GRAVE
    assert "image.png is not in this cell" in image.text and "Write slide." in tag.text


def test_a_problem_loses_its_mistakes_and_their_helpers():
    code = """def _case(rng): return _noise(rng)
def _noise(rng): return 1
def _sound_method(x, fault): return 2
_nearly = lambda x: _sound_method(x, 1)
problem = lab.Problem("P", case=_case, judge=max, mistakes={"off": _nearly})"""
    kept = check_cells.without_mistakes(v4.new_code_cell(code))
    assert "def _noise" in kept and kept.endswith("judge=max)") and "_sound_method" not in kept


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ("assert np.isclose(f(2), 4) and x == 3", None),
        ("2 * int(f(2) == 4 and x == 3)", None),
        ("assert f(2) > 0 and x == 3", "a wrong `f` passes"),
        ("assert f(2) == 4\nprint(x == 3)", "a wrong `x` passes"),
        ("int(f(2) == 4 and x == 3)", "does not earn all the points"),
    ],
)
def test_a_hidden_test_must_notice_a_wrong_answer(test, message):
    arguments = [(test, 2)], ["f", "x"], {"np": np, "f": lambda x: x**2, "x": 3}
    if message is None:
        assert hidden_tests.try_wrong_answers(*arguments) is None
    else:
        with pytest.raises(AssertionError, match=message):
            hidden_tests.try_wrong_answers(*arguments)


@pytest.mark.slow
def test_a_derivation_and_a_problem_from_the_source_to_the_marks(other_kinds, tmp_path, edit):
    course, week = other_kinds.parent, tmp_path / "week"
    assert trackkit("verify", course, "--lessons", 3) == 0
    assert trackkit("handout", week, "--from", course, "--lessons", 3, "--seed", 7) == 0
    checks = [packing.unpack(path.read_text())[1] for path in week.glob("checks/*.txt")]
    for secret in ("np.mean", "np.median", "Only in the deck", "mistakes"):
        assert secret not in "".join([text(week / other_kinds.name), *checks])

    cases = "[problem._case(number) for number in range(1, 9)]"
    shown = f"{{float(given['hits'][0]): truth for given, truth in {cases}}}"
    lesson = week / other_kinds.name
    table = running.run_sound(lessons.read(lesson), lesson, shown).report
    answers = {
        "ada": ("[V_new / sigma**2, 1 - sigma**2 / (V + sigma**2)]", "np.sort(hits)[:90].mean()"),
        "bo": ("[V_new / sigma, V / (V + sigma**2)]", "hits.mean()"),
        "cy": ("[]", f"{table}.get(str(hits[0]), 0.0)"),
    }
    for student, (lines, result) in answers.items():
        path = tmp_path / "given" / student / lesson.name
        lessons.create(path, lesson.read_bytes())
        edit(path, "lines = []", f"lines = {lines}")
        edit(path, "raise NotImplementedError", f"return {result}")
    assert trackkit("grade", tmp_path / "given", tmp_path / "marks", "--from", course) == 0
    with (tmp_path / "marks/grades.csv").open(encoding="utf-8-sig") as file:
        ada, bo, cy = csv.DictReader(file)
    assert (ada["score"], bo["score"], cy["score"]) == ("5", "0", "0")
    assert "problem is right only on the lesson's own inputs" in cy["flags"]
    assert "2 of 3:</b> pulled by outliers" in (tmp_path / "marks/class.html").read_text("utf-8")

    pytest.importorskip("nbgrader")
    validate = [sys.executable, "-m", "nbgrader", "validate", lesson.name]
    said = subprocess.run(validate, cwd=week, capture_output=True, text=True).stdout
    assert "Not passed yet" in said and "Success" not in said


@pytest.mark.slow
def test_verify_refuses_a_hidden_test_that_a_wrong_answer_passes(course, edit):
    edit(course / "01-one.ipynb", "question.grade(answer)", "assert answer > question.given.x")
    edit(
        course / "01-one.ipynb", "exercise_9.grade(error_later)", "assert error_later(3, 4, 1) == 5"
    )
    (finding,) = running.verify(course / "01-one.ipynb", solved=True)
    assert "cell 11" in finding.text and "a wrong `answer` passes this test" in finding.text
