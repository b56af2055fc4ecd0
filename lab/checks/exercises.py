"""Exercises that check themselves, and name the likely mistake."""

from __future__ import annotations

import copy
import inspect
import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from IPython.display import HTML, display

from .. import registry
from ..notices import notice
from . import hints, packing
from .compare import call, same
from .verdict import Case, Verdict, mark, show

Function = Callable[..., Any]
Inputs = Sequence[tuple[Any, ...]]

_SIGNS = {"good": "✓", "bad": "✗", "open": "○"}


class _Task:
    """What all checks share: cases, and the latest answer with its cell and its verdict."""

    title: str
    tolerance: float
    names: Sequence[str]
    cases: list[Case]
    verdict: Verdict
    answer: Any = None
    answer_cell = ""

    def _open(self, title: str, tolerance: float, names: Sequence[str], cases: list[Case]) -> None:
        self.title, self.tolerance, self.names, self.cases = title, tolerance, names, cases
        self.verdict = Verdict("open", "not checked yet.")
        registry.enter(registry.exercises, title, self)

    def check(self, answer: Any) -> None:
        """Show the verdict on an answer. Never raises, so that a lesson always runs to its end."""
        self.answer, self.answer_cell = answer, registry.cell_text()
        self.verdict = kind, text, detail, _ = self.mark(answer)
        display(HTML(notice(kind, f"{_SIGNS[kind]} {self.title}: {text}", detail)))

    def grade(self, answer: Any) -> None:
        """Raise unless the answer is right. This is the hidden test that nbgrader scores."""
        verdict = self.mark(answer)
        if verdict.kind != "good":
            raise AssertionError(f"{self.title}: {verdict.text}\n{verdict.detail}")

    def mark(self, answer: Any) -> Verdict:
        """The verdict on an answer, without showing it."""
        raise NotImplementedError

    def pack(self) -> str:
        """The check as data, without the code of the reference and the mistakes."""
        cases = [tuple(case) for case in self.cases]
        return packing.pack([self.title, self.tolerance, list(self.names), cases])

    @classmethod
    def unpack(cls, text: str) -> Self:
        """The check that `pack` wrote. Handouts call this."""
        title, tolerance, names, cases = packing.unpack(text)
        task = cls.__new__(cls)
        task._open(title, tolerance, names, [Case(*case) for case in cases])
        return task


class Exercise(_Task):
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
        self.reference, self.mistakes = reference, dict(mistakes or {})
        self.listed = not callable(inputs)
        rows = inputs(_generator(title)) if callable(inputs) else inputs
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
                partial(call, answer), self.cases, self.tolerance, self._explain, self.names
            )
            if verdict.kind == "good":
                remark = hints.on_changed_inputs(answer, self.names, self.cases[-1].inputs)
                return verdict._replace(text=verdict.text + remark)
            return _advised(verdict, answer, self.cases[0].inputs)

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
        return _table([*rows, ("expected", case.expected), ("yours", got)])


class Question(_Task):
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
        values = dict(given(_generator(title)) if callable(given) else given)
        wrong = {message: function(**values) for message, function in (mistakes or {}).items()}
        self._open(title, tolerance, list(values), [Case(values, reference(**values), wrong)])

    @property
    def given(self) -> SimpleNamespace:
        """The values that the question is about."""
        return SimpleNamespace(**copy.deepcopy(self.cases[0].inputs))

    def mark(self, answer: Any) -> Verdict:
        return _unanswered(answer) or _advised(
            mark(lambda _: answer, self.cases, self.tolerance, self._explain), answer
        )

    def _explain(self, case: Case, got: Any) -> str:
        need = f"within {100 * self.tolerance:g} %" if self.tolerance else "exact"
        return f"yours = {show(got, 8)}   (it must be {need})"

    def _repr_html_(self) -> str:
        rows = [f"{k} = {show(v, len(k) + 3)}" for k, v in vars(self.given).items()]
        return notice("open", f"{self.title}. You are given:", "\n".join(rows))


