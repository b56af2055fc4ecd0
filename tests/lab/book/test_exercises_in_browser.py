"""Doing exercises in the book, on a small lesson, in Chromium with a real Pyodide."""

import csv

import pytest
import reader
from nbformat import v4
from playwright.sync_api import expect

from trackkit_lab.course import lessons
from trackkit_lab.course.command import main

pytestmark = pytest.mark.slow

IMPORTS = """import matplotlib.pyplot as plt
import numpy as np

import mine
import trackkit_lab as lab"""
CHECK = """exercise = lab.Exercise(
    "Double",
    reference=lambda x: x + x + 0,
    inputs=[(x,) for x in np.loadtxt("data/inputs.txt")],
    mistakes={"that is the square.": lambda x: x * x},
)"""
DOUBLE = """def double(x):
    ### BEGIN SOLUTION
    return 2 * x
    ### END SOLUTION

exercise.check(double)"""
PROBLEM = """def _case(rng):
    truth = rng.uniform(-50, 50)
    return {"hits": truth + rng.normal(size=100)}, truth

def _judge(result, given, truth):
    return (None, "Close.") if abs(result - 2 * truth) < 2 else ("far", "Far off.")

problem = lab.Problem("Twice the middle", case=_case, judge=_judge)"""
MIDDLE = """def middle(hits):
    ### BEGIN SOLUTION
    return kit.double(np.mean(hits))
    ### END SOLUTION

problem.check(middle)"""
TEST = "# 2 points\n### BEGIN HIDDEN TESTS\n{}\n### END HIDDEN TESTS"
DISCUSSION = "=== BEGIN MARK SCHEME ===\n\nIt is a sum.\n\n=== END MARK SCHEME ==="
IN_WORDS = "=== BEGIN SOLUTION ===\nBecause.\n=== END SOLUTION ==="


@pytest.fixture(scope="module")
def folder(pyodide, tmp_path_factory):
    """It holds the course, its book in site/, and one without solutions in bare/.

    That one loads Python from a second server, which stands in for the public distribution.
    """
    cells = [
        v4.new_markdown_cell("# 01 · Twice"),
        *map(v4.new_code_cell, [IMPORTS, CHECK]),
        v4.new_code_cell(DOUBLE, id="double"),
        v4.new_code_cell(TEST.format("exercise.grade(double)")),
        v4.new_markdown_cell(DISCUSSION),
        *map(v4.new_code_cell, ["kit = lab.Kit(mine, double=exercise)", PROBLEM, "problem"]),
        v4.new_code_cell(MIDDLE, id="middle"),
        v4.new_code_cell(TEST.format("problem.grade(middle)")),
        v4.new_markdown_cell(IN_WORDS, id="words"),
    ]
    folder = tmp_path_factory.mktemp("twice")
    files = {"01-twice.ipynb": lessons.encode(v4.new_notebook(cells=cells))}
    files |= {"mine.py": b"def double(x):\n    return x + x", "data/inputs.txt": b"1 3"}
    lessons.create_all(folder / "course", files)
    options = ["--from", str(folder / "course"), "--no-manual"]
    assert main(["book", str(folder / "site"), *options, "--pyodide", str(pyodide)]) == 0
    with reader.served(pyodide) as elsewhere, pytest.MonkeyPatch.context() as patch:
        patch.setattr("trackkit_lab.course.book.python.PUBLIC", elsewhere)
        assert main(["book", str(folder / "bare"), *options, "--no-solutions"]) == 0
        yield folder


@pytest.fixture
def address(folder):
    with reader.served(folder) as address:
        yield address


def points_for_download(page, folder, scratch):
    """Download the notebook, put it in a work folder, and grade it."""
    with page.expect_download() as download:
        page.get_by_role("button", name="Download my notebook").click()
    for place in ("work", "class/ada"):
        download.value.save_as(scratch / place / download.value.suggested_filename)
    course = ["--from", str(folder / "course")]
    assert main(["lab", str(scratch / "work"), *course, "--no-launch"]) == 0
    notebook = lessons.read(scratch / "work/01-twice.ipynb")
    for cell in notebook.cells:
        if "load_check" in cell.source:
            assert (scratch / "work" / cell.source.split('"')[1]).is_file()
    assert main(["grade", str(scratch / "class"), str(scratch / "marks"), *course]) == 0
    with (scratch / "marks/grades.csv").open(encoding="utf-8-sig") as file:
        return notebook, next(csv.DictReader(file))


