"""Problems: a situation with data and no recipe, judged by what the answer achieves."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..notices import describe
from . import compare, display, hints
from .task import Function, Task, current_seed, seeded
from .verdict import Verdict, given_notice, show

Maker = Callable[[np.random.Generator], tuple[Mapping[str, Any], Any]]
Judge = Callable[[Any, SimpleNamespace, Any], tuple[str | None, str]]


class _Outcome(NamedTuple):
    """How an answer did on one case. ``fault`` is the judge's name for what went wrong."""

    number: int
    passed: bool
    remark: str
    fault: str | None = None
    detail: str = ""


class Problem(Task):
    """An exercise with many right answers. The answer is a function of a case's data.

    It is tried on the case on show and on the next ones, so that no fixed answer or guess passes.
    Shown, a problem lists what is given.

    Parameters
    ----------
    title
        As for `Exercise`.
    case
        ``case(rng)`` draws one case from a numpy generator. It returns a dict of what the student
        is given, in the order of the answer's arguments, and whatever only the judge may know.
    judge
        ``judge(result, given, truth)`` returns two things: None if the result is good enough, or
        else a short, fixed name for its fault; and a sentence for the student on what it achieves.
        ``given`` has the values as attributes. A result that holds NaN never reaches the judge.
    cases
        How many cases an answer is tried on.
    may_fail
        On how many of them it may fall short, where chance can defeat a sound method.
    mistakes
        For the name of a fault, a function that has it. `trackkit verify` tries each.
    """

    def __init__(
        self,
        title: str,
        *,
        case: Maker,
        judge: Judge,
        cases: int = 8,
        may_fail: int = 0,
        mistakes: Mapping[str, Function] | None = None,
    ) -> None:
        if may_fail < 0 or cases - may_fail < 2:
            raise ValueError(
                "cases: an answer must pass at least two, or a fixed one would do; "
                f"got cases={cases} and may_fail={may_fail}"
            )
        self._make = case
        self._judge = judge
        self._count = cases
        self._may_fail = may_fail
        self._seed = current_seed()
        self._drawn: dict[int, tuple[Mapping[str, Any], Any]] = {}
        self.title = title
        self.mistakes = dict(mistakes or {})
        self.number = 1  # of the case on show
        self._open(title, 0.0, list(self._case(1)[0]), [])

    @property
    def given(self) -> SimpleNamespace:
        """The data of the case on show."""
        return self._given(self.number)

    def another(self, number: int | None = None) -> None:
        """Go on to the next case of the same kind, or to the one with this number, and show it."""
        if number is not None and not (isinstance(number, int | np.integer) and number >= 1):
            raise ValueError(f"number: expected a whole number from 1 up, got {number!r}")
        self.number = self.number + 1 if number is None else int(number)
        display.show_html(self._repr_html_())

    def mark(self, answer: Any) -> Verdict:
        if answer is None:
            return Verdict("open", "not answered yet.")
        if not callable(answer):
            return Verdict(
                "bad", "give the check your function itself: it is tried on other cases as well."
            )
        outcomes: list[_Outcome] = []
        for number in range(self.number, self.number + self._count):
            try:
                outcomes.append(self._try(answer, number))
            except NotImplementedError:
                return Verdict(
                    "open", "not written yet. Replace the line that raises with your code."
                )
            if not outcomes[-1].passed and outcomes[-1].fault is None:
                return self._refusal(outcomes[-1], "your code needs mending.")
        failed = [outcome for outcome in outcomes if not outcome.passed]
        score = f"{len(outcomes) - len(failed)} of {len(outcomes)} cases"
        if len(failed) <= self._may_fail:
            example = next(outcome for outcome in outcomes if outcome.passed)
            rows = [f"Case {example.number}: {example.remark}"]
            rows += [f"Case {case.number} fell short: {case.remark}" for case in failed]
            return Verdict("good", "\n".join([f"solved, in {score}.", *rows]))
        faults = [outcome.fault for outcome in failed]
        commonest = max(failed, key=lambda outcome: faults.count(outcome.fault))
        needed = self._count - self._may_fail
        return self._refusal(
            commonest, f"not yet. It succeeds in {score}, and {needed} are needed."
        )

    def pack(self) -> str:
        """A problem draws cases without end, so a handout carries its code."""
        raise TypeError(f"{self.title}: a problem cannot be packed as data")

    def _case(self, number: int) -> tuple[Mapping[str, Any], Any]:
        if number not in self._drawn:
            drawn = self._make(seeded(self._seed, f"{self.title} {number}"))
            if not (isinstance(drawn, tuple) and len(drawn) == 2 and isinstance(drawn[0], Mapping)):
                raise ValueError(
                    f"case: expected it to return a dict and the truth, got {drawn!r:.80}"
                )
            self._drawn[number] = drawn
        return self._drawn[number]

    def _given(self, number: int) -> SimpleNamespace:
        return SimpleNamespace(**copy.deepcopy(dict(self._case(number)[0])))

    def _try(self, answer: Function, number: int) -> _Outcome:
        arguments = tuple(vars(self._given(number)).values())
        try:
            with np.errstate(all="ignore"):
                result = answer(*arguments)
        except NotImplementedError:
            raise
        except Exception as error:
            cause = hints.on_exception(error, self.names, arguments)
            return _Outcome(
                number, False, f"It stopped with an error.{cause}", None, describe(error)
            )
        if result is None:
            return _Outcome(number, False, "It returns nothing: is a `return` missing?")
        if compare.holds_nan(result):
            return _Outcome(number, False, "Its result holds NaN.", "a result with NaN")
        truth = copy.deepcopy(self._case(number)[1])
        try:
            with np.errstate(all="ignore"):
                fault, remark = self._judge(result, self._given(number), truth)
        except Exception as error:
            remark = "Its result cannot be judged. Does it have the form that the problem asks for?"
            return _Outcome(
                number, False, remark, None, f"yours = {show(result, 8)}\n{show(error)}"
            )
        return _Outcome(number, fault is None, remark, fault)

    def _refusal(self, outcome: _Outcome, opening: str) -> Verdict:
        text = f"{opening}\nCase {outcome.number}: {outcome.remark}"
        if outcome.number != self.number:
            text += f"\nTo look at that case, call the problem's `.another({outcome.number})`."
        return Verdict("bad", text, outcome.detail, outcome.fault)

    def _repr_html_(self) -> str:
        return given_notice(f"{self.title}, case {self.number}", vars(self.given))
