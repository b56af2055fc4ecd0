"""The linear model of the deviations from a reference track, after Billoir.

The reference is one state per surface, and need not be a helix: where it is not, the model's shift
makes up the difference. So a fitted track, kinks and all, can be the next reference.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.angles import wrap
from ..core.model import Model
from ..core.stacks import Array, apply, dot
from . import flight
from .data import Data
from .detectors import Detector
from .flight import ACROSS, ALONG, DIP, KAPPA, PHI, TIME, Round
from .propagation import Link, Particle, kicks, link

_KINK = 5  # widths of scattering: a reference that needs more to reach a surface has missed it
_STEEP = (0.5, 0.7)  # cos ψ where a flight's first kink counts in full, and where not at all


class Linear(NamedTuple):
    """A linear problem, and how well its reference gets through the detector."""

    model: Model  # of a single track, it has no axis of tracks
    hits: Array  # (tracks, planes, coordinates)
    reached: Array  # (tracks, planes): false where the track never comes, beyond its end hits
    missed: Array  # (tracks,): the reference fails to get from its first hit to its last


def linearise(
    detector: Detector, particle: Particle, data: Data, reference: Array, reached: Array
) -> Linear:
    """The model, in the user's parameters, about ``reference`` ``(tracks, planes, dim)``."""
    tracks, n, dim = reference.shape
    links, sources = _links(data.placed(detector), particle, reference)
    transport = links.jacobian
    shift = wrapped(detector, links.state - reference[:, 1:])
    noise = np.zeros((tracks, n, *sources.shape[2:]), order="F")
    noise[:, :-1] = sources
    missed = np.zeros(tracks, dtype=bool)
    lost = ~(links.reached & reached[:, :-1] & reached[:, 1:])
    if lost.any():
        # A surface that is out of reach before the first hit or after the last is cut loose.
        reached = _within_reach(data, lost)
        cut = ~(reached[:, :-1] & reached[:, 1:])
        transport[cut] = np.eye(dim)
        shift[cut] = 0.0
        noise[:, :-1][cut] = 0.0
        missed |= (~cut & ~links.reached).any(axis=1)

    expected, projection, sensed = measure(detector, reference, data.side)
    if not sensed.all():
        missed |= (~sensed[..., None] & ~np.isnan(data.hits)).any(axis=(1, 2))
    hits = on_surface(detector, data.hits - expected)
    sigma = detector.sigma
    if data.radius is not None:  # the hits are azimuths times the cylinder's radius, not their own
        sigma = np.broadcast_to(sigma, hits.shape).copy("F")
        sigma[..., ACROSS] *= detector.position / data.radius
    if data.energy is not None and detector.calorimeter is not None:
        row, hit, error = _calorimeter(detector.calorimeter, particle, data.energy, reference)
        projection = np.concatenate([np.broadcast_to(projection, (*hits.shape, dim)), row], axis=-2)
        sigma = np.concatenate([np.broadcast_to(sigma, hits.shape), error], axis=-1)
        hits = np.concatenate([hits, hit], axis=-1)

    def own(array: Array, axes: int) -> Array:
        """Without the axis of tracks, if there is only one."""
        return array[0] if tracks == 1 and array.ndim > axes else array

    free = slice(None if data.momentum is None else KAPPA)
    z = detector.position
    model = Model(
        z=z if (z[1:] > z[:-1]).all() else np.arange(n),
        names=detector.names[free],
        projection=own(detector._outer_rows(projection, -1)[..., free], 3),
        sigma=own(sigma, 2),
        kicks=own(detector._outer_rows(noise, 1)[..., free], 3),
        transport=own(detector._outer_transport(transport)[..., free, free], 3),
        shift=own(detector._outer(shift, slice(1, None))[..., free], 2),
    )
    return Linear(model, hits, reached, missed)


def _within_reach(data: Data, lost: Array) -> Array:
    """The surfaces that are not beyond a ``lost`` flight, seen from each track's hits."""
    begun, unfinished = data.span()
    before = lost & ~begun[:, :-1]
    after = lost & ~unfinished[:, 1:]
    reached = np.ones(begun.shape, dtype=bool)
    reached[:, :-1] &= ~np.logical_or.accumulate(before[:, ::-1], axis=1)[:, ::-1]
    reached[:, 1:] &= ~np.logical_or.accumulate(after, axis=1)
    return reached


