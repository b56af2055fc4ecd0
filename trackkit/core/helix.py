"""The geometry of a helix, exact at any distance and any curvature.

Seen along the field a track is a circle, with the direction φ and the signed curvature c = dφ/ds
for the path s in that view. Along the field it climbs steadily. `advance` moves along the circle
and `displacement` differentiates that move; a flight to a surface and a perigee are both made of
the two. Nothing here uses the circle's radius or centre, which a straight track does not have.

Points and perigees have the field along +z, in which a positive particle turns clockwise. A
perigee is ``(d0, z0, phi, theta, q/p)``, and a momentum is ``(phi, theta, q/p)``.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .angles import wrap
from .stacks import Array

BENDING = 0.299792458e-3  # GeV per tesla and mm: momentum = BENDING * field * radius

_TINY = 1e-300  # added to an angle x, it makes sin(x)/x come out as 1 for a straight track


class Displacement(NamedTuple):
    """How far the end of a path moves to the track's left and ahead, per unit of φ and of c."""

    left_by_phi: Array
    left_by_c: Array
    ahead_by_phi: Array
    ahead_by_c: Array


def advance(x: Any, y: Any, phi: Array, c: Array, path: Array) -> tuple[Array, Array]:
    """The point after ``path`` along the circle. The chord has the direction at half way."""
    half_turn = c * path / 2
    chord = path * _sinc(half_turn)
    direction = phi + half_turn
    return x + chord * np.cos(direction), y + chord * np.sin(direction)


def displacement(c: Array, path: Array) -> Displacement:
    """The derivatives of `advance` for a fixed path, in the frame of the track at its end."""
    turn = c * path
    left_by_c = (path * _sinc(turn / 2)) ** 2 / 2  # (1 - cos cs)/c²
    ahead_by_c = path * path * _sine_remainder(turn)  # (cs - sin cs)/c²
    return Displacement(path - c * ahead_by_c, left_by_c, c * left_by_c, ahead_by_c)


# Copies of a course may import these two by their earlier names.
Sway = Displacement
sway = displacement


def path_for(length: Array, base: Array | float, c: Array) -> Array:
    """The path s with tan(c s) = c length / base; for a straight track, the length."""
    turn = np.arctan2(c * length, base)
    if np.count_nonzero(c) == np.size(c):
        return turn / c
    straight = c == 0
    return np.where(straight, length, turn / np.where(straight, 1.0, c))


def arc(chord: Array, c: Array | float) -> tuple[Array, Array]:
    """The path along the circle over a chord of this length, and half the angle that it turns."""
    sin = np.minimum(np.abs(c * chord / 2), 1.0) + _TINY
    half_turn = np.arcsin(sin)
    return chord * half_turn / sin, np.copysign(half_turn, c)


def curvature(track: Array, field: Any) -> Array:
    """c, of momenta or of perigees."""
    return -BENDING * field * track[..., -1] / np.sin(track[..., -2])


def perigee_of(position: Array, momenta: Array, field: Any) -> tuple[Array, Array, Array]:
    """Perigees ``(..., 5)``, and their derivatives ``(..., 5, 3)`` by position and by momentum.

    These are F, D and E of Billoir's *Trajectographie*.
    """
    x, y, z = _components(position)
    phi, theta, q_over_p = _components(momenta)
    c = curvature(momenta, field)
    cot = 1 / np.tan(theta)
    ahead, left = _in_frame(x, y, phi)
    path = -path_for(ahead, 1 + c * left, c)
    to_centre = np.hypot(c * ahead, 1 + c * left)  # from the axis, in radii: 1 + c d0
    d0 = (2 * left + c * (ahead**2 + left**2)) / (1 + to_centre)
    phi0 = wrap(phi + c * path)
    value = np.stack(np.broadcast_arrays(d0, z + path * cot, phi0, theta, q_over_p), axis=-1)

    # What x, y, z, phi, theta and q/p (the first axis) each do to the end of that same path.
    moved = displacement(c, path)
    dc, to_left, forward = np.zeros((3, 6, *value.shape[:-1]))
    dc[4] = -c * cot
    dc[5] = -BENDING * field / np.sin(theta)
    to_left[0] = -np.sin(phi0)
    to_left[1] = forward[0] = np.cos(phi0)
    to_left[3] = moved.left_by_phi
    forward[1] = np.sin(phi0)
    forward[3] = moved.ahead_by_phi
    turned = path * dc
    turned[3] = 1
    # The path then changes, so that the direction is again at right angles to the position.
    ds = -(forward + moved.ahead_by_c * dc + d0 * turned) / to_centre
    rows = np.zeros((5, *ds.shape))
    rows[0] = to_left + moved.left_by_c * dc
    rows[1] = cot * ds
    rows[2] = turned + c * ds
    rows[1, 2] = rows[3, 4] = rows[4, 5] = 1  # z0 by z, and theta and q/p by themselves
    rows[1, 4] -= path * (1 + cot**2)
    both = np.moveaxis(rows, (0, 1), (-2, -1))
    return value, both[..., :3], both[..., 3:]


