"""The one loop of every non-linear fit: linearise, solve, step, and repeat (Gauss-Newton).

A *point* is a NamedTuple of the caller's. It holds parameters and the linear fit made there, and
has the field ``distance``: the step that this fit asks for, in units of its error. That is
√(δᵀ W δ), or the largest |δ|/error of the components. NaN gives a track up.

For one problem ``distance`` is a number, and the other fields may be anything. In a batch it is
``(tracks,)``, and every array of the point, also in a NamedTuple inside it, has tracks as its first
axis. Tracks drop out as they end, so a point should carry their data or their indices.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .stacks import Array

Point = TypeVar("Point", bound=Any)

TOLERANCE = 1e-3  # in standard errors: such a step gains 1e-6 in chi-square


def gauss_newton(
    start: Point, advance: Callable[[Point], Point], iterations: int, tolerance: float = TOLERANCE
) -> tuple[Point, Any, Any]:
    """Step each track until its ``distance`` is at most ``tolerance``.

    Parameters
    ----------
    start
        The point of the first linear fit.
    advance
        Takes a point's step, and returns the point of the linear fit made there.
    iterations
        The most linear fits for a track, the first included.

    Returns
    -------
    end
        Each track's last point. Its step has not been taken.
    converged, iterations : (tracks,), or a bool and an int for one problem
    """
    here = start
    tracks = np.arange(np.size(start.distance))  # those that are still going
    counts = np.zeros(len(tracks), dtype=int)
    ended = []
    for count in range(1, iterations + 1):
        counts[tracks] = count
        going = np.atleast_1d(here.distance > tolerance)
        if count == iterations or not going.any():
            break
        if not going.all():
            ended.append((tracks[~going], select(here, ~going)))
            tracks = tracks[going]
            here = select(here, going)
        here = advance(here)
    end = _merge([*ended, (tracks, here)])
    converged = end.distance <= tolerance
    if np.ndim(converged):
        return end, converged, counts
    return end, bool(converged), count


def halving(
    move: Callable[[Point, float], Point],
    pays: Callable[[Point, Point, float], Any],
    most: int = 12,
) -> Callable[[Point], Point]:
    """An ``advance`` that halves each track's step until it pays (a backtracking line search).

    ``move(here, fraction)`` takes that fraction of the step, and ``pays(here, there, fraction)``
    judges each track. One that ``most`` halvings do not help is given up where it was.
    """

    def advance(here: Point, halvings: int = 0) -> Point:
        if halvings > most:  # give up, with NaN in the shape that the distance has
            return here._replace(distance=here.distance * np.nan)
        there = move(here, 0.5**halvings)
        good = np.atleast_1d(pays(here, there, 0.5**halvings))
        if good.all():
            return there
        if not good.any():
            return advance(here, halvings + 1)
        shorter = advance(select(here, ~good), halvings + 1)
        return _merge(
            [(np.flatnonzero(good), select(there, good)), (np.flatnonzero(~good), shorter)]
        )

    return advance


def select(point: Point, tracks: Array) -> Point:
    """Some tracks of a batch's point."""
    return _each_array(lambda array: array[tracks], point)


def _merge(parts: Sequence[tuple[Array, Point]]) -> Point:
    """One point in the order of the tracks, from pairs of track indices and their point."""
    tracks, points = zip(*parts, strict=True)
    if len(points) == 1:
        return points[0]
    order = np.argsort(np.concatenate(tracks))
    return _each_array(lambda *arrays: np.concatenate(arrays)[order], *points)


def _each_array(function: Callable[..., Array], first: Any, *others: Any) -> Any:
    """Apply a function field by field. What is neither an array nor a NamedTuple is shared."""
    if hasattr(first, "_make"):  # a NamedTuple
        fields = zip(first, *others, strict=True)
        return first._make(_each_array(function, *field) for field in fields)
    if isinstance(first, np.ndarray) and first.ndim:
        return function(first, *others)
    return first