def test_a_first_day_and_a_second(page, address, folder, tmp_path):
    asked = []
    page.context.on("request", lambda request: asked.append(request.url))
    page.goto(f"{address}site/01-twice.html")
    assert not [url for url in asked if "/python/" in url]
    double = page.locator("#answer-double")
    middle = page.locator("#answer-middle")

    assert "This ran with the worked double." in reader.check(middle, MIDDLE)
    assert "that is the square." in reader.check(double, DOUBLE.replace("2 *", "x *"))
    assert "✓ Double" in reader.check(double, DOUBLE)
    said = reader.check(middle, f"problem.another()\nprint(problem.given.hits.shape)\n{MIDDLE}")
    assert all(words in said for words in ("case 2", "(100,)", "solved", "with your double."))
    assert not [url for url in asked if "sympy" in url]
    page.locator("#answer-words textarea").fill("Since </script> & so on.")

    page.reload()
    expect(double.get_by_role("textbox")).to_have_value(DOUBLE)
    expect(double.locator(".verdict")).to_contain_text("✓ Double")
    double.get_by_role("textbox").fill(f"{DOUBLE}\n# more")
    expect(double.get_by_text("has changed since this verdict")).to_be_visible()
    notebook, marks = points_for_download(page, folder, tmp_path)
    assert notebook.cells[-1].source == "Since </script> & so on."
    assert float(marks["score"]) == 4

    page.goto(f"{address}site/index.html")
    expect(page.locator(".lesson-progress")).to_have_text("2 of 2 passed")
    page.goto(f"{address}bare/index.html")
    expect(page.locator(".lesson-progress")).to_have_text("0 of 2 passed")


def test_trouble_loses_nothing(page, address):
    page.goto(f"{address}site/01-twice.html")
    double = page.locator("#answer-double")
    for file in ("pyodide.mjs", "pyodide.asm.wasm", "numpy*.whl"):
        page.context.route(f"**/{file}", lambda route: route.abort())
        assert "could not be downloaded" in reader.check(double, DOUBLE)
        expect(double.get_by_role("textbox")).to_have_value(DOUBLE)
        page.context.unroute(f"**/{file}")
    assert "✓ Double" in reader.check(double, DOUBLE)
    assert "This needs SciPy" in reader.check(double, f"import scipy.stats\n{DOUBLE}")
    assert "This needs matplotlib" in reader.check(double, f"plt.plot()\n{DOUBLE}")

    markup = "<img src=x><b>bold</b>"
    code = f"print({markup!r})\nexercise.check(lambda x: {markup!r})\nraise ValueError({markup!r})"
    assert reader.check(double, code).count(markup) >= 3
    assert double.locator("img, b").count() == 0

    reader.start_check(double, "while True:\n    pass")
    assert "Wait for “Double”" in reader.check(page.locator("#answer-middle"), MIDDLE)
    double.get_by_role("button", name="Stop").click()
    expect(double.locator(".status")).to_contain_text("Stopped.")
    assert "solved" in reader.check(page.locator("#answer-middle"), MIDDLE)


def test_a_book_without_solutions_still_checks(page, address, folder, tmp_path):
    text = (folder / "bare/01-twice.html").read_text(encoding="utf-8")
    assert not [
        words for words in ("It is a sum", "2 * x", "x + x + 0", "np.mean") if words in text
    ]
    page.goto(f"{address}bare/01-twice.html")
    double = page.locator("#answer-double")
    assert "that is the square." in reader.check(double, DOUBLE.replace("2 *", "x *"))
    assert "✓ Double" in reader.check(double, DOUBLE)
    assert "solved" in reader.check(page.locator("#answer-middle"), MIDDLE)
    assert float(points_for_download(page, folder, tmp_path)[1]["score"]) == 4


def test_from_a_file_the_editor_works_and_says_how_to_get_a_verdict(page, folder):
    page.goto((folder / "site/01-twice.html").as_uri())
    double = page.locator("#answer-double")
    box = double.get_by_role("textbox", name="Your answer: Double")
    box.fill("")
    box.press_sequentially("if x:\ny\n")
    for key in ("Backspace", "z", "Tab", "Tab", "Shift+Tab", "Escape", "Tab"):
        page.keyboard.press(key)
    expect(box).to_have_value("if x:\n    y\n    z")
    expect(double.get_by_role("button", name="Check")).to_be_focused()
    box.press("Shift+Enter")
    expect(double.locator(".status")).to_contain_text("python3 -m http.server")
