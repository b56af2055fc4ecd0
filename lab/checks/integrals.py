"""The number that a formula with integrals, sums, products or limits stands for.

SymPy would look for a closed form first, and may search for ever. Here mpmath integrates and adds.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp

BINDERS = (sp.Integral, sp.Sum, sp.Product, sp.Limit)  # each binds a symbol of its own

Values = Mapping[Any, Any]

_SPARE_DIGITS = 15  # integrals are worked out to so many digits fewer, which is much faster
_ACCURACY = 1e-10
_TERMS = 300  # an endless sum that has not settled by then is extrapolated


class Unsettled(Exception):
    """An integral or a sum does not converge to a number that can be trusted."""


def value(formula: Any, values: Values) -> Any:
    """A scalar formula's value, where ``values`` has a SymPy number for each free symbol."""
    numbers = {symbol: mpmath.mpmathify(number) for symbol, number in values.items()}
    with mpmath.workdps(mpmath.mp.dps - _SPARE_DIGITS):
        return _function(formula)(numbers)


@lru_cache(maxsize=256)
def _function(formula: Any) -> Callable[[Values], Any]:
    """A formula as a function of its symbols' values."""
    if isinstance(formula, sp.Limit):
        return lambda values: _by_sympy(formula, values)
    if isinstance(formula, BINDERS):
        return lambda values: _over_range(formula, values)
    dummies = {part: sp.Dummy() for part in _outermost_binders(formula)}
    inner = [_function(part) for part in dummies]
    symbols = list(formula.free_symbols)
    arguments = [*symbols, *dummies.values()]
    outer = sp.lambdify(arguments, formula.xreplace(dummies), "mpmath", dummify=True)
    return lambda values: outer(*(values[s] for s in symbols), *(f(values) for f in inner))


def _outermost_binders(formula: Any) -> list[Any]:
    if isinstance(formula, BINDERS):
        return [formula]
    return [binder for part in formula.args for binder in _outermost_binders(part)]


def _by_sympy(formula: Any, values: Values) -> Any:
    exact = {symbol: sp.Rational(float(values[symbol])) for symbol in formula.free_symbols}
    number = formula.subs(exact).doit()
    if number.has(*BINDERS):
        raise Unsettled
    return mpmath.mpmathify(number.evalf(mpmath.mp.dps))


def _over_range(binder: Any, values: Values) -> Any:
    *inner_ranges, outer_range = binder.limits
    if len(outer_range) != 3:  # an integral without limits
        return _by_sympy(binder, values)
    variable, *ends = outer_range
    low, high = (mpmath.mpmathify(_function(end)(values)) for end in ends)
    body = binder.func(binder.function, *inner_ranges) if inner_ranges else binder.function
    function = _function(body)
    term = lambda x: function({**values, variable: mpmath.mpmathify(x)})
    if isinstance(binder, sp.Integral):
        return _integral(term, low, high, _corners(body, variable, values))
    is_whole = [mpmath.isint(end) or mpmath.isinf(end) for end in (low, high)]
    if not all(is_whole) or high < low:
        return _by_sympy(binder, values)
    if isinstance(binder, sp.Product):
        return mpmath.nprod(term, [low, high])
    return _sum(term, low, high)


def _corners(integrand: Any, variable: Any, values: Values) -> list[Any]:
    """Where an integrand may have a corner, a step or a peak: the zeros of its linear parts."""
    corners = [mpmath.mpf(0)]
    for zero in _zeros(integrand, variable):
        place = mpmath.mpmathify(_function(zero)(values))
        if isinstance(place, mpmath.mpf):
            corners.append(place)
    return corners


@lru_cache(maxsize=256)
def _zeros(integrand: Any, variable: Any) -> set[Any]:
    parts = integrand.atoms(sp.Add)
    parts |= {test.lhs - test.rhs for test in integrand.atoms(sp.core.relational.Relational)}
    zeros = set()
    for part in parts:
        slope = part.diff(variable) if part.is_polynomial(variable) else sp.S.Zero
        if slope != 0 and not slope.has(variable):
            zeros.add(-part.subs(variable, 0) / slope)
    return {zero for zero in zeros if zero.free_symbols <= integrand.free_symbols}


def _integral(integrand: Callable[[Any], Any], low: Any, high: Any, corners: list[Any]) -> Any:
    if high < low:
        return -_integral(integrand, high, low, corners)
    edges = [low, *sorted({x for x in corners if low < x < high}), high]
    pieces = [
        mpmath.quad(integrand, piece, error=True) for piece in zip(edges, edges[1:], strict=False)
    ]
    size = sum(abs(piece) for piece, _ in pieces)
    error = sum(error for _, error in pieces)
    if error > _ACCURACY * size and error > 1e3 * mpmath.eps:
        raise Unsettled
    total = sum(piece for piece, _ in pieces)
    return total if abs(total) > 1e3 * mpmath.eps * size else mpmath.mpf(0)


def _sum(term: Callable[[Any], Any], low: Any, high: Any) -> Any:
    if mpmath.isinf(low):
        split = min(high, 0)
        return _sum(lambda k: term(-k), -split, mpmath.inf) + _sum(term, split + 1, high)
    if not mpmath.isinf(high):
        return mpmath.fsum(term(k) for k in range(int(low), int(high) + 1))
    terms = []
    for k in range(int(low), int(low) + _TERMS):
        terms.append(term(k))
        if len(terms) % 50 == 0 and _largest(terms[-10:]) < mpmath.eps * _largest(terms):
            return mpmath.fsum(terms)
    # Extrapolation would give a value even to a sum that diverges, as one of terms like 1/k does.
    if _largest(terms[-10:]) > 0.45 * _largest(terms[_TERMS // 2 - 10 : _TERMS // 2]):
        raise Unsettled
    return mpmath.nsum(term, [low, high])


def _largest(terms: list[Any]) -> Any:
    return max(map(abs, terms))
