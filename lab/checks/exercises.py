"""Exercises whose answer is a function or a number. Their checks name the likely mistake."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from .. import registry
from . import hints
from .compare import call, count, is_tiny, same, zeroed_below
from .task import Function, Task, advised, generator, unanswered
from .verdict import Case, Verdict, given_notice, mark, show, table, with_share

Inputs = Sequence[tuple[Any, ...]]


class Exercise(Task):
    """An exercise whose answer is a function.

    Parameters
    ----------
    title
        As in the summary; unique in its lesson.
    reference
        A function that is right. Its parameters' names appear in the feedback.
    inputs
        Tuples of arguments, simplest first; or a function that makes them from a numpy generator.
    mistakes
        For each message, a function that makes the mistake that it names.
    tolerance
        Relative, on every number.

    Arguments and results are numbers, strings, arrays, and tuples, lists or dicts of them.
    Return a tuple for several results.
    """

    def __init__(
        self,
        title: str,
        *,
        reference: Function,
        inputs: Inputs | Callable[[np.random.Generator], Inputs],
        mistakes: Mapping[str, Function] | None = None,
        tolerance: float = 1e-6,
    ) -> None:
        self.reference = reference
        self.mistakes = dict(mistakes or {})
        self.listed = not callable(inputs)
        rows = inputs(generator(title)) if callable(inputs) else inputs
        if not len(rows) or not all(isinstance(row, tuple) for row in rows):
            raise ValueError(f"inputs: expected a list of tuples of arguments, got {rows!r:.80}")
        cases = [Case(row, call(reference, row), self._wrong_results(row)) for row in rows]
        self._open(title, tolerance, list(inspect.signature(reference).parameters), cases)

    def mark(self, answer: Any) -> Verdict:
        if not callable(answer):
            return Verdict("bad", "give the check your function itself, without calling it.")
        registry.note_form(
            answer, max((c.expected for c in self.cases), key=lambda e: len(show(e)))
        )
        with np.errstate(all="ignore"):
            verdict = mark(
                partial(call, answer),
                _without_rounding(self.cases),
                self.tolerance,
                self._explain,
                self.names,
            )
            if verdict.kind == "good":
                remark = hints.on_changed_inputs(answer, self.names, self.cases[-1].inputs)
                return verdict._replace(text=verdict.text + remark)
            return advised(verdict, answer, self.cases[0].inputs)

    def _wrong_results(self, row: tuple[Any, ...]) -> dict[str, Any]:
        results: dict[str, Any] = {}
        for message, function in self.mistakes.items():
            try:
                with np.errstate(all="ignore"):
                    results[message] = call(function, row)
            except (ArithmeticError, ValueError, IndexError):  # a mistake may well break down
                results[message] = None
        return results

    def _explain(self, case: Case, got: Any) -> str:
        rows = [*zip(self.names, case.inputs, strict=False)]
        return table([*rows, ("expected", case.expected), ("yours", got)])


class Question(Task):
    """An exercise whose answer is a number, or a tuple of them. Shown, it lists what is given.

    Parameters
    ----------
    title, mistakes
        As for `Exercise`.
    given
        A dict of named values, or a function that makes one from a numpy generator: then
        ``trackkit handout --seed`` gives other numbers. The student reads ``question.given.name``.
    reference
        The right answer, as a function of the given values by name.
    tolerance
        Relative.
    """

    def __init__(
        self,
        title: str,
        *,
        given: Mapping[str, Any] | Callable[[np.random.Generator], Mapping[str, Any]],
        reference: Function,
        mistakes: Mapping[str, Function] | None = None,
        tolerance: float = 0.01,
    ) -> None:
        values = dict(given(generator(title)) if callable(given) else given)
        wrong = {message: function(**values) for message, function in (mistakes or {}).items()}
        self._open(title, tolerance, list(values), [Case(values, reference(**values), wrong)])

    @property
    def given(self) -> SimpleNamespace:
        """The values that the question is about."""
        return SimpleNamespace(**copy.deepcopy(self.cases[0].inputs))

    def mark(self, answer: Any) -> Verdict:
        verdict = unanswered(answer) or advised(
            mark(lambda _: answer, self.cases, self.tolerance, self._explain), answer
        )
        expected = self.cases[0].expected
        has_parts = isinstance(expected, tuple) and count(answer) == len(expected)
        if verdict.kind == "good" or not has_parts:
            return verdict
        parts = zip(answer, expected, strict=True)
        return with_share(verdict, [same(got, right, self.tolerance) for got, right in parts])

    def _explain(self, case: Case, got: Any) -> str:
        need = f"within {100 * self.tolerance:g} %" if self.tolerance else "exact"
        return f"yours = {show(got, 8)}   (it must be {need})"

    def _repr_html_(self) -> str:
        return given_notice(self.title, vars(self.given))


def _without_rounding(cases: list[Case]) -> list[Case]:
    """A tiny result is what rounding left of a zero, unless the results are tiny on every input."""
    if all(is_tiny(case.expected) for case in cases):
        return cases
    clean = lambda result: zeroed_below(result) if is_tiny(result) else result
    return [
        Case(case.inputs, clean(case.expected), {k: clean(v) for k, v in case.wrong.items()})
        for case in cases
    ]
