"""Particles sent through a detector. Matter acts on the momentum vector, with no linearisation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.radiation import draw_kept, mean_kept
from ..core.simulation import Sample, Seed
from ..core.stacks import Array
from ..physics import PION, highland
from . import flight
from .detectors import Detector, checked_start
from .flight import DIP, KAPPA, PHI
from .linear import measure, wrapped
from .matter import slowed
from .propagation import checked_particle, slant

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
        The state on arrival at the first surface.
    tracks
        How many. By default, as many as ``start`` has; else one, with no such axis.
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
        dim)``; ``reached``, ``momentum`` and ``radiated``, each ``(..., planes)``.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([35, 70, 120, 260], 2.0, 0.02, thickness=0.01)
    >>> sample = tk.helix.simulate(barrel, [0, 0, 0, 0.5, 1], tracks=100, seed=1)
    >>> sample.hits.shape, sample.truth.shape
    ((100, 4, 2), (100, 4, 5))
    """
    first = checked_start(detector, start)
    particle = checked_particle(mass, bremsstrahlung)
    count = len(np.atleast_2d(first)) if tracks is None else checks.count("tracks", tracks)
    if first.shape[:-1] not in ((), (count,)):
        raise ValueError(f"tracks, start: expected one number of tracks, got {count}, {len(first)}")
    events = list(breaks) if isinstance(breaks, Sequence) else [breaks]
    for event in events:
        _check_event(event, count, detector.planes)
    for_hits, for_energy, *luck = np.random.default_rng(seed).spawn(4)
    beam = _Beam(detector, np.broadcast_to(first, (count, detector.dim)), *particle, *luck)

    truth = np.empty((count, detector.planes, detector.dim))
    reached, radiated = np.empty(truth.shape[:2], dtype=bool), np.zeros(truth.shape[:2])
    for k in range(detector.planes):
        truth[:, k], reached[:, k] = beam.state, beam.alive
        if k < detector.planes - 1:
            for event in events:
                beam.interact(k, event)
            radiated[:, k] = beam.go_on(k)

    truth = wrapped(detector, truth)
    hits, _, sensed = measure(detector, truth, None)
    side, energy, p = None, None, flight.momentum_of(truth)
    blank = np.where(reached, 0.0, np.nan)
    if detector.pitch is not None:
        side = np.where(np.mod(hits / detector.pitch, 1) < 0.5, 1.0, -1.0)
        hits = measure(detector, truth, side)[0]
        side = side[..., 0] + blank
    hits = hits + detector.sigma * for_hits.standard_normal(hits.shape)
    hits[~(reached & sensed)] = np.nan
    if detector.calorimeter is not None:
        E = np.hypot(p[:, -1], beam.mass) + blank[:, -1]
        energy = E + detector.calorimeter * np.sqrt(E) * for_energy.standard_normal(count)
    hits = hits if hits.shape[-1] > 1 else hits[..., 0]
    truth = detector._outer(truth) + blank[..., None]
    parts: list = [hits, truth, reached, p + blank, radiated + blank, side, energy]
    single = tracks is None and first.ndim == 1
    return HelixSample(*(part[0] if single and part is not None else part for part in parts))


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
        mass: float,
        bremsstrahlung: str | None,
        for_kinks: np.random.Generator,
        for_photons: np.random.Generator,
    ) -> None:
        self.detector, self.shape, self.bremsstrahlung = detector, detector._shape, bremsstrahlung
        self.for_kinks, self.for_photons = for_kinks, for_photons
        self.state, self.alive = start.copy(), np.ones(len(start), dtype=bool)
        self.mass = np.full(len(start), mass)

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
        elif np.any(here := np.equal(event.plane, k)):
            angle = np.where(here, event.angle, 0.0) * np.ones_like(p)
            self._deflect(p * np.where(here, event.keep, 1.0), angle, np.asarray(event.azimuth))
            if event.mass is not None:
                self.mass = np.where(here, event.mass, self.mass)

    def go_on(self, k: int) -> Array:
        """Cross surface k and the gap after it. Returns the energy radiated."""
        detector, (start, end) = self.detector, self.detector.position[k : k + 2]
        radiated = self._cross(detector.thickness[k], 1)
        if detector.fill[k]:
            for stop in start + (end - start) * (np.arange(_SLICES) + 0.5) / _SLICES:
                self._fly(k, start, stop)
                radiated += self._cross(detector.fill[k], _SLICES)
                start = stop
        self._fly(k, start, end)
        return radiated

    def _fly(self, k: int, start: float, end: float) -> None:
        new = flight.fly(self.shape, self.state, start, end, self.detector._bend[k], self.mass)
        self.alive = self.alive & new.reached
        self.state = np.where(self.alive[:, None], new.state, self.state)

    def _cross(self, thickness: float, slices: int) -> Array:
        """One slice of a layer. Highland's formula is for the whole, whose variance they share."""
        p, whole = flight.momentum_of(self.state), thickness * slant(self.detector, self.state)
        u, v = self.for_kinks.standard_normal((2, len(p)))
        if not thickness:
            return np.zeros(len(p))
        t, kept = whole / slices, np.ones(len(p))
        if self.bremsstrahlung:
            kept = mean_kept(t) if self.bremsstrahlung == "mean" else draw_kept(t, self.for_photons)
        ionised = slowed(p, t, self.detector.material, self.mass)
        angle = highland(p, whole, self.mass) / slices**0.5 * np.hypot(u, v)
        radiated = ionised * (1 - kept) * self.alive
        self._deflect(ionised * kept, angle, np.arctan2(v, u))
        return radiated

    def _axes(self) -> tuple[Array, Array, Array]:
        """The direction, and those of growing φ and λ, in (bending plane, field)."""
        phi, dip = self.state[:, PHI], np.arctan(self.state[:, DIP])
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
