"""Additive noise whose density depends only on the distance r from the centre of a ball."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.simulation import Seed
from ..core.stacks import Array
from ..core.symbolic import formulae, quadrature
from ..core.symbolic.formulae import DIGITS, Function, X
from .result import Bound, isotropic, obeys_leibniz_rule

_MOST_DIMENSIONS = 5000


def radial(profile: Any, radius: Any, dim: int) -> Bound:
    """The bound for θ from one hit m = θ + w, estimated by the hit itself.

    Parameters
    ----------
    profile
        A SymPy expression in one symbol r, or a constant. The density of the noise w is
        proportional to it at ‖w‖ = r. It may have corners and steps; a step counts as an edge.
    radius
        The largest ‖w‖, in the units of r. May be infinite.
    dim
        The number of coordinates of θ, at most 5,000.

    Returns
    -------
    Bound
        With arrays of shape ``(dim, dim)``, all multiples of the unit matrix.

    Examples
    --------
    For a raised cosine in a disc, the variance lies below J⁻¹ and above the true bound.

    >>> import sympy as sp
    >>> r = sp.Symbol("r")
    >>> disc = tk.bounds.radial(1 + sp.cos(r) / 2, radius=sp.pi, dim=2)
    >>> print(f"{disc.naive[0, 0]:.3f} {disc.cov[0, 0]:.3f} {disc.bound[0, 0]:.3f}")
    10.850 1.976 1.509
    """
    dim = checks.count("dim", dim)
    checks.at_most("dim", dim, _MOST_DIMENSIONS, "dimensions")
    with mpmath.workdps(DIGITS):
        shape, points = _read(profile, radius)

        def integrands(r: Any) -> list[Any]:
            """The density of r, times 1, U², U ε and ε²."""
            f, slope = shape(r)
            shell = r ** (dim - 1)
            return [shell * x for x in (f, slope**2 / f if f else f, -slope * r, f * r * r)]

        def flux(r: Any) -> list[Any]:
            """What an edge at r adds to Λ: its size, times ε, times the density."""
            return [shape(r)[0] * r**dim]

        mass, *sums = quadrature.integrate("profile", integrands, points)
        quadrature.require_mass("profile", mass)
        edges = quadrature.limit(flux, points[-1], points[-2])
        edges += sum(quadrature.drop(flux, r) for r in points[1:-1])
        # Each coordinate takes one part in dim of a squared length.
        fisher, overlap, cov, leibniz = (x / (dim * mass) for x in (*sums, edges))
        if mpmath.isfinite(fisher) and not obeys_leibniz_rule(fisher, leibniz, overlap, cov):
            raise ValueError(
                "profile: expected steps only where the cases of a Piecewise change, "
                f"got a hidden or very steep one in {profile}"
            )
        return isotropic(fisher, leibniz, overlap, cov, dim)


def linear(projection: ArrayLike, profile: Any, radius: Any) -> Bound:
    """The bound for θ from hits m = Hθ + w, estimated by least squares.

    Parameters
    ----------
    projection
        H, the design matrix, ``(hits, parameters)``, with at most 5,000 of each.
    profile, radius
        As for `radial`. The noise of all the hits together fills one ball.

    Returns
    -------
    Bound
        With arrays of shape ``(parameters, parameters)``. If H does not determine θ, the
        information is singular, and as there is no estimator everything but ``fisher`` is NaN.

    Examples
    --------
    A line through three planes sits on its bound if the noise is a truncated Gaussian.

    >>> import sympy as sp
    >>> r = sp.Symbol("r")
    >>> line = tk.bounds.linear([[1, 0], [1, 1], [1, 2]], sp.exp(-(r**2) / 2), radius=2)
    >>> print(line.bound.shape, np.allclose(line.bound, line.cov))
    (2, 2) True
    """
    H = checks.finite("projection", projection)
    if H.ndim != 2 or not H.size:
        raise ValueError(f"projection: expected shape (hits, parameters), got {H.shape}")
    checks.at_most("projection", max(H.shape), _MOST_DIMENSIONS, "hits or parameters")
    noise = radial(profile, radius, len(H))
    size = H.shape[1]
    fisher = _times(noise.fisher, H.T @ H)
    lengths = np.linalg.norm(H, axis=0)  # each parameter has units of its own
    if not lengths.all() or np.linalg.matrix_rank(H / lengths) < size:
        return Bound("singular", fisher, *np.full((4, size, size), np.nan))
    estimator = np.linalg.pinv(H / lengths, rtol=0) / lengths[:, None]
    spread = estimator @ estimator.T
    return replace(
        noise,
        fisher=fisher,
        leibniz=_times(noise.leibniz, np.eye(size)),
        naive=_times(noise.naive, spread),
        bound=_times(noise.bound, spread),
        cov=_times(noise.cov, spread),
    )


def sample_radial(profile: Any, radius: Any, dim: int, size: int, *, seed: Seed = None) -> Array:
    """Random draws of the noise of `radial`.

    Parameters
    ----------
    profile, radius, dim
        As for `radial`.
    size
        The number of draws. Times ``dim``, it may be 50 million.
    seed
        A number or a numpy generator.

    Returns
    -------
    ndarray
        The noise, ``(size, dim)``.

    Examples
    --------
    In a uniform disc, each coordinate has the variance radius²/4.

    >>> noise = tk.bounds.sample_radial(1, radius=2, dim=2, size=100_000, seed=1)
    >>> print(noise.shape, noise.var(axis=0).round(1))
    (100000, 2) [1. 1.]
    """
    dim = checks.count("dim", dim)
    size = checks.count("size", size)
    checks.at_most("size", size * dim, quadrature.MOST_DRAWS, "numbers", "Draw in batches.")
    rng = np.random.default_rng(seed)
    with mpmath.workdps(DIGITS):
        shape, points = _read(profile, radius)
        r = quadrature.draw("profile", lambda r: [shape(r)[0] * r ** (dim - 1)], points, size, rng)
    direction = rng.normal(size=(size, dim))
    return direction * (r / np.linalg.norm(direction, axis=1))[:, None]


def _read(profile: Any, radius: Any) -> tuple[Function, list[Any]]:
    """The profile and its slope as one function, and its landmarks."""
    formula = formulae.expression("profile", profile)
    reach = formulae.number("radius", radius)
    if len(formula.free_symbols) > 1:
        raise ValueError(f"profile: expected an expression in one symbol, got {profile}")
    if not reach > 0:
        raise ValueError(f"radius: expected a positive number, got {radius}")
    formula = formulae.in_pieces(formula.xreplace(dict.fromkeys(formula.free_symbols, X)))
    shape = formulae.evaluator("profile", formula, formula.diff(X))
    return shape, formulae.landmarks(formula, mpmath.mpf(0), reach)


def _times(multiple_of_one: Array, matrix: Array) -> Array:
    """Zeros stay zero, even if the factor is infinite."""
    return np.where(matrix == 0, 0, multiple_of_one[0, 0]) * matrix
