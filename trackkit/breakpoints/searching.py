"""Several breaks on one track: cut it at the best one, and look again in the pieces."""

from __future__ import annotations

from bisect import insort
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.model import Model
from ..core.record import Record
from ..core.stacks import Array
from ..helix import Detector
from .result import Scan
from .scanning import Free, scan

_ROUNDS = 3  # of moving each break between its neighbours; more seldom change anything
_MOST_BREAKS = 1000
_MOST_HITS = 2_000_000  # in a batch: the scan of every piece is kept


@dataclass(frozen=True, eq=False, repr=False)
class Found(Record):
    """The breaks of a track, in order along it. Each is fitted to the hits between its neighbours.

    In a batch, every track has ``most`` rows: those past its ``count`` are NaN, with plane -1.

    Attributes
    ----------
    count : (...,)
    plane : (..., breaks)
        Each break is just after the hit of this plane.
    drop : (..., breaks)
    significance : (..., breaks, len(free))
    before, after : (..., breaks, dim)
    ok : (...,)
    names, free
        All as in `Scan`.
    """

    count: Array
    plane: Array
    drop: Array
    significance: Array
    before: Array
    after: Array
    ok: Array
    names: tuple[str, ...]
    free: tuple[str, ...]


def search(
    model: Model | Detector,
    hits: ArrayLike,
    free: Free,
    *,
    threshold: float,
    most: int = 5,
    **options: Any,
) -> Found:
    """Find up to ``most`` breaks on each track.

    The track is cut where a break lowers the chi-square most, if by more than ``threshold``, and
    the pieces are refitted and scanned in turn. One break biases the search for another, so after
    each cut every break moves to its best place between its neighbours. At the end, any that no
    longer pass the threshold are removed.

    Parameters
    ----------
    model, hits, free, **options
        As for `scan`.
    threshold
        Take it from the largest `Scan.drop` of simulated tracks that have no break.
    most
        The most breaks on one track, up to 1,000. A batch has at most two million hits.

    Returns
    -------
    Found
        ``count`` ``(...,)``, ``plane`` and ``drop`` ``(..., breaks)``, and ``before`` and ``after``
        ``(..., breaks, dim)``.

    Examples
    --------
    >>> model, hits = tk.line(np.arange(10), 0.01, 0.0), [0, 0, 0, 0, 1, 2, 3, 3, 3, 3]
    >>> tk.breakpoints.search(model, hits, "II", threshold=15).plane
    array([3, 6])
    """
    threshold = checks.scalar("threshold", threshold)
    most = checks.count("most", most)
    checks.at_most("most", most, _MOST_BREAKS, "breaks on a track")
    hits = checks.numbers("hits", hits)
    checks.at_most("hits", hits.size, _MOST_HITS, "hits in a search", "Take the tracks in parts.")
    if hits.ndim > 1:
        checks.room_for("hits, most", len(hits), 20 * most)
    whole = scan(model, hits, free, **options)
    pieces = _Pieces(model, hits, whole, options)
    # A track's edges are -1, its breaks and its last plane. A piece is (one edge, a later one].
    edges = [[-1, model.planes - 1] for _ in range(pieces.tracks)]

    growing = list(range(pieces.tracks))
    for _ in range(most):
        pieces.prepare((t, *ends) for t in growing for ends in pairwise(edges[t]))
        growing = [t for t in growing if _add(pieces, t, edges[t], threshold)]
        _settle(pieces, edges, growing)
    shrinking = list(range(pieces.tracks))
    while shrinking:
        pieces.prepare((t, *ends) for t in shrinking for ends in _neighbours(edges[t]))
        shrinking = [t for t in shrinking if _remove(pieces, t, edges[t], threshold)]
        _settle(pieces, edges, shrinking)
    return _collect(pieces, edges, whole, most)


class _Piece(NamedTuple):
    """The scan of some consecutive planes of one track. ``drop`` is zero where undetermined."""

    drop: Array
    significance: Array
    before: Array
    after: Array


