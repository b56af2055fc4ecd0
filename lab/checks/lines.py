"""The verdict on a formula, and on the lines of a derivation. Each comes within seconds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from trackkit.core.deadline import OutOfTime, time_limit

from . import display, evaluation, hints, symbolic
from .compare import same
from .symbolic import Unreadable
from .task import Task, advised, unanswered
from .verdict import Case, Verdict, mark, table, with_share

_SECONDS = 6.0
_FEW_POINTS = 4  # for integrals and matrices, which take long to evaluate
_WORK_IT_OUT = "Work its integrals and sums out, or write it more simply."


class Rules(NamedTuple):
    """What the lines of one derivation may hold."""

    known: dict[str, str]  # for a symbol's key, the text of the formula that it stands for
    may_stay_open: bool  # whether the result itself holds an integral or a sum

    def meanings(self) -> dict[str, Any]:
        """For each known symbol's key, its formula."""
        return {key: symbolic.from_text(text) for key, text in self.known.items()}


class Marked(NamedTuple):
    """The verdict on some lines, how many follow, and the last one if it is a result."""

    verdict: Verdict
    following: int
    result: Any = None


def rules_for(reference: Any, known: Mapping[Any, Any]) -> Rules:
    """The rules of a derivation. A known symbol's formula may use those before and after it."""
    meanings = {symbolic.key(symbol): symbolic.read(formula) for symbol, formula in known.items()}
    for _ in known:
        meanings = {key: symbolic.put_in(formula, meanings) for key, formula in meanings.items()}
    if circular := _known_in((reference, *meanings.values()), meanings):
        raise ValueError(
            f"known: {circular[0]} stands in the reference, or in its own formula. Write both in "
            "the symbols that the result may hold."
        )
    texts = {key: sp.srepr(formula) for key, formula in meanings.items()}
    return Rules(texts, may_stay_open=bool(symbolic.open_parts(reference)))


def mark_result(task: Task, answer: Any) -> Verdict:
    """The verdict on one formula."""
    with _patience(_SECONDS):
        return _guarded(lambda: _mark_formula(task, _read(task, answer), answer))


def right_parts(task: Task, answer: Any) -> list[bool]:
    """For an answer of several parts, which are right."""
    expected = task.cases[0].expected
    if not (isinstance(expected, tuple) and isinstance(answer, tuple | list)):
        return []
    if len(answer) != len(expected):
        return []
    right = [False] * len(expected)
    with _patience(_SECONDS / 4), suppress(OutOfTime):
        for k, part in enumerate(answer):
            with suppress(Exception):
                formula = symbolic.read(part)
                right[k] = all(
                    _agree(evaluation.evaluate(formula, case.inputs), case.expected[k], task)
                    for case in _cases_for(task, formula)
                )
    return right


def mark_lines(task: Task, rules: Rules, lines: Sequence[Any]) -> Marked:
    """The verdict on a derivation. It names the first line that does not follow."""
    if all(line is None for line in lines):
        return Marked(Verdict("open", "not answered yet."), 0)
    meanings = rules.meanings()
    result = _result(task, meanings, lines[-1])
    number, verdict = _first_fault(task, meanings, lines)
    if verdict.kind != "good":
        opening = "does not follow" if verdict.kind == "bad" else "cannot be passed yet"
        reason = verdict.text.removeprefix("not yet.").strip()
        verdict = verdict._replace(text=f"line {number} {opening}.\n{reason}".strip())
        parts = right_parts(task, result) if number == len(lines) else []
        return Marked(with_share(advised(verdict, None), parts), number - 1, result)
    if unfinished := _unfinished(task, rules, lines[-1], result):
        text = f"line {len(lines)} is true, but it is not yet the result. {unfinished}"
        return Marked(Verdict("open", text), len(lines))
    remark = verdict.text.removeprefix("right.")
    return Marked(Verdict("good", f"right. Every line follows.{remark}"), len(lines), result)


