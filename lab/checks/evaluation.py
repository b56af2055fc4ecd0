"""Formulae as numbers: two expressions are the same if they agree at many random points.

That takes milliseconds, where simplifying their difference may take minutes and still miss.
"""

from __future__ import annotations

import zlib
from collections.abc import Collection, Mapping
from functools import lru_cache, reduce
from operator import add, mul
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from . import integrals
from .integrals import BINDERS
from .integrals import Unsettled as Unsettled
from .symbolic import Unreadable, differentiated, key, parts_of, symbols_of

Point = Mapping[str, Any]

_DIGITS = 30
_SUSPECT = 1e-12  # a smaller value may be what rounding has left of a zero
_SIGN_OF = "sign of "  # with an undefined function's name, its entry in a point


def draw_point(
    formulae: tuple[Any, ...],
    rng: np.random.Generator,
    where: Mapping[Any, tuple[float, float]],
    symmetric: Collection[Any],
) -> dict[str, Any]:
    """A random value for each symbol, and a random sign for each undefined function."""
    symbols = sorted(symbols_of(formulae), key=str)
    point = {key(symbol): _draw(symbol, rng, where, symmetric) for symbol in symbols}
    calls = set().union(*(part.atoms(AppliedUndef) for part in parts_of(formulae)))
    for call in sorted(calls, key=str):
        point.setdefault(_SIGN_OF + call.name, _sign(call, rng))
    return point


def shown(point: Point) -> list[tuple[str, Any]]:
    """The values of a point's symbols, by name."""
    return [(name, value) for name, value in point.items() if not name.startswith(_SIGN_OF)]


def is_finite(value: Any) -> bool:
    """Whether a value from `evaluate` is made of real numbers."""
    return all(np.isfinite(part).all() for part in parts_of(value))


def is_slow(formula: Any) -> bool:
    """Whether a formula holds an integral, a sum, a limit or a matrix symbol."""
    return any(part.has(*BINDERS, sp.MatrixSymbol) for part in parts_of(formula))


def evaluate(formula: Any, point: Point) -> Any:
    """The value at a point, NaN where it is not real. Other symbols get values of their own."""
    if isinstance(formula, tuple):
        return tuple(evaluate(part, point) for part in formula)
    signs = tuple((name, sign) for name, sign in point.items() if name.startswith(_SIGN_OF))
    formula = _explicit(formula, signs)
    value = _to_digits(formula, point, _DIGITS)
    if np.any((value != 0) & (np.abs(value) < _SUSPECT)):
        # What rounding has left of a zero changes with the digits. A small number does not.
        again = _to_digits(formula, point, _DIGITS + 6)
        is_zero = np.abs(again - value) > 1e-3 * np.abs(value)
        value = np.where(is_zero, 0.0, value)[()]
    return value


@lru_cache(maxsize=256)
def _explicit(formula: Any, signs: tuple[tuple[str, int], ...]) -> Any:
    """The formula with a stand-in for each undefined function, and its derivatives taken."""
    is_undefined = lambda part: isinstance(part, AppliedUndef)
    return differentiated(formula.replace(is_undefined, lambda call: _stand_in(call, dict(signs))))


def _to_digits(formula: Any, point: Point, digits: int) -> Any:
    values = {symbol: _value(symbol, point, digits) for symbol in formula.free_symbols}
    try:
        with mpmath.workdps(digits):
            number = _number(formula, values, {})
        if isinstance(number, mpmath.matrix):
            return np.array([[_real(x) for x in row] for row in number.tolist()])
        return _real(number)
    except (ArithmeticError, NotImplementedError, TypeError, ValueError):  # a singular matrix, say
        return np.nan


def _number(formula: Any, values: Mapping[Any, Any], done: dict[Any, Any]) -> Any:
    """The value in mpmath. ``done`` keeps those of its parts, since a matrix often recurs."""
    if formula not in done:
        done[formula] = _new_number(formula, values, done)
    return done[formula]


def _new_number(formula: Any, values: Mapping[Any, Any], done: dict[Any, Any]) -> Any:
    """mpmath multiplies the matrices, a hundred times as fast as SymPy would."""
    parts = (_number(part, values, done) for part in formula.args)
    if isinstance(formula, sp.MatAdd | sp.MatMul):
        return reduce(add if isinstance(formula, sp.MatAdd) else mul, parts)
    if isinstance(formula, sp.Transpose):
        return next(parts).T
    if isinstance(formula, sp.MatPow) and formula.exp.is_Integer:  # an inverse too
        return next(parts) ** int(formula.exp)
    if isinstance(formula, sp.MatrixBase) and formula.has(*BINDERS):
        return mpmath.matrix([[_number(x, values, done) for x in row] for row in formula.tolist()])
    if isinstance(formula, sp.MatrixSymbol):
        return mpmath.matrix(values[formula].tolist())
    if not formula.has(*BINDERS):
        number = formula.xreplace(values)
        number = number if number.is_Number else number.doit()
    elif formula.has(sp.MatrixExpr):
        number = formula.subs(values).doit()
    else:
        return integrals.value(formula, values)
    if isinstance(number, sp.MatrixExpr | sp.MatrixBase):
        return mpmath.matrix(sp.Matrix(number).evalf(mpmath.mp.dps).tolist())
    return mpmath.mpmathify(number.evalf(mpmath.mp.dps))


def _draw(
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
    sign = _sign(symbol, rng)
    if symbol.is_integer:
        size = int(rng.integers(3, 13))
        has_wrong_parity = symbol.is_even if size % 2 else symbol.is_odd
        return sign * (size + 1 if has_wrong_parity else size)
    return float(sign * np.exp(rng.uniform(-1.2, 1.2)))


def _sign(thing: Any, rng: np.random.Generator) -> int:
    if thing.is_nonnegative:
        return 1
    return -1 if thing.is_nonpositive else int(rng.choice([-1, 1]))


def _stand_in(call: Any, point: Point) -> Any:
    """A smooth function in place of an undefined one. Its name decides which."""
    rng = np.random.default_rng(zlib.crc32(call.name.encode()))
    number = lambda: sp.Rational(int(rng.integers(40, 140)), 100)
    wave = lambda: sp.sin(sum(number() * argument for argument in call.args) + number())
    positive = 3 + number() * wave() + number() * wave()
    return point.get(_SIGN_OF + call.name, 1) * positive


def _value(symbol: Any, point: Point, digits: int) -> Any:
    value = point.get(key(symbol))
    if value is None:
        value = _draw(symbol, np.random.default_rng(zlib.crc32(f"{symbol}{point}".encode())))
    shape = tuple(symbol.shape) if isinstance(symbol, sp.MatrixSymbol) else ()
    if np.shape(value) != shape:
        meant = "a {} × {} matrix".format(*np.shape(value)) if np.ndim(value) else "a number"
        raise Unreadable(
            f"Here {symbol} is {meant}, and yours is another symbol of that name. "
            "Use the line that the exercise gives to make it."
        )
    if shape:
        return _matrix(tuple(map(tuple, value.tolist())), digits)
    return sp.Integer(value) if isinstance(value, int) else sp.Float(value, digits)


@lru_cache(maxsize=256)
def _matrix(rows: tuple[tuple[float, ...], ...], digits: int) -> Any:
    return sp.ImmutableMatrix([[sp.Float(x, digits) for x in row] for row in rows])


def _real(number: Any) -> float:
    value = complex(number)
    return value.real if abs(value.imag) <= 1e-12 * abs(value.real) else np.nan
