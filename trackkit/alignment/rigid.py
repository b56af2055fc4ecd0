"""A plane as a rigid body: three shifts and three small rotations.

The parameters say where the plane really is. Its point p moves by ``shift + angles × p``, so the
rotations are right-handed, about axes through the plane's centre. A corrected hit is the moved
point, slid along the track back to the plane's nominal z.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array, apply, invert

PARAMETERS = ("dx", "dy", "dz", "tilt_x", "tilt_y", "rotation")


def derivatives(x: ArrayLike, y: ArrayLike, slope_x: ArrayLike, slope_y: ArrayLike) -> Array:
    """How a corrected hit (x', y') depends on its plane's `PARAMETERS`.

    Parameters
    ----------
    x, y, slope_x, slope_y
        Where the track crosses the plane (mm from the centre of rotation), and its dx/dz and dy/dz.
        They broadcast.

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
    arrays = [checks.finite(name, value) for name, value in given.items()]
    try:
        u, v, *slopes = np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = [array.shape for array in arrays]
        raise ValueError(
            f"{', '.join(given)}: expected shapes that broadcast, got {shapes}"
        ) from None
    table = np.zeros((*u.shape, 2, 6), order="F")
    table[..., 0, 0] = table[..., 1, 1] = 1
    table[..., 0, 5], table[..., 1, 5] = -v, u
    for row, slope in enumerate(slopes):  # what lifts the point along z, times -slope
        table[..., row, 2], table[..., row, 3], table[..., row, 4] = -slope, -slope * v, slope * u
    return table


def moved(
    z: Array, measured: Array, values: Array, centre: Array, curved: bool
) -> tuple[Array, Array, Array]:
    """Hits ``(tracks, coordinates, planes)`` on planes with the ``values`` ``(planes, 6)``.

    Returns where they really are across the beam; how far they are lifted along z, ``(tracks, 1,
    planes)``; and their levers from the centre, ``(tracks, 2, planes)``.
    """
    _, _, dz, tilt_x, tilt_y, rotation = values.T
    count, missing = measured.shape[1], np.isnan(measured)
    lever = np.zeros((len(measured), 2, len(z)))
    lever[:, :count] = measured - centre[:count, None]

    def movement() -> Array:
        turn = _times(rotation, np.stack([-lever[:, 1], lever[:, 0]], axis=1))
        return (values[:, :2].T + turn)[:, :count]

    # A missing coordinate is where the curve through the moved hits crosses the moved plane.
    for _ in range(2 if missing.any() else 0):
        shift = np.where(np.isnan(shift := movement()), values[:, :count].T, shift)
        guess = _curve(z, measured + shift, 2 + curved) - shift - centre[:count, None]
        lever[:, :count][missing] = guess[missing]
    lift = dz + _times(tilt_x, lever[:, 1]) - _times(tilt_y, lever[:, 0])
    return measured + movement(), lift[:, None], lever


def _times(parameter: Array, lever: Array) -> Array:
    """A product in which a parameter of zero needs no lever."""
    return np.where(parameter == 0, 0.0, parameter * lever)


def _curve(z: Array, hits: Array, terms: int) -> Array:
    """Each track's unweighted polynomial: a line if it has only two hits, and NaN under two."""
    design = np.vander(z - z.mean(), terms, increasing=True)
    cov, ok = invert(np.tensordot(~np.isnan(hits), design[:, :, None] * design[:, None, :], 1))
    curve = apply(cov, np.nan_to_num(hits) @ design) @ design.T
    return np.where(ok[..., None], curve, _curve(z, hits, 2) if terms > 2 else np.nan)
