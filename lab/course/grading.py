"""Grading a class. nbgrader runs each notebook and scores its hidden tests."""

import ast
import copy
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode, v4
from nbgrader.preprocessors import Execute
from nbgrader.utils import determine_grade

from . import check_cells, editions, feedback, lessons, lint, running, submissions
from .feedback import Mark, Sheet
from .lessons import CourseError
from .submissions import Submission

_EXAMINING = "__import__('trackkit_lab.kernel.grade').kernel.grade"
_DRAWS = 3
_START_SECONDS = 600  # for the first cell, which is ours and imports the libraries
_STOPPED = "raise AssertionError('Your code ended its kernel, or would not stop.')"
_QUIET = logging.Logger(__name__, logging.CRITICAL)  # what nbgrader would log becomes a flag


class _Paper:
    """One lesson, with the instructor's checks on the inputs that students saw and on others."""

    def __init__(self, lesson: Path, secret: str) -> None:
        self.lesson, self.source = lesson, editions.source(lesson)
        self.tests = [c for c in self.source.cells if editions.role(c) == editions.TESTS]
        self._seen: dict[str, dict[str, str]] = {}
        drawn = self._draw(secret)
        self.unseen = {name: code for name, code in drawn.items() if "lab.Exercise." in code[:13]}

    def seen(self, seed: str) -> dict[str, str]:
        if seed not in self._seen:
            self._seen[seed] = self._data(seed, "verify.packed()")
        return self._seen[seed]

    def _draw(self, secret: str) -> dict[str, str]:
        """Inputs on which the instructor's own solutions fail are unfair, and are drawn again."""
        for attempt in range(_DRAWS - 1):
            with suppress(CourseError):
                return self._data(f"{secret} {attempt}", "grade.unseen()")
        return self._data(secret, "grade.unseen()")

    def _data(self, seed: str, closing: str) -> dict[str, str]:
        notebook = copy.deepcopy(self.source)
        notebook.cells = [_without_panel(cell) for cell in notebook.cells]
        return running.checks_as_data(notebook, self.lesson, seed, closing)


def grade(
    folder: Path,
    out: Path,
    source: Path | None,
    wanted: str | None,
    seed: str | None,
    timeout: int,
    say: Callable[[str], None],
) -> None:
    """Write ``grades.csv`` and a page for each student in ``folder`` to ``out``."""
    if timeout < 1:
        raise CourseError(f"--timeout: expected 1 second or more, got {timeout}.")
    if out.resolve().is_relative_to(folder.resolve()):
        raise CourseError(f"{out} lies among the submissions. Name a folder outside {folder}.")
    if out.resolve() == lessons.source_folder(source).resolve():
        raise CourseError(f"{out} is the course, whose files go to students. Name a new folder.")
    lessons.refuse_existing(out, [Path("grades.csv"), Path("feedback")])
    every = {path.name: editions.source(path) for path in lessons.find(source)}
    students = submissions.collect(folder, every)
    handed_in = {name for student in students.values() for name in student.work}
    chosen = [path for path in lessons.find(source, wanted) if wanted or path.name in handed_in]
    lint.refuse_grave(chosen)
    # Nobody can know these inputs before all have handed in, and a second run draws the same.
    texts = [c.source for s in students.values() for work in s.work.values() for c in work.cells]
    secret = hashlib.sha256("".join(texts).encode()).hexdigest()
    papers = []
    for lesson in chosen:
        say(f"Drawing unseen inputs for {lesson.name}")
        papers.append(paper := _Paper(lesson, secret))
        for name in (k for k, code in paper.unseen.items() if code == paper.seen(seed or "")[k]):
            say(f"Note: no other inputs were found for {name}. Make its `inputs` a function.")
    sheets = []
    for number, (name, student) in enumerate(students.items(), 1):
        sheet = Sheet(name, [], [], list(student.flags))
        for paper in papers:
            _mark(sheet, paper, student.work.get(paper.lesson.name), seed, timeout)
        flagged = "".join(f"\n    {flag}" for flag in sheet.flags)
        say(f"[{number}/{len(students)}] {name}: {sheet.score:g} of {sheet.possible:g}{flagged}")
        sheets.append(sheet)
    lessons.create_all(out, feedback.files(sheets))


