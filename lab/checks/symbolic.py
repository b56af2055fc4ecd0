"""Formulae as numbers: two expressions are the same if they agree at many random points.

That takes milliseconds, where simplifying their difference may take minutes and still miss.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Collection, Mapping
from functools import reduce
from operator import add, mul
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

_DIGITS = 30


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
    if isinstance(answer, sp.Xor):
        raise Unreadable("In Python a power is written `**`; `^` means something else.")
    try:
        several = isinstance(answer, list | sp.NDimArray) or getattr(answer, "ndim", 0) > 0
        formula = sp.sympify(sp.Matrix(answer) if several else answer, strict=True)
    except (sp.SympifyError, TypeError, ValueError):
        formula = None
    if not isinstance(formula, sp.Expr | sp.MatrixBase):
        raise Unreadable(f"Give a SymPy expression or matrix; this is a {type(answer).__name__}.")
    if any(len(a.limits) > 1 or a.function.has(sp.Integral) for a in formula.atoms(sp.Integral)):
        raise Unreadable("Work the multiple integral out: `.doit()` asks SymPy to try.")
    return formula


def symbols_of(formula: Any) -> set[Any]:
    """The free symbols of a formula, or of a tuple of them."""
    if isinstance(formula, tuple):
        return set().union(*map(symbols_of, formula))
    return set(formula.free_symbols)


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


def is_finite(value: Any) -> bool:
    """Whether a value from `evaluate` is made of real numbers."""
    return all(map(is_finite, value)) if isinstance(value, tuple) else np.isfinite(value).all()


def is_turned(answer: Any, expected: Any) -> bool:
    """Whether a matrix is a row where a column is expected, or the reverse."""
    if isinstance(answer, tuple):
        return isinstance(expected, tuple) and any(map(is_turned, answer, expected))
    shape = tuple(getattr(answer, "shape", ()))
    return len(shape) == 2 and shape[::-1] == np.shape(expected) != shape


def draw(
    symbol: Any,
    rng: np.random.Generator,
    where: Mapping[Any, tuple[float, float]] = {},
    symmetric: Collection[Any] = (),
) -> Any:
    """A random value that the symbol's assumptions allow."""
    if isinstance(symbol, sp.MatrixSymbol):
        matrix = rng.normal(size=[int(size) for size in symbol.shape])
        if symbol not in symmetric:
            return matrix
        square = matrix @ matrix.T
        return (square + square.T) / 2 + 0.5 * np.eye(len(matrix))
    if symbol in where:
        low, high = where[symbol]
        value = rng.uniform(low, high + bool(symbol.is_integer))
        return int(np.floor(value)) if symbol.is_integer else value
    sign = 1 if symbol.is_nonnegative else -1 if symbol.is_nonpositive else rng.choice([-1, 1])
    if symbol.is_integer:
        size = int(rng.integers(3, 13))
        size += bool(symbol.is_even and size % 2) + bool(symbol.is_odd and not size % 2)
        return int(sign * size)
    return float(sign * np.exp(rng.uniform(-1.2, 1.2)))


def evaluate(formula: Any, point: Mapping[str, Any]) -> Any:
    """The value at a point, NaN where it is not real. Other symbols get values of their own."""
    if isinstance(formula, tuple):
        return tuple(evaluate(part, point) for part in formula)
    formula = formula.replace(lambda part: isinstance(part, AppliedUndef), _stand_in)
    formula = formula.replace(lambda part: isinstance(part, sp.Derivative | sp.Subs), _done)
    values = {symbol: _value(symbol, point) for symbol in formula.free_symbols}
    try:
        with mpmath.workdps(_DIGITS):
            number = _number(formula, values)
        if isinstance(number, mpmath.matrix):
            return np.array([[_real(x) for x in row] for row in number.tolist()])
        return _real(number)
    except (ArithmeticError, NotImplementedError, TypeError, ValueError):  # a singular matrix, say
        return np.nan


def _number(formula: Any, values: Mapping[Any, Any]) -> Any:
    """The value in mpmath, which multiplies matrices a hundred times as fast as SymPy."""
    parts = (_number(part, values) for part in formula.args)
    if isinstance(formula, sp.MatAdd | sp.MatMul):
        return reduce(add if isinstance(formula, sp.MatAdd) else mul, parts)
    if isinstance(formula, sp.Transpose):
        return next(parts).T
    if isinstance(formula, sp.MatPow) and formula.exp.is_Integer:  # an inverse too
        return next(parts) ** int(formula.exp)
    if formula.has(sp.Integral, sp.Sum, sp.Product, sp.Limit):  # these bind symbols
        number = formula.subs(values).doit(integrals=False).evalf(12)
    else:
        number = formula.xreplace(values)
        number = number if isinstance(formula, sp.MatrixSymbol) else number.doit()
    if isinstance(number, sp.MatrixExpr | sp.MatrixBase):
        return mpmath.matrix(sp.Matrix(number).evalf(_DIGITS).tolist())
    return mpmath.mpmathify(number.evalf(_DIGITS))


def _done(part: Any) -> Any:
    return part.doit(integrals=False)


def _stand_in(call: Any) -> Any:
    """A smooth positive function in place of an undefined one; its name decides which."""
    rng = np.random.default_rng(zlib.crc32(call.name.encode()))
    number = lambda: sp.Rational(int(rng.integers(40, 140)), 100)
    wave = lambda: sp.sin(sum(number() * argument for argument in call.args) + number())
    return 3 + number() * wave() + number() * wave()


def _value(symbol: Any, point: Mapping[str, Any]) -> Any:
    value = point.get(key(symbol))
    if value is None:
        value = draw(symbol, np.random.default_rng(zlib.crc32(f"{symbol}{point}".encode())))
    shape = tuple(symbol.shape) if isinstance(symbol, sp.MatrixSymbol) else ()
    if np.shape(value) != shape:
        meant = "a {} × {} matrix".format(*np.shape(value)) if np.ndim(value) else "a number"
        raise Unreadable(
            f"Here {symbol} is {meant}, and yours is another symbol of that name. "
            "Use the line that the exercise gives to make it."
        )
    if shape:
        return sp.ImmutableMatrix(value).applyfunc(lambda x: sp.Float(x, _DIGITS))
    return sp.Integer(value) if isinstance(value, int) else sp.Float(value, _DIGITS)


def _real(number: Any) -> float:
    value = complex(number)
    return value.real if abs(value.imag) <= 1e-12 * abs(value.real) else np.nan
