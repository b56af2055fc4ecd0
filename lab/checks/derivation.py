"""Exercises whose answer is a formula, or the lines that lead to one.

SymPy loads with the first of them, so only a lesson that has one waits for it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .compare import zeroed_below
from .task import Function, Task, advised, generator, unanswered
from .verdict import Case, Verdict, with_share

_POINTS = 12
_TOLERANCE = 1e-8


class Derivation(Task):
    """An exercise whose answer is a SymPy expression or matrix, or a tuple of them.

    Any equivalent form passes: the formulae are compared at random values of their symbols.
    `check` takes the result, and `steps` takes the lines that lead to it.

    Parameters
    ----------
    title
        As for `Exercise`.
    reference
        The right formula. It may hold matrix symbols of fixed size, and undefined functions. Those
        take both signs, unless they are made as ``sp.Function("f", positive=True)``.
    mistakes
        For each message, the formula that this mistake gives.
    where
        Ranges ``(low, high)`` for symbols. The others get values of order one, with the sign that
        their assumptions allow.
    symmetric
        The matrix symbols that stand for symmetric, positive matrices.
    known
        Symbols that the lines of `steps` may use, each with the formula that it stands for. The
        result's own symbol may be among them.
    """

    def __init__(
        self,
        title: str,
        *,
        reference: Any,
        mistakes: Mapping[str, Any] | None = None,
        where: Mapping[Any, tuple[float, float]] | None = None,
        symmetric: Sequence[Any] = (),
        known: Mapping[Any, Any] | None = None,
    ) -> None:
        from . import evaluation, lines, symbolic

        reference = symbolic.read(reference)
        self.mistakes = {text: symbolic.read(wrong) for text, wrong in (mistakes or {}).items()}
        self._rules = lines.rules_for(reference, known or {})
        formulae = (reference, *self.mistakes.values(), *self._rules.meanings().values())
        # Lines may hold symbols that cancel in the result, and those keep their ranges too.
        formulae += tuple(where or ()) + tuple(symmetric)
        rng = generator(title)
        cases: list[Case] = []
        for _ in range(20 * _POINTS):
            point = evaluation.draw_point(formulae, rng, where or {}, symmetric)
            right = evaluation.evaluate(reference, point)
            if evaluation.is_finite(right):
                wrong = {text: evaluation.evaluate(f, point) for text, f in self.mistakes.items()}
                cases.append(Case(point, right, wrong))
            if len(cases) == _POINTS:
                break
        else:
            raise ValueError(
                "reference: it is seldom a real number at random values of its symbols. "
                "Make them positive=True, or give their ranges in where=."
            )
        names = sorted(map(symbolic.record, symbolic.symbols_of(reference)))
        self._open(title, _TOLERANCE, names, cases)

    def mark(self, answer: Any) -> Verdict:
        from . import lines

        verdict = unanswered(answer) or advised(lines.mark_result(self, answer), answer)
        if verdict.kind == "good":
            return verdict
        return with_share(verdict, lines.right_parts(self, answer))

    def steps(self, *lines: Any) -> None:
        """Typeset the lines of a derivation, and mark the first that does not follow.

        Parameters
        ----------
        *lines
            Each is an expression that equals the result, as in a chain a = b = c, or else an
            equation ``sp.Eq(left, right)`` that is true. They may hold integrals, sums, limits
            and derivatives. The last is the result, worked out.
        """
        from .lines import mark_lines, show_lines

        marked = mark_lines(self, self._rules, lines)
        show_lines(lines, marked)
        self._conclude(marked.result, marked.verdict)

    def mark_steps(self, *lines: Any) -> Verdict:
        """The verdict of `steps`, without showing it."""
        from .lines import mark_lines

        return mark_lines(self, self._rules, lines).verdict

    def grade_steps(self, *lines: Any) -> None:
        """Raise unless `steps` passes these lines. This is their hidden test."""
        self._require(self.mark_steps(*lines))

    def drawable(self) -> Function | None:
        """The latest result as a function of arrays, which takes its symbols by name."""
        from . import symbolic

        if unanswered(self.answer):
            return None
        return symbolic.as_function(self.answer)

    def _extras(self) -> list[Any]:
        return [tuple(self._rules)]

    def _restore(self, *extras: Any) -> None:
        from .lines import Rules

        self._rules = Rules(*extras[0]) if extras else Rules({}, may_stay_open=True)
        if not extras:  # an older handout, which has what rounding left in place of each zero
            self.cases = [c._replace(expected=zeroed_below(c.expected)) for c in self.cases]
