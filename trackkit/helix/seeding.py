"""A first reference (the seed) from the hits alone, in any field.

The direction turns with the field integral: φ = φ₀ + (q/pT) ∫ bend ds. The chords between hits
give s and φ. Unrolled, the track is ∫ φ ds, which is linear in φ₀ and q/pT however far it turns.
The seed takes these two from a least-squares fit, and its positions from the hits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.stacks import Array, invert, solve
from . import flight
from .data import Data
from .detectors import Detector
from .flight import ACROSS, ALONG, DIP, KAPPA, PHI, Round
from .linear import on_surface
from .propagation import Particle, link

_ROUNDING = 1e-10  # a bow that is this nearly straight says nothing of q/pT


def seed(detector: Detector, particle: Particle, data: Data) -> tuple[Array, Array]:
    """States ``(tracks, planes, dim)``, and whether the helix reaches each surface.

    A track that curls is seeded from its first leg, and followed from there.
    """
    steps = np.sign(np.diff(detector.position))
    leg = 1 + int(np.cumprod(steps == steps[0]).sum())
    first = detector if leg == detector.planes else detector.select(slice(leg))
    places = _places(first, data.hits[:, :leg])
    state, reached = _through(data.placed(first), places, first.tilt)
    if first.tilt.any():  # the hits lay off the planes, and so perhaps in another gap's field
        on_planes = places._replace(across=state[..., ACROSS])
        state, reached = _through(first, on_planes, np.zeros(leg))
    if first is detector:
        return state, reached
    states = list(state.swapaxes(0, 1))
    arrivals = list(reached.T)
    for k in range(leg - 1, detector.planes - 1):
        step = link(detector, states[-1], k, particle)
        states.append(step.state)
        arrivals.append(step.reached)
    return np.stack(states, axis=1), np.stack(arrivals, axis=1)


class _Places(NamedTuple):
    """Roughly where the tracks cross each surface, ``(tracks, planes)``."""

    along: Array
    along_known: Array
    across: Array
    across_known: Array


def _through(detector: Detector, places: _Places, tilt: Array) -> tuple[Array, Array]:
    """The seed through these places, on sensors of this ``tilt``."""
    shape = detector._shape
    seen = places.across_known
    z = np.broadcast_to(detector.position, seen.shape)
    position = z + places.across * np.sin(tilt)
    across = places.across * np.cos(tilt)
    a, b = shape.point(position, across)
    point = a + 1j * b  # in the bending plane
    before = after = np.arange(detector.planes)
    track = np.arange(len(seen))[:, None]
    if not seen.all():  # a hole lies on the chord between its neighbours
        before, after = _neighbours(seen)
        span = z[track, after] - z[track, before]
        part = _ratio(z - z[track, before], span)
        point = (1 - part) * point[track, before] + part * point[track, after]

    s, phi, kappa = _bend_through(point, seen, detector._bend)
    dip, residual = _line(s, places.along, places.along_known)
    state = np.zeros((*s.shape, detector.dim), order="F")
    state[..., ALONG] = places.along - residual
    state[..., ACROSS] = across
    state[..., PHI] = phi
    state[..., DIP] = dip
    state[..., KAPPA] = kappa
    if seen.all() and not tilt.any():
        return state, seen

    # Fly from the hits to the other surfaces, in the mean field on the way.
    area = z * shape.unit(z)
    flux = _integral(detector._bend[:-1] * np.diff(area))
    way = area - area[track, before]
    mean = np.where(way == 0, detector._bend, _ratio(flux - flux[track, before], way))
    flown = flight.fly(shape, state[track, before], position[track, before], z, mean, 0.0, True)
    return flown.state, flown.reached


def _neighbours(seen: Array) -> tuple[Array, Array]:
    """For each surface, the nearest with a hit up to it and from it on; else the end hit's."""
    k = np.arange(seen.shape[1])
    before = np.maximum.accumulate(np.where(seen, k, seen.argmax(axis=1)[:, None]), axis=1)
    after = np.minimum.accumulate(np.where(seen, k, before[:, -1:])[:, ::-1], axis=1)[:, ::-1]
    return before, after


