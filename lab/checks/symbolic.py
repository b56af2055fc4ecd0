"""Reading a student's formula, and what can be said of its symbols."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

_OPEN = {
    sp.Integral: "integral",
    sp.Sum: "sum",
    sp.Product: "product",
    sp.Limit: "limit",
    sp.Derivative: "derivative",
}


class Unreadable(ValueError):
    """An answer that is no formula. The message is for the student."""


def read(answer: Any) -> Any:
    """An expression or a matrix from what was typed, or a tuple of them."""
    if isinstance(answer, tuple):
        return tuple(map(read, answer))
    if isinstance(answer, str):
        raise Unreadable("Write the formula with SymPy's symbols, without quotation marks.")
    if isinstance(answer, sp.Equality):
        raise Unreadable("Give the right-hand side alone, not an equation.")
    if _is_from_solve(answer):
        raise Unreadable(
            "This looks like all that `sp.solve` returns. Pick the one solution that you mean, "
            "as with `solutions[0]`, or `solutions[0][x]` from a dict."
        )
    if isinstance(answer, sp.Xor):
        raise Unreadable("In Python a power is written `**`; `^` means something else.")
    try:
        several = isinstance(answer, list | sp.NDimArray) or getattr(answer, "ndim", 0) > 0
        formula = sp.sympify(sp.Matrix(answer) if several else answer, strict=True)
    except Exception:  # SymPy refuses in many ways
        formula = None
    if not isinstance(formula, sp.Expr | sp.MatrixBase):
        raise Unreadable(f"Give a SymPy expression or matrix; this is a {type(answer).__name__}.")
    if any(len(a.limits) > 1 or a.function.has(sp.Integral) for a in formula.atoms(sp.Integral)):
        raise Unreadable("Work the multiple integral out: `.doit()` asks SymPy to try.")
    return formula


def _is_from_solve(answer: Any) -> bool:
    if isinstance(answer, list):
        return not answer or any(isinstance(part, dict) for part in answer)
    return isinstance(answer, dict | set | sp.Set)


def parts_of(formula: Any) -> list[Any]:
    """The formulae in a tuple, however deep; or the one formula."""
    if isinstance(formula, tuple):
        return [part for item in formula for part in parts_of(item)]
    return [formula]


def symbols_of(formula: Any) -> set[Any]:
    """The free symbols of a formula, or of a tuple of them."""
    return set().union(*(part.free_symbols for part in parts_of(formula)))


def open_parts(formula: Any) -> list[str]:
    """What is not worked out in a formula. The derivative of an undefined function cannot be."""
    found = set().union(*(part.atoms(*_OPEN) for part in parts_of(formula)))
    is_final = lambda part: isinstance(part, sp.Derivative) and isinstance(part.expr, AppliedUndef)
    return sorted(_OPEN.get(type(part), "integral") for part in found if not is_final(part))


def differentiated(formula: Any, only: Collection[Any] | None = None) -> Any:
    """The formula with its derivatives taken, or ``only`` those by certain symbols."""

    def is_wanted(part: Any) -> bool:
        if not isinstance(part, sp.Derivative | sp.Subs):
            return False
        return only is None or any(symbol in only for symbol in part.variables)

    def taken(part: Any) -> Any:
        if isinstance(part, sp.Subs):
            return part.expr.subs(list(zip(part.variables, part.point, strict=True)))
        return part.expr.diff(*part.variable_count)

    return formula.replace(is_wanted, taken)


def put_in(formula: Any, meanings: Mapping[str, Any]) -> Any:
    """The formula with each symbol whose key has a meaning replaced by that."""
    if isinstance(formula, tuple):
        return tuple(put_in(part, meanings) for part in formula)
    known = {s: meanings[key(s)] for s in formula.free_symbols if key(s) in meanings}
    # A derivative by a known symbol is taken first, and then evaluated at its meaning.
    return differentiated(formula, known).xreplace(known) if known else formula


@lru_cache(maxsize=256)
def from_text(text: str) -> Any:
    """The formula of which `sympy.srepr` gave this text."""
    inner = sp.core.symbol.Str, sp.functions.elementary.piecewise.ExprCondPair, MatrixElement
    return eval(text, vars(sp) | {kind.__name__: kind for kind in inner})


def as_function(answer: Any) -> Callable[..., Any]:
    """A formula as a function of arrays. It takes symbols by name, and ignores other names."""

    def function(**values: Any) -> Any:
        formula = read(answer)
        symbols = sorted(symbols_of(formula), key=str)
        names = [re.sub(r"\W", "", symbol.name) for symbol in symbols]
        if strays := [name for name in names if name not in values]:
            raise Unreadable(f"your formula holds {strays[0]}, which has no value here")
        return _lambdified(tuple(symbols), formula)(*(values[name] for name in names))

    return function


@lru_cache(maxsize=16)
def _lambdified(symbols: tuple[Any, ...], formula: Any) -> Callable[..., Any]:
    return sp.lambdify(symbols, formula)


@lru_cache(maxsize=1024)
def key(symbol: Any) -> str:
    """A symbol as it is printed, so that two which look alike have one key."""
    return re.sub(r"[{}\\ ]", "", sp.latex(symbol))


def record(symbol: Any) -> str:
    """A symbol's key and its full definition, as text."""
    return f"{key(symbol)} {sp.srepr(symbol)}"


def remarks(formula: Any, records: Collection[str]) -> tuple[str, str, str]:
    """Lines on the symbols that only look like the right ones, that are strays, and that lack."""
    meant = dict(text.split(" ", 1) for text in records)
    used = sorted(symbols_of(formula), key=str)
    twins = [
        f"\nYour {symbol} looks like the exercise's, but is another symbol to SymPy, which would "
        f"not cancel the two. The check took them for one. The exercise's is {meant[key(symbol)]}."
        for symbol in used
        if key(symbol) in meant and record(symbol) not in records
    ]
    strays = [
        f"\nYour answer holds {symbol}, and the result does not. Put in what it stands for, or "
        "see whether another cell has given one of your names a new meaning."
        for symbol in used
        if key(symbol) not in meant
    ]
    lacking = [
        f"\nThe result depends on {name}, and yours does not."
        for name in sorted(meant.keys() - set(map(key, used)))
    ]
    return "".join(twins[:1]), "".join(strays[:1]), "".join(lacking[:1])


def is_turned(answer: Any, expected: Any) -> bool:
    """Whether a matrix is a row where a column is expected, or the reverse."""
    if isinstance(answer, tuple):
        return isinstance(expected, tuple) and any(map(is_turned, answer, expected))
    shape = tuple(getattr(answer, "shape", ()))
    return len(shape) == 2 and shape[::-1] == np.shape(expected) != shape
