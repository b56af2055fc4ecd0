"""A plane as a rigid body: three shifts and three small rotations.

The parameters say where the plane really is. Its point p moves by ``shift + angles × p``, so the
rotations are right-handed, about axes through the plane's centre. A corrected hit is the moved
point, slid along the track back to the plane's nominal z.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array, apply, invert

PARAMETERS = ("dx", "dy", "dz", "tilt_x", "tilt_y", "rotation")

_MOST_HITS = 20_000_000  # in one call of `derivatives`


class MovedHits(NamedTuple):
    """Hits on planes that have moved."""

    position: Array  # (tracks, coordinates, planes): where they really are, across the beam
    lift: Array  # (tracks, 1, planes): how far they have moved along z
    lever: Array  # (tracks, 2, planes): their x and y from the centre, within the plane


def derivatives(x: ArrayLike, y: ArrayLike, slope_x: ArrayLike, slope_y: ArrayLike) -> Array:
    """How a corrected hit (x', y') depends on its plane's `PARAMETERS`.

    Parameters
    ----------
    x, y, slope_x, slope_y
        Where the track crosses the plane (mm from the centre of rotation), and its dx/dz and dy/dz.
        They broadcast, to at most 20 million hits.

    Returns
    -------
    (..., 2, 6)
        The global derivatives. Kleinwort's matrix is this one with the angles reversed.

    Examples
    --------
    >>> tk.alignment.derivatives(3.0, 7.0, 0.1, 0.0)[0]
    array([ 1. ,  0. , -0.1, -0.7,  0.3, -7. ])
    """
    given = {"x": x, "y": y, "slope_x": slope_x, "slope_y": slope_y}
    arrays = [checks.numbers(name, value) for name, value in given.items()]
    shapes = [array.shape for array in arrays]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"{', '.join(given)}: expected shapes that broadcast, got {shapes}"
        ) from None
    checks.at_most(", ".join(given), math.prod(shape), _MOST_HITS, "hits", "Pass them in parts.")
    u, v, *slopes = map(checks.finite, given, arrays)
    table = np.zeros((*shape, 2, 6), order="F")
    table[..., 0, 0] = table[..., 1, 1] = 1
    table[..., 0, 5] = -v
    table[..., 1, 5] = u
    for row, slope in enumerate(slopes):  # what lifts the point along z, times -slope
        table[..., row, 2] = -slope
        table[..., row, 3] = -slope * v
        table[..., row, 4] = slope * u
    return table


def moved(z: Array, measured: Array, values: Array, centre: Array, curved: bool) -> MovedHits:
    """Hits ``(tracks, coordinates, planes)`` on planes with the ``values`` ``(planes, 6)``."""
    _, _, dz, tilt_x, tilt_y, rotation = values.T
    count = measured.shape[1]
    missing = np.isnan(measured)
    shift = values[:, :count].T
    lever = np.zeros((len(measured), 2, len(z)))
    lever[:, :count] = measured - centre[:count, None]

    def movement() -> Array:
        turn = _times(rotation, np.stack([-lever[:, 1], lever[:, 0]], axis=1))
        return shift + turn[:, :count]

    # A missing coordinate is where the curve through the moved hits crosses the moved plane.
    # The first round knows only the shift of such a hit, and the second its turn as well.
    if missing.any():
        for _ in range(2):
            known = movement()
            known = np.where(np.isnan(known), shift, known)
            curve = _curve(z, measured + known, terms=3 if curved else 2)
            guess = curve - known - centre[:count, None]
            lever[:, :count][missing] = guess[missing]
    lift = dz + _times(tilt_x, lever[:, 1]) - _times(tilt_y, lever[:, 0])
    return MovedHits(measured + movement(), lift[:, None], lever)


def _times(parameter: Array, lever: Array) -> Array:
    """A product in which a parameter of zero needs no lever."""
    return np.where(parameter == 0, 0.0, parameter * lever)


def _curve(z: Array, hits: Array, terms: int) -> Array:
    """Each track's unweighted polynomial: a line if it has only two hits, and NaN under two."""
    design = np.vander(z - z.mean(), terms, increasing=True)
    cov, ok = invert(np.tensordot(~np.isnan(hits), design[:, :, None] * design[:, None, :], 1))
    curve = apply(cov, np.nan_to_num(hits) @ design) @ design.T
    return np.where(ok[..., None], curve, _curve(z, hits, 2) if terms > 2 else np.nan)
