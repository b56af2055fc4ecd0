"""Describing a real detector to the fit: frames, projections, precisions and thick scatterers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array, apply, diagonal

_MOST_COORDINATES = 1000
_NULL = 1e-12  # an eigenvalue of a matrix with unit diagonal that is this small is rounding error


class Independent(NamedTuple):
    """Measurements with independent errors, ready for a `Model` and a fit."""

    hits: Array
    sigma: Array
    projection: Array


class ThinPair(NamedTuple):
    """Where two thin scatterers are (mm), and the width of the kink in each (rad)."""

    z: Array
    scatter: Array


def curvilinear_frame(direction: ArrayLike) -> Array:
    """The frame in which a track's two kinks are independent and equally wide.

    Parameters
    ----------
    direction : (..., 3)

    Returns
    -------
    (..., 3, 3)
        The rows U₁ = Z × T / ‖Z × T‖, U₂ = T × U₁, and T, the unit vector along the track. Along
        the z axis itself, U₁ is the y axis.

    Examples
    --------
    >>> tk.broken_lines.curvilinear_frame([3, 4, 0])[0].round(6)
    array([-0.8,  0.6,  0. ])
    """
    T = _unit("direction", direction)
    phi = np.arctan2(T[..., 1] + 0.0, T[..., 0] + 0.0)  # adding zero turns -0.0 into 0.0
    across = np.stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)], axis=-1)
    return np.stack([across, np.cross(T, across), T], axis=-2)


def projection(direction: ArrayLike, axes: ArrayLike) -> Array:
    """How a sensor's coordinates m follow the curvilinear offsets u.

    Parameters
    ----------
    direction : (..., 3)
        The track's.
    axes : (..., 2, 3)
        Two directions in the sensor's plane. The hit lies at m₁ times the first unit vector plus
        m₂ times the second.

    Returns
    -------
    (..., 2, 2)
        P = ∂m/∂u.

    Examples
    --------
    >>> tk.broken_lines.projection([3, 4, 0], [[0, 1, 0], [0, 0, 1]]).diagonal().round(3)
    array([1.667, 1.   ])
    """
    M = _unit("axes", axes)
    if M.shape[-2:] != (2, 3):
        raise ValueError(f"axes: expected shape (..., 2, 3), got {M.shape}")
    frame = curvilinear_frame(direction)
    checks.room_to_broadcast("direction, axes", [frame.shape[:-2], M.shape[:-2]], 10)
    inverse = frame[..., :2, :] @ M.mT
    crossing = np.abs(np.linalg.det(inverse))
    expected = "two axes of a plane that the track crosses, so a triple product above zero"
    checks.require("axes", crossing, crossing > _NULL, expected)
    return np.linalg.inv(inverse)


def diagonalise(hits: ArrayLike, precision: ArrayLike, projection: ArrayLike) -> Independent:
    """Turn correlated coordinates into independent ones.

    Parameters
    ----------
    hits : (..., coordinates)
        Up to 1,000 coordinates. A hit with a NaN in any that has precision is missing.
    precision : (..., coordinates, coordinates)
        The inverse of their covariance. It may be singular: a strip knows nothing along itself.
    projection : (..., coordinates, dim)
        The derivatives of the coordinates by the state.

    Returns
    -------
    hits, sigma : (..., coordinates)
        For combinations of the coordinates. One with no precision has a NaN hit and sigma 1.
    projection : (..., coordinates, dim)

    Examples
    --------
    >>> tk.broken_lines.diagonalise([2.0, np.nan], np.diag([4.0, 0]), np.eye(2)).sigma
    array([0.5, 1. ])
    """
    m = np.atleast_1d(checks.numbers("hits", hits))
    H = checks.finite("projection", projection)
    size = m.shape[-1]
    checks.at_most("hits", size, _MOST_COORDINATES, "coordinates on the last axis")
    if H.shape[-2:-1] != (size,):
        raise ValueError(f"projection: expected shape (..., {size}, dim), got {H.shape}")
    rows = root_of("precision", precision, size)
    batches = [m.shape[:-1], rows.shape[:-2], H.shape[:-2]]
    checks.room_to_broadcast("hits, precision, projection", batches, size * (4 + H.shape[-1]))
    length = np.linalg.norm(rows, axis=-1)
    sigma = 1 / np.where(length > 0, length, 1.0)
    axes = rows * sigma[..., None]
    missing = (length == 0) | apply(axes != 0, np.isnan(m))
    combined = apply(axes, np.where(np.isnan(m), 0.0, m))
    return Independent(np.where(missing, np.nan, combined), sigma, axes @ H)


def thin_pair(edges: ArrayLike, scatter: ArrayLike) -> ThinPair:
    """Two thin scatterers that act on everything outside a thick one exactly as it does.

    Parameters
    ----------
    edges : (slabs + 1,)
        The matter is uniform between consecutive ones (mm).
    scatter : scalar or (slabs,)
        The width of the total angle in each slab (rad).

    Returns
    -------
    z, scatter : (2,)
        The pair has the same total, mean position, spread and skew. The last keeps both inside.

    Examples
    --------
    >>> tk.broken_lines.thin_pair([0, 100], 1e-3).z.round(1)
    array([21.1, 78.9])
    """
    z = checks.increasing("edges", edges)
    variance = checks.positive("scatter", scatter, or_zero=True) ** 2
    if len(z) < 2 or variance.shape not in ((), (len(z) - 1,)):
        raise ValueError(
            "edges, scatter: expected shapes (slabs + 1,) and (slabs,) with at least one slab, "
            f"got {z.shape} and {variance.shape}"
        )
    variance = np.broadcast_to(variance, len(z) - 1)
    total = variance.sum()
    share = variance / total if total else np.diff(z) / np.ptp(z)
    middle = (z[:-1] + z[1:]) / 2
    own = np.diff(z) ** 2 / 12  # the variance of the position within each slab
    mean = share @ middle
    away = middle - mean
    spread = np.sqrt(share @ (away**2 + own))
    skew = share @ (away**3 + 3 * away * own) / spread**3
    places = skew / 2 + np.array([-1, 1]) * np.hypot(1, skew / 2)
    shares = np.abs(places[::-1]) / np.ptp(places)
    return ThinPair(mean + spread * places, np.sqrt(total * shares))


def root_of(name: str, weight: ArrayLike, size: int) -> Array:
    """Rows R with Rᵀ R = ``weight``, which may be singular: then the last rows are zero."""
    W = checks.finite(name, weight)
    if W.shape[-2:] != (size, size):
        raise ValueError(f"{name}: expected shape (..., {size}, {size}), got {W.shape}")
    scale = np.sqrt(np.abs(diagonal(W)))
    unit = np.where(scale > 0, scale, 1.0)
    scaled = W / (unit[..., :, None] * unit[..., None, :])
    skew = np.abs(scaled - scaled.mT).max(axis=(-2, -1))
    checks.require(name, skew, skew < 1e-6, "a symmetric matrix, so no asymmetry")
    negated, vectors = np.linalg.eigh(-scaled)  # so that the largest comes first
    values = -negated
    checks.require(name, values, values > -1e-6, "a weight matrix, so no negative eigenvalue")
    values = np.where(values > _NULL, values, 0.0)
    rows = np.sqrt(values)[..., None] * vectors.mT * scale[..., None, :]
    # An eigenvector's sign is arbitrary, so we make its largest element positive.
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=-1)[..., None], axis=-1)
    return rows * np.sign(largest)


def _unit(name: str, value: ArrayLike) -> Array:
    vector = checks.finite(name, value)
    if vector.shape[-1:] != (3,):
        raise ValueError(f"{name}: expected shape (..., 3), got {vector.shape}")
    length = np.linalg.norm(vector, axis=-1)
    checks.require(name, length, length > 0, "a length above zero")
    return vector / length[..., None]
