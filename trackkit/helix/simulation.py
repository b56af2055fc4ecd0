"""Particles sent through a detector. Matter acts on the momentum vector, with no linearisation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.radiation import draw_kept, mean_kept
from ..core.simulation import Sample, Seed
from ..core.stacks import Array
from ..physics import PION, scattering_angle
from . import flight
from .detectors import MOST_SIMULATED, Detector, check_crossings, checked_start
from .flight import DIP, KAPPA, PHI
from .linear import measure, wrapped
from .matter import slowed
from .propagation import Particle, checked_particle, slant
from .result import to_perigee

# (surface, momentum (tracks, 3), mass (tracks,)) -> the new momentum and mass
Interaction = Callable[[int, Array, Array], tuple[ArrayLike, ArrayLike]]

_SLICES = 8  # thin layers for a filled gap; they give 99.6 % of its variance in position


@dataclass(frozen=True, eq=False, repr=False)
class HelixSample(Sample):
    """Simulated ``hits``, and the ``truth`` ``(..., planes, dim)`` in the detector's parameters.

    Everything is NaN from the first surface that a track does not reach.

    Attributes
    ----------
    reached, momentum : (..., planes)
        Whether the track arrives, and with what momentum (GeV).
    radiated : (..., planes)
        The energy (GeV) of the bremsstrahlung between each hit and the next.
    side, energy
        What `fit` takes under these names; None without drift wires, or without a calorimeter.
    """

    reached: Array
    momentum: Array
    radiated: Array
    side: Array | None
    energy: Array | None
    _detector: Detector

    @cached_property
    def perigee(self) -> Array:
        """The true (d0, z0, phi, theta, q/p), ``(..., 5)``, which a fit's ``perigee`` estimates."""
        detector = self._detector
        start = detector._inner(self.truth[..., 0, :], 0)
        perigee = to_perigee(detector, start, 0, detector.position[0])[0]
        perigee.flags.writeable = False
        return perigee


@dataclass(frozen=True)
class Break:
    """A sudden change just after the hit of one surface. Each value is a scalar or ``(tracks,)``.

    Attributes
    ----------
    plane
        The index of that surface; -1 for a track with no break.
    keep
        The fraction of the momentum that remains.
    angle, azimuth
        The deflection (rad), and its direction about the track: 0 is in the bending plane and π/2
        towards the field. ``azimuth`` 0 raises φ of `planes` and `cylinders`.
    mass
        The mass (GeV) from there on, if it changes.

    Examples
    --------
    >>> detector, loss = tk.helix.planes([0, 100, 200], 1.0, 0.1), tk.helix.Break(1, keep=0.5)
    >>> tk.helix.simulate(detector, [0, 0, 0, 0, 1], seed=1, breaks=loss).momentum.round(3)
    array([1. , 1. , 0.5])
    """

    plane: ArrayLike
    keep: ArrayLike = 1.0
    angle: ArrayLike = 0.0
    azimuth: ArrayLike = 0.0
    mass: ArrayLike | None = None

    def __post_init__(self) -> None:
        plane = checks.finite("plane", self.plane)
        checks.require("plane", plane, (plane >= -1) & (plane % 1 == 0), "an index, or -1")
        checks.positive("keep", self.keep)
        checks.finite("angle", self.angle)
        checks.finite("azimuth", self.azimuth)
        if self.mass is not None:
            checks.positive("mass", self.mass)


