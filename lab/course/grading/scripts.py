"""What to run for a student's notebook, and in which order.

A notebook is a record of cells that were run in some order, some of them only to try something.
So if an answer fails as the notebook stands, there are other scripts to try: the order in which
the student last ran the cells, and the lesson with none of their scratch work.
"""

import ast
import builtins
import re
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

from nbformat import NotebookNode

from ...kernel.grade import Step
from .. import check_cells, dependencies, editions
from .papers import Exercise, Paper
from .submissions import Submission

_BORROWING = re.compile(
    r"[.(]worked\b|\bworked\.\w|import .*\bworked\b|trackkit_notebooks|"
    r"\.cases\b|\b(load_check|unpack|kernel\.grade)\b"
)
_STUBS = {"", "pass", "raise NotImplementedError", "raise NotImplementedError()"}


class Cell(NamedTuple):
    """A cell of code as it will run, beside the lesson's cell that it comes from."""

    key: str
    source: str
    original: NotebookNode | None  # None for a cell of the student's own
    run_number: int | None = None  # when they last ran it
    showed_a_pass: bool = False

    @property
    def id(self) -> str | None:
        return None if self.original is None else self.original.id

    @property
    def own_lines(self) -> tuple[str, ...]:
        """The lines of code that the student wrote."""
        return _added_lines(self.source, self.original.source if self.original else "")

    @property
    def checks(self) -> list[str]:
        return editions.callers(NotebookNode(source=self.source), "check")


class Script:
    """A submission's code, with deleted cells put back and the checks taken out."""

    def __init__(self, submission: Submission, paper: Paper) -> None:
        self.flags: list[str] = []
        self._paper = paper
        self._answer_ids = {answer.id for answer, _ in editions.exercises(paper.source.cells)}
        self.cells = _recognised(submission, paper)
        self._put_back(check_cells.loaded_files(submission.cells))
        for cell in self.cells:
            for line in [line for line in cell.own_lines if _BORROWING.search(line)][:1]:
                self.flags.append(f"reaches for the course's answers, in `{line[:80]}`")
        if any(editions.MARKER.search(cell.source) for cell in self.cells):
            self.flags.append("holds the markers of the course's own solutions")

    def answer(self, exercise: Exercise) -> list[Cell]:
        """The cells that may hold the answer: the lesson's, and own ones that check or set it."""
        read = {name for test in exercise.tests for name in dependencies.names(test.code).read}
        found = []
        is_below = False  # the exercise's answer is the last one that stands above
        for cell in self.cells:
            is_answer = exercise.answer is not None and cell.id == exercise.answer.id
            if cell.id in self._answer_ids:
                is_below = is_answer
            if is_answer:
                found.append(cell)
            elif cell.own_lines:
                sets_it = is_below and read & dependencies.names(cell.source).changed
                if sets_it or set(cell.checks) & set(exercise.checks):
                    found.append(cell)
        return found

    def is_answered(self, exercise: Exercise) -> bool:
        """Whether the student has written anything for it."""
        return any(cell.own_lines for cell in self.answer(exercise))

    def orders(self) -> Iterator[list[Cell]]:
        """The cells as they stand, and then the other ways of running them that differ."""
        tried: list[list[tuple[str, str]]] = []
        for cells in (self.cells, self._as_last_run(), self._without_scratch_work()):
            code = [(cell.key, cell.source) for cell in cells if cell.source.strip()]
            if code not in tried:
                tried.append(code)
                yield cells

    def steps(self, cells: list[Cell], exercises: Collection[Exercise]) -> list[Step]:
        """One of the `orders`, with the tests of these exercises in their places."""
        tests: dict[str, list[str]] = {cell.key: [] for cell in cells}
        for exercise in exercises:
            answer = {cell.key for cell in self.answer(exercise)}
            for test in exercise.tests:
                for cell in cells:
                    # A test of the instructor's own may need the cells between it and the answer.
                    if cell.key in answer or (not test.check and cell.id == exercise.follows):
                        tests[cell.key].append(test.key)
        needed = set(range(len(cells)))
        if self._paper.may_skip_cells:
            wanted = [place for place, cell in enumerate(cells) if cell.own_lines]
            code = [test.code for exercise in exercises for test in exercise.tests]
            needed = dependencies.needed([cell.source for cell in cells], wanted, code)
        steps = [
            Step(cell.key, cell.source if place in needed else "", tuple(tests[cell.key]))
            for place, cell in enumerate(cells)
        ]
        return steps + steps if _reads_ahead(steps) else steps

    def label(self, key: str) -> str:
        """A cell, for a message."""
        source = next(cell.source for cell in self.cells if cell.key == key)
        return f'the cell "{editions.excerpt(NotebookNode(source=source))}"'

    def _put_back(self, loaded: Collection[str]) -> None:
        at = 0
        for original in self._paper.blank.cells:
            places = [place for place, cell in enumerate(self.cells) if cell.id == original.id]
            if places:
                at = places[0] + 1
            elif editions.defines_check(original):
                for name in check_cells.definitions(original).keys() - set(loaded):
                    self.flags.append(f"the check {name} is missing, and was put back")
            elif original.cell_type == "code":
                is_answer = original.id in self._answer_ids
                source = "" if is_answer else original.source
                self.cells.insert(at, Cell(f"lesson {original.id}", source, original))
                at += 1
                if not is_answer and not editions.shows_panel(original):
                    excerpt = editions.excerpt(original)
                    self.flags.append(f'the cell "{excerpt}" is missing, and was put back')

    def _as_last_run(self) -> list[Cell]:
        """A cell of the lesson that was never run follows the one above it; an own one goes."""
        if not any(cell.run_number for cell in self.cells):
            return self.cells
        timed = []
        count = 0
        for cell in self.cells:
            count = cell.run_number or count
            if cell.run_number or cell.original is not None or cell.checks:
                timed.append((count, cell))
        return [cell for _, cell in sorted(timed, key=lambda pair: pair[0])]

    def _without_scratch_work(self) -> list[Cell]:
        """The answers and the lesson's own cells, with only the new names that the student adds."""
        taken = set(vars(builtins))
        for cell in self._paper.blank.cells:
            if cell.cell_type == "code":
                names = dependencies.names(cell.source)
                taken |= names.changed | names.imported
        cells = []
        for cell in self.cells:
            if cell.own_lines and cell.id not in self._answer_ids and not cell.checks:
                is_code = cell.original is not None and not editions.defines_check(cell.original)
                given = [cell.original.source] if cell.original and is_code else []
                cell = cell._replace(source="\n".join([*given, *_new_names(cell.source, taken)]))
            cells.append(cell)
        return cells


