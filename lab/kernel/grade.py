"""What `trackkit grade` runs in a kernel: first the instructor's, and then each student's."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import registry
from ..checks import loader
from ..checks.compare import call, same
from ..checks.exercises import Exercise
from ..checks.task import generator
from ..checks.verdict import Case
from . import verify

_TRIES = 3  # variations of each listed input
_seen: dict[str, Any] = {}
_unseen: dict[str, Any] = {}


def unseen() -> list[tuple[int, str, str]]:
    """As `verify.packed`, with variations added to each exercise whose inputs are a fixed list."""
    for task, _ in registry.exercises.values():
        if isinstance(task, Exercise) and task.listed:
            task.cases = [*task.cases, *_variations(task)]
    return verify.packed()


def _variations(task: Any) -> Iterator[Case]:
    """Inputs near the listed ones, on which the reference and the solution still agree."""
    rng = generator(task.title)
    for case in task.cases * _TRIES:
        for kinds in ("f", "fi"):  # whole numbers are often sizes or indices, so they vary last
            row = _varied(case.inputs, rng, kinds)
            try:
                with warnings.catch_warnings(action="error"):
                    expected, solved = call(task.reference, row), call(task.answer, row)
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


class _Sealed:
    """A check as a student's code meets it: it works as ever, and does not show its answers."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute in ("cases", "pack"):
            raise AttributeError(f"{self._name}.{attribute} is closed during grading")
        return getattr(_seen[self._name], attribute)


class _Examiner(_Sealed):
    """A check as its hidden test meets it."""

    def grade(self, answer: Any) -> None:
        module = getattr(answer, "__module__", None) or ""
        if callable(answer) and module.startswith("trackkit"):
            raise AssertionError(f"This function is the course's own, from {module}.")
        _seen[self._name].grade(answer)
        try:
            _unseen.get(self._name, _seen[self._name]).grade(answer)
        except AssertionError as error:
            raise OnlySeen(f"Right on the lesson's inputs, but not on others.\n{error}") from None


class OnlySeen(AssertionError):
    """An answer passes the check in the lesson, and fails on other inputs."""


def begin(seen: dict[str, Any], unseen: dict[str, Any]) -> dict[str, Any]:
    """Take the checks that the student had and those they had not; give the former, sealed."""
    _seen.update(seen)
    _unseen.update(unseen)
    return {name: _Sealed(name) for name in seen}


def test(code: str, notebook: dict[str, Any]) -> Any:
    """Run a hidden test on the student's names, and on checks that the student cannot rebind."""
    return loader.run(code, {**notebook, **{name: _Examiner(name) for name in _seen}})