def simulate(
    detector: Detector,
    start: ArrayLike,
    tracks: int | None = None,
    seed: Seed = None,
    *,
    mass: float = PION,
    bremsstrahlung: str | None = None,
    breaks: Break | Interaction | Sequence[Break | Interaction] = (),
) -> HelixSample:
    """Send particles through a detector.

    Parameters
    ----------
    detector
    start : (dim,) or (tracks, dim)
        The state on arrival at the first surface, not at the origin: in a barrel, `from_vertex`
        gives it.
    tracks
        How many. By default, as many as ``start`` has; else one, with no such axis.
        Tracks × surfaces is at most 25 million.
    seed
        The same seed gives the same kinks and errors, rescaled, whatever the breaks.
    mass
        In GeV.
    bremsstrahlung
        For electrons: the "mean" loss, or a "random" one from Bethe and Heitler's distribution.
    breaks
        A `Break`, or a function ``f(k, momentum, mass)``, or a list of them. A function is called
        after the hit of each surface k but the last, with the momenta (px, py, pz) ``(tracks, 3)``
        and the masses ``(tracks,)``, and returns new ones. The charge stays.

    Returns
    -------
    HelixSample
        ``hits`` as `fit` takes them, with ``side`` and ``energy``; ``truth`` ``(..., planes,
        dim)``; ``reached``, ``momentum`` and ``radiated``, each ``(..., planes)``; and the true
        ``perigee`` ``(..., 5)``.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([35, 70, 120, 260], 2.0, 0.02, thickness=0.01)
    >>> sample = tk.helix.simulate(barrel, tk.helix.from_vertex(barrel, pt=1), tracks=100, seed=1)
    >>> sample.hits.shape, sample.truth.shape
    ((100, 4, 2), (100, 4, 5))
    """
    first = checked_start(detector, start)
    particle = checked_particle(mass, bremsstrahlung)
    count = len(np.atleast_2d(first)) if tracks is None else checks.count("tracks", tracks)
    if first.shape[:-1] not in ((), (count,)):
        raise ValueError(f"tracks, start: expected one number of tracks, got {count}, {len(first)}")
    check_crossings("tracks", count, detector, MOST_SIMULATED)
    events = list(breaks) if isinstance(breaks, Sequence) else [breaks]
    for event in events:
        _check_event(event, count, detector.planes)
    for_hits, for_energy, for_kinks, for_photons = np.random.default_rng(seed).spawn(4)
    starts = np.broadcast_to(first, (count, detector.dim))
    beam = _Beam(detector, starts, particle, for_kinks, for_photons)

    truth, reached, radiated = beam.run(events)
    hits, side = _hits(detector, truth, reached, for_hits)
    p = flight.momentum_of(truth)
    energy = None
    if detector.calorimeter is not None:
        E = np.where(reached[:, -1], np.hypot(p[:, -1], beam.mass), np.nan)
        energy = E + detector.calorimeter * np.sqrt(E) * for_energy.standard_normal(count)
    truth[~reached] = p[~reached] = radiated[~reached] = np.nan

    which = 0 if tracks is None and first.ndim == 1 else slice(None)
    return HelixSample(
        hits=hits[which],
        truth=detector._outer(truth)[which],
        reached=reached[which],
        momentum=p[which],
        radiated=radiated[which],
        side=None if side is None else side[which],
        energy=None if energy is None else energy[which],
        _detector=detector,
    )


def _hits(
    detector: Detector, truth: Array, reached: Array, rng: np.random.Generator
) -> tuple[Array, Array | None]:
    """The smeared hits, and in a drift chamber the side of its wire on which each lies."""
    hits, _, sensed = measure(detector, truth, None)
    side = None
    if detector.pitch is not None:
        above = np.where(np.mod(hits / detector.pitch, 1) < 0.5, 1.0, -1.0)
        hits = measure(detector, truth, above)[0]
        side = np.where(reached, above[..., 0], np.nan)
    hits = hits + detector.sigma * rng.standard_normal(hits.shape)
    hits[~(reached & sensed)] = np.nan
    return hits if hits.shape[-1] > 1 else hits[..., 0], side


def _check_event(event: object, tracks: int, planes: int) -> None:
    if isinstance(event, Break):
        for name, value in vars(event).items():
            if np.shape(value) not in ((), (tracks,)):
                raise ValueError(
                    f"{name}: expected a scalar or {tracks} values, got {np.shape(value)}"
                )
        plane = np.asarray(event.plane)
        checks.require("plane", plane, plane < planes - 1, f"a surface before number {planes - 1}")
    elif not callable(event):
        raise ValueError(f"breaks: expected Breaks or functions, got {event!r:.80}")


