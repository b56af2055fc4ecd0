"""Slips in an edited course that running it does not show."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from nbformat import NotebookNode

from . import check_cells, editions, lessons
from .editions import SOLUTION, TESTS
from .lessons import CourseError

_LIKE_A_MARKER = re.compile(
    r"(^\s*|[#=]\s*)(begin|end)[\s_-]*(solution|hidden[\s_-]*test|mark\w*[\s_-]*scheme)", re.I
)
_TARGET = re.compile(r"""(?:\]\(|(?:src|href)=["'])([\w%./ -]+\.[A-Za-z]\w*)[#)"']""")
_VERBATIM = re.compile(r"```.*?```|`[^`\n]*`|\$\$.*?\$\$|\$[^$\n]*\$", re.S)

_Found = Iterator[tuple[NotebookNode, str]]


class Slip(NamedTuple):
    """What is wrong and where, and whether it would leak an answer or spoil a grade."""

    text: str
    grave: bool


def in_lesson(lesson: Path) -> list[Slip]:
    """Each slip, with its cell."""
    cells = editions.source(lesson).cells
    grave = [*_markers(cells), *_checks(cells), *_tests(cells), *_points(cells)]
    present = _present(lesson.parent)
    links = [
        (cell, text)
        for cell in cells
        if cell.cell_type == "markdown"
        for text in _dead_links(cell.source, present)
    ]
    return [
        Slip(f"{editions.place(lesson.name, cells.index(cell) + 1, cell)}: {text}", is_grave)
        for found, is_grave in [(grave, True), (links, False)]
        for cell, text in found
    ]


def in_folder(folder: Path | None) -> list[str]:
    """Notebooks that no command takes, and dead links in the pages beside the lessons."""
    source, taken, present = lessons.source_folder(folder), lessons.find(folder), _present(folder)
    found = [
        f"{path.name} is ignored: a lesson's name is two digits and a hyphen, like 01-flea.ipynb."
        for path in sorted(source.glob("[!.]*.ipynb"))
        if path not in taken
    ]
    for page in sorted(source.glob("*.md")):
        content = page.read_text(encoding="utf-8", errors="replace")
        found += [f"{page.name}: {text}" for text in _dead_links(content, present)]
    return found


def refuse_grave(chosen: list[Path]) -> list[str]:
    """Stop if a slip would leak an answer or spoil a grade. Returns the other slips."""
    found = [slip for lesson in chosen for slip in in_lesson(lesson)]
    if grave := [slip.text for slip in found if slip.grave]:
        intro = "this would leak an answer or spoil a grade, so nothing was written."
        raise CourseError("\n    ".join([intro, *grave]))
    return [slip.text for slip in found]


def _present(folder: Path | None) -> set[Path]:
    return {Path(path.name) for path in lessons.find(folder)} | set(lessons.material(folder))


def _dead_links(text: str, present: set[Path]) -> Iterator[str]:
    for target in dict.fromkeys(_TARGET.findall(_VERBATIM.sub("", text))):
        if Path(unquote(target)) not in present and not target.startswith("//"):
            yield f"the link to {target} is dead: students get no such file."


def _markers(cells: list[NotebookNode]) -> _Found:
    for cell in cells:
        for line in cell.source.splitlines():
            if _LIKE_A_MARKER.search(line) and not editions.MARKER.fullmatch(line):
                forms = "### BEGIN SOLUTION, ### BEGIN HIDDEN TESTS or === BEGIN MARK SCHEME ==="
                advice = f"Write {forms}, and END likewise, on a line of its own."
                yield cell, f"{line.strip()!r} is no marker, and hides nothing. {advice}"
                break


def _checks(cells: list[NotebookNode]) -> _Found:
    seen: set[str] = set()
    for cell in filter(editions.defines_check, cells):
        made = check_cells.definitions(cell)
        if not made or editions.role(cell):
            yield cell, check_cells.OWN_CELL
        for name, call in made.items():
            for label in (f"name {name}", *(f"title {title}" for title in _title(call))):
                if label in seen:
                    yield cell, f"an earlier check has the {label} too. Give each its own."
                seen.add(label)


def _title(call: ast.expr) -> list[str]:
    if not isinstance(call, ast.Call):
        return []
    given = [*call.args[:1], *(word.value for word in call.keywords if word.arg == "title")]
    return [ast.unparse(title) for title in given if isinstance(title, ast.Constant)]


def _tests(cells: list[NotebookNode]) -> _Found:
    for answer, tests in editions.exercises(cells):
        checked = editions.callers(answer, "check")
        if checked and not tests:
            yield answer, f"no hidden test follows, so {', '.join(checked)} earns no points."
        for test in tests:
            graded = editions.callers(test, "grade")
            if checked and (others := [name for name in graded if name not in checked]):
                yield test, f"this test grades {others[0]}, and its answer checks {checked[0]}."
            elif not check_cells.statements(test) or editions.callers(test, "check"):
                yield test, "this test cannot fail. Call the check's `grade` in it."
    for cell in cells:
        if editions.role(cell) == SOLUTION and editions.callers(cell, "grade"):
            yield cell, "give the hidden test a cell of its own, or it earns no points."


def _points(cells: list[NotebookNode]) -> _Found:
    for cell in (cell for cell in cells if editions.role(cell) == TESTS):
        first, _, rest = cell.source.partition("BEGIN " + TESTS)[0].partition("\n")
        stated = re.search(r"\d", re.sub(r"(?i)exercise[ _]\d+", "", first + rest))
        if stated and not editions.POINTS.search(first):
            yield cell, "these points are not read. Write them in the first line, as `# 5 points`."
