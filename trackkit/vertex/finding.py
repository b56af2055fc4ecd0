"""Vertices by trial and error: seed with a pair, add the tracks that fit, drop those that don't."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.perigees import Tracks, checked_field
from ..core.record import Record
from ..core.stacks import Array
from .beam import Beam
from .fitting import fit_checked
from .result import ParallelTracks, Vertex, chi2_change
from .screen import Screen
from .seeds import seeds
from .sizes import MOST_IN_AN_EVENT, checked_tracks

_ROUNDS = 10  # of adding and dropping, which may otherwise go round in a circle
_DROPPED = 0.02  # the largest share of a vertex's tracks that is dropped between two fits
_NO_BEAM = Beam.checked(None)


@dataclass(frozen=True, eq=False, repr=False)
class Found(Record):
    """The vertices of an event.

    Attributes
    ----------
    vertices
        A tuple of `Vertex`, those with the most tracks first. Each keeps its tracks' order.
    labels : (tracks,)
        The index of each track's vertex, or -1 for none.
    on_beam : (vertices,)
        True for a vertex that agrees with the beam spot, and was fitted with it.
    """

    vertices: tuple[Vertex, ...]
    labels: Array
    on_beam: Array

    def __repr__(self) -> str:
        lines = [f"Found: {np.count_nonzero(self.labels < 0)} tracks in no vertex"]
        for i, (vertex, on_beam) in enumerate(zip(self.vertices, self.on_beam, strict=True)):
            x, y, z = vertex.position
            lines.append(
                f"{i:4}: {len(vertex.momenta):3} tracks at ({x:8.3f}, {y:8.3f}, {z:8.3f}) mm, "
                f"chi2 {vertex.chi2:.1f} for {vertex.ndf}{', on the beam' if on_beam else ''}"
            )
        return "\n".join(lines)


def find(
    perigees: ArrayLike,
    covs: ArrayLike,
    field: float | None = None,
    beam_spot: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    cut: float = 12.0,
    reach: float = 600.0,
) -> Found:
    """Share out an event's tracks among vertices of two tracks or more.

    The best supported vertex is built first, and keeps every track that fits it, even one that
    would fit a later vertex better.

    Parameters
    ----------
    perigees, covs, field, beam_spot
        As for `fit`, for up to 20,000 tracks.
    cut
        The most that a track may add to its vertex's chi-square. A fraction exp(-cut / 2) of the
        good tracks is lost.
    reach
        Pairs that meet further (mm) from the z axis seed nothing.

    Returns
    -------
    Found
        The ``vertices``, the ``labels`` ``(tracks,)`` and ``on_beam`` ``(vertices,)``.

    Examples
    --------
    >>> origins = [[0, 0, 0]] * 3 + [[0, 0, 20]] * 2
    >>> tracks = tk.vertex.perigee(origins, [[phi, 1.5, 1] for phi in range(5)], field=2.0)
    >>> cov = np.diag([0.05, 0.1, 1e-3, 1e-3, 0.01]) ** 2
    >>> tk.vertex.find(tracks, cov, field=2.0).labels
    array([0, 0, 0, 1, 1])
    """
    tracks = checked_tracks(perigees, covs, checked_field(field), MOST_IN_AN_EVENT)
    beam = Beam.checked(beam_spot)
    cut = checks.scalar("cut", cut)
    reach = checks.scalar("reach", reach)
    free = np.ones(len(tracks.perigees), dtype=bool)
    search = _Search(tracks, Screen.of(tracks), free, cut)

    found = []
    for seed in seeds(tracks, search.screen, free, cut, reach):
        members = np.union1d(seed.pair, seed.near[free[seed.near]])
        candidate = search.grow(members, _NO_BEAM, seed.point)
        if candidate and _agrees(candidate.vertex, beam, cut):
            candidate = search.grow(candidate.members, beam, seed.point)
        if candidate:
            found.append(candidate)
            free[candidate.members] = False

    found.sort(key=lambda candidate: len(candidate.members), reverse=True)
    labels = np.full(len(free), -1)
    for label, candidate in enumerate(found):
        labels[candidate.members] = label
    on_beam = np.array([candidate.on_beam for candidate in found], dtype=bool)
    return Found(tuple(candidate.vertex for candidate in found), labels, on_beam)


class _Candidate(NamedTuple):
    vertex: Vertex
    members: Array
    on_beam: bool


class _Search(NamedTuple):
    """An event's tracks. Those that are ``free`` belong to no vertex yet."""

    tracks: Tracks
    screen: Screen
    free: Array
    cut: float

    def grow(self, members: Array, beam: Beam, start: Array) -> _Candidate | None:
        """Drop and add tracks until the members stay the same; None if fewer than two stay."""
        candidate = self.prune(members, beam, start)
        if candidate is None:
            return None
        for _ in range(_ROUNDS):
            joining = self.joining(candidate)
            if not len(joining):
                break
            members = np.union1d(candidate.members, joining)
            larger = self.prune(members, beam, candidate.vertex.position)
            if larger is None or np.array_equal(larger.members, candidate.members):
                break
            candidate = larger
        return candidate

    def joining(self, candidate: _Candidate) -> Array:
        """The other free tracks that would each add less than the cut."""
        vertex = candidate.vertex
        worst_error = np.trace(vertex.cov) ** 0.5
        possible = self.free & self.screen.may_pass(vertex.position, self.cut, worst_error)
        possible[candidate.members] = False
        others = np.flatnonzero(possible)
        if not len(others):
            return others
        return others[chi2_change(vertex, self.tracks.select(others)) < self.cut]

    def prune(self, members: Array, beam: Beam, start: Array) -> _Candidate | None:
        """Fit, and drop the worst tracks, until all pass the cut."""
        while len(members) >= 2:
            try:
                vertex = fit_checked(self.tracks.select(members), beam, start)
            except ParallelTracks:  # such as one particle found twice
                return None
            cost = vertex.chi2_to_remove()
            failing = int(np.sum(~(cost < self.cut)))
            if not failing:
                return _Candidate(vertex, members, bool(beam.rows)) if vertex.converged else None
            # One track hardly moves a large vertex, so several of those can go at once.
            dropped = min(failing, max(1, int(_DROPPED * len(members))))
            members = np.delete(members, np.argsort(cost)[-dropped:])
            start = vertex.position
        return None


def _agrees(vertex: Vertex, beam: Beam, cut: float) -> bool:
    """Whether there is a beam spot, and it would add less than ``cut`` to the chi-square."""
    miss = beam.residual(vertex.position)
    spread = np.eye(beam.rows) + beam.whitener @ vertex.cov @ beam.whitener.T
    return bool(beam.rows and miss @ np.linalg.solve(spread, miss) < cut)
