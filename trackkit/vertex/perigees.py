"""From a point and a momentum to a perigee, and back. The geometry is in `core.helix`."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.helix import perigee_of, point_at
from ..core.perigees import checked_directions, checked_field
from ..core.stacks import Array
from .sizes import MOST_PERIGEES, MOST_POINTS


def perigee(position: ArrayLike, momenta: ArrayLike, field: float | None = None) -> Array:
    """The perigees of particles that leave a point: the one within half a turn, for each.

    Parameters
    ----------
    position : (..., 3)
        x, y and z in mm.
    momenta : (..., 3)
        phi, theta and q/p (1/GeV) there. The leading axes broadcast with those of ``position``,
        to at most two million tracks.
    field
        In tesla, along +z. It may be zero or negative. If it is left out, 2 T is assumed with a
        warning.

    Returns
    -------
    (..., 5)
        d0, z0, phi (between -π and π), theta and q/p.

    Examples
    --------
    >>> tk.vertex.perigee([10.0, 2.0, 5.0], [0.0, np.pi / 4, 1.0], field=0.0).round(3)
    array([ 2.   , -5.   ,  0.   ,  0.785,  1.   ])
    """
    return perigee_of(*_checked(position, momenta), checked_field(field))[0]


def perigee_derivatives(
    position: ArrayLike, momenta: ArrayLike, field: float | None = None
) -> tuple[Array, Array]:
    """The derivatives (Jacobians) of `perigee`.

    Parameters
    ----------
    position, momenta, field
        As for `perigee`.

    Returns
    -------
    by_position, by_momentum : (..., 5, 3)

    Examples
    --------
    Turning a track that starts 10 mm from the axis moves d0 by 10 mm per radian:

    >>> _, by_momentum = tk.vertex.perigee_derivatives([10, 0, 0], [0, np.pi / 2, 1], field=0)
    >>> print(by_momentum[0, 0])
    -10.0
    """
    return perigee_of(*_checked(position, momenta), checked_field(field))[1:]


def trajectory(perigees: ArrayLike, arc: ArrayLike, field: float | None = None) -> Array:
    """Points along tracks.

    Parameters
    ----------
    perigees : (..., 5)
    arc : (...,)
        The path (mm) after the perigee, in the x-y plane. It broadcasts with the tracks, to at
        most 20 million points.
    field
        As for `perigee`.

    Returns
    -------
    (..., 3)
        x, y and z in mm.

    Examples
    --------
    >>> tk.vertex.trajectory([0, 0, 0, np.pi / 4, 1], 100, field=2.0).round(1)
    array([ 99.9,  -4.2, 100. ])
    """
    perigees = checks.numbers("perigees", perigees)
    arc = checks.numbers("arc", arc)
    _require_broadcast("perigees, arc", perigees.shape[:-1], arc.shape, MOST_POINTS)
    perigees = checked_directions("perigees", perigees, 5)
    return point_at(perigees, checks.finite("arc", arc), checked_field(field))


def _checked(position: ArrayLike, momenta: ArrayLike) -> tuple[Array, Array]:
    position = checks.numbers("position", position)
    momenta = checks.numbers("momenta", momenta)
    if position.shape[-1:] != (3,):
        raise ValueError(f"position: expected shape (..., 3), got {position.shape}")
    _require_broadcast("position, momenta", position.shape[:-1], momenta.shape[:-1], MOST_PERIGEES)
    return checks.finite("position", position), checked_directions("momenta", momenta, 3)


def _require_broadcast(names: str, a: tuple[int, ...], b: tuple[int, ...], most: int) -> None:
    try:
        shape = np.broadcast_shapes(a, b)
    except ValueError:
        raise ValueError(f"{names}: expected axes that broadcast, got {a} and {b}") from None
    advice = f"The axes {a} and {b} broadcast to {shape}. If you mean that, pass them in parts."
    checks.at_most(names, math.prod(shape), most, "results", advice)
