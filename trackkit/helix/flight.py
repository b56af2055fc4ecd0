"""A helix from one surface to another, and its derivatives.

Every surface is parallel to the field, so a flight is a circle in the *bending plane* and a steady
climb along the field, and one algebra serves planes and cylinders. Inside this package a state is

    (along, across, φ, tan λ, q/pT) and perhaps the time,

with ``along`` the field and ``across`` it on the surface, φ the direction in the bending plane and
λ the dip out of it. ψ is φ counted from the surface's normal, and s the path in the bending plane.
Nothing divides by the curvature c = dφ/ds, except for a track that curls back.
Arrays have tracks first and lie in Fortran order, as in `core.stacks`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..core.angles import wrap
from ..core.helix import advance, displacement, path_for
from ..core.stacks import Array

ALONG, ACROSS, PHI, DIP, KAPPA, TIME = range(6)
LIGHT = 299.792458  # mm/ns
_GRAZING = 0.99  # the sin ψ that keeps the numbers finite for a track that misses a surface


class Flat:
    """Planes of fixed z in a field along x. The bending plane is (z, y), and across is y."""

    sense = 1  # a positive particle in a positive field turns to larger φ
    angles = slice(PHI, PHI + 1)
    axes = (2, 1, 0)  # the bending plane and the field, in (x, y, z)

    def normal(self, across: Array) -> Any:
        """The direction of the normal in the bending plane."""
        return 0.0

    def unit(self, position: Any) -> Any:
        """Millimetres per unit of ``across``."""
        return np.ones_like(position)

    def point(self, position: Any, across: Array) -> tuple[Array, Array]:
        """A place on a surface, in the bending plane."""
        a, b = np.broadcast_arrays(position, across)
        return a, b

    def landing(self, state: Array, c: Array, path: Array, phi: Array, psi: Array) -> Array:
        """``across`` after a flight that ends with the angles φ and ψ."""
        return advance(0.0, state[..., ACROSS], state[..., PHI], c, path)[1]

    def arrival(self, start: Any, end: Any, sin: Array, c: Array) -> Array:
        """sin ψ on the surface ``end``, from sin ψ on ``start`` (Astier et al., eq. 11)."""
        return sin + c * (end - start)

    def tangents(self, start: Any, end: Any, cos: Array, new_cos: Array) -> Array:
        """2 tan(cs/2)/c: the way along the two tangents, which is s for a straight track."""
        return 2 * (end - start) / (cos + new_cos)


class Round(Flat):
    """Cylinders about a field along z. The bending plane is (x, y), and across is the azimuth."""

    sense = -1
    angles = slice(ACROSS, PHI + 1)
    axes = (0, 1, 2)

    def normal(self, across: Array) -> Any:
        return across

    def unit(self, position: Any) -> Any:
        return position

    def point(self, position: Any, across: Array) -> tuple[Array, Array]:
        return position * np.cos(across), position * np.sin(across)

    def landing(self, state: Array, c: Array, path: Array, phi: Array, psi: Array) -> Array:
        return wrap(phi - psi)

    def arrival(self, start: Any, end: Any, sin: Array, c: Array) -> Array:
        return (start * sin + c * (end**2 - start**2) / 2) / end

    def tangents(self, start: Any, end: Any, cos: Array, new_cos: Array) -> Array:
        return (end**2 - start**2) / (start * cos + end * new_cos)


class Flight(NamedTuple):
    """The state on arrival, the path s, and ψ there. All are finite even if not ``reached``."""

    state: Array
    path: Array
    incidence: Array
    reached: Array


def incidence(shape: Flat, state: Array) -> Array:
    """ψ, the angle between the track and the surface's normal in the bending plane."""
    return state[..., PHI] - shape.normal(state[..., ACROSS])


def secant(state: Array) -> Array:
    """1/cos λ: the path in space per unit of s, and p/pT."""
    return np.sqrt(1 + state[..., DIP] ** 2)


def momentum_of(state: Array) -> Array:
    """The momentum (GeV). A straight track gets a huge one, which no matter disturbs."""
    return secant(state) / np.maximum(np.abs(state[..., KAPPA]), 1e-30)


