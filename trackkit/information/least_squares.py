"""The real covariance of a mean, line or parabola fitted with any weights, right or wrong."""

from __future__ import annotations

from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array, diagonal, dot, scale

MOST_ENTRIES = checks.MOST_NUMBERS // 10  # of an argument; a fit holds ten arrays of its size
_MOST_PARAMETERS = 2000


def covariance(
    z: ArrayLike, sigma: ArrayLike, dim: int = 2, assumed: ArrayLike | None = None
) -> Array:
    """The covariance ``(..., dim, dim)`` of a least-squares state at z = 0, with no scattering.

    Parameters
    ----------
    z : (planes,)
        In increasing order.
    sigma : scalar, (planes,) or (tracks, planes)
        The true errors of the hits, which are independent and need not be Gaussian. All tracks
        together may have 25 million hits.
    dim
        1 for a mean, 2 for a line (position, slope), 3 for a parabola (and curvature).
    assumed : scalar, (planes,) or (tracks, planes)
        The errors that set the fit's weights; only their ratios matter, and ``inf`` drops a hit.
        The default is ``sigma``: the weighted fit, whose covariance is the Cramér-Rao bound for
        Gaussian hits. Any one number gives the standard fit.

    Returns
    -------
    (..., dim, dim)

    Raises
    ------
    ValueError
        If fewer than ``dim`` hits are left. In a batch of weights, such a track gives NaN.

    Examples
    --------
    >>> tk.information.covariance([-1, 1], sigma=2.0).diagonal()
    array([2., 2.])
    """
    z = checks.increasing("z", z)
    for name, errors in (("sigma", sigma), ("assumed", assumed)):
        if errors is not None:
            size = checks.numbers(name, errors).size
            checks.at_most(name, size, MOST_ENTRIES, "hits", "Take the tracks in batches.")
    sigma = checks.per_plane("sigma", checks.positive("sigma", sigma), len(z))
    response = [row * sigma for row in gain(z, sigma, dim, assumed)]
    cov = np.array([[dot(a, b) for a in response] for b in response])
    return np.moveaxis(cov, (0, 1), (-2, -1))


def gain(z: Array, sigma: Array, dim: int, assumed: ArrayLike | None) -> list[Array]:
    """For each component of the state at z = 0, the factor of each hit, ``(..., planes)``.

    The powers of z are made orthogonal under the weights (Gram-Schmidt). Unlike the normal
    equations, that keeps its digits when one hit is far better than the rest.
    """
    if checks.count("dim", dim) > 3:
        raise ValueError(f"dim: expected 1 (mean), 2 (line) or 3 (parabola), got {dim}")
    if len(z) < dim:
        raise ValueError(f"z: expected at least {dim} planes, got {len(z)}")
    weight = _weights(sigma, assumed, dim)
    middle = z.mean()
    columns = [(z - middle) ** j / factorial(j) for j in range(dim)]
    rows: list[Array] = []
    overlap = np.zeros((dim, dim, *weight.shape[:-1]))
    for j in range(dim):
        for _ in range(2):  # the second round removes the rounding error of the first
            for i in range(j):
                part = dot(rows[i], columns[j])
                columns[j] = columns[j] - scale(columns[i], part)
                overlap[i, j] += part
        row = weight * columns[j]
        rows.append(scale(row, 1 / dot(row, columns[j])))
    for i in reversed(range(dim)):  # from the orthogonal polynomials back to the powers
        for j in range(i + 1, dim):
            rows[i] = rows[i] - scale(rows[j], overlap[i, j])
    for i in range(dim):  # from the middle plane to z = 0
        for j in range(i + 1, dim):
            rows[i] = rows[i] + rows[j] * ((-middle) ** (j - i) / factorial(j - i))
    return rows


def _weights(sigma: Array, assumed: ArrayLike | None, dim: int) -> Array:
    """1/assumed², checked; NaN for a track of a batch that has too few hits."""
    if assumed is None:
        return 1 / np.asfortranarray(sigma) ** 2
    errors = checks.per_plane("assumed", checks.numbers("assumed", assumed), sigma.shape[-1])
    checks.require("assumed", errors, errors > 0, "positive values, or inf for a dropped hit")
    if errors.ndim == sigma.ndim == 2 and len(errors) != len(sigma):
        raise ValueError(f"assumed: expected {len(sigma)} tracks, like sigma, got {len(errors)}")
    kept = np.isfinite(errors).sum(axis=-1, keepdims=True)
    if errors.ndim == 1 and kept < dim:
        raise ValueError(f"assumed: expected at least {dim} finite errors, got {kept[0]}")
    return np.where(kept < dim, np.nan, 1 / errors**2)


def efficiency(cov: ArrayLike, bound: ArrayLike) -> Array:
    """Bound over variance along the principal combinations of the parameters, worst first.

    Every combination's efficiency lies between the first and the last, so the matrix inequality
    cov ≥ bound holds exactly when none exceeds one.

    Parameters
    ----------
    cov, bound : (..., dim, dim)
        With at most 2,000 parameters, and 25 million entries in each array.

    Returns
    -------
    (..., dim)
        The eigenvalues of cov⁻¹ bound, which have no units.

    Examples
    --------
    >>> tk.information.efficiency(np.diag([2, 4]), np.eye(2)).round(6)
    array([0.25, 0.5 ])
    """
    shape = checks.numbers("cov", cov).shape
    if len(shape) < 2:
        raise ValueError(f"cov: expected shape (..., dim, dim), got {shape}")
    checks.at_most("cov", shape[-1], _MOST_PARAMETERS, "parameters")
    for name, matrices in (("cov", cov), ("bound", bound)):
        size = checks.numbers(name, matrices).size
        checks.at_most(name, size, MOST_ENTRIES, "entries", "Take the matrices in batches.")
    C = checks.covariance("cov", cov, shape[-1])
    B = checks.covariance("bound", bound, shape[-1])
    if C.ndim > 2 and B.ndim > 2 and C.shape != B.shape:
        raise ValueError(f"bound: expected one matrix or shape {C.shape}, got {B.shape}")
    error = np.sqrt(diagonal(C))
    units = error[..., :, None] * error[..., None, :]
    whiten = np.linalg.inv(np.linalg.cholesky(C / units))
    return np.linalg.eigvalsh(whiten @ (B / units) @ whiten.mT)
