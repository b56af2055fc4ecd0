"""From a user's SymPy formula to a function of high precision, and the points where it may break.

Everything is evaluated by mpmath, whose numbers neither overflow nor underflow. That is what makes
the results independent of units, and lets a flat profile keep the digits of its tiny slope.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from itertools import pairwise
from typing import Any

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

DIGITS = 100
X = sp.Dummy("x", real=True)  # stands for the variable of integration, whatever the user calls it

Function = Callable[[Any], Sequence[Any]]


class BadRange(ValueError):
    """The ends of a range are not real numbers in increasing order."""


def expression(name: str, value: Any, symbols: Collection[sp.Symbol] | None = None) -> Any:
    """``value`` as an expression with exact numbers, in no other ``symbols`` if they are given."""
    try:
        formula = sp.sympify(value, strict=True)
    except sp.SympifyError:
        formula = None
    if not isinstance(formula, sp.Expr) or formula.is_Matrix or formula.has(AppliedUndef):
        raise ValueError(f"{name}: expected a number or a SymPy expression, got {value!r:.80}")
    if symbols is not None and not formula.free_symbols <= set(symbols):
        allowed = f"no symbols but {', '.join(map(str, symbols))}" if symbols else "a number"
        raise ValueError(f"{name}: expected {allowed}, got {formula}")
    return formula.xreplace({x: _decimal(x) for x in formula.atoms(sp.Float)})


def _decimal(x: sp.Float) -> sp.Rational:
    """The shortest decimal that a float stands for: one tenth for 0.1."""
    return sp.Rational(repr(float(x))) if sp.Float(float(x)) == x else sp.Rational(x)


def number(name: str, value: Any) -> Any:
    """``value`` as a real mpmath number, which may be infinite."""
    result = expression(name, value, ()).evalf(DIGITS)
    if not (result.is_Number and result.is_extended_real):
        raise ValueError(f"{name}: expected a real number, got {value}")
    return mpmath.mpf(result._to_mpmath(mpmath.mp.prec))


def span(name: str, ends: Sequence[Any], values: dict[Any, Any]) -> tuple[Any, Any]:
    """The two ends of a range as numbers, with ``values`` put in for their symbols."""
    try:
        low, high = (number(name, end.subs(values)) for end in ends)
    except ValueError as problem:
        raise BadRange(str(problem)) from None
    if not low < high:
        raise BadRange(f"{name}: expected low < high, got {float(low):g} and {float(high):g}")
    return low, high


def in_pieces(formula: Any) -> Any:
    """With steps and corners written as `Piecewise`, whose derivative holds no delta function."""
    return formula.rewrite([sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max], sp.Piecewise)


def score(density: Any, theta: Any) -> Any:
    """∂ log L/∂θ factor by factor, so that the exponentials cancel."""
    return sp.Add(*(sp.powsimp(f.diff(theta) / f) for f in sp.Mul.make_args(density)))


def evaluator(name: str, density: Any, *others: Any) -> Function:
    """A function of `X` that gives the density and the others, and refuses a negative density."""
    if sp.Tuple(*others).has(sp.Derivative):
        raise ValueError(f"{name}: expected functions that SymPy can differentiate, got {density}")
    # SymPy would write a binomial coefficient with gamma functions, which have poles beyond n.
    parts = sp.Tuple(density, *others).replace(sp.binomial, sp.Function("choose"))
    function = sp.lambdify(X, list(parts), [{"exp": _exp, "choose": mpmath.binomial}, "mpmath"])

    def evaluate(x: Any) -> Sequence[Any]:
        try:
            values = [mpmath.mpf(value) for value in function(x)]
        except (TypeError, ValueError, ZeroDivisionError, NameError):
            values = [mpmath.nan]
        if not all(map(mpmath.isfinite, values)):
            raise ValueError(
                f"{name}: expected real values and slopes everywhere, got none at {float(x):g}"
            )
        if values[0] < 0:
            raise ValueError(f"{name}: expected no negative values, got some near {float(x):g}")
        return values

    return evaluate


def _exp(x: Any) -> Any:
    """Far out in a tail like exp(-exp(x)), even the exponent of the result would fill memory."""
    return mpmath.exp(x) if x > -1e200 else mpmath.mpf(0)


def landmarks(formula: Any, low: Any, high: Any) -> list[Any]:
    """The two ends, and between them the places where a step, corner or narrow peak may sit.

    Those are the roots of the polynomials inside the formula, and the changes of its cases.
    """
    switches = {case.lhs - case.rhs for case in formula.atoms(sp.core.relational.Relational)}
    found = [mpmath.mpf(0)]
    for part in switches | formula.atoms(sp.Add):
        if part.has(X) and part.is_polynomial(X):
            found += _roots(part)
        elif part in switches and mpmath.isfinite(high - low):
            found += _crossings(sp.lambdify(X, part, "mpmath"), low, high)
    points = [low]
    for x in sorted(found):  # a root within rounding of an end is that end
        gap = 1e-13 * min(abs(x), high - low)
        if points[-1] + gap < x < high - gap:
            points.append(x)
    return [*points, high]


def _roots(polynomial: Any) -> list[Any]:
    terms = [term.evalf(DIGITS) for term in sp.Poly(polynomial, X).all_coeffs()]
    if not all(term.is_real for term in terms):
        return []
    exact = sp.Poly([sp.Rational(term) for term in terms], X)
    return [
        mpmath.mpf(root.evalf(DIGITS)._to_mpmath(mpmath.mp.prec)) for root in exact.real_roots()
    ]


def _crossings(function: Callable[[Any], Any], low: Any, high: Any) -> list[Any]:
    """The changes of sign that a grid shows, each refined by bisection."""
    grid = [(x, function(x) > 0) for x in mpmath.linspace(low, high, 200)[1:-1]]
    found = []
    for (left, sign), (right, other) in pairwise(grid):
        if sign != other:
            for _ in range(160):
                middle = (left + right) / 2
                if (function(middle) > 0) == sign:
                    left = middle
                else:
                    right = middle
            found.append(left)
    return found
