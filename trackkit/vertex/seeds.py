"""Pairs of tracks that meet, as the seeds of vertices: those closest in z0 come first."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..core.helix import meeting_points
from ..core.perigees import Tracks
from ..core.stacks import Array
from .screen import Screen

_RIVALS = 48  # seeds that compete at a time
_PARTNERS = 200  # the most that a track tries on each side in z0, which keeps the cost linear
_LARGEST_BATCH = 2048  # pairs
_LOOSE = 4  # times the cut, for a seed: its point is on one track and not yet fitted


class Seed(NamedTuple):
    """Two tracks and where they meet. ``near`` tracks pass there too, ``margins`` under the cut."""

    pair: Array
    point: Array
    near: Array
    margins: Array


def seeds(tracks: Tracks, screen: Screen, free: Array, cut: float, reach: float) -> Iterator[Seed]:
    """The best supported seed, again and again. The caller updates ``free`` between them."""
    meetings = _meetings(tracks, screen, free, cut, reach)
    rivals: list[Seed] = []
    while True:
        rivals = [seed for seed in rivals if free[seed.pair].all()]
        for pair, point in islice(meetings, _RIVALS - len(rivals)):
            near = np.flatnonzero(free & screen.may_pass(point, cut))
            margins = cut - tracks.select(near).chi2_at(point)
            rivals.append(Seed(pair, point, near[margins > 0], margins[margins > 0]))
        if not rivals:
            return
        support = [seed.margins @ free[seed.near] for seed in rivals]
        yield rivals.pop(np.argmax(support))


def _meetings(
    tracks: Tracks, screen: Screen, free: Array, cut: float, reach: float
) -> Iterator[tuple[Array, Array]]:
    """Each pair of free tracks that meets, and the point."""
    pairs = _pairs(tracks.perigees[:, 1], free)
    size = _RIVALS
    while batch := list(islice(pairs, size)):
        meeting, points = _meet(tracks, screen, np.array(batch), _LOOSE * cut, reach)
        for pair, point in zip(meeting, points, strict=True):
            if free[pair].all():
                yield pair, point
        if len(meeting) < _RIVALS / 2:  # few meet, so try more at a time
            size = min(2 * size, _LARGEST_BATCH)


def _pairs(z0: Array, free: Array) -> Iterator[tuple[int, int]]:
    """Pairs of free tracks in the order of their distance in z0, made only when they are needed."""
    order = np.argsort(z0, kind="stable").tolist()
    z = z0[order].tolist()
    # For each track, the nearest partner above it that it has not tried, and how many it has.
    queue = [(z[i + 1] - z[i], i, i + 1, 0) for i in range(len(z) - 1)]
    heapq.heapify(queue)
    while queue:
        _, lower, upper, tried = heapq.heappop(queue)
        if not free[order[lower]]:
            continue
        if free[order[upper]]:
            yield order[lower], order[upper]
            tried += 1
        upper += 1
        while upper < len(z) and not free[order[upper]]:
            upper += 1
        if upper < len(z) and tried < _PARTNERS:
            heapq.heappush(queue, (z[upper] - z[lower], lower, upper, tried))


def _meet(
    tracks: Tracks, screen: Screen, pairs: Array, cut: float, reach: float
) -> tuple[Array, Array]:
    """Those ``pairs`` whose two tracks pass near one point, and the best such point of each."""
    first, second = tracks.perigees[pairs.T]
    on_first = meeting_points(first, second, tracks.field)
    on_second = meeting_points(second, first, tracks.field)
    points = np.concatenate([on_first, on_second], axis=1)
    possible = np.hypot(points[..., 0], points[..., 1]) <= reach
    for track in pairs.T:
        possible &= screen.select(track[:, None]).may_pass(points, cut)

    chi2 = np.full(possible.shape, np.inf)
    pair_of_point = np.nonzero(possible)[0]
    both = tracks.select(pairs[pair_of_point]).chi2_at(points[possible]).sum(axis=-1)
    chi2[possible] = np.nan_to_num(both, nan=np.inf)
    meet = chi2.min(axis=1) < cut
    return pairs[meet], points[meet, chi2[meet].argmin(axis=1)]
