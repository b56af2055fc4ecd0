"""Sums over counts, which take the place of integrals over a continuous hit."""

from contextlib import suppress
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..bounds import formulae
from ..bounds.formulae import Function, X

_MOST, _MOST_TRIED = 20_000, 1000  # terms of a sum, and of one that only tests a closed form
_DIGITS, _NEGLIGIBLE, _QUIET = 30, 1e-14, 30  # a sum ends after that many negligible terms


class _Unsettled(ValueError):
    """A sum with too many terms."""


def total(function: Function, low: Any, high: Any, most: int = _MOST) -> Any:
    """The sums of the values of ``function``, of which the first must be a probability."""
    if not (mpmath.isint(low) and (mpmath.isint(high) or high == mpmath.inf)):
        raise ValueError(
            "hit: expected counts from a whole number to a whole number or to infinity, "
            f"got {float(low):g} and {float(high):g}"
        )
    sums: Any = 0
    quiet = 0
    with mpmath.workdps(_DIGITS):
        for count in range(int(low), int(min(high + 1, low + most))):
            terms = np.array(function(mpmath.mpf(count)))
            sums = sums + terms
            quiet = quiet + 1 if (abs(terms) <= _NEGLIGIBLE * abs(sums)).all() else 0
            if count == high or (quiet >= _QUIET and sums[0] > 1 - 1e-6):
                break
        else:
            if quiet < _QUIET or not sums[0]:
                raise _Unsettled(
                    f"hit: expected a sum that settles within {most} counts, got one that does "
                    "not; for large counts, give a range (symbol, low, high) about their mean"
                )
    if not abs(sums[0] - 1) < 1e-6:
        raise ValueError(f"density: expected a sum of 1, got {float(sums[0]):.7g}")
    return sums


def exact(
    law: Any, score: list[Any], thetas: list[Any], ends: list[Any], values: dict[Any, Any]
) -> Any:
    """J for scores a k + b that are linear in the count k, or None if that cannot be shown.

    That is an exponential family. E[U] = 0 gives the mean count, μ = -b/a, and ∂μ/∂θ = E[k U]
    gives J = a ∂μ/∂θ. Both need probabilities that add up to one, which is tested by summing them
    for trial values of all the symbols.
    """
    slopes = [part.diff(X) for part in score]
    if not any(slopes) or law.has(sp.Piecewise) or sp.Tuple(*slopes).has(X):
        return None
    if ends[1] != sp.oo and law.subs(X, ends[1] + 1).subs(dict.fromkeys(ends[1].free_symbols, 7)):
        return None  # the range cuts a tail off, which may be too faint at the trial values
    symbols = list(sp.ordered(sp.Tuple(law, *ends).free_symbols - {X}))
    trial = {
        x: 7 + i if x.is_integer else sp.Rational(31 + 7 * i, 97) for i, x in enumerate(symbols)
    }
    try:
        terms = formulae.evaluator("density", law.subs(trial))
        total(terms, *formulae.span("hit", ends, trial), _MOST_TRIED)
    except ValueError:
        return None
    if set(symbols) <= set(values):  # these may be impossible, such as a probability of 2
        terms = formulae.evaluator("density", law.subs(values))
        with suppress(_Unsettled):
            total(terms, *formulae.span("hit", ends, values), _MOST_TRIED)
    mean = next(sp.factor(-part.subs(X, 0) / a) for part, a in zip(score, slopes, strict=True) if a)
    return sp.Matrix([[sp.factor(a * mean.diff(x)) for x in thetas] for a in slopes]).subs(values)