def _mark(
    sheet: Sheet, paper: _Paper, work: Submission | None, seed: str | None, timeout: int
) -> None:
    """Add one lesson's marks and flags to a student's sheet."""
    ran, flags = {}, ["not handed in"]
    if work is not None:
        cells, flags = submissions.mended(work, paper.source)
        if None not in (seed, work.seed) and seed != work.seed:
            flags.append(f"comes from a handout with the seed {work.seed!r}")
        try:
            seen = paper.seen((work.seed or "") if seed is None else seed)
        except CourseError as error:
            flags.append(f"is not graded, since your own solution fails with its seed: {error}")
        else:
            cells = _run([_opening(seen, paper.unseen), *cells], paper.lesson, timeout, flags)
            ran = {c.metadata.nbgrader.grade_id: c for c in cells if "nbgrader" in c.metadata}
        if prose := submissions.written(work, paper.source):
            sheet.written.extend(prose)
            flags.append("has answers in prose, which are yours to mark")
    for test in paper.tests:
        key, points = test.metadata.nbgrader.grade_id, test.metadata.nbgrader.points
        name = " ".join(dict.fromkeys(editions.callers(test, "grade"))) or key
        score, verdict, answer = 0.0, "Not handed in." if work is None else "Not graded.", ""
        if (cell := ran.get(key)) is not None:
            # nbgrader takes a warning for a failure; the checks do not.
            cell.outputs = [out for out in cell.outputs if out.output_type != "stream"]
            score, answer = determine_grade(cell)[0], cell.metadata.answer
            verdict = _verdict(cell)
            if any(out.get("ename") == "OnlySeen" for out in cell.outputs):
                flags.append(f"{name} is right only on the lesson's own inputs")
        sheet.marks.append(Mark(paper.lesson.stem, name, score, points, verdict, answer))
    sheet.flags.extend(f"{paper.lesson.stem}: {flag}" for flag in dict.fromkeys(flags))


def _opening(seen: dict[str, str], unseen: dict[str, str]) -> NotebookNode:
    """The cell that sets up every check. Those that the student had come last, for the summary."""
    first, second = (
        "{" + ", ".join(f"{name!r}: {code}" for name, code in made.items()) + "}"
        for made in (unseen, seen)
    )
    call = f"{_EXAMINING}.begin(unseen={first}, seen={second})"
    # IPython's own exit() ends the kernel some cells later, which would take the blame.
    imports = "import sympy, trackkit_lab as lab\nfrom sys import exit, exit as quit"
    return v4.new_code_cell(f"{imports}\nglobals().update({call})")


def _run(
    cells: list[NotebookNode], lesson: Path, timeout: int, flags: list[str]
) -> list[NotebookNode]:
    """Run the cells. If one ends the kernel or will not stop, it fails, and all run again."""
    labels = [_label(cell) for cell in cells]
    for cell in cells[1:]:
        test = f"{_EXAMINING}.test({cell.source!r}, globals())"
        cell.source = test if "nbgrader" in cell.metadata else _without_panel(cell).source
    while True:
        notebook = v4.new_notebook(cells=copy.deepcopy(cells))
        started: list[int] = []
        client = Execute(log=_QUIET, shutdown_kernel="immediate", iopub_timeout=timeout)
        client.nb, client.kernel_name = notebook, "python3"
        client.timeout_func = lambda cell: _START_SECONDS if cell.id == cells[0].id else timeout
        client.on_cell_execute = lambda cell, cell_index, to=started: to.append(cell_index)
        try:
            running.execute(client, lesson)
            break
        except (CellTimeoutError, DeadKernelError) as error:
            if started[-1] == 0 or cells[started[-1]].source == _STOPPED:
                flags.append("is not graded, since its kernel keeps stopping")
                return []
            what = "ended its kernel" if isinstance(error, DeadKernelError) else "would not stop"
            flags.append(f"{labels[started[-1]]} {what}, and was left out")
            cells[started[-1]].source = _STOPPED
    for label, cell in zip(labels, notebook.cells, strict=True):
        if any(out.get("ename") == "CellTimeoutError" for out in cell.outputs):
            flags.append(f"{label} was stopped after {timeout} s")
    return notebook.cells


def _label(cell: NotebookNode) -> str:
    if "nbgrader" in cell.metadata:
        return f"the test of {next(iter(editions.callers(cell, 'grade')), 'an answer')}"
    return f'the cell "{editions.excerpt(cell)}"'


def _verdict(test: NotebookNode) -> str:
    errors = [out for out in test.outputs if out.output_type == "error"]
    if not errors:
        return "Right."
    name, text = errors[-1].ename, errors[-1].evalue
    if name == "CellTimeoutError":
        return "Your code did not end in time."
    return text if name in ("AssertionError", "OnlySeen") else f"{name}: {text}"


def _without_panel(cell: NotebookNode) -> NotebookNode:
    """Pictures earn nothing, and take most of the time."""
    last = check_cells.statements(cell)[-1:]
    if last and ast.unparse(last[0]).startswith(("lab.Panel(", "lab.Study(")):
        kept = cell.source.split("\n")[: last[0].lineno - 1]
        return NotebookNode({**cell, "source": "\n".join(kept)})
    return cell
