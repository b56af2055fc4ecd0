"""Integrals as formulae: from a table, else from SymPy if it is quick and right, else kept."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import mpmath
import sympy as sp

from ..core.deadline import OutOfTime, time_limit
from ..core.symbolic import formulae, gamma_integrals, quadrature
from ..core.symbolic.formulae import DIGITS, X
from . import table

_SECONDS = 1.5  # for one search by SymPy
_MOST_FAILURES = 2  # after so many searches that ran out of time, no more are started
_TOLERANCE = 1e-6  # of the integral of the absolute value


class Integrator:
    """The integrals of one derivation, which share its time.

    ``trial`` holds allowed values of the symbols, and ``variable`` names `X` in a kept integral.
    """

    def __init__(self, trial: dict[Any, Any], variable: Any) -> None:
        self._trial = trial
        self._variable = variable
        self._failures = 0

    def __call__(self, quantity: Any, density: Any, low: Any, high: Any) -> Any:
        """The integral of quantity × density over `X`."""
        integrand = sp.powsimp(quantity * density)
        if integrand == 0:
            return sp.S.Zero
        if high - low == sp.oo:
            found = gamma_integrals.mean(quantity, density, low, high)
            if found is not None:
                return found
        constant, rest = sp.factor_terms(integrand).as_independent(X, as_Add=False)
        found = None if high - low == sp.oo else table.integral(rest, low, high)
        return constant * (self._search(rest, low, high) if found is None else found)

    def _search(self, integrand: Any, low: Any, high: Any) -> Any:
        """SymPy's answer, if it is one formula that agrees with quadrature; else the integral."""
        kept = sp.Integral(integrand.xreplace({X: self._variable}), (self._variable, low, high))
        value, size = self._quadrature(integrand, low, high)
        if mpmath.isinf(size) and not _has_symbolic_power(integrand):
            return sp.oo
        if self._failures >= _MOST_FAILURES:
            return kept
        try:
            with time_limit(_SECONDS):
                found = sp.integrate(integrand, (X, low, high))
        except OutOfTime:
            self._failures += 1
            return kept
        except (NotImplementedError, sp.PolynomialError, TypeError, ValueError):
            return kept  # SymPy gives up in all of these ways
        if found.has(sp.Integral, sp.Piecewise, sp.I, sp.exp_polar):
            return kept
        # SymPy may write log(-a) - log(-b), which is real but which numpy cannot evaluate.
        negative = [x for x in found.atoms(sp.log) if x.args[0].subs(self._trial).is_negative]
        found = found.xreplace({x: sp.log(-x.args[0]) for x in negative})
        with suppress(ValueError), mpmath.workdps(DIGITS):
            number = formulae.number("integral", found.subs(self._trial))
            if number == value or abs(number - value) < _TOLERANCE * size < mpmath.inf:
                return found
        return kept

    def _quadrature(self, integrand: Any, low: Any, high: Any) -> Any:
        """At the trial values: the integral, and a size to which its error can be compared."""
        here = integrand.subs(self._trial)
        with mpmath.workdps(DIGITS):
            terms = formulae.evaluator("density", abs(here), here)
            points = formulae.landmarks(here, *formulae.span("support", (low, high), self._trial))
            size, value = quadrature.integrate("density", terms, points)
        return value, size


def _has_symbolic_power(integrand: Any) -> bool:
    """If so, an integral that diverges at the trial values may exist at others."""
    powers = integrand.atoms(sp.Pow, sp.exp)
    return any(power.exp.free_symbols - {X} for power in powers)
