"""`trackkit grade`, on small classes with every kind of trouble."""

import csv
import html
import re
import shutil
from pathlib import Path

import pytest
from nbformat import from_dict, v4

from trackkit_lab.course import check_cells, dependencies, editions, lessons, origin, running
from trackkit_lab.course.command import main
from trackkit_lab.course.grading import classes, marking, runs
from trackkit_lab.course.grading.scripts import Script

RIGHT = "return (sigma**2 + steps * jump**2) ** 0.5"
NUMBER = "2 * question.given.x"
LESSON = "01-one.ipynb"


def trackkit(*words):
    return main([str(word) for word in words])


def submit(handout, path, function=RIGHT, number=NUMBER, change=None):
    notebook = lessons.read(handout / LESSON)
    for cell in notebook.cells:
        cell.source = cell.source.replace("raise NotImplementedError", function)
        cell.source = cell.source.replace("answer = None", f"answer = {number}")
    if change is not None:
        change(notebook)
    path.unlink(missing_ok=True)
    lessons.create(path, lessons.encode(notebook))


def place(notebook, text):
    return next(k for k, cell in enumerate(notebook.cells) if text in cell.source)


def adding(*sources, before=None, after=None):
    """A change that adds cells beside the one with some text, or else at the end."""

    def change(notebook):
        at = len(notebook.cells)
        if before or after:
            at = place(notebook, before) if before else place(notebook, after) + 1
        notebook.cells[at:at] = map(v4.new_code_cell, sources)

    return change


def replacing(old, new):
    def change(notebook):
        cell = notebook.cells[place(notebook, old)]
        cell.source = cell.source.replace(old, new)

    return change


def untidy(notebook):
    """No imports and no checks; a first try, an endless cell and a fatal one; and new ids."""
    cells = notebook.cells
    cells[:] = [c for c in cells if "load_check" not in c.source and "import numpy" not in c.source]
    first_try = cells[place(notebook, RIGHT)].source.replace(RIGHT, "return 0")
    more = ["import os; os._exit(1)", "exit()", "while True: pass", first_try]
    adding(*more, before=RIGHT)(notebook)
    cells[:] = [from_dict({**cell, "id": f"new-{k}"}) for k, cell in enumerate(cells)]


