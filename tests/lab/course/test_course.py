"""The `trackkit` command, on a small edited course."""

import csv
import io
import shutil
import subprocess
import sys

import numpy as np
import pytest
from nbformat import v4

import trackkit_lab as lab
from trackkit_lab.checks import packing
from trackkit_lab.course import lessons, lint, running
from trackkit_lab.course.command import main


def trackkit(*words):
    return main([str(word) for word in words])


def text(path):
    return "\n".join(cell.source for cell in lessons.read(path).cells)


def test_lab_adds_what_is_missing_and_never_overwrites(course, tmp_path):
    work = tmp_path / "my work"
    assert trackkit("lab", work, "--from", course, "--no-launch") == 0
    student = text(work / "01-one.ipynb")
    assert "# YOUR CODE HERE" in student and "Worked solution" in student
    assert "BEGIN" not in student and ".grade(" not in student
    (work / "01-one.ipynb").write_text("mine")
    (work / "data/note.txt").write_text("mine too")
    (work / "02-two.ipynb").unlink()
    trackkit("lab", work, "--from", course, "--no-launch")
    assert (work / "01-one.ipynb").read_text() == "mine"
    assert (work / "data/note.txt").read_text() == "mine too"
    assert (work / "02-two.ipynb").exists() and "*" in (work / ".gitignore").read_text()


def loaded_checks(lesson):
    """Run the cells of a student's lesson that load a check, here and now."""
    names = {"lab": lab, "np": np}
    for cell in lessons.read(lesson).cells:
        if "load_check" in cell.source:
            assert len(cell.source.splitlines()) == 2
            exec(cell.source, names)
    return names


def test_an_older_lesson_keeps_its_own_checks(course, tmp_path, edit, monkeypatch, capsys):
    work, start = tmp_path / "work", ["lab", tmp_path / "work", "--from", course, "--no-launch"]
    trackkit(*start)
    monkeypatch.chdir(work)
    for path in [work / "01-one.ipynb", *(work / "checks").iterdir()]:
        assert "lambda" not in path.read_text(encoding="utf-8")
    edit(work / "01-one.ipynb", "answer = None", "answer = 7")
    shutil.rmtree(work / "checks")
    with pytest.raises(FileNotFoundError, match="start the course again"):
        loaded_checks(work / "01-one.ipynb")
    trackkit(*start)
    assert "Kept" not in capsys.readouterr().out

    edit(course / "01-one.ipynb", "2 * x", "3 * x")
    trackkit(*start)
    assert "other versions: 01-one.ipynb." in capsys.readouterr().out
    trackkit("reset", 1, "--dir", work, "--from", course)
    for name, factor in [("01-one-old-1.ipynb", 2), ("01-one.ipynb", 3)]:
        question = loaded_checks(work / name)["question"]
        assert question.mark(factor * question.given.x).kind == "good"


def test_a_broken_lesson_does_not_keep_the_others_from_a_student(course, tmp_path, capsys):
    (course / "01-one.ipynb").write_text("<<<<<<< HEAD")
    assert trackkit("lab", tmp_path / "work", "--from", course, "--no-launch") == 1
    assert "01-one.ipynb is not a readable notebook" in capsys.readouterr().err
    assert (tmp_path / "work/02-two.ipynb").exists()


def test_what_travels_with_the_lessons(course):
    travel = ["data/note.txt", "figures/a.svg", "glossary.md", "mine.py", "tools/__init__.py"]
    stay = ["__init__.py", ".git/config", "__pycache__/mine.pyc", "answers.ipynb", "env/pyvenv.cfg"]
    stay += ["trial/01-one.ipynb", "trial/mine.py", "marks/grades.csv", "marks/feedback/a.html"]
    lessons.create_all(course, dict.fromkeys(travel[1:] + stay, b""))
    assert [name.as_posix() for name, _ in lessons.data_files(course)] == travel


