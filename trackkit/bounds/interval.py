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
from ..core.symbolic.formulae import DIGITS, Function, X
from .result import Bound, isotropic, obeys_leibniz_rule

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
        estimate = formulae.expression("estimator", estimator, [hit])
        error = formulae.in_pieces(estimate.xreplace({hit: X})) - value
        here = f.subs(_THETA, value)
        terms = formulae.evaluator("density", here, f.diff(_THETA).subs(_THETA, value), error)
        points = _landmarks(sp.Tuple(here, error), ends, value)

        def integrands(m: Any) -> list[Any]:
            """The density, times 1, U, U², ε, U ε and ε²."""
            p, slope, e = terms(m)
            return [p, slope, slope**2 / p if p else p, p * e, slope * e, p * e**2]

        def error_times_density(m: Any) -> list[Any]:
            p, _, e = terms(m)
            return [p * e]

        means = quadrature.integrate("density", integrands, points)
        mass, mean_score, fisher, bias, overlap, cov = means
        quadrature.require_normalised("density", mass)
        if not abs(bias) < _TOLERANCE * mpmath.sqrt(cov):
            raise ValueError(f"estimator: expected an unbiased one, got a bias of {float(bias):g}")

        leibniz = mpmath.mpf(0)
        flows = []
        for speed, place, inner in _moving_edges(f, ends, value, terms, points):
            flows.append(speed * quadrature.limit(terms, place, inner))
            leibniz += speed * quadrature.limit(error_times_density, place, inner)
        if mpmath.isfinite(fisher):
            scale = mpmath.sqrt(fisher) + sum(map(abs, flows))
            _require_conserved(mean_score + sum(flows), scale)
            if not obeys_leibniz_rule(fisher, leibniz, overlap, cov):
                bias_slope = leibniz + overlap - 1
                raise ValueError(
                    "estimator: expected one that is unbiased near the true value too, and a "
                    f"density with no hidden step, got a bias of slope {float(bias_slope):g}"
                )
        return isotropic(fisher, leibniz, overlap, cov, 1)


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
        The number of hits, at most 50 million.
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
    size = checks.count("size", size)
    checks.at_most("size", size, quadrature.MOST_DRAWS, "hits", "Draw in batches.")
    rng = np.random.default_rng(seed)
    with mpmath.workdps(DIGITS):
        _, f, ends, value = _read(density, support, at)
        here = f.subs(_THETA, value)
        function = formulae.evaluator("density", here)
        return quadrature.draw("density", function, _landmarks(here, ends, value), size, rng)


def read_support(support: Any) -> tuple[Any, ...]:
    """The hit's symbol and the two ends of its range."""
    if isinstance(support, sp.Symbol):
        return support, -sp.oo, sp.oo
    triple = isinstance(support, tuple | list) and len(support) == 3
    if not (triple and isinstance(support[0], sp.Symbol)):
        raise ValueError(f"support: expected (hit symbol, low, high), got {support!r:.80}")
    return tuple(support)


def _read(density: Any, support: Any, at: Any) -> tuple[Any, Any, list[Any], Any]:
    """The hit, the density and the two ends in our own symbols, and the parameter's value."""
    support = read_support(support)
    parameter = next(iter(at)) if isinstance(at, dict) and len(at) == 1 else None
    if not isinstance(parameter, sp.Symbol) or parameter == support[0]:
        raise ValueError(f"at: expected {{parameter symbol: value}}, got {at!r:.80}")
    if not mpmath.isfinite(formulae.number("at", at[parameter])):
        raise ValueError(f"at: expected a finite value, got {at[parameter]}")
    ours = {support[0]: X, parameter: _THETA}
    f = formulae.in_pieces(formulae.expression("density", density, ours).xreplace(ours))
    ends = [formulae.expression("support", end, [parameter]).xreplace(ours) for end in support[1:]]
    return support[0], f, ends, formulae.expression("at", at[parameter])


def _moving_edges(
    f: Any, ends: list[Any], value: Any, terms: Function, points: list[Any]
) -> list[tuple[Any, Any, Any]]:
    """For each edge that moves: its outward speed, its place, and the next landmark inside.

    A step is two edges: the upper end of one stretch, and the lower end of the next.
    """
    speeds = [formulae.number("support", end.diff(_THETA).subs(_THETA, value)) for end in ends]
    edges = [(-speeds[0], points[0], points[1]), (speeds[1], points[-1], points[-2])]
    for step in steps.moving(f, _THETA, {_THETA: value}, terms, points):
        edges += [(step.speed, step.place, step.before), (-step.speed, step.place, step.after)]
    return [(speed, place, inner) for speed, place, inner in edges if speed]


def _landmarks(formula: Any, ends: list[Any], value: Any) -> list[Any]:
    return formulae.landmarks(formula, *formulae.span("support", ends, {_THETA: value}))


def _require_conserved(change: Any, scale: Any) -> None:
    """What flows in through the ends must make up for what the density loses between them."""
    if not abs(change) <= _TOLERANCE * scale:
        raise ValueError(
            "density: expected an integral of 1 for every value of the parameter, and no hidden "
            f"step, got an integral of slope {float(change):g}"
        )
