"""Running a student's notebook for `trackkit grade`, and judging each answer as it appears.

An answer is judged at the moment when the student's code gives it to its check, and by the hidden
test after the cells that may hold it. The best judgement counts, so no later cell can undo one.
"""

import os
import sys
import traceback
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

import trackkit as tk
import trackkit_lab as lab

from ..checks import authorship
from ..checks.verdict import Refused
from ..notices import describe
from . import hidden_tests
from .cells import Notebook
from .hidden_tests import Failed, Judgement, Test


class Recipe(NamedTuple):
    """The code that makes a check under its name, and the seed that a problem draws from."""

    code: str
    seed: str = ""


class Step(NamedTuple):
    """A cell to run, and the keys of the tests that follow it."""

    key: str
    source: str
    tests: tuple[str, ...] = ()


class Place(NamedTuple):
    """What is about to run: a statement of a cell by its number, or a test by its key."""

    step: str
    part: int | str


class Judged(NamedTuple):
    """A test's judgement, and whether that is of something which the student gave to the check."""

    test: str
    judgement: Judgement
    was_checked: bool


class Raised(NamedTuple):
    """A statement of a cell has failed. ``module`` is what it could not import, if anything."""

    step: str
    error: str
    module: str | None = None


Message = Place | Judged | Raised


def run(
    steps: Sequence[Step],
    tests: Sequence[Test],
    seen: Mapping[str, Recipe],
    unseen: Mapping[str, Recipe],
    left_out: Collection[Place],
) -> Iterator[Message]:
    """Run the steps. ``seen`` has the checks that the student had, and ``unseen`` the others."""
    yield from _Sitting(tests, seen, unseen, left_out).run(steps)


class _Sitting:
    """One run of a notebook."""

    def __init__(
        self,
        tests: Sequence[Test],
        seen: Mapping[str, Recipe],
        unseen: Mapping[str, Recipe],
        left_out: Collection[Place],
    ) -> None:
        self._notebook = Notebook()
        self._open_tests = {test.key: test for test in tests}
        self._left_out = left_out
        # The tests of answers that would not stop. Each further try would cost the whole timeout.
        self._stopped = {place.part for place in left_out}
        self._examiners = {
            name: _Examiner(_made(name, seen), _made(name, unseen) if name in unseen else None)
            for name in seen
        }
        self._calls: list[tuple[str, tuple[Any, ...]]] = []  # of checks, by the latest statement
        self._stand_ins = {
            name: _StandIn(name, examiner.seen, self._calls)
            for name, examiner in self._examiners.items()
        }

    def run(self, steps: Sequence[Step]) -> Iterator[Message]:
        # IPython's own exit() would only ask its shell to stop.
        self._notebook.names.update(lab=lab, exit=sys.exit, quit=sys.exit)
        for step in steps:
            if not self._open_tests:
                return
            self._notebook.names.update(self._stand_ins)
            judged: set[str] = set()
            for message in self._run_cell(step):
                if isinstance(message, Judged):
                    judged.add(message.test)
                yield message
            for key in step.tests:
                if key in self._open_tests and key not in judged | self._stopped:
                    yield Place(step.key, key)
                    yield self._record(key, self._run_test(self._open_tests[key]), False)

    def _run_cell(self, step: Step) -> Iterator[Message]:
        try:
            statements = self._notebook.statements(step.source)
        except (SyntaxError, ValueError, RecursionError) as error:
            yield Raised(step.key, f"{type(error).__name__}: {error}")
            return
        for number, statement in enumerate(statements):
            if Place(step.key, number) in self._left_out:
                if {"check", "steps"} & set(statement.co_names):
                    tests = self._open_tests.values()
                    self._stopped |= {t.key for t in tests if t.check in statement.co_names}
                continue
            yield Place(step.key, number)
            try:
                self._notebook.run(statement)
            except ImportError as error:
                yield Raised(step.key, describe(error), error.name or "a module")
            except NotImplementedError as error:
                # nbgrader's line in a blank is no fault, but a call of an unwritten function is.
                if traceback.extract_tb(error.__traceback__)[-1].name != "<module>":
                    yield Raised(step.key, f"a call of an unwritten function. {describe(error)}")
            except BaseException as error:
                yield Raised(step.key, describe(error))
            yield from self._judge_calls(step)

    def _judge_calls(self, step: Step) -> Iterator[Message]:
        calls = list(self._calls)
        self._calls.clear()
        for name, answer in calls:
            for test in list(self._open_tests.values()):
                place = Place(step.key, test.key)
                if test.check == name and test.method and place not in self._left_out:
                    yield place
                    names = {name: self._examiners[name], "_answer": answer}
                    code = f"{name}.{test.method}(*_answer)"
                    yield self._record(test.key, hidden_tests.judge(code, test.points, names), True)

    def _run_test(self, test: Test) -> Judgement:
        """On the student's names, and on checks that the student cannot rebind."""
        names = {**self._notebook.names, **self._examiners}
        judgement = hidden_tests.judge(test.code, test.points, names)
        # A check's share is of its own parts, and says nothing of a test's other lines.
        if test.check is None and judgement.is_of_a_check:
            return judgement._replace(share=0.0)
        return judgement

    def _record(self, key: str, judgement: Judgement, was_checked: bool) -> Judged:
        if judgement.share == 1:
            del self._open_tests[key]
        return Judged(key, judgement, was_checked)


def _made(name: str, recipes: Mapping[str, Recipe]) -> Any:
    names = {"np": np, "sp": sp, "tk": tk, "lab": lab}
    os.environ["TRACKKIT_SEED"] = recipes[name].seed
    try:
        exec(recipes[name].code, names)
    finally:
        del os.environ["TRACKKIT_SEED"]
    return names[name]


class _StandIn:
    """A check as a student's code meets it. It notes each answer, and does not show its own."""

    def __init__(self, name: str, check: Any, calls: list[tuple[str, tuple[Any, ...]]]) -> None:
        self.__name = name
        self.__check = check
        self.__calls = calls

    def check(self, answer: Any) -> None:
        self.__check.check(answer)
        self.__calls.append((self.__name, (answer,)))

    def steps(self, *lines: Any) -> None:
        self.__check.steps(*lines)
        self.__calls.append((self.__name, lines))

    def __getattr__(self, attribute: str) -> Any:
        if attribute in ("cases", "pack") or attribute.startswith("_"):
            raise AttributeError(f"a check's `{attribute}` is closed during grading")
        return getattr(self.__check, attribute)


class _Examiner:
    """A check as its hidden test meets it: an answer must pass on unseen inputs too."""

    def __init__(self, seen: Any, unseen: Any) -> None:
        self.seen = seen
        self._unseen = unseen

    def grade(self, answer: Any) -> None:
        function = authorship.unwrapped(answer)
        module = getattr(function, "__module__", None) or ""
        if callable(function) and module.startswith("trackkit"):
            text = f"This function is the course's own, from {module}."
            raise Failed(Judgement(0.0, text, is_wrong=True))
        self.seen.grade(answer)
        if self._unseen is None:
            return
        try:
            self._unseen.grade(answer)
        except Refused as refusal:
            self.seen.verdict = refusal.verdict  # so later exercises get the worked function
            judgement = Judgement.of(refusal.verdict)
            text = f"It passes the lesson's check, but fails on other inputs.\n{judgement.text}"
            raise Failed(judgement._replace(text=text, only_seen=True)) from None

    def __getattr__(self, attribute: str) -> Any:
        return getattr(self.seen, attribute)