def measure(detector: Detector, state: Array, side: Array | None) -> tuple[Array, Array, Array]:
    """The ideal hits of ``state``, their derivatives by it, and whether it meets each sensor.

    The derivatives have no axis of tracks if all tracks share them.
    """
    along, across = detector._strips
    H = np.zeros((*(along if side is None else side).shape, detector.dim), order="F")
    H[..., ALONG] = along
    H[..., ACROSS] = across * detector._shape.unit(detector.position)[:, None]
    if side is not None and detector.drift_speed is not None:
        H[..., TIME] = side * detector.drift_speed
    tilt = detector.tilt
    if not tilt.any():
        return apply(H, state), H, np.ones(state.shape[:-1], dtype=bool)
    # Seen from the sensor, the track is a short flight away and has another angle.
    turned = state.copy()
    turned[..., ACROSS] *= np.cos(tilt)
    turned[..., PHI] += tilt
    distance = state[..., ACROSS] * np.sin(tilt)
    bend = detector._bend
    local, path, psi, sensed = flight.fly(detector._shape, turned, 0, distance, bend, 0, True)
    D = flight.jacobian(state, path, bend, 0, (state[..., PHI], 1), (psi, 1))
    return apply(H, local), H @ D, sensed


def wrapped(detector: Detector, state: Array) -> Array:
    """A state, or a difference of two, with its angles between -π and π."""
    result = state.copy("K")
    result[..., detector._shape.angles] = wrap(state[..., detector._shape.angles])
    return result


def chi2_to_flip(linear: Linear, state: Array, cov: Array, reference: Array) -> Array:
    """How much the chi-square of a linear fit would rise if the calorimeter took the other charge.

    It measures m = 1/p with the variance R, where the fit leaves the residual r and the variance V.
    The chi-square is a parabola in m, and at -m it is higher by 4 m (m (R - V) - r R)/R².
    """
    h = linear.model.projection[..., -1, -1, :]
    R = linear.model.sigma[..., -1, -1] ** 2
    deviation = linear.hits[:, -1, -1]
    m = deviation + 1 / flight.momentum_of(reference[:, -1])
    r = deviation - dot(h, state[:, -1])
    V = dot(h, apply(cov[:, -1], h))
    return 4 * m * (m * (R - V) - r * R) / R**2


def on_surface(detector: Detector, residual: Array) -> Array:
    """A difference of hits, the short way round a cylinder."""
    if not isinstance(detector._shape, Round):
        return residual
    lever = detector.position[:, None] * detector._strips[1]
    turns = np.round(residual / (2 * np.pi * np.where(lever == 0, np.inf, lever)))
    return residual - 2 * np.pi * lever * turns


def _links(detector: Detector, particle: Particle, reference: Array) -> tuple[Link, Array]:
    """The flights from each reference state, and their noise.

    A flight that grazes a surface is far from linear in the kink that starts it, and may get there
    only thanks to that kink. So it is linearised about the direction after the kink, as far as
    scattering can explain it. This sets in gradually with ψ, or iterations could flip to and fro.
    """
    shape = detector._shape
    here, there = reference[:, :-1], reference[:, 1:]
    k = np.arange(detector.planes - 1)
    z = detector.position
    links = link(detector, here, k, particle)
    sources = kicks(detector, here, links, particle)
    cos = np.abs(np.cos(flight.incidence(shape, reference)))
    if links.reached.all() and (cos >= _STEEP[1]).all():
        return links, sources
    share = np.interp(np.minimum(cos[:, :-1], cos[:, 1:]), _STEEP, (1.0, 0.0))
    psi = flight.incidence(shape, here)
    end = flight.incidence(shape, there)
    # Flying back from the next surface gives the direction that is needed after the kink.
    c = detector._bend[:-1] * there[..., KAPPA]
    sin = shape.arrival(z[..., 1:], z[..., :-1], np.sin(end), c).clip(-1, 1)
    needed = wrap(np.arctan2(sin, np.copysign(np.sqrt(1 - sin**2), np.cos(psi))) - psi)
    most = _KINK * np.linalg.norm(sources[..., PHI], axis=-1)
    share = np.where(links.reached, share, np.abs(needed) < most) * (np.abs(sin) < 1)
    kink = np.zeros_like(here)
    kink[..., PHI] = share * needed.clip(-most, most)
    links = link(detector, here + kink, k, particle)
    return links._replace(state=links.state - apply(links.jacobian, kink)), sources


def _calorimeter(
    stochastic: float, particle: Particle, energy: Array, reference: Array
) -> tuple[Array, Array, Array]:
    """The energy as one more coordinate: 1/p on the last surface, for the reference's charge."""
    tracks, n, dim = reference.shape
    row = np.zeros((tracks, n, 1, dim))
    hit = np.full((tracks, n, 1), np.nan)
    error = np.ones((tracks, n, 1))
    last = reference[:, -1]
    p = np.sqrt(energy**2 - particle.mass**2)
    sec = flight.secant(last)
    row[:, -1, 0, KAPPA] = np.copysign(1 / sec, last[:, KAPPA])
    row[:, -1, 0, DIP] = -np.abs(last[:, KAPPA]) * last[:, DIP] / sec**3
    hit[:, -1, 0] = 1 / p - 1 / flight.momentum_of(last)
    error[:, -1, 0] = np.nan_to_num(stochastic * energy**1.5 / p**3, nan=1.0)
    return row, hit, error