class _Beam:
    """The particles on their way. One that is lost keeps its last state, and is not ``alive``."""

    def __init__(
        self,
        detector: Detector,
        start: Array,
        particle: Particle,
        for_kinks: np.random.Generator,
        for_photons: np.random.Generator,
    ) -> None:
        self.detector = detector
        self.shape = detector._shape
        self.bremsstrahlung = particle.bremsstrahlung
        self.for_kinks = for_kinks
        self.for_photons = for_photons
        self.state = start.copy()
        self.alive = np.ones(len(start), dtype=bool)
        self.mass = np.full(len(start), particle.mass)

    def run(self, events: Sequence[Break | Interaction]) -> tuple[Array, Array, Array]:
        """For each track and surface: the state, whether it is reached, and the energy radiated."""
        shape = len(self.state), self.detector.planes
        truth = np.empty((*shape, self.detector.dim))
        reached = np.empty(shape, dtype=bool)
        radiated = np.zeros(shape)
        for k in range(self.detector.planes):
            truth[:, k] = self.state
            reached[:, k] = self.alive
            if k < self.detector.planes - 1:
                for event in events:
                    self.interact(k, event)
                radiated[:, k] = self.go_on(k)
        return wrapped(self.detector, truth), reached, radiated

    def interact(self, k: int, event: Break | Interaction) -> None:
        """Apply a break, or the user's function."""
        p = flight.momentum_of(self.state)
        if not isinstance(event, Break):
            vector = (p[:, None] * self._axes()[0])[:, self.shape.axes]
            changed, mass = event(k, vector, self.mass.copy())
            vector = checks.finite("breaks: the new momentum", changed)
            if vector.shape != (len(p), 3):
                raise ValueError(f"breaks: expected momenta {(len(p), 3)}, got {vector.shape}")
            self.mass = np.broadcast_to(checks.positive("breaks: the new mass", mass), p.shape)
            self._set(vector[:, self.shape.axes])
        elif np.any(np.equal(event.plane, k)):
            here = np.equal(event.plane, k)
            angle = np.where(here, event.angle, 0.0) * np.ones_like(p)
            self._deflect(p * np.where(here, event.keep, 1.0), angle, np.asarray(event.azimuth))
            if event.mass is not None:
                self.mass = np.where(here, event.mass, self.mass)

    def go_on(self, k: int) -> Array:
        """Cross surface k and the gap after it. Returns the energy radiated."""
        detector = self.detector
        start, end = detector.position[k : k + 2]
        radiated = self._cross(detector.thickness[k], detector._whole_thickness[k])
        if detector.fill[k]:
            for stop in start + (end - start) * (np.arange(_SLICES) + 0.5) / _SLICES:
                self._fly(k, start, stop)
                radiated += self._cross(detector.fill[k] / _SLICES, detector._whole_fill)
                start = stop
        self._fly(k, start, end)
        return radiated

    def _fly(self, k: int, start: float, end: float) -> None:
        new = flight.fly(self.shape, self.state, start, end, self.detector._bend[k], self.mass)
        self.alive = self.alive & new.reached
        self.state = np.where(self.alive[:, None], new.state, self.state)

    def _cross(self, thickness: float, whole: float) -> Array:
        """Cross a thin layer, which is part of the ``whole`` in Highland's logarithm."""
        p = flight.momentum_of(self.state)
        u, v = self.for_kinks.standard_normal((2, len(p)))
        if not thickness:
            return np.zeros(len(p))
        oblique = slant(self.detector, self.state)
        t = thickness * oblique
        kept = np.ones(len(p))
        if self.bremsstrahlung:
            kept = mean_kept(t) if self.bremsstrahlung == "mean" else draw_kept(t, self.for_photons)
        ionised = slowed(p, t, self.detector.material, self.mass)
        angle = scattering_angle(p, t, whole * oblique, self.mass) * np.hypot(u, v)
        radiated = ionised * (1 - kept) * self.alive
        self._deflect(ionised * kept, angle, np.arctan2(v, u))
        return radiated

    def _axes(self) -> tuple[Array, Array, Array]:
        """The direction, and those of growing φ and λ, in (bending plane, field)."""
        phi = self.state[:, PHI]
        dip = np.arctan(self.state[:, DIP])
        ahead = np.c_[np.cos(dip) * np.cos(phi), np.cos(dip) * np.sin(phi), np.sin(dip)]
        left = np.c_[-np.sin(phi), np.cos(phi), np.zeros_like(phi)]
        return ahead, left, np.cross(ahead, left)

    def _deflect(self, p: Array, angle: Array, azimuth: Array) -> None:
        ahead, left, up = (axis.T for axis in self._axes())
        aside = np.cos(azimuth) * left + np.sin(azimuth) * up
        self._set((p * (np.cos(angle) * ahead + np.sin(angle) * aside)).T)

    def _set(self, vector: Array) -> None:
        pt = np.hypot(vector[:, 0], vector[:, 1])
        self.alive = on = self.alive & (pt > 1e-6 * self.mass)  # else it has stopped
        self.state[on, PHI] = np.arctan2(vector[on, 1], vector[on, 0])
        self.state[on, DIP] = vector[on, 2] / pt[on]
        self.state[on, KAPPA] = np.copysign(1 / pt[on], self.state[on, KAPPA])
