"""`trackkit grade`, on a small class with every kind of trouble."""

import csv

import pytest
from nbformat import from_dict, v4

from trackkit_lab.course import editions, feedback, lessons, submissions
from trackkit_lab.course.command import main

pytest.importorskip("nbgrader")

RIGHT = "return (sigma**2 + steps * jump**2) ** 0.5"


def submit(handout, path, function=RIGHT, number="2 * question.given.x", change=list):
    notebook = lessons.read(handout / "01-one.ipynb")
    for cell in notebook.cells:
        cell.source = cell.source.replace("raise NotImplementedError", function)
        cell.source = cell.source.replace("answer = None", f"answer = {number}")
    notebook.cells = change(notebook.cells)
    lessons.create(path, lessons.encode(notebook))


def untidy(cells):
    """No imports and no checks; a first try, an endless cell and a fatal one; and new ids."""
    kept = [c for c in cells if "load_check" not in c.source and "import numpy" not in c.source]
    at = next(k for k, cell in enumerate(kept) if RIGHT in cell.source)
    first_try = kept[at].source.replace(RIGHT, "return 0")
    more = ["import os; os._exit(1)", "exit()", "while True: pass", first_try]
    kept[at:at] = map(v4.new_code_cell, more)
    return [from_dict({**cell, "id": f"new-{k}"}) for k, cell in enumerate(kept)]


@pytest.mark.slow
def test_a_class_with_every_kind_of_trouble(course, tmp_path, edit, capsys):
    listed = [(3.0, 4.0, 1), (1.0, 0.5, 12), (2.0, 1.0, 0)]
    edit(course / "01-one.ipynb", "inputs=flea_inputs", f"inputs={listed}")
    week, given, out = tmp_path / "week", tmp_path / "given", tmp_path / "marks"
    assert main(["handout", str(week), "--from", str(course), "--seed", "2027"]) == 0
    table = {row: (row[0] ** 2 + row[2] * row[1] ** 2) ** 0.5 for row in listed}
    submit(week, given / "Łukasz_01-one.ipynb", change=untidy)
    submit(
        week,
        given / "=1+1/week/my work.ipynb",
        f"return {table}[sigma, jump, steps]  # <b>",
        "question.cases[0].expected",
    )
    lessons.create(given / "007/01-one.ipynb", b'{"cells": [')
    before = {path: path.read_bytes() for path in given.rglob("*.ipynb")}

    assert main(["grade", str(given), str(out), "--from", str(course), "--timeout", "4"]) == 0
    assert "runs the students' code" in capsys.readouterr().out
    assert before == {path: path.read_bytes() for path in given.rglob("*") if path.is_file()}
    with (out / "grades.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = {row["student"]: row for row in csv.DictReader(file)}
    assert {name: (row["score"], row["max_score"]) for name, row in rows.items()} == {
        "Łukasz": ("5", "5"),
        "'=1+1": ("0", "5"),
        "'007": ("0", "5"),
    }
    for name, flags in {
        "Łukasz": ["2 cells", "question was deleted", "put back", "ended its kernel", "after 4 s"],
        "'=1+1": ["only on the lesson's own inputs", "question.cases"],
        "'007": ["not a readable notebook", "not handed in"],
    }.items():
        assert [flag for flag in flags if flag not in rows[name]["flags"]] == []
    page = (out / "feedback/=1+1.html").read_text(encoding="utf-8")
    assert "0 of 5 points" in page and "# &lt;b&gt;" in page

    for folder, message in [(out, "exists already"), (given / "marks", "among the submissions")]:
        assert main(["grade", str(given), str(folder), "--from", str(course)]) == 1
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
    main(["lab", str(tmp_path / "work"), "--from", str(course), "--no-launch"])
    submit(tmp_path / "work", tmp_path / "given/a/01-one.ipynb", line)
    source = editions.source(course / "01-one.ipynb")
    work = submissions.collect(tmp_path / "given", {"01-one.ipynb": source})["a"].work
    _, flags = submissions.mended(work["01-one.ipynb"], source)
    assert flags == ([] if RIGHT in line else [f"reaches for the course's answers, in `{line}`"])


def test_names_that_differ_only_in_case_get_a_page_each():
    files = feedback.files([feedback.Sheet(name, [], [], []) for name in ("Ada", "ada")])
    assert len({str(path).lower() for path in files}) == 3
