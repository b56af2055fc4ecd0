"""Sums over counts, which take the place of integrals over a continuous hit."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..core.symbolic import formulae
from ..core.symbolic.formulae import Function, X

_MOST_TERMS = 20_000
_MOST_TRIAL_TERMS = 1000  # of a sum that only tests a closed form
_FEW_OUTCOMES = 6  # outcomes that are summed as formulae
_DIGITS = 30
_NEGLIGIBLE = 1e-14  # of the sum so far
_TAIL_TERMS = 30  # a sum ends after that many negligible terms in a row


class _NotConverged(ValueError):
    """A sum with too many terms."""


def total(function: Function, low: Any, high: Any, most: int = _MOST_TERMS) -> Any:
    """The sums of the values of ``function``, of which the first must be a probability."""
    if not (mpmath.isint(low) and (mpmath.isint(high) or high == mpmath.inf)):
        raise ValueError(
            "hit: expected counts from a whole number to a whole number or to infinity, "
            f"got {float(low):g} and {float(high):g}"
        )
    sums: Any = 0
    negligible = 0
    with mpmath.workdps(_DIGITS):
        for count in range(int(low), int(min(high + 1, low + most))):
            terms = np.array(function(mpmath.mpf(count)))
            sums = sums + terms
            negligible = negligible + 1 if (abs(terms) <= _NEGLIGIBLE * abs(sums)).all() else 0
            if count == high or (negligible >= _TAIL_TERMS and sums[0] > 1 - 1e-6):
                break
        else:
            if negligible < _TAIL_TERMS or not sums[0]:
                raise _NotConverged(
                    f"hit: expected a sum that settles within {most} counts, got one that does "
                    "not; for large counts, give a range (symbol, low, high) about their mean"
                )
    if not abs(sums[0] - 1) < 1e-6:
        raise ValueError(f"density: expected a sum of 1, got {float(sums[0]):.7g}")
    return sums


def exact(
    law: Any, score: list[Any], thetas: list[Any], ends: list[Any], values: dict[Any, Any]
) -> Any:
    """J in closed form, or None if none is found."""
    if all(end.is_Integer for end in ends) and 0 < ends[1] - ends[0] < _FEW_OUTCOMES:
        J = _term_by_term([law.subs(X, k) for k in range(ends[0], ends[1] + 1)], thetas)
    else:
        J = _exponential_family(law, score, thetas, ends)
    if J is None:
        return None
    if sp.Tuple(law, *ends).free_symbols <= {X, *values}:  # refuse, say, a probability of 2
        terms = formulae.evaluator("density", law.subs(values))
        with suppress(_NotConverged):
            total(terms, *formulae.span("hit", ends, values), _MOST_TRIAL_TERMS)
    return J.applyfunc(sp.factor).subs(values)


def _term_by_term(probabilities: list[Any], thetas: list[Any]) -> Any:
    """J for a few outcomes, if their probabilities add up to one."""
    if sp.cancel(sum(probabilities)) != 1:
        return None
    slopes = [(p, sp.Matrix([p]).jacobian(thetas)) for p in probabilities if p != 0]
    return sum((slope.T * slope / p for p, slope in slopes), sp.zeros(len(thetas)))


def _exponential_family(law: Any, score: list[Any], thetas: list[Any], ends: list[Any]) -> Any:
    """J for scores a k + b that are linear in the count k.

    E[U] = 0 gives the mean count, μ = -b/a, and ∂μ/∂θ = E[k U] gives J = a ∂μ/∂θ. Both need
    probabilities that add up to one, which is tested for trial values of all the symbols.
    """
    slopes = [part.diff(X) for part in score]
    if not any(slopes) or law.has(sp.Piecewise) or sp.Tuple(*slopes).has(X):
        return None
    symbols = enumerate(sp.ordered(sp.Tuple(law, *ends).free_symbols - {X}))
    trial = {x: 7 + i if x.is_integer else sp.Rational(31 + 7 * i, 97) for i, x in symbols}
    if ends[1] != sp.oo and law.subs(X, ends[1] + 1).subs(trial) != 0:
        return None  # the range cuts a tail off, which may be too faint at the trial values
    try:
        terms = formulae.evaluator("density", law.subs(trial))
        total(terms, *formulae.span("hit", ends, trial), _MOST_TRIAL_TERMS)
    except ValueError:
        return None
    means = [-part.subs(X, 0) / a for part, a in zip(score, slopes, strict=True) if a]
    mean = sp.factor(means[0])
    return sp.Matrix([[a * mean.diff(x) for x in thetas] for a in slopes])
