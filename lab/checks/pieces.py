"""Running a student's own functions together, with worked ones in place of those still missing."""

from __future__ import annotations

import copy
import functools
from typing import Any

from .. import registry
from ..notices import notice
from . import display
from .compare import conformed
from .exercises import Exercise
from .task import Function


class Kit:
    """The functions that a lesson builds on: the student's where they have passed, else worked.

    ``kit.predict(...)`` chooses at each call, so the order in which cells were run does not
    matter. Making a kit shows which functions are the student's own, and that note follows later
    verdicts. A second `Kit` in a lesson adds to the first.

    Parameters
    ----------
    worked
        A module that holds a right function under each name.
    **exercises
        For each function's name, the exercise that asks for it.
    """

    def __init__(self, worked: Any, /, **exercises: Exercise) -> None:
        _link(worked, exercises)
        self._pieces = registry.pieces
        self._pieces.update({name: (getattr(worked, name), e) for name, e in exercises.items()})
        replace = display.show_changing(_owners(exercises))
        for exercise in exercises.values():
            exercise.latest().watchers.append(lambda: replace(_owners(exercises)))

    def is_own(self, name: str) -> bool:
        """Whether ``kit.name`` runs the student's function."""
        return _has_passed(self._entry(name)[1])

    def whose(self, name: str) -> str:
        """The words before a function's name in a sentence: "your", or "the worked"."""
        return "your" if self.is_own(name) else "the worked"

    def __getattr__(self, name: str) -> Function:
        if name.startswith("_"):
            raise AttributeError(name)
        worked, exercise = self._entry(name)
        return _as_checked(exercise.latest().answer) if _has_passed(exercise) else worked

    def __dir__(self) -> list[str]:
        return ["is_own", "whose", *self._pieces]

    def _entry(self, name: str) -> tuple[Function, Exercise]:
        if name not in self._pieces:
            raise AttributeError(
                f"The kit has no {name}; it has {', '.join(self._pieces)}. If the name is right, "
                "run the cell with `lab.Kit(...)` that adds it."
            )
        return self._pieces[name]


def pieces(worked: Any, /, **exercises: Exercise) -> Any:
    """The student's function for each exercise that has passed, and else the worked one.

    It chooses once, and shows its choice. A `Kit` chooses at each call, and is the better way.

    Parameters
    ----------
    worked, **exercises
        As for `Kit`.

    Returns
    -------
    tuple of functions
        In the order of the names; for one name, the function itself.
    """
    _link(worked, exercises)
    functions = [
        _as_checked(exercise.latest().answer) if _has_passed(exercise) else getattr(worked, name)
        for name, exercise in exercises.items()
    ]
    display.show_html(_owners(exercises))
    return functions[0] if len(functions) == 1 else tuple(functions)


def _link(worked: Any, exercises: dict[str, Exercise]) -> None:
    """Tell each exercise its stand-in, so that it never takes that for the student's answer."""
    for name, exercise in exercises.items():
        if not hasattr(exercise, "verdict") or not hasattr(worked, name):
            raise ValueError(f"{name}: expected a lab.Exercise, and a worked function of that name")
        exercise.latest().worked = getattr(worked, name)


def _has_passed(exercise: Exercise) -> bool:
    return exercise.latest().verdict.kind == "good"


def _owners(exercises: dict[str, Exercise]) -> str:
    lines = [
        f"✓ {name} is your own."
        if _has_passed(exercise)
        else f"○ {name} is the worked one, until yours passes ({exercise.title})."
        for name, exercise in exercises.items()
    ]
    all_own = all(map(_has_passed, exercises.values()))
    return notice("good" if all_own else "open", "\n".join(lines))


def _as_checked(function: Function) -> Function:
    """A function as its check saw it: on copies of its arguments, and with results in one form."""
    form = registry.form_of(function)

    @functools.wraps(function)
    def piece(*arguments: Any, **named: Any) -> Any:
        copies = [a.copy() if hasattr(a, "dtype") else copy.deepcopy(a) for a in arguments]
        return conformed(function(*copies, **named), form)

    vars(piece)["_trackkit_piece"] = function
    return piece