def fly(
    shape: Flat, state: Array, start: Any, end: Any, bend: Any, mass: Any, nearest: bool = False
) -> Flight:
    """Follow the helix, of curvature ``bend`` times q/pT, to its next crossing of ``end``.

    If ``end`` is ``start``, the track curls back to it. ``nearest`` asks instead for the closest
    crossing, which may lie in the past.
    """
    psi = incidence(shape, state)
    c = bend * state[..., KAPPA]
    cos = np.cos(psi)
    new_sin = shape.arrival(start, end, np.sin(psi), c)
    reached = np.abs(new_sin) < 1
    if np.count_nonzero(reached) < reached.size:
        new_sin = np.where(reached, new_sin, np.copysign(_GRAZING, new_sin))
    new_cos = np.copysign(np.sqrt(1 - new_sin * new_sin), cos)
    path = path_for(shape.tangents(start, end, cos, new_cos), 1.0, c / 2)
    if not nearest:
        curls_back = start == end
        if np.count_nonzero(curls_back):
            turn = np.mod(np.sign(c) * (np.pi - 2 * psi), 2 * np.pi)
            path = np.where(curls_back, turn / np.where(c == 0, 1.0, np.abs(c)), path)
            new_cos = np.where(curls_back, -cos, new_cos)
        reached = reached & (path > 0)

    phi = wrap(state[..., PHI] + c * path)
    new_psi = np.arctan2(new_sin, new_cos)
    new = np.empty((*path.shape, state.shape[-1]), order="F")
    new[...] = state
    new[..., ALONG] += path * state[..., DIP]
    new[..., ACROSS] = shape.landing(state, c, path, phi, new_psi)
    new[..., PHI] = phi
    if state.shape[-1] > TIME:
        new[..., TIME] += path * _pace(state, mass)
    return Flight(new, path, new_psi, reached)


def _pace(state: Array, mass: Any) -> Array:
    """dt/ds, in ns/mm."""
    return np.hypot(secant(state), mass * state[..., KAPPA]) / LIGHT


def jacobian(
    state: Array,
    path: Array,
    bend: Any,
    mass: Any,
    leaving: tuple[Any, Any],
    arriving: tuple[Any, Any],
) -> Array:
    """The derivatives ``(..., dim, dim)`` of the state after a flight by the state before it.

    ``leaving`` and ``arriving`` are ψ and the unit of ``across`` on the two surfaces.
    """
    psi, unit = leaving
    new_psi, new_unit = arriving
    dim = state.shape[-1]
    dip = state[..., DIP]
    kappa = state[..., KAPPA]
    c = bend * kappa
    D = np.zeros((*path.shape, dim, dim), order="F")
    D[..., ALONG, ALONG] = D[..., DIP, DIP] = D[..., KAPPA, KAPPA] = 1
    D[..., ALONG, DIP] = path
    if dim > TIME:
        pace = _pace(state, mass)
        delay = path / (pace * LIGHT**2)
        D[..., TIME, DIP] = delay * dip
        D[..., TIME, KAPPA] = delay * mass**2 * kappa
        D[..., TIME, TIME] = 1

    moved = displacement(c, path)
    final = psi + c * path  # the direction at the end, from the normal at the start
    slope = np.tan(new_psi)
    stretch = 1 / (np.cos(new_psi) * new_unit)
    # After the same path, the end has moved to the track's left and ahead, and has turned.
    for column, left, ahead, turned in (
        (ACROSS, unit * np.cos(final), unit * np.sin(final), 0.0),
        (PHI, moved.left_by_phi, moved.ahead_by_phi, 1.0),
        (KAPPA, bend * moved.left_by_c, bend * moved.ahead_by_c, bend * path),
    ):
        ds = left * slope - ahead  # the path then changes, to end on the surface again
        D[..., ALONG, column] = dip * ds
        D[..., ACROSS, column] = left * stretch
        D[..., PHI, column] = turned + c * ds
        if dim > TIME:
            D[..., TIME, column] += pace * ds
    return D
