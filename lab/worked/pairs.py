"""Lesson 15: every pair of opposite charges in many events, each with its own vertex."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from trackkit.core.gauss_newton import gauss_newton
from trackkit.core.helix import momenta_near
from trackkit.core.perigees import Tracks
from trackkit.core.stacks import Array, apply, dot, invert

_REACH = 100.0  # mm from the beam: a fit that goes further is given up


class Pairs(NamedTuple):
    """A table with a row for each pair. The positive track comes first. Units are mm and GeV.

    Where the vertex fit fails, ``chi2`` is infinite and the vertex is put on the beam.
    """

    event: Array  # (n,) the event's place in the list
    tracks: Array  # (n, 2) the tracks' places in that event
    at_perigee: Array  # (2, n, 3) px, py, pz of both tracks, where they pass the beam
    at_vertex: Array  # (2, n, 3) the same at their vertex
    pt: Array  # (2, n) their transverse momenta
    d0: Array  # (2, n) their impact parameters
    d0_error: Array
    vertex: Array  # (n, 3)
    chi2: Array  # (n,) of the vertex, for one degree of freedom
    flight: Array  # (n,) from the beam to the vertex, along the pair's transverse momentum
    flight_error: Array
    aside: Array  # (n,) by how much the pair's line of flight misses the beam


def pair_up(found: Sequence[Any], field: float) -> Pairs:
    """The pairs of each event, from a list of what `tk.finding.reconstruct` found."""
    tracks = [np.argwhere(np.outer(f.perigees[:, 4] > 0, f.perigees[:, 4] < 0)) for f in found]
    event = np.repeat(np.arange(len(found)), [len(own) for own in tracks])
    first = np.cumsum([0, *(len(f.perigees) for f in found)])
    rows = np.concatenate(tracks) + first[event, None]
    perigees, covs = (np.concatenate([getattr(f, k) for f in found]) for k in ("perigees", "covs"))
    both = Tracks.checked(perigees, covs, field).select(rows)

    end, converged = _vertices(both)
    momenta = np.where(converged[:, None, None], end.momenta, both.perigees[..., 2:])
    vertex = np.where(converged[:, None], end.position, _on_beam(both))
    at_vertex = _vectors(momenta)
    along = at_vertex.sum(axis=0) * [1, 1, 0]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    return Pairs(
        event=event,
        tracks=np.concatenate(tracks),
        at_perigee=_vectors(both.perigees[..., 2:]),
        at_vertex=at_vertex,
        pt=np.hypot(at_vertex[..., 0], at_vertex[..., 1]),
        d0=perigees[rows.T, 0],
        d0_error=np.sqrt(covs[rows.T, 0, 0]),
        vertex=vertex,
        chi2=np.where(converged, end.chi2, np.inf),
        flight=dot(vertex, along),
        flight_error=np.sqrt(np.where(converged, dot(along, apply(end.cov, along)), np.inf)),
        aside=np.abs(np.cross(vertex, along)[:, 2]),
    )


class _Point(NamedTuple):
    pairs: Tracks
    position: Array
    momenta: Array
    cov: Array
    chi2: Array
    distance: Array


def _vertices(pairs: Tracks) -> tuple[_Point, Array]:
    """Billoir's steps from the beam, for all pairs at once: `tk.vertex.fit` takes one vertex."""

    def step(pairs: Tracks, position: Array, momenta: Array) -> _Point:
        rows = pairs.linearise(position[:, None], momenta)
        design = rows.design.reshape(-1, 10, 3)
        residual = rows.residual.reshape(-1, 10)
        cov, ok = invert(design.mT @ design)
        pull = apply(design.mT, residual)
        move = apply(cov, pull)
        ok = ok & (np.hypot(*(position + move)[:, :2].T) < _REACH)
        distance = np.where(ok, np.sqrt(np.abs(dot(move, pull))), np.nan)
        chi2 = rows.chi2(move[:, None]).sum(axis=1)
        return _Point(pairs, position + move, rows.local(move[:, None]), cov, chi2, distance)

    start = _on_beam(pairs)
    first = step(pairs, start, momenta_near(start[:, None], pairs.perigees, pairs.field))
    end, converged, _ = gauss_newton(first, lambda here: step(*here[:3]), 8, tolerance=0.1)
    return end, converged


def _on_beam(pairs: Tracks) -> Array:
    return np.outer(pairs.perigees[..., 1].mean(axis=1), [0, 0, 1])


def _vectors(momenta: Array) -> Array:
    """px, py and pz ``(2, n, 3)``, from phi, theta and q/p ``(n, 2, 3)``."""
    phi, theta, q_over_p = momenta.T
    direction = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    return np.stack(direction, axis=-1) / np.abs(q_over_p)[..., None]
