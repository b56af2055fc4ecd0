"""A small course of two lessons, built from the manual's own example."""

import re

import pytest
from nbformat import v4
from oracles import ROOT

from trackkit_lab.course import lessons

QUESTION = """# Run this cell.
question = lab.Question(
    "Doubling",
    given=lambda rng: {"x": rng.integers(1, 10**6)},
    reference=lambda x: 2 * x,
    mistakes={"that is x itself.": lambda x: x},
)
question"""
ANSWER = """answer = None
### BEGIN SOLUTION
answer = question.given.x + question.given.x
### END SOLUTION
question.check(answer)"""
TEST = "# 3 points\n### BEGIN HIDDEN TESTS\nquestion.grade(answer)\n### END HIDDEN TESTS"
IMPORTS = "import numpy as np\nimport trackkit as tk\nimport trackkit_lab as lab"


def examples(start, end):
    """The manual's examples between two of its headings, as cells."""
    manual = (ROOT / "docs" / "adapting.md").read_text(encoding="utf-8")
    part = manual[manual.index(start) : manual.index(end)]
    make = {"python": v4.new_code_cell, "markdown": v4.new_markdown_cell}
    blocks = re.findall(r"```(python|markdown)\n(.*?)\n```", part, re.DOTALL)
    return [make[kind](text) for kind, text in blocks]


@pytest.fixture
def course(tmp_path):
    first = [
        v4.new_markdown_cell("# 01 · One\n\n## Wander\n\nSee $x^2$ in [lesson 02](02-two.ipynb)."),
        v4.new_code_cell(f"{IMPORTS}\nprint(open('data/note.txt').read())"),
        *examples("## Change or add a panel", "## Other kinds of check"),
        *map(v4.new_code_cell, [QUESTION, ANSWER, TEST, "lab.summary()"]),
    ]
    second = [v4.new_markdown_cell("# 02 · Two\n\nBack to [lesson 01](01-one.ipynb).")]
    folder = tmp_path / "my course"
    files = {
        "01-one.ipynb": lessons.encode(v4.new_notebook(cells=first)),
        "02-two.ipynb": lessons.encode(v4.new_notebook(cells=second)),
        "data/note.txt": b"outside data",
    }
    lessons.create_all(folder, files)
    return folder


@pytest.fixture
def other_kinds(course):
    """A third lesson in the course, with the manual's derivation and problem, and a slide."""
    cells = [
        v4.new_markdown_cell("# 03 · Three"),
        v4.new_markdown_cell("### Only in the deck", metadata={"tags": ["slide"]}),
        v4.new_code_cell(f"import sympy as sp\n{IMPORTS}"),
        *examples("## Other kinds of check", "## Build on earlier exercises"),
    ]
    lessons.create(course / "03-three.ipynb", lessons.encode(v4.new_notebook(cells=cells)))
    return course / "03-three.ipynb"


@pytest.fixture
def edit():
    """Replace text in the cells of a notebook file."""

    def replace(path, old, new):
        notebook = lessons.read(path)
        assert any(old in cell.source for cell in notebook.cells)
        for cell in notebook.cells:
            cell.source = cell.source.replace(old, new)
        path.write_bytes(lessons.encode(notebook))

    return replace
