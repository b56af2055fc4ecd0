"""Handouts, and the solutions that follow them."""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path

from nbformat import NotebookNode, v4

import trackkit_lab as lab

from ..checks.verdict import show
from . import check_cells, editions, lessons, lint, needs, running, work
from .lessons import CourseError
from .lint import Finding

Progress = Callable[[int, int, Path], None]

# nbgrader's Validate button runs the cells that it grades, and reports success if it finds none.
_VALIDATION = """\
# Only nbgrader's Validate button uses this cell: it fails until every check has passed.
import os

if os.environ.get("NBGRADER_VALIDATING"):
    _left = [check.title for check in [{names}] if check.verdict.kind != "good"]
    assert not _left, "Not passed yet: " + "; ".join(_left)"""


def handout(
    folder: Path,
    source: Path | None,
    wanted: str | None,
    seed: str,
    for_nbgrader: bool,
    progress: Progress,
) -> tuple[list[Finding], list[Path]]:
    """Write lessons whose checks are data, with numbers drawn from ``seed``.

    Solutions and hidden tests are left out, or kept for nbgrader to take out. Discussions are left
    out. Returns the findings that were no reason to refuse, and the course's files that went along.
    """
    if not seed.isprintable():
        raise CourseError(f"--seed: expected a word or a number, got {seed!r}.")
    chosen = lessons.find(source, wanted)
    names = [path.name for path in chosen]
    lessons.refuse_existing(folder, [Path(name) for name in names])
    findings = lint.refuse_grave(chosen) + lint.in_folder(source)
    material = work.material(source, names)
    files: dict[Path, bytes] = {}
    for number, lesson in enumerate(chosen, 1):
        progress(number, len(chosen), lesson)
        original = editions.source(lesson)
        notebook = check_cells.with_data(original, running.checks_as_data(original, lesson, seed))
        notebook = editions.relinked(notebook, names)
        blank = editions.student(notebook, solutions=False)
        files |= _used(blank, original, material)
        notebook = notebook if for_nbgrader else blank
        notebook, checks = check_cells.in_files(notebook, lesson.name, seed)
        if for_nbgrader:
            notebook = _for_nbgrader(notebook)
        _add_validation(notebook)
        notebook.metadata["trackkit"] = {"seed": seed, "checks": check_cells.stamps(original)}
        files |= checks | {Path(lesson.name): lessons.encode(notebook)}
        if not for_nbgrader:
            files[work.spare_copy(lesson.name)] = lessons.encode(notebook)
    lessons.create_all(folder, files)
    return findings, [name for name in files if name in material]


def solutions(handout: Path, folder: Path, source: Path | None, progress: Progress) -> list[str]:
    """Write a handout's lessons solved and discussed, with its numbers.

    Returns the names of the checks that have changed since it was made.
    """
    given = {path.name: lessons.read(path) for path in lessons.find(handout)}
    if not all(map(lessons.is_handout, given.values())):
        raise CourseError(f"{handout} is no handout. Name a folder that `trackkit handout` wrote.")
    lessons.refuse_existing(folder, [Path(name) for name in given])
    material = work.material(source, given)
    files: dict[Path, bytes] = {}
    changed = []
    for number, (name, blank) in enumerate(given.items(), 1):
        lesson = lessons.find_one(source, name)
        progress(number, len(given), lesson)
        seed = blank.metadata.trackkit.seed
        noted = check_cells.read_stamps(blank.metadata.trackkit)
        original = check_cells.with_titles(editions.source(lesson), noted)
        code = running.checks_as_data(original, lesson, seed)
        notebook = _solved(editions.relinked(check_cells.with_data(original, code), given), code)
        files |= _used(notebook, original, material)
        notebook, checks = check_cells.in_files(notebook, name, seed)
        before = check_cells.loaded_files(blank.cells)
        now = check_cells.loaded_files(notebook.cells)
        changed += [f"{lesson.stem} {check}" for check in now if now[check] != before.get(check)]
        _add_validation(notebook)
        notebook.metadata["trackkit"] = {"seed": seed, "checks": check_cells.stamps(original)}
        files |= checks | {Path(name): lessons.encode(notebook)}
        files[work.spare_copy(name)] = lessons.encode(notebook)
    lessons.create_all(folder, files)
    return changed


def _used(
    edition: NotebookNode, source: NotebookNode, material: Mapping[Path, bytes]
) -> dict[Path, bytes]:
    """The files that an edition uses, and the data that its solutions read."""
    answers = [answer for answer, _ in editions.exercises(source.cells)]
    data = {name: content for name, content in material.items() if name.suffix != ".py"}
    return needs.used(edition.cells, material) | needs.used(answers, data)


def _for_nbgrader(notebook: NotebookNode) -> NotebookNode:
    notebook = editions.for_nbgrader(notebook)
    for answer, _ in editions.exercises(notebook.cells):
        # nbgrader writes `raise NotImplementedError()` in each blank, also outside any function.
        # With this tag, Run All goes on past it.
        markers = filter(editions.MARKER.fullmatch, answer.source.splitlines())
        if any(marker == marker.lstrip() for marker in markers):
            answer.metadata.setdefault("tags", []).append("raises-exception")
    return notebook


def _add_validation(notebook: NotebookNode) -> None:
    """Put in a cell of `_VALIDATION`, before the closing summary if there is one."""
    names = ", ".join(check_cells.loaded_files(notebook.cells))
    if not names:
        return
    graded = {"grade": True, "grade_id": "validation", "points": 0, "locked": True}
    graded |= {"solution": False, "task": False, "schema_version": 3}
    metadata = {"nbgrader": graded, "jupyter": {"source_hidden": True}}
    cell = v4.new_code_cell(_VALIDATION.format(names=names), metadata=metadata)
    cell.id = check_cells.VALIDATION_ID
    ends_in_summary = notebook.cells[-1].source.strip() == "lab.summary()"
    notebook.cells.insert(len(notebook.cells) - ends_in_summary, cell)


def _solved(notebook: NotebookNode, code: Mapping[str, str]) -> NotebookNode:
    """Solutions and discussions in plain view, each question's number stated, and no tests."""
    notebook = editions.without(notebook, editions.SLIDE)
    cells = []
    for cell in notebook.cells:
        if editions.role(cell) == editions.TESTS:
            continue
        lines = cell.source.splitlines()
        plain = copy.deepcopy(cell)
        plain.source = "\n".join(line for line in lines if not editions.MARKER.fullmatch(line))
        plain.source = plain.source.replace("  # any will do", "").strip("\n")
        plain.metadata.pop("nbgrader", None)
        cells.append(plain)
        if editions.role(cell) == editions.SOLUTION:
            questions = (code.get(name, "") for name in editions.callers(cell, "check"))
            cells += filter(None, map(_stated, questions))
    notebook.cells = cells
    return notebook


def _stated(code: str) -> NotebookNode | None:
    """A cell that states a question's numbers and its result. Other checks get none."""
    check = eval(code, {"lab": lab}) if code else None
    if not isinstance(check, lab.Question):
        return None
    case = check.cases[0]
    given = ", ".join(f"`{name} = {show(value)}`" for name, value in case.inputs.items())
    opening = f"With {given}, the answer is" if given else "The answer is"
    return v4.new_markdown_cell(f"{opening} `{show(case.expected)}`.".replace("\n", " "))
