"""Vertices by trial and error: seed with a pair, add the tracks that fit, drop those that don't."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.helix import meeting_points
from ..core.perigees import Tracks, checked_field
from ..core.record import Record
from ..core.stacks import Array
from .beam import Beam
from .fitting import fit_checked
from .result import Vertex, chi2_change

_PAIRS = 48  # tried at a time
_ROUNDS = 10  # of adding and dropping, which may otherwise go round in a circle
_LOOSE = 4  # times the cut, for a seed: its point is on one track and not yet fitted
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
        As for `fit`.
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
    tracks, beam = Tracks.checked(perigees, covs, checked_field(field)), Beam.checked(beam_spot)
    cut, reach = checks.scalar("cut", cut), checks.scalar("reach", reach)
    n, z0 = len(tracks.perigees), tracks.perigees[:, 1]
    pairs = np.transpose(np.triu_indices(n, 1))
    pairs = pairs[np.argsort(np.abs(z0[pairs[:, 0]] - z0[pairs[:, 1]]))]  # crowded places first
    free, found = np.ones(n, dtype=bool), []
    while len(pairs := pairs[free[pairs].all(axis=1)]):
        points, meet = _meetings(tracks, pairs[:_PAIRS], cut, reach)
        spent = ~meet
        if meet.any():
            pool = np.flatnonzero(free)
            chi2 = tracks.select(pool).chi2_at(points[meet])
            choice = np.argmax(np.maximum(cut - chi2, 0).sum(axis=1))
            seed = np.flatnonzero(meet)[choice]
            spent[seed] = True
            members = np.union1d(pairs[seed], pool[chi2[choice] < cut])
            vertex, members = _grow(tracks, pool, members, _NO_BEAM, points[seed], cut)
            if on_beam := vertex is not None and _agrees(vertex, beam, cut):
                vertex, members = _grow(tracks, pool, members, beam, points[seed], cut)
            if vertex is not None:
                found.append((vertex, members, on_beam))
                free[members] = False
        pairs = np.delete(pairs, np.flatnonzero(spent), axis=0)

    found.sort(key=lambda entry: -len(entry[1]))
    labels = np.full(n, -1)
    for label, (_, members, _) in enumerate(found):
        labels[members] = label
    return Found(tuple(f[0] for f in found), labels, np.array([f[2] for f in found], dtype=bool))


def _meetings(tracks: Tracks, pairs: Array, cut: float, reach: float) -> tuple[Array, Array]:
    """The best meeting point of each pair, and whether both tracks pass near it."""
    q = tracks.perigees[pairs]
    points = np.concatenate([meeting_points(q[:, i], q[:, 1 - i], tracks.field) for i in (0, 1)], 1)
    chi2 = np.nan_to_num(tracks.select(pairs[:, None]).chi2_at(points).sum(axis=-1), nan=np.inf)
    chi2[np.hypot(points[..., 0], points[..., 1]) > reach] = np.inf
    return points[np.arange(len(pairs)), chi2.argmin(axis=1)], chi2.min(axis=1) < _LOOSE * cut


def _grow(
    tracks: Tracks, pool: Array, members: Array, beam: Beam, start: Array, cut: float
) -> tuple[Vertex | None, Array]:
    """Drop and add tracks of the pool until the members stay the same; None if two don't stay."""
    vertex, members = _prune(tracks, members, beam, start, cut)
    for _ in range(_ROUNDS):
        others = np.setdiff1d(pool, members)
        if vertex is None or not len(others):
            break
        joining = others[chi2_change(vertex, tracks.select(others)) < cut]
        if not len(joining):
            break
        larger, kept = _prune(tracks, np.union1d(members, joining), beam, vertex.position, cut)
        if larger is None or np.array_equal(kept, members):
            break
        vertex, members = larger, kept
    return vertex, members


def _prune(
    tracks: Tracks, members: Array, beam: Beam, start: Array, cut: float
) -> tuple[Vertex | None, Array]:
    """Fit, and drop the worst track, until all pass the cut."""
    while len(members) >= 2:
        try:
            vertex = fit_checked(tracks.select(members), beam, start)
        except ValueError:  # parallel tracks, such as one particle found twice
            break
        cost = vertex.chi2_to_remove()
        if cost.max() < cut:
            return vertex if vertex.converged else None, members
        members, start = np.delete(members, cost.argmax()), vertex.position
    return None, members


def _agrees(vertex: Vertex, beam: Beam, cut: float) -> bool:
    """Whether there is a beam spot, and it would add less than ``cut`` to the chi-square."""
    miss = beam.residual(vertex.position)
    spread = np.eye(beam.rows) + beam.whitener @ vertex.cov @ beam.whitener.T
    return bool(beam.rows and miss @ np.linalg.solve(spread, miss) < cut)