def test_an_edited_picture_reaches_students(course, tmp_path, edit, capsys):
    first = "from trackkit_lab.pictures import gaussians as pictures\nprint(pictures.CURVE)"
    cells = [v4.new_code_cell(first)]
    (course / "02-two.ipynb").write_bytes(lessons.encode(v4.new_notebook(cells=cells)))
    mine, work = tmp_path / "mine", tmp_path / "work"
    trackkit("copy", mine, "--from", course)
    trackkit("lab", work, "--from", mine, "--no-launch")
    with (mine / "pictures/gaussians.py").open("a") as module:
        module.write("CURVE = 'Glocke'\n")
    trackkit("lab", work, "--from", mine, "--no-launch")
    assert "other versions: pictures" in capsys.readouterr().out
    trackkit("reset", 2, "--dir", work, "--from", mine)
    lesson = work / "02-two.ipynb"
    notebook = lessons.read(lesson)
    modules = ", ".join(path.stem for path in (mine / "pictures").glob("[a-z]*.py"))
    notebook.cells.append(v4.new_code_cell(f"from pictures import {modules}"))
    assert running.run_sound(notebook, lesson).notebook.cells[0].outputs[0].text == "Glocke\n"
    assert "CURVE" not in (work / "pictures/gaussians-old-1.py").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Doubling"', '"Exercise 9, a flea unseen"', "an earlier check has the title"),
        ("question = lab.", "exercise_9 = lab.", "an earlier check has the name"),
        (" SOLUTION", " solution", "'### BEGIN solution' is no marker"),
        ("MARK SCHEME", "MARKING SCHEME", "is no marker"),
        ("question.grade(answer)", "exercise_9.grade(error_later)", "this test grades exercise_9"),
        ("question.grade(answer)", "question.check(answer)", "this test cannot fail"),
        ("question.grade(answer)", "np.isclose(answer, 2)", "Write `assert` before it"),
        ("HIDDEN TESTS", "NOTHING", "no hidden test follows"),
        ("# 3 points", "# 5 Punkte", "these points are not read"),
        ("# 3 points", "# 1,5 points", "these points are not read"),
    ],
)
def test_handout_refuses_what_would_leak_or_misgrade(
    course, tmp_path, edit, capsys, old, new, message
):
    edit(course / "01-one.ipynb", old, new)
    assert trackkit("handout", tmp_path / "week", "--from", course) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "week").exists()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_verify_names_dead_links_and_ignored_notebooks_on_any_console(
    course, monkeypatch, encoding
):
    (course / "01-one.ipynb").rename(course / "01b-Łukasz-σ.ipynb")
    (course / "glossary.md").write_text("![A flea](figures/flea.svg) and `f[0](a.b)`")
    monkeypatch.setattr(running, "verify", lambda lesson, solved: [])
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output := io.BytesIO(), encoding))
    assert trackkit("verify", course) == 1
    sys.stdout.flush()
    said = output.getvalue().decode(encoding)
    assert "the link to 01-one.ipynb is dead" in said and "a.b" not in said
    assert "glossary.md: the link to figures/flea.svg" in said
    assert "01b-\\u0141ukasz-\\u03c3.ipynb is ignored" in said


def test_the_installed_course_has_no_findings():
    found = [finding for lesson in lessons.find() for finding in lint.in_lesson(lesson)]
    assert found + lint.in_folder(None) == []


def test_reset_keeps_every_old_copy(course, tmp_path):
    work = tmp_path / "work"
    trackkit("lab", work, "--from", course, "--no-launch")
    for number, name in enumerate(["1", "one", "01-one.ipynb"], 1):
        (work / "01-one.ipynb").write_text(name)
        assert trackkit("reset", name, "--dir", work, "--from", course) == 0
        assert (work / f"01-one-old-{number}.ipynb").read_text() == name
    assert "# YOUR CODE HERE" in text(work / "01-one.ipynb")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("reset 7 --dir {tmp} --from {course}", "No lesson matches '7'. The lessons are: 01-one"),
        ("reset 1-2 --dir {tmp} --from {course}", "names 2 lessons"),
        ("reset 1 --dir {course} --from {course}", "holds the course's source"),
        ("reset 1 --dir {tmp}/none", "no work folder"),
        ("verify {tmp}", "holds no lessons"),
        ("copy {course} --from {course}", "exists already"),
        ("handout {course} --from {course}", "exists already"),
        ("lab {course}/data/note.txt --no-launch", "note.txt"),
    ],
)
def test_refusals_name_their_cause(course, tmp_path, capsys, words, message):
    assert trackkit(*(word.format(course=course, tmp=tmp_path) for word in words.split())) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("words", [["present", "1"], ["book", "site"]])
def test_a_missing_extra_says_what_to_install(monkeypatch, capsys, words):
    monkeypatch.setattr(lessons, "find_spec", lambda module: None)
    assert trackkit(*words) == 1
    assert 'pip install ".[teach]"' in capsys.readouterr().err


def test_the_manuals_example_verifies(course, capsys):
    assert trackkit("verify", course, "--lessons", "01") == 0
    assert "[1/1] 01-one.ipynb … solved … unsolved … ok" in capsys.readouterr().out


def test_verify_names_each_broken_cell(course, edit, capsys):
    lesson = course / "01-one.ipynb"
    edit(lesson, '"hit error", 0.2', '"hit error", 0.0')
    edit(lesson, "** 0.5", "** 0.4")
    edit(lesson, "lambda x: x}", "lambda x: x + x}")
    edit(lesson, "lab.summary()", "error_later(1, 1, 1)")
    edit(course / "02-two.ipynb", "Back", "=== BEGIN MARK SCHEME ===\nBack")
    # Two panels that differ only in numbers, of which the first is the broken one.
    notebook = lessons.read(lesson)
    twin = notebook.cells[2].source.replace('"hit error", 0.0', '"hit error", 0.2')
    notebook.cells.append(v4.new_code_cell(twin))
    lesson.write_bytes(lessons.encode(notebook))
    assert trackkit("verify", course) == 1
    lines = capsys.readouterr().out.splitlines()
    for place, problem in [
        ("01-one.ipynb, cell 3", "panel wander fails at sigma=0.0: ValueError: sigma"),
        ("01-one.ipynb, cell 4", "the solution fails its own check"),
        ("01-one.ipynb, cell 9", "the check accepts the mistake 'that is x itself.'"),
        ("unsolved: 01-one.ipynb, cell 12", "NotImplementedError"),
        ("02-two.ipynb, cell 1", "BEGIN MARK SCHEME is not closed"),
    ]:
        assert any(place in line and problem in line for line in lines), (problem, lines)