def _first_fault(
    task: Task, meanings: Mapping[str, Any], lines: Sequence[Any]
) -> tuple[int, Verdict]:
    """The number of the first line that does not pass, or else of the last, and its verdict."""
    with _patience(_SECONDS):
        for number, line in enumerate(lines, 1):
            verdict = _guarded(partial(_mark_line, task, meanings, line))
            if verdict.kind != "good":
                return number, verdict
    return len(lines), verdict


def show_lines(lines: Sequence[Any], marked: Marked) -> None:
    """Typeset the lines, with a sign on each that was judged."""
    if all(line is None for line in lines):
        return
    signs = [r"\checkmark"] * marked.following
    signs.append(r"\times" if marked.verdict.kind == "bad" else "?")
    rows = []
    for k, line in enumerate(lines):
        chained = k > 0 and not isinstance(line, sp.Equality) and not _is_equation(lines[k - 1])
        formula = ("= " if chained else "") + _typeset(line)
        sign = signs[k] if k < len(signs) else ""
        rows.append(rf"({k + 1}) & {sign} & \displaystyle {formula}")
    display.show_math(r"\begin{array}{lcl}" + r" \\[1.5ex] ".join(rows) + r"\end{array}")


def _is_equation(line: Any) -> bool:
    return isinstance(line, sp.Equality) or line is sp.true or line is sp.false


def _typeset(line: Any) -> str:
    with _patience(_SECONDS / 4), suppress(Exception, OutOfTime):
        return sp.latex(line if _is_equation(line) else symbolic.read(line))
    return r"\dots"


@contextmanager
def _patience(seconds: float) -> Iterator[None]:
    """A time limit. A calculation that is cut off may leave mpmath at another precision."""
    with mpmath.workprec(mpmath.mp.prec), time_limit(seconds):
        yield


def _guarded(marking: Callable[[], Verdict]) -> Verdict:
    """A verdict, whatever happens on the way to it."""
    try:
        return marking()
    except Unreadable as error:
        return Verdict("bad", f"not yet.\n{error}")
    except (OutOfTime, evaluation.Unsettled):
        return Verdict("open", f"the check cannot evaluate this in a few seconds. {_WORK_IT_OUT}")
    except Exception as error:
        return Verdict("bad", "not yet.\nThe check cannot evaluate this.", repr(error))


def _read(task: Task, answer: Any) -> Any:
    if isinstance(answer, list) and isinstance(task.cases[0].expected, tuple):
        answer = tuple(answer)  # several results, and not the rows of one matrix
    return symbolic.read(answer)


def _cases_for(task: Task, formula: Any) -> list[Case]:
    return task.cases[:_FEW_POINTS] if evaluation.is_slow(formula) else task.cases


def _agree(got: Any, expected: Any, task: Task) -> bool:
    return same(got, expected, task.tolerance, exact_zeros=True)


def _mark_formula(task: Task, formula: Any, answer: Any) -> Verdict:
    """Hold a formula against the result. ``answer`` is that formula as it was typed."""
    cases = _cases_for(task, formula)
    values = {id(case.inputs): evaluation.evaluate(formula, case.inputs) for case in cases}
    verdict = mark(lambda point: values[id(point)], cases, task.tolerance, _explain, (), True)
    twins, strays, lacking = symbolic.remarks(formula, task.names)
    if verdict.kind == "good":
        if symbolic.is_turned(answer, cases[0].expected):
            return Verdict("bad", "not yet.\nYours is the transpose of the right matrix.")
        return Verdict("good", f"right.{twins}")
    if verdict.mistake:
        return verdict._replace(text=verdict.text + twins, detail="")
    if strays:
        return Verdict("bad", f"not yet.{strays}{twins}")
    if all(same(values[id(case.inputs)], case.expected, 5e-3, True) for case in cases):
        exact = "Better still, keep numbers exact: sp.Rational(1, 3), sp.sqrt(2), sp.pi."
        return Verdict("open", f"right so far; give more digits.\n{exact}{twins}")
    return verdict._replace(text=verdict.text + lacking + twins)


def _explain(case: Case, got: Any) -> str:
    return _at(case, [("expected", case.expected), ("yours", got)])


def _at(case: Case, rows: list[tuple[str, Any]]) -> str:
    return f"At one test point:\n{table([*evaluation.shown(case.inputs), *rows])}"


