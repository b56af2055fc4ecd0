"""Several breaks on one track: cut it at the best one, and look again in the pieces."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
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

_SWEEPS = 3  # of moving each break between its neighbours; more seldom change anything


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
        The most breaks on one track.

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
    threshold, most = checks.scalar("threshold", threshold), checks.count("most", most)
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
        self.model, self.free, self.options = model, whole.free, options
        self.single = whole.chi2.ndim == 1
        self.hits = self._batched(checks.numbers("hits", hits))
        self.tracks = len(self.hits)
        self._store([(t, -1, model.planes - 1) for t in range(self.tracks)], whole)

    def prepare(self, keys: Iterable[tuple[int, int, int]]) -> None:
        """Scan those of these pieces that are new."""
        if not (new := [key for key in keys if key not in self]):
            return
        track, first, last = np.array(new).T
        hits, k = self.hits[track], np.arange(self.model.planes)
        hits[(k <= first[:, None]) | (k > last[:, None])] = np.nan
        model, options = self.model, dict(self.options)
        options.pop("start", None)  # it describes the first piece only
        if isinstance(model, Model):
            model = model.select(track)
        if options.get("side") is not None:
            options["side"] = self._batched(checks.numbers("side", options["side"]))[track]
        for name in ("momentum", "energy"):
            if options.get(name) is not None:
                options[name] = np.broadcast_to(checks.numbers(name, options[name]), self.tracks)[
                    track
                ]
        if options.get("energy") is not None:  # the calorimeter sees the last piece only
            options["energy"] = np.where(last == k[-1], options["energy"], np.nan)
        self._store(new, scan(model, hits, self.free, **options))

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
    if passes := bool(drop.max() > threshold):
        edges[:] = sorted([*edges, int(drop.argmax())])
    return passes


def _remove(pieces: _Pieces, track: int, edges: list[int], threshold: float) -> bool:
    """Take out the weakest break, if it fails the threshold."""
    drops = [drop for drop, *_ in _breaks(pieces, track, edges)]
    if fails := bool(drops and min(drops) <= threshold):
        del edges[1 + int(np.argmin(drops))]
    return fails


def _settle(pieces: _Pieces, edges: list[list[int]], tracks: list[int]) -> None:
    """Move each break of these tracks in turn to its best place between its neighbours."""
    breaks = max((len(edges[t]) - 2 for t in tracks), default=0)
    for i in list(range(1, breaks + 1)) * _SWEEPS:
        keys = [(t, edges[t][i - 1], edges[t][i + 1]) for t in tracks if i + 1 < len(edges[t])]
        pieces.prepare(keys)
        for key in keys:
            if pieces[key].drop.any():
                edges[key[0]][i] = int(pieces[key].drop.argmax())


def _breaks(pieces: _Pieces, track: int, edges: list[int]) -> list[list[Array]]:
    """For each break, the values of a `_Piece` at its plane."""
    places = zip(edges[1:-1], _neighbours(edges), strict=True)
    return [[part[k] for part in pieces[track, first, last]] for k, (first, last) in places]


def _collect(pieces: _Pieces, edges: list[list[int]], whole: Scan, most: int) -> Found:
    rows, dim = (pieces.tracks, most), len(whole.names)
    count, plane = np.array([len(own) - 2 for own in edges], dtype=int), np.full(rows, -1)
    parts = [np.full(rows + shape, np.nan) for shape in ((), (len(whole.free),), (dim,), (dim,))]
    for t in np.flatnonzero(count).tolist():
        plane[t, : count[t]] = edges[t][1:-1]
        for i, values in enumerate(_breaks(pieces, t, edges[t])):
            for part, value in zip(parts, values, strict=True):
                part[t, i] = value
    if pieces.single:
        plane, *parts = (part[0, : count[0]] for part in (plane, *parts))
        count = count[0]
    drop, significance, before, after = parts
    return Found(count, plane, drop, significance, before, after, whole.ok, whole.names, whole.free)