def _recognised(submission: Submission, paper: Paper) -> list[Cell]:
    """The cells of code. Some editors drop the ids, so a cell is also known by its text."""
    by_id = {cell.id: cell for cell in paper.blank.cells if cell.cell_type == "code"}
    by_text = {cell.source: cell for cell in by_id.values()}
    by_check = {name: cell for cell in by_id.values() for name in editions.callers(cell, "check")}
    not_theirs = {cell.id for cell in paper.source.cells if editions.role(cell) == editions.TESTS}
    not_theirs = (not_theirs - by_id.keys()) | {check_cells.VALIDATION_ID}
    present = {cell.id for cell in submission.cells}
    cells = []
    for place, cell in enumerate(submission.cells):
        if cell.cell_type != "code" or cell.id in not_theirs:
            continue
        original = by_id.get(cell.id) or by_text.get(cell.source)
        for name in editions.callers(cell, "check")[:1]:
            if original is None and name in by_check and by_check[name].id not in present:
                original = by_check[name]
        # Grading brings its own checks.
        is_check = editions.defines_check(cell) and not editions.callers(cell, "check")
        source = "" if is_check else check_cells.LOADING.sub("", cell.source)
        cells.append(Cell(str(place), source, original, cell.execution_count, cell.showed_a_pass))
    return cells


@lru_cache(maxsize=4096)  # most cells are the same in every student's notebook
def _added_lines(source: str, original: str) -> tuple[str, ...]:
    given = set(_code_lines(original)) | _STUBS
    return tuple(line for line in _code_lines(source) if line not in given)


def _code_lines(source: str) -> list[str]:
    return [line.partition("#")[0].strip() for line in source.splitlines()]


def _new_names(source: str, taken: set[str]) -> Iterator[str]:
    """The statements that define something, and touch no name of the lesson or of Python."""
    for statement in check_cells.statements(NotebookNode(cell_type="code", source=source)):
        names = dependencies.names(text := ast.unparse(statement))
        made = names.changed | names.imported
        if made and not made & (taken | {"*"}):
            yield text


def _reads_ahead(steps: list[Step]) -> bool:
    """Whether a cell uses a name that only a later one defines, such as a helper at the end."""
    defined: set[str] = set()
    awaited: set[str] = set()
    for step in steps:
        names = dependencies.names(step.source)
        made = names.changed | names.imported
        if made & awaited:
            return True
        defined |= made
        awaited |= names.read - defined
    return False
