"""Running the instructor's lesson for `trackkit grade`, to draw its checks' inputs from a seed."""

import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks.compare import call, same
from ..checks.exercises import Exercise
from ..checks.problem import Problem
from ..checks.task import generator
from ..checks.verdict import Case
from .cells import Notebook

_TRIES = 3  # variations of each listed input


class Drawn(NamedTuple):
    """A check's name in the lesson, its class, and its data. A problem has none."""

    name: str
    kind: str
    data: str | None
    is_fixed: bool = False  # no other inputs were found than those that it lists


class Failed(NamedTuple):
    """The cell at this place raised."""

    place: int
    error: str


def checks(
    cells: Sequence[str], names: Sequence[str], seed: str, vary: bool
) -> Iterator[Drawn | Failed]:
    """Run the cells, and give the checks of these names.

    With ``vary``, an exercise whose inputs are a fixed list gets variations of them too.
    """
    os.environ["TRACKKIT_SEED"] = seed
    notebook = Notebook()
    for place, cell in enumerate(cells):
        try:
            for statement in notebook.statements(cell):
                notebook.run(statement)
        except Exception as error:
            yield Failed(place, f"{type(error).__name__}: {error}")
            return
    for name in names:
        task = notebook.names[name]
        is_fixed = False
        if vary and isinstance(task, Exercise) and task.listed:
            more = list(_variations(task))
            task.cases = [*task.cases, *more]
            is_fixed = not more
        data = None if isinstance(task, Problem) else task.pack()
        yield Drawn(name, type(task).__name__, data, is_fixed)


def _variations(task: Any) -> Iterator[Case]:
    """Inputs near the listed ones, on which the reference and the solution still agree."""
    rng = generator(task.title)
    for case in task.cases * _TRIES:
        for kinds in ("f", "fi"):  # whole numbers are often sizes or indices, so they vary last
            row = _varied(case.inputs, rng, kinds)
            try:
                with warnings.catch_warnings(action="error"):
                    expected = call(task.reference, row)
                    solved = call(task.answer, row)
            except Exception:
                continue
            if same(solved, expected, task.tolerance / 10) and repr(row) != repr(case.inputs):
                yield Case(row, expected, task._wrong_results(row))
                break


def _varied(value: Any, rng: np.random.Generator, kinds: str) -> Any:
    """One factor for a whole array keeps its zeros, signs, order, symmetry and positivity."""
    if isinstance(value, dict):
        return {key: _varied(part, rng, kinds) for key, part in value.items()}
    if isinstance(value, list) and all(isinstance(part, float) for part in value):
        return _varied(np.array(value), rng, kinds).tolist()
    if isinstance(value, tuple | list):
        return type(value)(_varied(part, rng, kinds) for part in value)
    kind = np.asarray(value).dtype.kind
    if kind not in kinds:
        return value
    return value * float(rng.uniform(0.8, 1.2)) if kind == "f" else value + int(rng.integers(1, 4))