def point_at(perigees: Array, path: Array, field: float) -> Array:
    """The points ``(..., 3)`` that lie ``path`` after the perigees."""
    d0, z0, phi, theta, _ = _components(perigees)
    x, y = advance(-d0 * np.sin(phi), d0 * np.cos(phi), phi, curvature(perigees, field), path)
    return np.stack([x, y, z0 + path / np.tan(theta)], axis=-1)


def momenta_near(position: Array, perigees: Array, field: float) -> Array:
    """Each track's momentum where, seen along the field, it passes closest to ``position``."""
    c = curvature(perigees, field)
    phi = perigees[..., 2]
    ahead, left = _in_frame(position[..., 0], position[..., 1], phi)
    turn = np.arctan2(c * ahead, 1 - c * (left - perigees[..., 0]))
    return np.stack(np.broadcast_arrays(phi + turn, perigees[..., 3], perigees[..., 4]), axis=-1)


def meeting_points(first: Array, second: Array, field: float) -> Array:
    """Four points ``(..., 4, 3)`` of the first track at which it may meet the second.

    Seen along the field, the two circles cross twice, or else come closest where they are
    parallel. The fourth point, for circles that coincide, is where the tracks reach the same z.
    The perigee stands in for a point that does not exist.
    """
    c1, c2 = curvature(first, field), curvature(second, field)
    opening = first[..., 2] - second[..., 2]
    cos, sin = np.cos(opening), np.sin(opening)
    d1, d2 = first[..., 0], second[..., 0]
    # The second circle is f = 0, for a quadratic f whose value and gradient at the first perigee
    # follow. Along the first circle, f = 0 is a quadratic equation in w = 2 tan(c1 s / 2) / c1.
    f = c2 * (d1**2 + d2**2) / 2 - (1 + c2 * d2) * d1 * cos + d2
    forwards = -(1 + c2 * d2) * sin
    sideways = c2 * d1 - (1 + c2 * d2) * cos
    bend = c1 * sideways + c2
    square = f * c1**2 / 4 + bend / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        root = -(forwards + np.copysign(np.sqrt(forwards**2 - 4 * square * f), forwards)) / 2
        rise = 1 / np.tan(first[..., 3]) - 1 / np.tan(second[..., 3])
        paths = [2 * path_for(w / 2, 1.0, c1) for w in (f / root, root / square)]
        paths += [path_for(-forwards / bend, 1.0, c1), (second[..., 1] - first[..., 1]) / rise]
    path = np.nan_to_num(np.stack(paths, axis=-1), posinf=0.0, neginf=0.0)
    return point_at(first[..., None, :], path, field)


def _in_frame(x: Array, y: Array, phi: Array) -> tuple[Array, Array]:
    """A point's components along the direction phi, and to the left of it."""
    cos, sin = np.cos(phi), np.sin(phi)
    return x * cos + y * sin, y * cos - x * sin


def _components(vectors: Array) -> list[Array]:
    return [vectors[..., i] for i in range(vectors.shape[-1])]


def _sinc(x: Array) -> Array:
    """sin(x)/x."""
    x = np.abs(x) + _TINY
    return np.sin(x) / x


def _sine_remainder(x: Array) -> Array:
    """(x - sin x)/x², by its series where the difference would lose its digits."""
    square = x * x
    series = x * (1 / 6 - square * (1 / 120 - square / 5040))
    return np.divide(x - np.sin(x), square, out=np.asarray(series), where=square > 0.03**2)
