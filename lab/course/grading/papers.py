"""The instructor's side of a lesson: its exercises, and its checks on seen and on unseen inputs."""

import hashlib
import threading
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode

from ...kernel import draw
from ...kernel.grade import Recipe
from ...kernel.hidden_tests import Test
from .. import check_cells, dependencies, editions, lessons, scoring
from ..check_cells import Stamp
from ..lessons import CourseError
from .records import Mark, Outcome
from .workers import Stopped, Workers

_DRAWS = 3
_SECONDS = 600  # for the instructor's own lesson


class Exercise(NamedTuple):
    """What earns points: a hidden test with the answer before it, or an answer in prose."""

    name: str
    title: str
    points: float
    answer: NotebookNode | None
    checks: list[str]
    tests: list[Test]  # none for prose
    follows: str  # the id of the last cell of code before its test


class Checks(NamedTuple):
    """A lesson's checks as a student with some seed had them."""

    recipes: dict[str, Recipe]
    questions: set[str]  # the names of those whose answer is a number
    files: dict[str, set[Path]]  # the files that a work folder and a handout load each from
    stamps: dict[str, Stamp]


class Paper:
    """One lesson to mark by."""

    def __init__(self, lesson: Path) -> None:
        self.lesson = lesson
        self.source = editions.source(lesson)
        self.blank = editions.student(self.source)
        self.unseen: dict[str, Recipe] = {}
        self.may_skip_cells = True  # those that `dependencies` finds no use for
        self._seen: dict[tuple[str, ...], Checks] = {}
        self._locks: dict[tuple[str, ...], threading.Lock] = {}

    @cached_property
    def exercises(self) -> list[Exercise]:
        return _exercises(self.source)

    @cached_property
    def files(self) -> dict[Path, bytes]:
        """The course's files, which stand beside every notebook that runs."""
        return dict(lessons.data_files(self.lesson.parent))

    @cached_property
    def digest(self) -> str:
        """It changes with the lesson's code, and with any file of the course."""
        code = [cell.source for cell in self.source.cells if cell.cell_type == "code"]
        points = [exercise.points for exercise in self.exercises]
        return hashlib.sha256(repr([code, points, *self.files.values()]).encode()).hexdigest()

    def mark(self, exercise: Exercise, outcome: Outcome, reason: str) -> Mark:
        """A mark with no points."""
        stem = self.lesson.stem
        return Mark(stem, exercise.name, exercise.title, exercise.points, outcome, reason=reason)

    def draw_unseen(self, secret: str, workers: Workers) -> list[str]:
        """Set `unseen`. Returns the names of the checks for which no other inputs were found."""
        try:
            drawn, seed = self._fair_draw(secret, workers)
        except CourseError:
            self.may_skip_cells = False
            drawn, seed = self._fair_draw(secret, workers)
        recipes = _recipes(self.source, drawn, seed)
        self.unseen = {c.name: recipes[c.name] for c in drawn if c.kind in ("Exercise", "Problem")}
        return [check.name for check in drawn if check.is_fixed]

    def seen(self, seed: str, noted: Mapping[str, Stamp], workers: Workers) -> Checks:
        """The checks for a seed, under the titles that the student's notebook has ``noted``."""
        source = check_cells.with_titles(self.source, noted)
        key = (seed, *(cell.source for cell in source.cells))
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._seen:
                drawn = self._draw(source, seed, workers, is_solved=False)
                self._seen[key] = _checks(source, drawn, self.lesson.name)
        return self._seen[key]

    def _fair_draw(self, secret: str, workers: Workers) -> tuple[list[draw.Drawn], str]:
        """Inputs on which the instructor's own solutions fail are unfair, and are drawn again."""
        for attempt in range(_DRAWS):
            seed = f"{secret} {attempt}"
            try:
                return self._draw(self.source, seed, workers, is_solved=True), seed
            except CourseError as error:
                failure = error
        raise failure

    def _draw(
        self, source: NotebookNode, seed: str, workers: Workers, is_solved: bool
    ) -> list[draw.Drawn]:
        """Run the checks' cells, and if ``is_solved`` also the solutions and their tests."""
        cells = [cell for cell in source.cells if cell.cell_type == "code"]
        if self.may_skip_cells:
            wanted = [
                place
                for place, cell in enumerate(cells)
                if editions.defines_check(cell) or (is_solved and editions.role(cell))
            ]
            needed = dependencies.needed([cell.source for cell in cells], wanted)
            cells = [cells[place] for place in sorted(needed)]
        names = [name for cell in cells for name in check_cells.definitions(cell)]
        job = partial(draw.checks, [cell.source for cell in cells], names, seed, vary=is_solved)
        try:
            drawn = list(workers.run(job, self.files, _SECONDS))
        except Stopped:
            raise CourseError(f"{self.lesson.name} did not run to its end.") from None
        if drawn and isinstance(drawn[0], draw.Failed):
            cell = cells[drawn[0].place]
            place = editions.place(self.lesson.name, source.cells.index(cell) + 1, cell)
            advice = "Mend that first; `trackkit verify` shows more."
            raise CourseError(f"{place}: {drawn[0].error}\n{advice}")
        return drawn


def _checks(source: NotebookNode, drawn: list[draw.Drawn], lesson: str) -> Checks:
    files: dict[str, set[Path]] = {check.name: set() for check in drawn}
    for edition in (source, check_cells.with_data(source, _unpacking(drawn))):
        for cell in edition.cells:
            for name in check_cells.definitions(cell):
                files[name].add(check_cells.file_of(cell, lesson))
    questions = {check.name for check in drawn if check.kind == "Question"}
    # A problem's cases are the same in every handout.
    return Checks(_recipes(source, drawn, ""), questions, files, check_cells.stamps(source))


def _unpacking(drawn: list[draw.Drawn]) -> dict[str, str]:
    return {name: check_cells.unpacking(kind, data) for name, kind, data, _ in drawn if data}


def _recipes(source: NotebookNode, drawn: list[draw.Drawn], seed: str) -> dict[str, Recipe]:
    recipes = {name: Recipe(f"{name} = {code}") for name, code in _unpacking(drawn).items()}
    for cell in source.cells:
        for name in check_cells.definitions(cell).keys() - recipes.keys():
            recipes[name] = Recipe(check_cells.without_mistakes(cell), seed)
    return recipes


def _exercises(source: NotebookNode) -> list[Exercise]:
    titles = {name: stamp.title for name, stamp in check_cells.stamps(source).items()}
    found: list[Exercise] = []
    answer = None
    follows = ""
    for cell in source.cells:
        role = editions.role(cell)
        if role == editions.TESTS:
            graded = list(dict.fromkeys(editions.callers(cell, "grade")))
            name = " ".join(graded) or cell.metadata.nbgrader.grade_id
            title = " and ".join(titles.get(check) or check for check in graded) or name
            checks = graded or (editions.callers(answer, "check") if answer else [])
            tests = scoring.parts(cell, answer)
            points = cell.metadata.nbgrader.points
            found.append(
                Exercise(_free(name, found), title, points, answer, checks, tests, follows)
            )
        elif cell.cell_type == "code":
            follows = cell.id
            answer = cell if role == editions.SOLUTION else answer
        elif role == editions.SOLUTION:
            points = cell.metadata.nbgrader.points
            found.append(
                Exercise(_free("prose", found), "An answer in prose", points, cell, [], [], "")
            )
    return found


def _free(name: str, others: list[Exercise]) -> str:
    taken = {other.name for other in others}
    names = [name, *(f"{name} {number}" for number in range(2, len(taken) + 2))]
    return next(name for name in names if name not in taken)