def _mark_line(task: Task, meanings: Mapping[str, Any], line: Any) -> Verdict:
    if isinstance(line, bool):
        raise Unreadable("`==` asks whether two formulae are written alike. Use `sp.Eq(a, b)`.")
    if line is sp.true:  # SymPy has seen at once that the two sides are equal
        return Verdict("good", "right.")
    if line is sp.false:
        return Verdict("bad", "Its two sides cannot be equal.")
    if blank := unanswered(line):
        return blank._replace(text="It is still None, wholly or in part.")
    if not isinstance(line, sp.Equality):
        return _mark_formula(task, symbolic.put_in(_read(task, line), meanings), line)
    return _mark_equation(task, line, meanings)


def _sides(line: Any, meanings: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(symbolic.put_in(symbolic.read(side), meanings) for side in line.args)


def _on_powers(task: Task, line: Any, meanings: Mapping[str, Any]) -> str:
    """A line if an equation would hold with one symbol squared, or with its root."""
    if evaluation.is_slow(line.args) or line.has(sp.Derivative, sp.MatrixExpr):
        return ""
    for symbol in sorted(line.rhs.free_symbols, key=str):
        for other in (symbol**2, sp.sqrt(symbol)):
            mended = sp.Eq(line.lhs, line.rhs.subs(symbol, other), evaluate=False)
            sides = _sides(mended, meanings)
            values = (evaluation.evaluate(sides, case.inputs) for case in task.cases)
            if all(evaluation.is_finite((a, b)) and _agree(a, b, task) for a, b in values):
                return f"\nLook at the power of {symbol} on its right side."
    return ""


def _mark_equation(task: Task, line: Any, meanings: Mapping[str, Any]) -> Verdict:
    left, right = _sides(line, meanings)
    for case in _cases_for(task, (left, right)):
        a, b = evaluation.evaluate((left, right), case.inputs)
        if evaluation.is_finite((a, b)) and (_agree(a, b, task) or _agree(b, a, task)):
            continue
        for value, other in ((a, right), (b, left)):
            if _agree(value, case.expected, task):  # this side is the result, so name the mistake
                return _mark_formula(task, other, other)
        how = hints.on_result(b, a, task.tolerance) if np.all(np.isfinite(a)) else ""
        aside = f"\nOn its right side:{how}" if how else _on_powers(task, line, meanings)
        return Verdict(
            "bad", f"Its two sides differ.{aside}", _at(case, [("left", a), ("right", b)])
        )
    return Verdict("good", "right.")


def _result(task: Task, meanings: Mapping[str, Any], line: Any) -> Any:
    """The formula that a last line offers as the result; None if it offers none."""
    if isinstance(line, sp.Equality):
        named = [side for side in line.args if _is_known(side, meanings)]
        if not named:
            return None
        line = line.rhs if named[0] is line.lhs else line.lhs
    try:
        _read(task, line)
    except Unreadable:
        return None
    return (
        tuple(line)
        if isinstance(task.cases[0].expected, tuple) and isinstance(line, list)
        else line
    )


def _is_known(part: Any, meanings: Mapping[str, Any]) -> bool:
    return isinstance(part, sp.Symbol | sp.MatrixSymbol) and symbolic.key(part) in meanings


def _known_in(formula: Any, meanings: Mapping[str, Any]) -> list[Any]:
    return sorted((s for s in symbolic.symbols_of(formula) if _is_known(s, meanings)), key=str)


def _unfinished(task: Task, rules: Rules, line: Any, result: Any) -> str:
    """Why a last line that is true is not the result; empty if it is."""
    go_on = "End with a line that holds the result alone."
    if result is None:
        return go_on
    formula = _read(task, result)
    if left := _known_in(formula, rules.known):
        return f"Go on, and put in what {left[0]} stands for."
    if not rules.may_stay_open and (parts := symbolic.open_parts(formula)):
        return f"Go on, and work out the {parts[0]}."
    if isinstance(line, sp.Equality) and mark_result(task, result).kind != "good":
        return go_on
    return ""