def _bend_through(point: Array, seen: Array, bend: Array) -> tuple[Array, Array, Array]:
    """The path s and the direction φ at each point, and q/pT, from the unrolled track."""
    chords = point[:, 1:] - point[:, :-1]
    whole = point[:, -1:] - point[:, :1]
    ds = np.abs(chords)
    s = _integral(ds)
    unrolled = _integral(np.angle(chords * whole.conj()) * ds)
    # A track with q/pT = 1 would turn and bow like this.
    turn = _integral(bend[:-1] * ds)
    bow = _integral((turn[:, 1:] + turn[:, :-1]) / 2 * ds)
    slope, residual = _line(s, unrolled, seen)
    bow_slope, bow_residual = _line(s, bow, seen)
    lever = _sum(seen * bow_residual**2) + _ROUNDING**2 * bow[:, -1:] ** 2
    kappa = _ratio(_sum(seen * bow_residual * residual), lever)
    return s, np.angle(whole) + slope + kappa * (turn - bow_slope), kappa


def _places(detector: Detector, hits: Array) -> _Places:
    sin, cos = detector._strips
    lever = cos * detector._shape.unit(detector.position)[:, None]
    seen = ~np.isnan(hits)
    measures_across = seen & (np.abs(cos) > 0.1)
    stereo = (np.abs(sin * cos) > 0).any()
    if stereo and isinstance(detector._shape, Round):  # count each azimuth from the first hit's
        azimuths = _ratio(hits, lever).reshape(len(hits), lever.size)
        first = np.argmax(measures_across.reshape(azimuths.shape), axis=1)
        origin = np.nan_to_num(azimuths[np.arange(len(hits)), first])[:, None, None] * lever
        hits = origin + on_surface(detector, hits - origin)
    hits = np.where(seen, hits, 0.0)
    if stereo:
        # What is left of a surface's strips, once ``across`` is eliminated, measures ``along``.
        alone = seen * (sin - lever * _solve(seen * lever, sin)[0][..., None])
        along, crossed = _solve(alone * (np.abs(alone) > 1e-3), hits)
        along = np.where(crossed, along, _along_strips(detector, hits, seen, lever))
        along_known = np.where(_sum(crossed) > 1, crossed, measures_across.any(axis=-1))
    else:
        along, along_known = _solve(seen * sin, hits)
    across, across_known = _solve(measures_across * lever, hits - sin * along[..., None])
    return _Places(along, along_known, across, across_known)


def _along_strips(detector: Detector, hits: Array, seen: Array, lever: Array) -> Array:
    """Where stereo strips were hit, which one strip alone does not say.

    A straight line along the field and a polynomial across it, of a degree that grows with the
    hits, fitted to all the strips at once, say so well enough. The field's own bow stands for u².
    """
    z = detector.position
    sin = detector._strips[0]
    u = (z - z.mean()) / (np.ptp(z) or 1.0)
    unit = detector._shape.unit(z)
    powers = u[:, None] ** np.arange(7 if detector.field.any() else 2)
    if detector.field.any():
        slope = _integral(detector.field[:-1] * np.diff(z * unit)) / unit**2
        powers[:, 2] = _integral((slope[1:] + slope[:-1]) * np.diff(u))
    design = np.concatenate(
        [sin[..., None] * powers[:, None, :2], lever[..., None] * powers[:, None]], axis=-1
    )
    normal = np.tensordot(seen, design[..., :, None] * design[..., None, :], 2)
    degree = np.r_[0, 1, np.arange(powers.shape[-1])]
    used = degree <= np.maximum(2, seen.any(axis=-1).sum(axis=-1, keepdims=True) // 3)
    normal *= used[:, :, None] & used[:, None, :]
    best = solve(normal, invert(normal)[0], np.tensordot(hits, design, 2))
    return best[:, :1] + best[:, 1:2] * u


def _solve(coefficient: Array, hits: Array) -> tuple[Array, Array]:
    """The best x for ``hits = coefficient * x`` on each surface, and whether there is one."""
    weight = (coefficient**2).sum(axis=-1)
    return _ratio((coefficient * hits).sum(axis=-1), weight), weight > 0


def _line(s: Array, y: Array, seen: Array) -> tuple[Array, Array]:
    """The slope of the line through the points that are ``seen``, and the residuals of all."""
    share = seen / np.maximum(_sum(seen), 1)
    s = s - _sum(share * s)
    y = y - _sum(share * y)
    slope = _ratio(_sum(share * s * y), _sum(share * s * s))
    return slope, y - slope * s


def _integral(steps: Array) -> Array:
    """The running sum over the gaps, which is zero on the first surface."""
    total = np.zeros((*steps.shape[:-1], steps.shape[-1] + 1), order="F")
    steps.cumsum(axis=-1, out=total[..., 1:])
    return total


def _ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or zero where the denominator is zero."""
    return numerator / np.where(denominator == 0, np.inf, denominator)


def _sum(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)
