"""The editions of a lesson, all made from its one source.

Three pairs of nbgrader's markers say what students do not see as written: the solution, the
hidden test that carries the points, and the discussion of the solution (the "mark scheme").
"""

import copy
import re
import textwrap
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode

from . import lessons
from .lessons import CourseError

SOLUTION, TESTS, DISCUSSION = "SOLUTION", "HIDDEN TESTS", "MARK SCHEME"
MARKER = re.compile(rf"\s*(?:#+|=+) *(BEGIN|END) ({SOLUTION}|{TESTS}|{DISCUSSION})\b.*")
DEFINITION = re.compile(r"\blab\.(Exercise|Question|Derivation|Problem)[(.]")
POINTS = re.compile(r"(?<![\d,./-])(\d+(?:\.\d+)?) points?\b")
_LINK = re.compile(r"\[([^\]]*)\]\((\d\d-[^)#]*\.ipynb)(#[^)]*)?\)")
# Cell tags; docs/adapting.md says what each means.
SLIDE, QUESTION, SUMMARY, OPTIONAL = "slide", "question", "summary", "optional"
NOTEBOOK_ONLY, NO_SLIDE = "notebook-only", "no-slide"
TAGS = (SLIDE, QUESTION, SUMMARY, OPTIONAL, NOTEBOOK_ONLY, NO_SLIDE)
_METHODS = {"check": "check|steps", "grade": "grade|grade_steps"}
_CHECK_CALL = re.compile(r"\s*\w+\.(check|steps)\(")
_PLACEHOLDER = re.compile(r"([\w, =]+?) = (None|\[\])(, None)*\s*(#.*)?")
_KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}


class _Line(NamedTuple):
    text: str
    region: str | None  # the markers that it stands between, or is one of
    marker: str | None  # "BEGIN" or "END"


def source(lesson: Path) -> NotebookNode:
    """A lesson with its solutions, tidied. A marker without its partner raises, naming the cell."""
    notebook = lessons.read(lesson)
    for number, cell in enumerate(notebook.cells, 1):
        try:
            list(_lines(cell))
        except CourseError as error:
            raise CourseError(f"{place(lesson.name, number, cell)}: {error}") from None
    return tidy(notebook)


def place(name: str, number: int, cell: NotebookNode) -> str:
    """Where a cell is, for a message."""
    return f'{name}, cell {number} ("{excerpt(cell)}")'


def excerpt(cell: NotebookNode) -> str:
    """How a cell begins, for a message."""
    return textwrap.shorten(cell.source.strip().partition("\n")[0], 50, placeholder="…")


def role(cell: NotebookNode) -> str | None:
    """SOLUTION, TESTS or DISCUSSION if the cell has such markers."""
    return next((line.region for line in _lines(cell) if line.region), None)


def has_tag(cell: NotebookNode, tag: str) -> bool:
    """Whether the cell carries one of Jupyter's tags."""
    return tag in cell.metadata.get("tags", [])


def is_tagged(notebook: NotebookNode) -> bool:
    """Whether a lesson marks its parts by tags. In other lessons, English phrases mark them."""
    return any(has_tag(cell, tag) for cell in notebook.cells for tag in TAGS)


def main_path(notebook: NotebookNode) -> list[NotebookNode]:
    """The cells before the optional part."""
    by_tag = any(has_tag(cell, OPTIONAL) for cell in notebook.cells)
    for number, cell in enumerate(notebook.cells):
        by_phrase = cell.cell_type == "markdown" and cell.source.startswith("## Going further")
        if has_tag(cell, OPTIONAL) if by_tag else by_phrase:
            return notebook.cells[:number]
    return list(notebook.cells)


def shows_panel(cell: NotebookNode) -> bool:
    """Whether the cell makes a panel."""
    return cell.cell_type == "code" and bool(re.search(r"\blab\.(Panel|Study)\(", cell.source))


def defines_check(cell: NotebookNode) -> bool:
    """Whether the cell holds the code or the data of a check."""
    code = re.sub(r"(?m)^\s*#.*", "", cell.source)
    return cell.cell_type == "code" and bool(DEFINITION.search(code))