def out_of_order(notebook):
    """The answer needs the second cell above it, and was run before the first."""
    adding("factor = 2", "factor = 3", before="answer =")(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, cell in enumerate(code, 1):
        cell.execution_count = 99 if cell.source == "factor = 3" else number


def saved_pass(notebook):
    shown = v4.new_output("display_data", {"text/html": '<div class="trackkit-good">✓</div>'})
    notebook.cells[place(notebook, "answer =")].outputs = [shown]


def rows(folder):
    with (folder / "grades.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["student"]: row for row in csv.DictReader(file)}


def scores(folder):
    return {name: float(row["score"]) for name, row in rows(folder).items()}


def page(path):
    return html.unescape(re.sub(r"<[^>]*>", " ", path.read_text(encoding="utf-8")))


def number_of(handout):
    """The right answer, as a student would type it."""
    file = check_cells.loaded_files(lessons.read(handout / LESSON).cells)["question"]
    names = {}
    exec(f"import trackkit_lab as lab\nq = lab.load_check({str(handout / file)!r})", names)
    return 2 * names["q"].given.x


@pytest.mark.slow
def test_a_class_with_every_kind_of_trouble(course, tmp_path, edit, capsys):
    listed = [(3.0, 4.0, 1), (1.0, 0.5, 12), (2.0, 1.0, 0)]
    edit(course / LESSON, "inputs=flea_inputs", f"inputs={listed}")
    week, given, out = tmp_path / "week", tmp_path / "given", tmp_path / "marks"
    assert trackkit("handout", week, "--from", course, "--seed", 2027, "--lessons", 1) == 0
    table = {row: (row[0] ** 2 + row[2] * row[1] ** 2) ** 0.5 for row in listed}
    widths = "return sigma + steps * jump"
    cases = {  # the score, what the flags or the page say, and the notebook
        "Łukasz": (5, ["question is missing", "put back", "ended Python", "within 4 s"], untidy),
        "foreign": (5, ["imports from absent"], replacing("import numpy", "import absent, numpy")),
        "below": (5, [], adding("answer = answer + 1e9", "error_later = 0", after="answer =")),
        "same cell": (5, [], replacing("check(answer)", "check(answer)\nanswer = 0")),
        "renamed": (5, [], replacing("error_later", "mine")),
        "no seed": (5, [], lambda notebook: notebook.metadata.clear(), RIGHT, number_of(week)),
        "helper": (
            5,
            [],
            adding("def twice(x):\n    return 2 * x"),
            RIGHT,
            "twice(question.given.x)",
        ),
        "module": (
            5,
            [],
            adding("import mine", before=RIGHT),
            RIGHT,
            "mine.TWO * question.given.x",
        ),
        "shadow": (
            5,
            [],
            adding("np = 3", before="def error_later"),
            "return np.hypot(sigma, steps**0.5 * jump)",
        ),
        "order": (5, [], out_of_order, RIGHT, "factor * question.given.x"),
        "magics": (5, [], adding("%matplotlib inline\n!exit 1\n%time 1", before=RIGHT)),
        "widths": (3, ["widths do not add"], None, widths),
        "widths too": (0, ["that is x itself"], None, widths, "question.given.x"),
        "endless": (3, ["did not end within 4 s"], None, "while True: pass"),
        "typo": (2, ["NameError: name 'questoin'"], None, RIGHT, "2 * questoin.given.x"),
        "syntax": (3, ["SyntaxError"], None, "return (sigma"),
        "stale": (2, ["yours to mark", "could not be repeated"], saved_pass, RIGHT, "deleted"),
        "=1+1": (
            0,
            ["only on the lesson's own inputs", "question.cases", "# <b>"],
            None,
            f"return {table}[sigma, jump, steps]  # <b>",
            "question.cases[0].expected",
        ),
    }
    for name, (_, _, change, *answers) in cases.items():
        submit(week, given / name / "my work.ipynb", *answers, change=change)
    (given / "module/mine.py").write_text("TWO = 2")
    shutil.copytree(week, given / "two files")
    submit(week, given / "two files/01-one (1).ipynb")
    shutil.copy(given / "two files/01-one (1).ipynb", given / "twin_01-one.ipynb")
    shutil.copytree(week, given / "blank")
    # A book without solutions hands out its checks inside the notebook.
    source = editions.source(course / LESSON)
    data = running.checks_as_data(source, course / LESSON, seed="")
    inline = check_cells.with_data(editions.student(source, solutions=False), data)
    lessons.create(tmp_path / "book" / LESSON, lessons.encode(inline))
    submit(tmp_path / "book", given / "reader.ipynb")
    lessons.create(given / "007/01-one.ipynb", b'{"cells": [')
    cases |= {
        "two files": (5, ["(1).ipynb counts", "identical to that of twin"]),
        "twin": (5, ["identical to that of two files"]),
        "reader": (5, []),
        "blank": (0, ["Not answered"]),
        "007": (0, ["not a readable notebook", "not handed in"]),
    }
    before = {path: path.read_bytes() for path in given.rglob("*") if path.is_file()}

    assert trackkit("grade", given, out, "--from", course, "--timeout", 4) == 0
    assert "runs the students' code" in capsys.readouterr().out
    assert before == {path: path.read_bytes() for path in given.rglob("*") if path.is_file()}
    table = {name.removeprefix("'"): row for name, row in rows(out).items()}
    assert {"'=1+1", "'007"} <= rows(out).keys()
    assert {name: (float(row["score"]), row["max_score"]) for name, row in table.items()} == {
        name: (case[0], "5") for name, case in cases.items()
    }
    for name, (_, words, *_) in cases.items():
        said = table[name]["flags"] + page(out / f"feedback/{name}.html")
        assert [word for word in words if word not in said] == [], name
    assert "twin" not in page(out / "feedback/two files.html")
    assert table["below"]["flags"] == table["blank"]["flags"] == table["reader"]["flags"] == ""
    overview = " ".join(page(out / "class.html").split())
    assert "16 right, 5 wrong, 1 blank 2 of 22: widths do not add" in overview


@pytest.mark.slow
def test_later_runs_keep_finished_and_entered_marks(course, tmp_path, capsys, monkeypatch):
    notebook = lessons.read(course / LESSON)
    prose = "Why? (2 points)\n=== BEGIN SOLUTION ===\nBecause.\n=== END SOLUTION ==="
    notebook.cells.append(v4.new_markdown_cell(prose))
    (course / LESSON).write_bytes(lessons.encode(notebook))
    work, given, out = tmp_path / "work", tmp_path / "given", tmp_path / "marks"
    trackkit("lab", work, "--from", course, "--no-launch")
    submit(work, given / "ada/a.ipynb", change=replacing("YOUR ANSWER HERE", "Variances add."))
    submit(work, given / "bo/b.ipynb", number=1)
    submit(work, given / "cy/c.ipynb", number=2)
    marked = []
    best = marking.best

    def interrupted(work, *others):
        marked.append(work[0][0].path[:2])
        if marked == ["ad", "bo"]:
            raise KeyboardInterrupt
        return best(work, *others)

    def grade(*words):
        marked.clear()
        return trackkit("grade", given, out, "--from", course, *words)

    monkeypatch.setattr(marking, "best", interrupted)
    monkeypatch.setattr(runs, "_MOST_WORKERS", 1)
    assert grade() == 130
    assert scores(out)["ada"] == 5 and "not graded yet" in rows(out)["bo"]["flags"]
    assert grade() == 0 and "ad" not in marked
    assert scores(out) == {"ada": 5, "bo": 2, "cy": 2}
    assert "Variances add." in page(out / "feedback/ada.html")

    asked = (out / "corrections.csv").read_text(encoding="utf-8-sig")
    assert asked.splitlines()[1:] == ["ada,01-one prose,,2,"]
    entered = asked.replace(",", ";").replace(";;2;", ";1,5;2;Nearly.") + "nobody;01-one prose;1\n"
    (out / "corrections.csv").write_text(entered, encoding="cp1252")
    typed = (
        (out / "grades.csv").read_text(encoding="utf-8-sig").replace("cy,2,7,,2,0", "cy,2,7,,2,3")
    )
    (out / "grades.csv").write_text(typed, encoding="utf-8")
    submit(work, given / "bo/b.ipynb", number=f"{NUMBER}  + 0")
    submit(work, given / "cy/c.ipynb", "return 0")
    capsys.readouterr()
    assert grade("--student", "BO") == 0 and marked == ["bo"]
    assert "nobody, 01-one prose: grades.csv has no such student" in capsys.readouterr().out
    assert scores(out) == {"ada": 6.5, "bo": 5, "cy": 5}
    assert (out / "grades-old-1.csv").read_text(encoding="utf-8") == typed
    (tmp_path / "roster").write_text("Ada\nBo\nCy\nDee")
    assert grade("--roster", tmp_path / "roster") == 0 and marked == ["cy"]
    assert scores(out) == {"Ada": 6.5, "Bo": 5, "Cy": 3, "Dee": 0}
    assert "Partly right. Your instructor gave this mark. Your instructor writes: Nearly." in page(
        out / "feedback/Ada.html"
    )


@pytest.mark.slow
def test_a_changed_course_costs_nobody_a_point(course, tmp_path, edit, capsys):
    week, given = tmp_path / "week", tmp_path / "given"
    trackkit("handout", week, "--from", course, "--seed", "Ada", "--lessons", 1)
    submit(week, given / "ada/a.ipynb", number=number_of(week))
    edit(course / LESSON, '"Doubling"', '"Doubling x"')
    assert trackkit("grade", given, tmp_path / "title", "--from", course) == 0
    assert scores(tmp_path / "title") == {"ada": 5}
    assert trackkit("solutions", week, tmp_path / "solved", "--from", course) == 0
    solved = "\n".join(cell.source for cell in lessons.read(tmp_path / "solved" / LESSON).cells)
    assert f"the answer is `{number_of(week)}`" in solved and RIGHT in solved
    assert "random walk" in solved and "BEGIN" not in solved and ".grade(" not in solved

    edit(course / LESSON, "10**6", "10**5")
    capsys.readouterr()
    out = tmp_path / "numbers"
    trackkit("grade", given, out, "--from", course)
    assert "question changed after it was given out" in capsys.readouterr().out.partition("[1/")[0]
    assert (
        rows(out)["ada"]["01-one question"] == "" and "yours to mark" in rows(out)["ada"]["flags"]
    )
    trackkit("grade", given, out, "--from", course, "--handout", week)
    assert scores(out) == {"ada": 5}


@pytest.mark.slow
def test_parts_earn_their_share_and_the_verdict_agrees(course, tmp_path, edit):
    edit(course / LESSON, "reference=lambda x: 2 * x", "reference=lambda x: (2 * x, -x)")
    edit(course / LESSON, "x + question.given.x", "x * 2, -question.given.x")
    own = "(error_later(3.0, 4.0, 1) == 5) + (error_later(3.0, 4.0, 0) == 3) + 0"
    edit(course / LESSON, "exercise_9.grade(error_later)", own)
    trackkit("lab", tmp_path / "work", "--from", course, "--no-launch")
    submit(tmp_path / "work", tmp_path / "given/ada/a.ipynb", "return 5", f"{NUMBER}, 0")
    submit(tmp_path / "work", tmp_path / "given/bo/a.ipynb", "return 7", "0, 0")
    trackkit("grade", tmp_path / "given", tmp_path / "marks", "--from", course)
    assert scores(tmp_path / "marks") == {"ada": 2.5, "bo": 0}
    assert page(tmp_path / "marks/feedback/ada.html").count("Partly right.") == 2
    assert "Right." not in page(tmp_path / "marks/feedback/bo.html")


@pytest.mark.slow
def test_a_lesson_of_the_first_release_is_marked_by_its_own_edition(tmp_path):
    source = lessons.decode(origin.first_release().contents[Path("01-flea.ipynb")], "")
    notebook, _ = check_cells.in_files(editions.student(source), "01-flea.ipynb")
    solutions = {answer.id: answer.source for answer, _ in editions.exercises(source.cells)}
    for cell in notebook.cells:
        cell.source = re.sub(r" *### \w+ SOLUTION\n", "", solutions.get(cell.id, cell.source))
    lessons.create(tmp_path / "given/ada/01-flea.ipynb", lessons.encode(notebook))
    assert trackkit("grade", tmp_path / "given", tmp_path / "marks") == 0
    row = rows(tmp_path / "marks")["ada"]
    assert (row["score"], row["max_score"], row["flags"]) == ("14", "14", "")


def test_grades_are_never_written_over_other_files(course, tmp_path, capsys):
    trackkit("lab", tmp_path / "given/ada", "--from", course, "--no-launch")
    lessons.create(tmp_path / "old/grades.csv", b"student,score")
    refusals = {"old": "exists already", "given/marks": "among the submissions"}
    for folder, message in refusals.items():
        assert trackkit("grade", tmp_path / "given", tmp_path / folder, "--from", course) == 1
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        "from trackkit_lab.worked.kalman import predict",
        "from trackkit_lab import worked as mine",
        "return worked.predict(sigma, jump, steps)",
        RIGHT + "  # this worked.well",
    ],
)
def test_calling_the_worked_solutions_is_flagged(course, tmp_path, line):
    trackkit("lab", tmp_path / "work", "--from", course, "--no-launch")
    submit(tmp_path / "work", tmp_path / "given/a/01-one.ipynb", line)
    (work,) = classes.gather(tmp_path / "given", course, tmp_path / "scratch").work.values()
    flags = Script(*work[LESSON][0]).flags
    assert flags == ([] if RIGHT in line else [f"reaches for the course's answers, in `{line}`"])


def test_only_the_cells_that_an_answer_depends_on_are_needed():
    cells = [
        "import numpy as np",
        "rows = []",
        "for k in range(3):\n    rows.append(k)",
        "np.sum(slow := 10**9)",
        "x = 1\ndef f(slow):\n    return np.array(rows) * scale + slow + x",
        "scale = 2",
        "x = 5\nprint(f(x))",
        "other = f(1)",
    ]
    assert dependencies.needed(cells, [4]) == {0, 1, 2, 4, 5}
