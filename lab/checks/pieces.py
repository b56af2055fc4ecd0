"""Running a student's own functions together."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any

from IPython.display import HTML, display

from .. import registry
from ..notices import notice
from .compare import conformed
from .exercises import Exercise


def pieces(worked: Any, /, **exercises: Exercise) -> Any:
    """The student's function for each exercise that has passed, and else the worked one.

    It shows which are the student's own.

    Parameters
    ----------
    worked
        A module that holds a right function under each name.
    **exercises
        For each function's name, the exercise that asks for it.

    Returns
    -------
    tuple of functions
        In the order of the names; for one name, the function itself.
    """
    functions, lines = [], []
    for name, exercise in exercises.items():
        if not hasattr(exercise, "verdict") or not hasattr(worked, name):
            raise ValueError(f"{name}: expected a lab.Exercise, and a worked function of that name")
        if exercise.verdict.kind == "good":
            functions.append(_as_checked(exercise.answer))
            lines.append(f"✓ {name} is your own.")
        else:
            functions.append(getattr(worked, name))
            lines.append(f"○ {name} is the worked one, until yours passes ({exercise.title}).")
    own = all(exercise.verdict.kind == "good" for exercise in exercises.values())
    display(HTML(notice("good" if own else "open", "\n".join(lines))))
    return functions[0] if len(functions) == 1 else tuple(functions)


def _as_checked(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function as its check saw it: on copies of its arguments, and with results in one form."""
    form = registry.form_of(function)

    @functools.wraps(function)
    def piece(*arguments: Any, **named: Any) -> Any:
        copies = [a.copy() if hasattr(a, "dtype") else copy.deepcopy(a) for a in arguments]
        return conformed(function(*copies, **named), form)

    return piece
