"""What a hidden test makes of an answer, and whether it would notice a wrong one."""

import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import loader
from ..checks.verdict import Refused, Verdict
from ..notices import describe


class Test(NamedTuple):
    """A hidden test, or one line of a test that only calls checks."""

    key: str
    code: str
    points: float
    check: str | None = None  # the check whose `grade` is all that it calls
    method: str | None = None  # that method, if it gets what the student gives the check


class Judgement(NamedTuple):
    """The share of a test's points that an answer has earned, and why not more."""

    share: float
    text: str = ""
    detail: str = ""
    mistake: str | None = None
    is_wrong: bool = False  # a check has judged it so; else it is missing, or the test broke down
    only_seen: bool = False  # it passes the check in the lesson, and fails on other inputs
    is_of_a_check: bool = False

    @classmethod
    def of(cls, verdict: Verdict) -> "Judgement":
        return cls(
            verdict.share,
            verdict.text[:1].upper() + verdict.text[1:],
            verdict.detail,
            verdict.mistake,
            is_wrong=verdict.kind == "bad",
            is_of_a_check=True,
        )


class Failed(AssertionError):
    """A check in a hidden test has failed, with this ``judgement``."""

    def __init__(self, judgement: Judgement) -> None:
        super().__init__(judgement.text)
        self.judgement = judgement


def judge(code: str, points: float, names: Mapping[str, Any]) -> Judgement:
    """Run a test. As with nbgrader, it fails by raising, and a closing number is its points."""
    try:
        closing = loader.run(code, dict(names))
    except Failed as failure:
        return failure.judgement
    except Refused as refusal:
        return Judgement.of(refusal.verdict)
    except AssertionError as error:
        return Judgement(0.0, "The hidden test fails.", str(error), is_wrong=True)
    except (Exception, SystemExit) as error:
        return Judgement(0.0, "The hidden test could not use your answer.", describe(error))
    if isinstance(closing, bool) or not isinstance(closing, numbers.Real) or points <= 0:
        return Judgement(1.0)
    earned = float(np.clip(np.nan_to_num(float(closing)), 0, points))
    text = f"The hidden test gives it {earned:g} of {points:g} points."
    return Judgement(earned / points, text, is_wrong=earned < points)


def try_wrong_answers(
    tests: Sequence[tuple[str, float]], answers: Sequence[str], names: Mapping[str, Any]
) -> None:
    """Raise unless an exercise's ``tests`` pass its solution, and notice each of its ``answers``.

    Those are the names that the solution sets and the tests read. Each is made wrong in turn.
    """
    for code, points in tests:
        if (solved := judge(code, points, names)).share < 1:
            raise AssertionError(f"the solution does not earn all the points. {solved.text}")
    if not answers:
        raise AssertionError("this test reads nothing that the solution sets, so any answer passes")
    for name in answers:
        wrong = {**names, name: _made_wrong(names[name])}
        if all(judge(code, points, wrong).share == 1 for code, points in tests):
            raise AssertionError(
                f"a wrong `{name}` passes this test. Compare its value in an `assert`, or call "
                "the check's `grade`."
            )


def _made_wrong(value: Any) -> Any:
    """A value of the same form, with other numbers; a function, whose results are such."""
    sympy = sys.modules.get("sympy")
    if isinstance(value, bool | np.bool_):
        return not value
    if isinstance(value, np.ndarray) and value.dtype.kind == "b":
        return ~value
    if isinstance(value, int | float | complex | np.number | np.ndarray):
        return 3 * value + np.where(np.real(value) < 0, -1, 1)[()]
    if sympy is not None and isinstance(value, sympy.Expr | sympy.MatrixBase):
        return value + 1 if value == 0 else 3 * value
    if isinstance(value, str):
        return f"not {value}"
    if isinstance(value, dict):
        return {key: _made_wrong(part) for key, part in value.items()}
    if type(value) in (tuple, list):
        return type(value)(map(_made_wrong, value))
    if callable(value):
        return lambda *arguments, **named: _made_wrong(value(*arguments, **named))
    return None
