"""The mean track through a detector: flights and energy loss, with their Jacobians and noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.helix import advance
from ..core.radiation import mean_kept, relative_spread
from ..core.record import Record
from ..core.stacks import Array, apply, outer
from ..physics import PION, scattering_angle
from . import flight
from .detectors import (
    MOST_FITTED,
    MOST_SIMULATED,
    MOST_SURFACES,
    Detector,
    check_crossings,
    checked,
    checked_start,
)
from .flight import ACROSS, ALONG, DIP, KAPPA, PHI, Round
from .matter import slowed

_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5  # two thin scatterers here equal a thick one
_STEP = 1e-6  # the relative step for derivatives of the energy loss


class Particle(NamedTuple):
    """The hypothesis on what crosses the detector."""

    mass: float
    bremsstrahlung: str | None


class Link(NamedTuple):
    """From the arrival at one surface to the arrival at the next."""

    state: Array
    reached: Array
    path: Array
    jacobian: Array


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Record):
    """A track without noise. From the first surface that it misses, its values are NaN.

    Attributes
    ----------
    state : (..., planes, dim)
    transport : (..., planes - 1, dim, dim)
        The derivative of each state by the one before.
    reached : (..., planes)
    """

    state: Array
    transport: Array
    reached: Array


def propagate(
    detector: Detector, start: ArrayLike, *, mass: float = PION, bremsstrahlung: str | None = None
) -> Trajectory:
    """Follow a track without noise through the detector, with the mean energy loss.

    Parameters
    ----------
    detector
    start : (dim,) or (tracks, dim)
        The state on arrival at the first surface. Tracks × surfaces is at most 5 million.
    mass, bremsstrahlung
        As for `fit`.

    Returns
    -------
    Trajectory
        ``state`` ``(..., planes, dim)``, the Jacobians ``transport`` ``(..., planes - 1, dim,
        dim)`` and ``reached`` ``(..., planes)``. Values are NaN from the first surface missed.

    Examples
    --------
    >>> track = tk.helix.propagate(tk.helix.planes([0, 500, 1000], 1.0, 0.1), [0, 0, 0, 0, 1])
    >>> track.state[:, 1].round(1)
    array([  0. ,  37.7, 153.4])
    """
    particle = checked_particle(mass, bremsstrahlung)
    first = checked_start(detector, start)
    check_crossings("start", first.size // detector.dim, detector, MOST_FITTED)
    states, reached = mean_track(detector, first, particle)
    links = link(detector, states[..., :-1, :], np.arange(detector.planes - 1), particle)
    transport = detector._outer_transport(links.jacobian)
    states[~reached] = transport[~reached[..., 1:]] = np.nan
    return Trajectory(detector._outer(states), transport, reached)


def route(detector: Detector, start: ArrayLike, *, mass: float = PION, most: int = 150) -> Array:
    """The planes that one track crosses, in order of time.

    Where the track cannot reach the next plane, it curls back to the one it has just left. The
    route ends when it leaves the detector or stops.

    Parameters
    ----------
    detector
        Of thin planes.
    start : (dim,)
    mass
        In GeV.
    most
        The largest number of crossings; up to 10,000.

    Returns
    -------
    (crossings,)
        Indices for `Detector.select`.

    Examples
    --------
    >>> tk.helix.route(tk.helix.planes([0, 100, 200, 300], 1.0, 0.1), [0, 0, 0, 0, 14])
    array([0, 1, 2, 2, 1, 0])
    """
    state = checked_start(detector, start)
    particle = checked_particle(mass, None)
    checks.at_most("most", checks.count("most", most), MOST_SURFACES, "crossings")
    if state.ndim != 1:
        raise ValueError(
            f"start: expected one track, of shape ({detector.dim},), got {state.shape}"
        )
    if isinstance(detector._shape, Round) or detector.fill.any():
        raise ValueError("detector: expected thin planes, got cylinders or filled gaps")
    crossed = [0]
    while len(crossed) < most:
        here = crossed[-1]
        ahead = here + (1 if np.cos(state[PHI]) > 0 else -1)
        if not 0 <= ahead < detector.planes:
            break
        for there in (ahead, here):
            step = link(detector.select([here, there]), state, 0, particle)
            if step.reached:
                break
        else:
            break
        state = step.state
        crossed.append(there)
    return np.array(crossed)


def curve(detector: Detector, state: ArrayLike, points: int = 8) -> Array:
    """Points along a track, to draw it.

    Parameters
    ----------
    detector
    state : (..., planes, dim)
    points
        How many for each gap. The first is the crossing of a surface. In all there are at most
        25 million.

    Returns
    -------
    (..., (planes - 1) * points + 1, 3)
        x, y and z in mm.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([35, 70, 120], 2.0, 0.02)
    >>> tk.helix.curve(barrel, tk.helix.propagate(barrel, [0, 0, 0, 0.5, 1]).state).shape
    (17, 3)
    """
    size = (checked(detector).planes, detector.dim)
    given = checks.shaped("state", checks.numbers("state", state), size)
    total = checks.count("points", points) * (given.size // detector.dim)
    checks.at_most("points", total, MOST_SIMULATED, "points in all")
    x = detector._inner(given)
    shape = detector._shape
    z = detector.position
    bend = detector._bend
    path = flight.fly(shape, x[..., :-1, :], z[:-1], z[1:], bend[:-1], PION).path
    path = np.concatenate([path, np.zeros((*path.shape[:-1], 1))], axis=-1)
    s = path[..., None] * np.arange(points) / points
    x = x[..., None, :]
    a, b = shape.point(z[:, None], x[..., ACROSS])
    a, b = advance(a, b, x[..., PHI], bend[:, None] * x[..., KAPPA], s)
    xyz = np.stack([a, b, x[..., ALONG] + s * x[..., DIP]], axis=-1)[..., shape.axes]
    return xyz.reshape(*xyz.shape[:-3], -1, 3)[..., : (len(z) - 1) * points + 1, :]


def checked_particle(mass: float, bremsstrahlung: str | None) -> Particle:
    """The user's hypothesis."""
    if not isinstance(bremsstrahlung, str | None) or bremsstrahlung not in (None, "mean", "random"):
        raise ValueError(
            f"bremsstrahlung: expected None, 'mean' or 'random', got {bremsstrahlung!r}"
        )
    return Particle(checks.scalar("mass", mass), bremsstrahlung)


