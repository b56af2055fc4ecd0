"""One hit and one parameter, with any density between any two moving ends."""

from __future__ import annotations

from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..core import checks
from ..core.simulation import Seed
from ..core.stacks import Array
from ..core.symbolic import formulae, quadrature, steps
from ..core.symbolic.formulae import DIGITS, X
from .result import Bound, balanced, isotropic

_THETA = sp.Dummy("theta", real=True)
_TOLERANCE = 1e-6  # relative, on the bias and the slope of the normalisation


def scalar(density: Any, support: Any, estimator: Any, at: dict[Any, Any]) -> Bound:
    """The bound for an unbiased estimator of one parameter from one hit.

    Parameters
    ----------
    density
        The hit's normalised density: a SymPy expression in the hit and the parameter. A step
        that moves with the parameter counts as an edge.
    support
        ``(hit, low, high)``, as for ``sympy.integrate``. The ends may depend on the parameter,
        and may be infinite. The hit's symbol alone stands for the whole line.
    estimator
        An expression in the hit alone. Its bias, and the slope of its bias, must vanish at ``at``.
    at
        ``{parameter: true value}``.

    Returns
    -------
    Bound
        With arrays of shape ``(1, 1)``.

    Examples
    --------
    A hit that is uniform between 0 and θ has a variance below 1/J, and a bound of zero.

    >>> import sympy as sp
    >>> m, theta = sp.symbols("m theta")
    >>> slit = tk.bounds.scalar(1 / theta, (m, 0, theta), 2 * m, at={theta: 3})
    >>> print(slit.cov.round(6), slit.naive.round(6), slit.bound, slit.information)
    [[3.]] [[9.]] [[0.]] uninformative
    """
    with mpmath.workdps(DIGITS):
        hit, f, ends, value = _read(density, support, at)
        guess = formulae.expression("estimator", estimator, [hit])
        error = formulae.in_pieces(guess.xreplace({hit: X})) - value
        here = f.subs(_THETA, value)
        terms = formulae.evaluator("density", here, f.diff(_THETA).subs(_THETA, value), error)
        points = _landmarks(sp.Tuple(here, error), ends, value)

        def integrands(m: Any) -> list[Any]:
            p, slope, miss = terms(m)
            return [p, slope, slope**2 / p if p else p, p * miss, slope * miss, p * miss**2]

        mass, gain, fisher, bias, inside, cov = quadrature.integrate("density", integrands, points)
        quadrature.require_normalised("density", mass)
        if not abs(bias) < _TOLERANCE * mpmath.sqrt(cov):
            raise ValueError(f"estimator: expected an unbiased one, got a bias of {float(bias):g}")

        low, high = (formulae.number("support", x.diff(_THETA).subs(_THETA, value)) for x in ends)
        edges = [(-low, points[:2]), (high, points[:-3:-1])]  # outward speed; edge, and next inside
        for speed, before, x, after in steps.moving(f, _THETA, {_THETA: value}, terms, points):
            edges += [(speed, [x, before]), (-speed, [x, after])]
        leibniz, flows = mpmath.mpf(0), []
        for speed, place in edges:
            if speed:
                flows.append(speed * quadrature.limit(terms, *place))
                leibniz += speed * quadrature.limit(lambda m: integrands(m)[3:], *place)
        if mpmath.isfinite(fisher):
            _require_steady(gain + sum(flows), mpmath.sqrt(fisher) + sum(map(abs, flows)))
            if not balanced(fisher, leibniz, inside, cov):
                drift = leibniz + inside - 1
                raise ValueError(
                    "estimator: expected one that is unbiased near the true value too, and a "
                    f"density with no hidden step, got a bias of slope {float(drift):g}"
                )
        return isotropic(fisher, leibniz, inside, cov, 1)


def sample_scalar(
    density: Any,
    support: Any,
    at: dict[Any, Any],
    size: int,
    *,
    seed: Seed = None,
) -> Array:
    """Random hits from the density of `scalar`.

    Parameters
    ----------
    density, support, at
        As for `scalar`, but the density need not be normalised.
    size
        The number of hits.
    seed
        A number or a numpy generator.

    Returns
    -------
    ndarray
        The hits, ``(size,)``.

    Examples
    --------
    >>> import sympy as sp
    >>> m, theta = sp.symbols("m theta")
    >>> hits = tk.bounds.sample_scalar(m, (m, 0, theta), {theta: 3}, 100_000, seed=1)
    >>> print(hits.shape, hits.mean().round(1))
    (100000,) 2.0
    """
    size, rng = checks.count("size", size), np.random.default_rng(seed)
    with mpmath.workdps(DIGITS):
        _, f, ends, value = _read(density, support, at)
        here = f.subs(_THETA, value)
        function = formulae.evaluator("density", here)
        return quadrature.draw("density", function, _landmarks(here, ends, value), size, rng)


def _read(density: Any, support: Any, at: Any) -> tuple[Any, Any, list[Any], Any]:
    """The hit, the density and the two ends in our own symbols, and the parameter's value."""
    if isinstance(support, sp.Symbol):
        support = support, -sp.oo, sp.oo
    triple = isinstance(support, tuple | list) and len(support) == 3
    if not (triple and isinstance(support[0], sp.Symbol)):
        raise ValueError(f"support: expected (hit symbol, low, high), got {support!r:.80}")
    parameter = next(iter(at)) if isinstance(at, dict) and len(at) == 1 else None
    if not isinstance(parameter, sp.Symbol) or parameter == support[0]:
        raise ValueError(f"at: expected {{parameter symbol: value}}, got {at!r:.80}")
    if not mpmath.isfinite(formulae.number("at", at[parameter])):
        raise ValueError(f"at: expected a finite value, got {at[parameter]}")
    ours = {support[0]: X, parameter: _THETA}
    f = formulae.in_pieces(formulae.expression("density", density, ours).xreplace(ours))
    ends = [formulae.expression("support", end, [parameter]).xreplace(ours) for end in support[1:]]
    return support[0], f, ends, formulae.expression("at", at[parameter])


def _landmarks(formula: Any, ends: list[Any], value: Any) -> list[Any]:
    return formulae.landmarks(formula, *formulae.span("support", ends, {_THETA: value}))


def _require_steady(change: Any, scale: Any) -> None:
    """What flows in through the ends must make up for what the density loses between them."""
    if not abs(change) <= _TOLERANCE * scale:
        raise ValueError(
            "density: expected an integral of 1 for every value of the parameter, and no hidden "
            f"step, got an integral of slope {float(change):g}"
        )