class Derivation(_Task):
    """An exercise whose answer is a SymPy expression or matrix, or a tuple of them.

    Any equivalent form passes: the formulae are compared at random values of their symbols.

    Parameters
    ----------
    title
        As for `Exercise`.
    reference
        The right formula. It may hold matrix symbols of fixed size, and undefined functions.
    mistakes
        For each message, the formula that this mistake gives.
    where
        Ranges ``(low, high)`` for symbols. The others get values of order one, with the sign that
        their assumptions allow.
    symmetric
        The matrix symbols that stand for symmetric, positive matrices.
    """

    _POINTS = 12

    def __init__(
        self,
        title: str,
        *,
        reference: Any,
        mistakes: Mapping[str, Any] | None = None,
        where: Mapping[Any, tuple[float, float]] | None = None,
        symmetric: Sequence[Any] = (),
    ) -> None:
        from . import symbolic  # here, so that only a lesson which needs SymPy waits for it

        self.mistakes = {text: symbolic.read(wrong) for text, wrong in (mistakes or {}).items()}
        reference, rng, cases = symbolic.read(reference), _generator(title), []
        symbols = sorted(symbolic.symbols_of((reference, *self.mistakes.values())), key=str)
        for _ in range(20 * self._POINTS):
            point = {
                symbolic.key(s): symbolic.draw(s, rng, where or {}, symmetric) for s in symbols
            }
            if symbolic.is_finite(right := symbolic.evaluate(reference, point)):
                wrong = {text: symbolic.evaluate(f, point) for text, f in self.mistakes.items()}
                cases.append(Case(point, right, wrong))
            if len(cases) == self._POINTS:
                break
        else:
            raise ValueError(
                "reference: it is seldom a real number at random values of its symbols. "
                "Make them positive=True, or give their ranges in where=."
            )
        self._open(title, 1e-8, sorted(map(symbolic.record, symbolic.symbols_of(reference))), cases)

    def mark(self, answer: Any) -> Verdict:
        from . import symbolic

        if verdict := _unanswered(answer):
            return verdict
        if isinstance(answer, list) and isinstance(self.cases[0].expected, tuple):
            answer = tuple(answer)  # several results, and not the rows of one matrix
        try:
            formula = symbolic.read(answer)
            values = {id(c.inputs): symbolic.evaluate(formula, c.inputs) for c in self.cases}
        except symbolic.Unreadable as error:
            return Verdict("bad", f"not yet.\n{error}")
        verdict = mark(lambda point: values[id(point)], self.cases, self.tolerance, self._explain)
        twins, strays, lacking = symbolic.remarks(formula, self.names)
        if verdict.kind == "good":
            if symbolic.is_turned(answer, self.cases[0].expected):
                return Verdict("bad", "not yet.\nYours is the transpose of the right matrix.")
            return Verdict("good", f"right.{twins}")
        if verdict.mistake:
            return verdict._replace(text=verdict.text + twins, detail="")
        if strays:
            return Verdict("bad", f"not yet.{strays}{twins}")
        if all(same(values[id(c.inputs)], c.expected, 5e-3) for c in self.cases):
            exact = "Better still, keep numbers exact: sp.Rational(1, 3), sp.sqrt(2), sp.pi."
            return Verdict("open", f"right so far; give more digits.\n{exact}{twins}")
        return _advised(verdict._replace(text=verdict.text + lacking + twins), answer)

    def _explain(self, case: Case, got: Any) -> str:
        rows = [*case.inputs.items(), ("expected", case.expected), ("yours", got)]
        return f"At one test point:\n{_table(rows)}"


def summary() -> None:
    """Show which of this lesson's checks have passed."""
    tasks = [task for task, _ in registry.exercises.values()]
    passed = sum(task.verdict.kind == "good" for task in tasks)
    rows = [f"{_SIGNS[task.verdict.kind]} {task.title}" for task in tasks]
    kind = "good" if tasks and passed == len(tasks) else "open"
    display(HTML(notice(kind, "\n".join([f"{passed} of {len(tasks)} checks passed.", *rows]))))


def _table(rows: Sequence[tuple[str, Any]]) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:>{width}} = {show(value, width + 3)}" for name, value in rows)


def _unanswered(answer: Any) -> Verdict | None:
    parts = answer if isinstance(answer, tuple) else (answer,)
    if all(part is None for part in parts):
        return Verdict("open", "not answered yet.")
    if any(part is None for part in parts):
        return Verdict("open", "one part is still None. The check needs them all.")
    return None


def _advised(verdict: Verdict, answer: Any, inputs: Sequence[Any] = ()) -> Verdict:
    """A verdict, with a word on the code if the answer is wrong in no known way."""
    if verdict.kind != "bad" or verdict.mistake:
        return verdict
    return verdict._replace(text=verdict.text + hints.on_code(answer, inputs))


def _generator(title: str) -> np.random.Generator:
    """The same numbers every time, unless a handout is being made with a seed of its own."""
    seed = os.environ.get("TRACKKIT_SEED", "")
    return np.random.default_rng(zlib.crc32(f"{seed} {title}".encode()))