def test_handout_hides_answers_and_its_checks_still_work(course, tmp_path, edit):
    for name, seed in [("a", "Ada"), ("b", "2027")]:
        assert (
            trackkit("handout", tmp_path / name, "--from", course, "--lessons", 1, "--seed", seed)
            == 0
        )
    lesson = tmp_path / "a/01-one.ipynb"
    content = lesson.read_text(encoding="utf-8")
    for secret in ["jump**2", "random walk", ".grade(", "reference", "2 * x", "02-two.ipynb"]:
        assert secret not in content
    assert "Each jump adds its variance" in content and "in lesson 02." in content
    assert not (tmp_path / "a/02-two.ipynb").exists()
    checks = [packing.unpack(path.read_text())[1] for path in tmp_path.glob("a/checks/*.txt")]
    assert len(checks) == 2 and not any("lambda" in code for code in checks)

    edit(lesson, "raise NotImplementedError", "return sigma + steps * jump")
    edit(lesson, "answer = None", "answer = 2 * question.given.x")
    closing = "[exercise_9.verdict.mistake, question.verdict.kind, int(question.given.x)]"
    a, b = (
        running.run_sound(lessons.read(path), path, closing).report
        for path in (lesson, tmp_path / "b/01-one.ipynb")
    )
    assert a[:2] == ["widths do not add; variances do.", "good"]
    assert b[:2] == [None, "open"] and a[2] != b[2]


def test_tidy_marks_up_sources_and_leaves_student_notebooks_alone(course, tmp_path):
    work, authors = tmp_path / "work", [{"name": "Łukasz"}]
    notebook = lessons.read(course / "01-one.ipynb")
    notebook.metadata["authors"] = authors
    (course / "01-one.ipynb").write_bytes(lessons.encode(notebook))
    trackkit("lab", work, "--from", course, "--no-launch")
    notebook = lessons.read(work / "01-one.ipynb")
    notebook.cells[1].execution_count = 1
    (work / "01-one.ipynb").write_bytes(before := lessons.encode(notebook))
    assert trackkit("tidy", work) == trackkit("tidy", course) == 0
    assert (work / "01-one.ipynb").read_bytes() == before
    marks = [
        cell.metadata.get("nbgrader", {}) for cell in lessons.read(course / "01-one.ipynb").cells
    ]
    assert [mark["points"] for mark in marks if mark.get("grade")] == [2, 3]
    assert lessons.read(course / "01-one.ipynb").metadata.authors == authors


@pytest.mark.parametrize("command", [["copy"], ["handout", "--lessons", "1", "--nbgrader"]])
@pytest.mark.slow
def test_real_nbgrader_gives_full_marks_and_a_share(course, tmp_path, command):
    Gradebook = pytest.importorskip("nbgrader.api").Gradebook
    name, source = "01-one.ipynb", tmp_path / "source/week"
    assert trackkit(command[0], source, "--from", course, *command[1:]) == 0
    for other in source.glob("*.ipynb"):
        if other.name != name:
            other.unlink()

    def nbgrader(*words):
        done = subprocess.run(
            [sys.executable, "-m", "nbgrader", *words], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    nbgrader("generate_assignment", "week")
    released = text(tmp_path / "release/week" / name)
    assert "YOUR CODE HERE" in released and "random walk" not in released
    if command != ["copy"]:
        assert "Not passed yet" in nbgrader("validate", f"release/week/{name}")
        for cell in lessons.read(tmp_path / "release/week" / name).cells:
            stops_run_all = "\nraise NotImplementedError" in cell.source
            assert stops_run_all == ("raises-exception" in cell.metadata.get("tags", []))
    solutions = {cell.id: cell.source for cell in lessons.read(source / name).cells}
    students = {"half": 1} if command == ["copy"] else {"all": 2}
    for student, solved in students.items():
        folder = shutil.copytree(
            tmp_path / "release/week", tmp_path / "submitted" / student / "week"
        )
        notebook = lessons.read(folder / name)
        for cell in [cell for cell in notebook.cells if "YOUR CODE HERE" in cell.source][:solved]:
            cell.source = solutions[cell.id]
        (folder / name).write_bytes(lessons.encode(notebook))
    nbgrader("autograde", "week")
    nbgrader("export")
    rows = list(csv.DictReader((tmp_path / "grades.csv").read_text().splitlines()))
    assert {row["student_id"]: float(row["score"]) for row in rows} == {
        student: {1: 2, 2: 5}[solved] for student, solved in students.items()
    }
    assert {float(row["max_score"]) for row in rows} == {5}
    if command != ["copy"]:
        assert all(cell.source for cell in lessons.read(tmp_path / "release/week" / name).cells)
        with Gradebook(f"sqlite:///{tmp_path / 'gradebook.db'}") as book:
            assert not book.find_submission("week", "all").needs_manual_grade