def mean_track(detector: Detector, start: Array, particle: Particle) -> tuple[Array, Array]:
    """The state on every surface, and whether it gets there. A lost track keeps its last state."""
    states = [start]
    reached = [np.ones(start.shape[:-1], dtype=bool)]
    for k in range(detector.planes - 1):
        step = link(detector, states[-1], k, particle)
        reached.append(reached[-1] & step.reached)
        states.append(np.where(reached[-1][..., None], step.state, states[-1]))
    return np.stack(states, axis=-2), np.stack(reached, axis=-1)


def link(detector: Detector, state: Array, k: Any, particle: Particle) -> Link:
    """Lose energy in the surfaces ``k``, and fly to the next. A thick gap acts half at each end."""
    shape = detector._shape
    bend = detector._bend[k]
    half = detector.fill[k] / 2
    start, end = detector.position[..., k], detector.position[..., k + 1]
    state, before, leaves = _lose(detector, state, detector.thickness[k] + half, particle)
    new = flight.fly(shape, state, start, end, bend, particle.mass)
    leaving = flight.incidence(shape, state), shape.unit(start)
    arriving = new.incidence, shape.unit(end)
    D = flight.jacobian(state, new.path, bend, particle.mass, leaving, arriving)
    state, after, arrives = _lose(detector, new.state, half, particle)
    # A loss changes q/pT alone, so its Jacobian is the unit matrix plus one row.
    if before is not None:
        D += outer(D[..., KAPPA], before)
    if after is not None:
        D[..., KAPPA, :] += apply(D.mT, after)
    return Link(state, leaves & new.reached & arrives, new.path, D)


def slant(detector: Detector, state: Array) -> Array:
    """The path through a thin layer, per unit of its thickness."""
    return flight.secant(state) / np.abs(np.cos(flight.incidence(detector._shape, state)))