def callers(cell: NotebookNode, method: str) -> list[str]:
    """The names on which the cell calls a method, as ``name.check(...)`` at the start of a line.

    A derivation's ``steps`` counts as "check", and its ``grade_steps`` as "grade".
    """
    return re.findall(rf"(?m)^\s*(\w+)\.(?:{_METHODS.get(method, method)})\(", cell.source)


def exercises(cells: list[NotebookNode]) -> list[tuple[NotebookNode, list[NotebookNode]]]:
    """Each cell with a solution in code, and the hidden tests that follow it."""
    found: list[tuple[NotebookNode, list[NotebookNode]]] = []
    for cell in cells:
        if role(cell) == SOLUTION and cell.cell_type == "code":
            found.append((cell, []))
        elif role(cell) == TESTS and found:
            found[-1][1].append(cell)
    return found


def tidy(notebook: NotebookNode) -> NotebookNode:
    """The source as it is kept: no outputs, checks folded, and marked up for nbgrader."""
    notebook = copy.deepcopy(notebook)
    notebook.metadata.update(kernelspec=_KERNEL, language_info={"name": "python"})
    notebook.metadata.pop("widgets", None)  # saved panels are outputs
    notebook.nbformat_minor = 5
    ids: set[str] = set()
    seen = dict.fromkeys([SOLUTION, TESTS, DISCUSSION], 0)
    for cell in notebook.cells:
        while cell.get("id", "") in ids or not cell.get("id"):
            cell.id = f"{zlib.crc32((cell.get('id', '') + cell.source).encode()):08x}"
        ids.add(cell.id)
        cell.metadata.pop("execution", None)
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None
        kind = role(cell)
        has_steps = shows_panel(cell) and ".try_this(" in cell.source
        if kind is None and (defines_check(cell) or has_steps):
            cell.metadata["jupyter"] = {"source_hidden": True}
        if has_tag(cell, SLIDE):
            cell.metadata["slideshow"] = {"slide_type": "slide"}
        if kind is not None:
            seen[kind] += 1
            cell.metadata["nbgrader"] = _nbgrader(cell, kind, seen[kind])
    return notebook


def student(notebook: NotebookNode, solutions: bool = True) -> NotebookNode:
    """Blanks to fill in, and no hidden tests. Worked solutions are folded away, or left out."""
    notebook = without(tidy(notebook), SLIDE)
    cells = []
    worked = ""
    for cell in notebook.cells:
        kind = role(cell)
        lines = list(_lines(cell))
        cell.metadata.pop("nbgrader", None)
        if kind == SOLUTION:
            worked = _worked(lines) if cell.cell_type == "code" else ""
        if kind == DISCUSSION and solutions:
            cell.source = _folded(worked, lines)
        elif kind is not None:
            cell.source = "\n".join(_blanked(lines, cell.cell_type == "code")).strip()
        left = [line for line in cell.source.splitlines() if not line.startswith("#")]
        if kind in (None, SOLUTION) or (left if cell.cell_type == "code" else cell.source):
            cells.append(cell)
    notebook.cells = cells
    return notebook


def without(notebook: NotebookNode, tag: str) -> NotebookNode:
    """A copy of the notebook without the cells that carry a tag."""
    notebook = copy.deepcopy(notebook)
    notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, tag)]
    return notebook


def for_nbgrader(notebook: NotebookNode) -> NotebookNode:
    """Checks locked, and no discussions, which nbgrader would take for tasks to mark by hand."""
    notebook = without(notebook, SLIDE)
    cells = []
    for number, cell in enumerate(notebook.cells):
        if role(cell) == DISCUSSION:
            cell.source = "\n".join(_blanked(list(_lines(cell)), False)).strip()
            del cell.metadata["nbgrader"]
        elif "lab.load_check(" in cell.source:
            kinds = dict.fromkeys(["grade", "solution", "task"], False)
            locked = {"grade_id": f"check-{number}", "locked": True, "schema_version": 3}
            cell.metadata["nbgrader"] = kinds | locked
        if cell.source:
            cells.append(cell)
    notebook.cells = cells
    return notebook


