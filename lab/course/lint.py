"""Faults in an edited course that running it does not show."""

import ast
import builtins
import difflib
import re
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from nbformat import NotebookNode

from . import check_cells, dependencies, editions, lessons
from .editions import SOLUTION, TESTS
from .lessons import CourseError

_LIKE_A_MARKER = re.compile(
    r"(^\s*|[#=]\s*)(begin|end)[\s_-]*(solution|hidden[\s_-]*test|mark\w*[\s_-]*scheme)", re.I
)
_TARGET = re.compile(r"""(?:\]\(|(?:src|href)=["'])([\w%./ -]+\.[A-Za-z]\w*)[#)"']""")
_VERBATIM = re.compile(r"```.*?```|`[^`\n]*`|\$\$.*?\$\$|\$[^$\n]*\$", re.S)

_LESSON_LINK = re.compile(r"\d\d-[^/]*\.ipynb")
_COMPARISONS = ("isclose", "allclose", "array_equal", "all", "any", "equals")
_GIVEN_TO_A_PROBLEM = {"np", "sp", "tk", "lab", *vars(builtins)}

_Found = Iterator[tuple[NotebookNode, str]]


class Severity(Enum):
    """How much a finding matters."""

    ADVICE = auto()  # the course works as it is
    FAULT = auto()  # `verify` fails
    GRAVE = auto()  # it would leak an answer or give a wrong mark, so `handout` and `grade` refuse


class Finding(NamedTuple):
    """What is wrong and where."""

    text: str
    severity: Severity


def in_lesson(lesson: Path) -> list[Finding]:
    """Each finding, with its cell."""
    cells = editions.source(lesson).cells
    found = [
        (cell, Finding(text, severity))
        for severity, searches in [
            (Severity.GRAVE, [_markers, _checks, _problems, _tests, _points]),
            (Severity.FAULT, [_attachments, _tags]),
        ]
        for search in searches
        for cell, text in search(cells)
    ]
    present = _present(lesson.parent)
    for cell in cells:
        if cell.cell_type == "markdown":
            found += [(cell, finding) for finding in _dead_links(cell.source, present)]
    return [
        Finding(f"{editions.place(lesson.name, cells.index(cell) + 1, cell)}: {text}", severity)
        for cell, (text, severity) in found
    ]


def in_folder(folder: Path | None) -> list[Finding]:
    """Notebooks that no command takes, and dead links in the pages beside the lessons."""
    source = lessons.source_folder(folder)
    rule = "a lesson's name is two digits and a hyphen, like 01-flea.ipynb."
    ignored = set(source.glob("[!.]*.ipynb")) - set(lessons.find(folder))
    found = [Finding(f"{path.name} is ignored: {rule}", Severity.FAULT) for path in sorted(ignored)]
    present = _present(folder)
    for page in sorted(source.glob("*.md")):
        links = _dead_links(page.read_text(encoding="utf-8", errors="replace"), present)
        found += [Finding(f"{page.name}: {text}", severity) for text, severity in links]
    return found


def refuse_grave(chosen: list[Path]) -> list[Finding]:
    """Stop if something would leak an answer or give a wrong mark. Returns the other findings."""
    found = [finding for lesson in chosen for finding in in_lesson(lesson)]
    if grave := [text for text, severity in found if severity is Severity.GRAVE]:
        intro = "this would leak an answer or give a wrong mark, so nothing was written."
        raise CourseError("\n    ".join([intro, *grave]))
    return found


def _present(folder: Path | None) -> set[Path]:
    return {Path(path.name) for path in lessons.find(folder)} | set(lessons.material(folder))


def _dead_links(text: str, present: set[Path]) -> Iterator[Finding]:
    """A link to a lesson that has been cut is none: every edition makes plain text of it."""
    for target in dict.fromkeys(_TARGET.findall(_VERBATIM.sub("", text))):
        if Path(unquote(target)) in present or target.startswith("//"):
            continue
        if not _LESSON_LINK.fullmatch(target):
            advice = "students get no such file."
            yield Finding(f"the link to {target} is dead: {advice}", Severity.FAULT)
        elif not (lessons.source_folder() / target).exists():
            advice = "there is no such lesson, so students get plain text."
            yield Finding(f"the link to {target} is dead: {advice}", Severity.ADVICE)


def _attachments(cells: list[NotebookNode]) -> _Found:
    for cell in cells:
        prose = _VERBATIM.sub("", cell.source) if cell.cell_type == "markdown" else ""
        for name in re.findall(r"""[("']attachment:([^)"']+)""", prose):
            if unquote(name) not in cell.get("attachments", {}):
                yield cell, f"the pasted image {name} is not in this cell. Paste it again."


def _tags(cells: list[NotebookNode]) -> _Found:
    for_prose = (editions.SLIDE, editions.QUESTION, editions.SUMMARY, editions.OPTIONAL)
    for cell in cells:
        for tag in cell.metadata.get("tags", []):
            if tag in for_prose and cell.cell_type != "markdown":
                yield cell, f"the tag {tag} is for a markdown cell."
            meant = difflib.get_close_matches(tag.lower(), editions.TAGS, n=1, cutoff=0.85)
            if meant and tag not in editions.TAGS:
                yield cell, f"the tag {tag} means nothing. Write {meant[0]}."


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
            labels = [f"name {name}"]
            if title := check_cells.title(call):
                labels.append(f"title {title.value!r}")
            for label in seen.intersection(labels):
                yield cell, f"an earlier check has the {label} too. Give each its own."
            seen.update(labels)


def _problems(cells: list[NotebookNode]) -> _Found:
    """A problem goes to students and to grading as code, which must stand on its own."""
    for cell in cells:
        made = check_cells.definitions(cell)
        if not any(map(check_cells.is_problem, made.values())):
            continue
        if len(made) > 1:
            yield cell, check_cells.OWN_CELL
        names = dependencies.names(check_cells.without_mistakes(cell))
        for name in sorted(names.read - names.changed - names.imported - _GIVEN_TO_A_PROBLEM):
            yield cell, f"this problem takes `{name}` from another cell. Make or import it here."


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
            for line in filter(_is_bare_comparison, check_cells.statements(test)):
                yield test, f"`{ast.unparse(line)}` cannot fail. Write `assert` before it."
    for cell in cells:
        if editions.role(cell) == SOLUTION and editions.callers(cell, "grade"):
            yield cell, "give the hidden test a cell of its own, or it earns no points."


def _is_bare_comparison(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.Expr):
        return False
    value = statement.value
    if isinstance(value, ast.Call):
        return ast.unparse(value.func).rpartition(".")[2] in _COMPARISONS
    return isinstance(value, ast.Compare | ast.BoolOp)


def _points(cells: list[NotebookNode]) -> _Found:
    for cell in (cell for cell in cells if editions.role(cell) == TESTS):
        first, _, rest = cell.source.partition("BEGIN " + TESTS)[0].partition("\n")
        stated = re.search(r"\d", re.sub(r"(?i)exercise[ _]\d+", "", first + rest))
        if stated and not editions.POINTS.search(first):
            yield cell, "these points are not read. Write them in the first line, as `# 5 points`."