def kicks(
    detector: Detector,
    state: Array,
    links: Link,
    particle: Particle,
    k: Any = slice(-1),
    momentum: Array | None = None,
) -> Array:
    """The noise between each surface and the next, ``(..., planes - 1, sources, dim)``.

    ``state`` ``(..., planes - 1, dim)`` is where the links begin. Scattering inside a gap is
    carried back to there, which is how it comes to move the position as well as the angle.
    For one surface ``k``, neither has an axis of planes. A ``momentum`` replaces the state's own in
    the width of the kinks.
    """
    p = flight.momentum_of(state) if momentum is None else momentum
    oblique = slant(detector, state)
    crossed = detector.thickness[k] * oblique
    filled = detector.fill.any()
    sources = []
    if not filled or detector.thickness.any():
        whole = detector._whole_thickness[k] * oblique
        sources.append(_deflections(state, scattering_angle(p, crossed, whole, particle.mass)))
    if filled:
        gap = np.diff(detector.position, append=np.inf)[..., k]
        stretch = np.abs(links.path) * flight.secant(state) / np.where(gap == 0, np.inf, abs(gap))
        thick = detector.fill[k] * stretch
        middle = p * np.sqrt(flight.momentum_of(links.state) / flight.momentum_of(state))
        angle = scattering_angle(middle, thick, detector._whole_fill * stretch, particle.mass)
        sources.extend(_kicks_in_gap(detector, state, links.path, angle, particle, k))
        crossed = crossed + thick
    if particle.bremsstrahlung == "random":
        loss = np.zeros((*p.shape, 1, detector.dim), order="F")
        loss[..., 0, KAPPA] = state[..., KAPPA] * relative_spread(np.minimum(crossed, 10.0))
        sources.append(loss)
    return np.concatenate(sources, axis=-2) if len(sources) > 1 else sources[0]


def _kicks_in_gap(
    detector: Detector, state: Array, path: Array, angle: Array, particle: Particle, k: Any
) -> list[Array]:
    """A thick scatterer as two thin ones, with their kinks carried back to the start of the gap."""
    shape = detector._shape
    kinks = _deflections(state, angle / 2**0.5)
    here = flight.incidence(shape, state), shape.unit(detector.position[..., k])
    sources = []
    for fraction in _GAUSS:
        back = flight.jacobian(
            state, -fraction * path, detector._bend[k], particle.mass, here, here
        )
        sources.append(apply(back[..., None, :, :], kinks))
    return sources


def _deflections(state: Array, width: Array) -> Array:
    """A kink in the bending plane, and one out of it, which changes pT at constant p."""
    angle = np.minimum(width, 1.0)
    sec = flight.secant(state)
    kinks = np.zeros((*width.shape, 2, state.shape[-1]), order="F")
    kinks[..., 0, PHI] = angle * sec
    kinks[..., 1, DIP] = angle * sec**2
    kinks[..., 1, KAPPA] = angle * state[..., KAPPA] * state[..., DIP]
    return kinks


def _lose(
    detector: Detector, state: Array, thickness: Any, particle: Particle
) -> tuple[Array, Array | None, Any]:
    """The state after a thin layer, the gradient of its gain in q/pT, and whether it passes."""
    if not ((detector.material or particle.bremsstrahlung) and thickness.any()):
        return state, None, np.True_
    # The fraction of the momentum that is kept, as it is and with p and the thickness stepped.
    p = np.multiply.outer([1, 1 + _STEP, 1], flight.momentum_of(state).T)
    t = np.multiply.outer([1, 1, 1 + _STEP], (thickness * slant(detector, state)).T)
    kept = slowed(p.T, t.T, detector.material, particle.mass) / p.T
    if particle.bremsstrahlung:
        kept *= mean_kept(t.T)
    through = kept[..., 0] > 1e-3
    kept[~through] = 1.0
    fraction = kept[..., 0]
    by_p, by_t = ((kept[..., i] / fraction - 1) / _STEP for i in (1, 2))  # logarithmic

    state = state.copy("F")
    state[..., KAPPA] /= fraction
    dip = state[..., DIP]
    kappa = state[..., KAPPA]
    gradient = np.zeros(state.shape, order="F")
    gradient[..., PHI] = -kappa * by_t * np.tan(flight.incidence(detector._shape, state))
    gradient[..., ACROSS] = -detector._shape.normal(gradient[..., PHI])
    gradient[..., DIP] = -kappa * (by_p + by_t) * dip / (1 + dip**2)
    gradient[..., KAPPA] = (1 + by_p) / fraction - 1
    return state, gradient, through
