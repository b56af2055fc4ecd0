"""Simulated events, in which the hits do not say whose they are, and a finder's score on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.model import Model, like_hits
from ..core.record import Record
from ..core.simulation import Seed, simulate
from ..core.stacks import Array
from . import arguments
from .matching import NOBODY, Score, checked_purity, score_of_owners
from .tracks import HOLE, Tracks

_MOST_PARTICLES = 100_000
_MOST_HITS = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Event(Record):
    """The hits of several particles and of noise, with the truth behind them.

    Attributes
    ----------
    hits
        For each plane, ``(n,)`` or ``(n, coordinates)``, in order of the first coordinate.
    index : (particles, planes)
        Which of each plane's hits a particle left; -1 for none. All other hits are noise.
    truth : (particles, planes, dim)
        The true state on arrival at each plane.
    """

    hits: tuple[Array, ...]
    index: Array
    truth: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "hits", tuple(np.array(plane, float) for plane in self.hits))
        for plane in self.hits:
            plane.flags.writeable = False
        super().__post_init__()


def simulate_event(
    model: Model,
    start: ArrayLike,
    *,
    efficiency: ArrayLike = 1.0,
    noise: ArrayLike = 0.0,
    extent: ArrayLike | None = None,
    seed: Seed = None,
) -> Event:
    """Send particles through planes that miss some hits and invent others.

    Parameters
    ----------
    start : (particles, dim)
        Each particle's state on arrival at the first plane. There may be none, or up to 100,000,
        with up to 10 million hits in all.
    efficiency
        The chance that a plane records a particle: one number, or ``(planes,)``.
    noise
        The mean of the Poisson number of noise hits in a plane: one number, or ``(planes,)``. Their
        sum is at most 10 million.
    extent : (2,) or (coordinates, 2)
        The lowest and highest position of the uniform noise (mm). Particles are seen beyond it too.
    seed
        With the same seed, more particles, noise or efficiency add hits and move none.

    Returns
    -------
    Event
        Each plane's ``hits``, each particle's ``index`` into them ``(particles, planes)``, and the
        ``truth`` ``(particles, planes, dim)``.

    Examples
    --------
    >>> model = tk.line([0, 10, 20, 30], sigma=0.1, scatter=0.0)
    >>> tk.finding.simulate_event(model, [[0, 0.3], [5, -0.1]], seed=1).index
    array([[0, 0, 1, 1],
           [1, 1, 0, 0]])
    """
    arguments.shared_model(model)
    starts = checks.shaped("start", checks.numbers("start", start), (model.dim,))
    checks.at_most("start", starts.size // model.dim, _MOST_PARTICLES, "particles in one event")
    checks.at_most(
        "start", starts.size // model.dim * model.planes, _MOST_HITS, "hits in one event"
    )
    starts = checks.finite("start", starts).reshape(-1, model.dim)
    chance = checks.by_plane("efficiency", efficiency, model.planes, or_zero=True)
    checks.require("efficiency", chance, chance <= 1, "values from 0 to 1")
    mean = checks.by_plane("noise", noise, model.planes, or_zero=True)
    checks.at_most("noise", mean.sum(), _MOST_HITS, "noise hits in one event")
    low, high = _checked_extent(extent, model.coordinates, needed=bool(mean.any()))

    for_tracks, for_holes, for_noise = np.random.default_rng(seed).spawn(3)
    truth = np.empty((len(starts), model.planes, model.dim))
    true_hits = np.empty((len(starts), *model.sigma.shape))
    for i, rng in enumerate(for_tracks.spawn(len(starts))):
        sample = simulate(model, starts[i], seed=rng)
        truth[i] = sample.truth
        true_hits[i] = sample.hits.reshape(model.sigma.shape)
    seen = for_holes.random((len(starts), model.planes)) < chance

    hits = []
    index = np.full(seen.shape, HOLE)
    for k, rng in enumerate(for_noise.spawn(model.planes)):
        invented = low + (high - low) * _poisson_points(rng, mean[k], model.coordinates)
        plane = np.vstack([true_hits[seen[:, k], k], invented])
        order = np.argsort(plane[:, 0])
        index[seen[:, k], k] = np.argsort(order)[: len(plane) - len(invented)]
        hits.append(like_hits(model, plane[order]))
    return Event(tuple(hits), index, truth)


def score(tracks: Tracks, event: Event, purity: float = 0.7) -> Score:
    """Hold tracks against the truth of the event in which they were found.

    Every particle counts in the efficiency, however few hits it left.

    Parameters
    ----------
    tracks, event
        From `follow` or `resolve`, and from `simulate_event`.
    purity
        A track matches the particle that left at least this share of its hits; over a half.

    Returns
    -------
    Score
        ``efficiency``, ``fake_rate``, ``clones``, ``particle`` ``(tracks,)`` and ``found``
        ``(particles,)``.

    Examples
    --------
    >>> model = tk.line([0, 10, 20, 30], sigma=0.1, scatter=0.0)
    >>> event = tk.finding.simulate_event(model, [[0, 0.1], [50, -0.1]], seed=1)
    >>> tracks = tk.finding.resolve(tk.finding.follow(model, event.hits))
    >>> tk.finding.score(tracks, event).efficiency
    1.0
    """
    arguments.instance("tracks", tracks, Tracks, "follow(...) or resolve(...)")
    arguments.instance("event", event, Event, "simulate_event(...)")
    least = checked_purity(purity)
    return score_of_owners(_owners(tracks, event), tracks.holes, np.arange(len(event.index)), least)


def _owners(tracks: Tracks, event: Event) -> Array:
    """The particle behind each hit of each track, ``(tracks, planes)``."""
    if tracks.index.shape[1] != len(event.hits):
        raise ValueError(
            f"tracks: expected the event's {len(event.hits)} planes, got {tracks.index.shape[1]}"
        )
    owners = np.full(tracks.index.shape, NOBODY)
    for k, plane in enumerate(event.hits):
        used = tracks.index[:, k] != HOLE
        index = tracks.index[used, k]
        if np.any(index >= len(plane)) or not np.array_equal(plane[index], tracks.hits[used, k]):
            raise ValueError(f"tracks: expected hits of this event, got others in plane {k}")
        owner = np.full(len(plane), NOBODY)
        particles = np.flatnonzero(event.index[:, k] != HOLE)
        owner[event.index[particles, k]] = particles
        owners[used, k] = owner[index]
    return owners


def _poisson_points(rng: np.random.Generator, mean: float, coordinates: int) -> Array:
    """Points in the unit cube: the arrivals of a Poisson process until the time ``mean``."""
    draws = rng.random((int(mean + 10 * mean**0.5) + 30, 1 + coordinates))  # ten widths to spare
    return draws[np.cumsum(-np.log1p(-draws[:, 0])) < mean, 1:]


def _checked_extent(extent: ArrayLike | None, coordinates: int, needed: bool) -> Array:
    """The lowest and the highest position of noise, ``(2, coordinates)``."""
    if extent is None:
        if needed:
            raise ValueError("extent: expected (lowest, highest) for the noise hits, got None")
        return np.zeros((2, coordinates))
    limits = checks.finite("extent", extent)
    if limits.shape not in ((2,), (coordinates, 2)):
        raise ValueError(f"extent: expected shape (2,) or ({coordinates}, 2), got {limits.shape}")
    if np.any(limits[..., 0] >= limits[..., 1]):
        raise ValueError(f"extent: expected lowest < highest, got {limits.tolist()}")
    return np.broadcast_to(limits, (coordinates, 2)).T