def relinked(
    notebook: NotebookNode, present: Collection[str], suffix: str = ".ipynb"
) -> NotebookNode:
    """Links to the lessons that are ``present`` get the suffix; the others become plain text."""
    notebook = copy.deepcopy(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = relinked_text(cell.source, present, suffix)
    return notebook


def relinked_text(markdown: str, present: Collection[str], suffix: str = ".ipynb") -> str:
    """As `relinked`, for a page."""

    def link(match: re.Match[str]) -> str:
        text, target, anchor = match.groups(default="")
        stem = target.removesuffix(".ipynb")
        return f"[{text}]({stem}{suffix}{anchor})" if target in present else text

    return _LINK.sub(link, markdown)


def _lines(cell: NotebookNode) -> Iterator[_Line]:
    region = None
    for text in cell.source.splitlines():
        match = MARKER.fullmatch(text)
        marker, kind = match.groups() if match else (None, None)
        if marker == "BEGIN" and region is not None:
            break
        if marker == "END" and kind != region:
            raise CourseError(f"END {kind} has no BEGIN {kind} before it")
        yield _Line(text, kind or region, marker)
        region = kind if marker == "BEGIN" else None if marker == "END" else region
    if region is not None:
        raise CourseError(f"BEGIN {region} is not closed by END {region}")


def _blanked(lines: list[_Line], code: bool) -> Iterator[str]:
    for text, region, marker in lines:
        if region is None:
            yield text
        elif (region, marker) == (SOLUTION, "BEGIN"):
            indent = text[: len(text) - len(text.lstrip())]
            yield f"{indent}# YOUR CODE HERE" if code else "YOUR ANSWER HERE"
            if indent and code:
                yield f"{indent}raise NotImplementedError"


def _worked(lines: list[_Line]) -> str:
    """The solution's code, without what only the blank or `trackkit verify` needs."""
    solution = "\n".join(line.text for line in lines if line.region)
    kept = [
        re.sub(r"\s*# any will do.*", "", line.text)
        for line in lines
        if not (line.marker or _CHECK_CALL.match(line.text) or _is_placeholder(line, solution))
    ]
    return "```python\n" + "\n".join(kept).strip() + "\n```\n\n&nbsp;\n"


def _is_placeholder(line: _Line, solution: str) -> bool:
    """Whether a line like ``x = None`` only stands in for what the solution then assigns."""
    match = _PLACEHOLDER.fullmatch(line.text)
    if line.region or not match or line.text.startswith(" "):
        return False
    is_assigned = lambda name: re.search(rf"(?m)^[\w, ]*\b{name}\b[\w, ]* = ", solution)
    return all(map(is_assigned, re.findall(r"\w+", match[1])))


def _folded(code: str, lines: list[_Line]) -> str:
    begin = f"<details><summary><b>Worked solution</b></summary>\n\n{code}"
    swap = {"BEGIN": begin, "END": "\n</details>"}
    return "\n".join(swap[line.marker] if line.marker else line.text for line in lines)


def _nbgrader(cell: NotebookNode, kind: str, number: int) -> dict[str, object]:
    """A hidden test takes its points from its first line, as in "# 2 points"."""
    stated = POINTS.search(cell.source.partition("\n")[0])
    points = float(stated[1]) if stated else cell.metadata.get("nbgrader", {}).get("points", 1)
    name = {SOLUTION: "answer", TESTS: "test", DISCUSSION: "discussion"}[kind]
    written = kind == SOLUTION and cell.cell_type == "markdown"  # marked by the instructor
    scored = {"points": 0 if kind == DISCUSSION else points} if kind != SOLUTION or written else {}
    return {
        "grade": kind == TESTS or written,
        "grade_id": f"{name}-{number}",
        "locked": kind != SOLUTION,
        "schema_version": 3,
        "solution": kind == SOLUTION,
        "task": kind == DISCUSSION,
        **scored,
    }