class _Pieces(dict[tuple[int, int, int], _Piece]):
    """Scans by (track, edge, later edge). Each is made once, in a batch with others."""

    def __init__(
        self, model: Model | Detector, hits: ArrayLike, whole: Scan, options: dict[str, Any]
    ) -> None:
        self.model = model
        self.free = whole.free
        self.options = options
        self.single = whole.chi2.ndim == 1
        self.hits = self._batched(checks.numbers("hits", hits))
        self.tracks = len(self.hits)
        self._store([(t, -1, model.planes - 1) for t in range(self.tracks)], whole)

    def prepare(self, keys: Iterable[tuple[int, int, int]]) -> None:
        """Scan those of these pieces that are new."""
        new = [key for key in keys if key not in self]
        if not new:
            return
        track, first, last = np.array(new).T
        planes = np.arange(self.model.planes)
        hits = self.hits[track]
        hits[(planes <= first[:, None]) | (planes > last[:, None])] = np.nan
        model = self.model.select(track) if isinstance(self.model, Model) else self.model
        options = self._options_for(track, at_the_end=last == planes[-1])
        self._store(new, scan(model, hits, self.free, **options))

    def _options_for(self, track: Array, at_the_end: Array) -> dict[str, Any]:
        """The options of a helix fit, for pieces of these tracks."""
        options = dict(self.options)
        options.pop("start", None)  # it describes the first piece only
        if options.get("side") is not None:
            options["side"] = self._batched(checks.numbers("side", options["side"]))[track]
        for name in ("momentum", "energy"):
            if options.get(name) is not None:
                of_each_track = np.broadcast_to(checks.numbers(name, options[name]), self.tracks)
                options[name] = of_each_track[track]
        if options.get("energy") is not None:  # the calorimeter sees the last piece only
            options["energy"] = np.where(at_the_end, options["energy"], np.nan)
        return options

    def _batched(self, array: Array) -> Array:
        return array[None] if self.single else array

    def _store(self, keys: list[tuple[int, int, int]], result: Scan) -> None:
        parts = [np.nan_to_num(result.drop), result.significance, result.before, result.after]
        if result.chi2.ndim == 1:
            parts = [part[None] for part in parts]
        self.update(zip(keys, map(_Piece, *parts), strict=True))


def _neighbours(edges: list[int]) -> list[tuple[int, int]]:
    """The edges on the two sides of each break."""
    return list(zip(edges, edges[2:], strict=False))


def _add(pieces: _Pieces, track: int, edges: list[int], threshold: float) -> bool:
    """Cut at the best break of any piece, if it passes the threshold."""
    drop = np.max([pieces[track, first, last].drop for first, last in pairwise(edges)], axis=0)
    passes = bool(drop.max() > threshold)
    if passes:
        insort(edges, int(drop.argmax()))
    return passes


def _remove(pieces: _Pieces, track: int, edges: list[int], threshold: float) -> bool:
    """Take out the weakest break, if it fails the threshold."""
    drops = [found.drop for found in _breaks(pieces, track, edges)]
    fails = bool(drops and min(drops) <= threshold)
    if fails:
        del edges[1 + int(np.argmin(drops))]
    return fails


def _settle(pieces: _Pieces, edges: list[list[int]], tracks: list[int]) -> None:
    """Move each break of these tracks in turn to its best place between its neighbours."""
    breaks = max((len(edges[t]) - 2 for t in tracks), default=0)
    for _, i in product(range(_ROUNDS), range(1, breaks + 1)):
        keys = [(t, edges[t][i - 1], edges[t][i + 1]) for t in tracks if i + 1 < len(edges[t])]
        pieces.prepare(keys)
        for track, first, last in keys:
            drop = pieces[track, first, last].drop
            if drop.any():
                edges[track][i] = int(drop.argmax())


def _breaks(pieces: _Pieces, track: int, edges: list[int]) -> list[_Piece]:
    """For each break, the values of the piece between its neighbours, at its own plane."""
    found = []
    for plane, (first, last) in zip(edges[1:-1], _neighbours(edges), strict=True):
        found.append(_Piece(*(part[plane] for part in pieces[track, first, last])))
    return found


def _collect(pieces: _Pieces, edges: list[list[int]], whole: Scan, most: int) -> Found:
    """The result, with ``most`` rows for each track of a batch."""
    rows = (pieces.tracks, most)
    count = np.array([len(own) - 2 for own in edges], dtype=int)
    plane = np.full(rows, -1)
    drop = np.full(rows, np.nan)
    significance = np.full((*rows, len(whole.free)), np.nan)
    before = np.full((*rows, len(whole.names)), np.nan)
    after = before.copy()
    for t, own in enumerate(edges):
        plane[t, : count[t]] = own[1:-1]
        for i, found in enumerate(_breaks(pieces, t, own)):
            drop[t, i], significance[t, i], before[t, i], after[t, i] = found
    if pieces.single:  # no axis of tracks, and no empty rows
        count = count[0]
        plane, drop, significance, before, after = (
            part[0, :count] for part in (plane, drop, significance, before, after)
        )
    return Found(count, plane, drop, significance, before, after, whole.ok, whole.names, whole.free)
