"""Billoir's vertex fit: linearise, eliminate the momenta, step, and repeat."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.elimination import Eliminated
from ..core.gauss_newton import TOLERANCE, gauss_newton
from ..core.helix import meeting_points
from ..core.perigees import Tracks, checked_field, checked_point
from ..core.stacks import Array
from .beam import Beam
from .result import (
    ParallelTracks,
    Vertex,
    chi2_at,
    invert_weight,
    normal_equations,
    require_enough,
    solve,
)
from .sizes import checked_tracks

_SAMPLE = 8  # tracks that choose the start
_RIVAL = 100  # a crossing is followed if its chi-square is within this factor of the best
_PARALLEL = 1e-12  # rad: an angle that is rounding error


def fit(
    perigees: ArrayLike,
    covs: ArrayLike,
    field: float | None = None,
    beam_spot: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    start: ArrayLike | None = None,
    iterations: int = 50,
) -> Vertex:
    """Find the point that the tracks come from, and their momenta there.

    Parameters
    ----------
    perigees : (tracks, 5)
        d0 and z0 (mm), phi and theta (rad), and q/p (1/GeV), about the z axis; up to a million.
    covs : (tracks, 5, 5), or (5, 5) for all
    field
        In tesla, along +z. It may be zero or negative. If it is left out, 2 T is assumed with a
        warning.
    beam_spot : (position, cov), optional
        One more measurement of the vertex, ``(3,)`` and ``(3, 3)``.
    start : (3,), optional
        Where to begin. By default, the best of the points at which pairs of tracks cross. Two
        circles cross twice: the fit keeps the smaller chi-square; a start can ask for the other.
    iterations
        The most steps to take. If they are not enough, ``converged`` is false.

    Returns
    -------
    Vertex
        ``position`` ``(3,)``, ``cov`` ``(3, 3)``, ``momenta`` ``(tracks, 3)``, ``chi2``, ``ndf``
        and ``converged``.

    Raises
    ------
    ValueError
        For one track without a beam spot, parallel tracks, or a covariance that is not positive.

    Examples
    --------
    >>> tracks = tk.vertex.perigee([30, 40, 5], [[0.7, 1.2, 1], [1.1, 1.5, -2]], field=2.0)
    >>> cov = np.diag([0.05, 0.1, 1e-3, 1e-3, 0.01]) ** 2
    >>> tk.vertex.fit(tracks, cov, field=2.0).position.round(6)
    array([30., 40.,  5.])
    """
    tracks = checked_tracks(perigees, covs, checked_field(field))
    beam = Beam.checked(beam_spot)
    point = None if start is None else checked_point("start", start)
    return fit_checked(tracks, beam, point, checks.count("iterations", iterations))


def fit_checked(tracks: Tracks, beam: Beam, start: Array | None, iterations: int = 50) -> Vertex:
    """`fit`, for arguments that are already checked."""
    require_enough("perigees", len(tracks.perigees), beam)
    if not beam.rows:
        _require_an_angle(tracks)
    starts = [start] if start is not None else _starts(tracks, beam)
    descents = [_descend(tracks, beam, point, iterations) for point in starts]
    end, converged, steps = min(descents, key=lambda descent: descent[0].chi2)
    return solve(end.position, end.rows, beam, tracks.field, converged, steps, move=converged)


class _Point(NamedTuple):
    """A position, and the normal equations of a step from there."""

    position: Array
    rows: Eliminated
    chi2: float
    weight: Array
    pull: Array
    damping: float
    distance: float


def _descend(tracks: Tracks, beam: Beam, start: Array, iterations: int) -> tuple[_Point, bool, int]:
    """Gauss-Newton steps: where they end, whether that is a minimum, and how many they are."""

    def point(position: Array, momenta: Array, damping: float) -> _Point:
        rows = tracks.linearise(position, momenta)
        chi2 = chi2_at(position, rows, beam)
        weight, pull = normal_equations(position, rows, beam)
        # A chi-square of millions has too few digits to show the gain of the smallest steps.
        squared = pull @ invert_weight(weight)[0] @ pull / max(1.0, TOLERANCE**2 * chi2)
        return _Point(position, rows, chi2, weight, pull, damping, abs(squared) ** 0.5)

    def advance(here: _Point) -> _Point:
        position, rows, chi2, weight, pull, damping, _ = here
        step = invert_weight(weight + damping * np.eye(3))[0] @ pull
        there = point(position + step, rows.local(step), damping)
        # Along tracks that nearly touch, the chi-square curves more than the weight says, and a
        # step overshoots. The curvature that this step missed damps the next, as in Levenberg's
        # method. It changes the path only, not the minimum or its covariance.
        promised = 2 * step @ pull - step @ weight @ step
        gained = chi2 - there.chi2
        missed_curvature = (promised - gained) / (step @ step)
        damping = min(max(missed_curvature, damping / 10), np.trace(weight))
        if gained > -(TOLERANCE**2):
            return there._replace(damping=damping)
        # A step may also fail because the momenta were not yet the best for the old position.
        return point(position, rows.local_step, damping)

    first = point(start, tracks.linearise(start).local_step, 0.0)
    end, converged, fits = gauss_newton(first, advance, iterations + 1)  # a fit after each step
    return end, converged, min(fits, iterations)


def _starts(tracks: Tracks, beam: Beam) -> list[Array]:
    """The most promising meeting point of a few tracks; for two tracks, each crossing as well."""
    if beam.rows:
        return [beam.position]
    n = len(tracks.perigees)
    sample = tracks.select(np.linspace(0, n - 1, min(n, _SAMPLE)).astype(int))
    points = meeting_points(sample.perigees[:-1], sample.perigees[1:], tracks.field).reshape(-1, 3)
    cost = np.nan_to_num(sample.chi2_at(points).sum(axis=-1), nan=np.inf)
    best = int(np.argmin(cost))
    crossings = (0, 1) if n == 2 else ()
    rivals = [i for i in crossings if i != best and cost[i] < _RIVAL * (1 + cost[best])]
    return [points[i] for i in (best, *rivals)]


def _require_an_angle(tracks: Tracks) -> None:
    """Parallel straight tracks meet at infinity, and a fit would follow them there."""
    _, _, phi, theta, q_over_p = tracks.perigees.T
    if np.any(tracks.field * q_over_p):
        return
    directions = np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    if np.abs(np.cross(directions, directions[0])).max() < _PARALLEL:
        raise ParallelTracks(
            "perigees: expected tracks that meet at an angle, got parallel straight tracks"
        )
