"""An alignment problem: its planes and tracks, as rows of a least-squares fit.

A moved hit measures its track at the z to which it was lifted. Chi-square is the least sum of the
squared pulls of hits and kinks, so it is one function of all six parameters, whichever are fitted.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core import checks
from ..core.elimination import eliminate
from ..core.stacks import Array, apply
from ..hits import Hits
from .paths import Paths, fit_helices, fit_lines
from .rigid import PARAMETERS, MovedHits, derivatives, moved

_MOST_PLANES = 500  # the time for a track grows as the cube of the planes
_CHUNK = 2**17  # numbers in the derivatives of one chunk of tracks: few enough for the cache


@dataclass(frozen=True)
class Chunk:
    """Some tracks, linearised about their paths without kinks. Axes: track, coordinate, plane."""

    tracks: slice
    paths: Paths
    z: Array  # (tracks, 1, planes): of the moved hits, counted from the first plane
    residual: Array  # moved hit minus path; NaN where missing
    shared: Array  # the residual's derivatives by its own plane's parameters, on a last axis
    whiten: Array  # (tracks, coordinates, planes, planes): makes the hits independent
    ndf: Array  # (tracks,); zero for a track that can say nothing about the planes

    def normal_equations(self, used: Array) -> tuple[Array, Array]:
        """Those of a step of the planes, once the paths of the ``used`` tracks are eliminated."""
        _, _, rows, own = self.paths.design.shape
        planes, kinds = self.shared.shape[2:]
        whiten = self.whiten[used]
        local = self.paths.design[used].reshape(-1, rows, own)
        shared = whiten[..., None] * self.shared[used][:, :, None]
        shared = shared.reshape(-1, rows, planes * kinds)
        residual = apply(whiten, np.nan_to_num(self.residual[used])).reshape(-1, rows)
        # The parameters are to cancel the residual, hence its sign.
        return eliminate(local, shared, -residual).normal_equations()


@dataclass(frozen=True)
class Problem:
    """What `align` and `write_mille` share. Parameters are ordered by plane, then by name."""

    hits: Hits
    sigma: Array  # (tracks, coordinates, planes)
    scatter: Array  # (tracks, planes)
    names: tuple[str, ...]
    centre: Array
    fixed: list[int]
    constraints: Array  # (constraints, planes, names): these sums...
    targets: Array  # ...have these values
    field: Array  # (tracks,), in tesla
    bends: str  # "x" or "y"; empty if no track is in a field
    from_kinks: Array  # (planes, planes - 1)

    @property
    def columns(self) -> list[int]:
        """Where the fitted parameters are among all six."""
        return [PARAMETERS.index(name) for name in self.names]

    def chunks(self, values: Array, idealised: bool = False) -> Iterator[Chunk]:
        """All tracks, on planes with the ``values`` ``(planes, 6)``.

        ``idealised`` derivatives make the free modes exactly free. A rotation's levers are then
        those of the paths, not of the noisy hits, and a helix responds as a parabola would.
        """
        measured = coordinates(self.hits)
        size = max(8, _CHUNK // (self.hits.planes**2 * len(self.names)))
        for first in range(0, self.hits.tracks, size):
            tracks = slice(first, first + size)
            hits = moved(self.hits.z, measured[tracks], values, self.centre, bool(self.bends))
            yield self._linearised(tracks, hits, idealised)

    def spare_hits(self, seen: Array, tracks: slice = slice(None)) -> Array:
        """For each track and coordinate, how many more hits it has than its path has parameters."""
        spare = seen.sum(axis=-1) - 2
        if self.bends:
            spare[:, "xy".index(self.bends)] -= self.field[tracks] != 0
        return spare

    def _linearised(self, tracks: slice, hits: MovedHits, idealised: bool) -> Chunk:
        seen = ~np.isnan(hits.position)
        count = seen.shape[1]
        weight = np.divide(1, self.sigma[tracks], out=np.zeros(seen.shape), where=seen)
        whiten = _whitening(weight, self.scatter[tracks], self.from_kinks)
        z = self.hits.z - self.hits.z[0] + np.nan_to_num(hits.lift)
        if self.bends:
            from_middle = z - np.ptp(self.hits.z) / 2
            bent = "xy".index(self.bends)
            field = self.field[tracks]
            paths = fit_helices(from_middle, hits.position, whiten, field, bent, idealised)
        else:
            paths = fit_lines(z, hits.position, whiten)

        lever = np.nan_to_num(hits.lever)
        if idealised:
            lever[:, :count] = paths.position - self.centre[:count, None]
        slope = np.nan_to_num(paths.slope)
        table = derivatives(lever[:, 0], lever[:, 1], slope[:, 0], slope[:, -1])
        spare = self.spare_hits(seen, tracks)
        usable = paths.followed & np.all(spare >= 0, axis=1)
        return Chunk(
            tracks=tracks,
            paths=paths,
            z=z,
            residual=hits.position - paths.position,
            shared=table[..., :count, self.columns].swapaxes(1, 2),
            whiten=whiten,
            ndf=np.where(usable, spare.sum(axis=1), 0),
        )


def _whitening(weight: Array, scatter: Array, from_kinks: Array) -> Array:
    """R with Rᵀ R = V⁻¹, for the covariance V of the hits: their errors and the kinks.

    ``weight`` is 1/σ, and zero for a missing hit. Tracks that are alike share the work.
    """
    planes = weight.shape[-1]
    widths = np.concatenate(np.broadcast_arrays(weight, scatter[:, None]), axis=-1)
    distinct, kind = _distinct_rows(widths.reshape(-1, 2 * planes))
    own = distinct[:, :planes]
    kinks = distinct[:, planes:-1]
    # In units of the hits' errors, V = 1 + S Sᵀ. The QR decomposition of 1 above Sᵀ has a root of
    # V⁻¹ in the upper half of its Q, and never forms that square.
    S = own[:, :, None] * from_kinks * kinks[:, None, :]
    unit = np.broadcast_to(np.eye(planes), (len(S), planes, planes))
    Q = np.linalg.qr(np.concatenate([unit, S.mT], axis=-2)).Q
    return (Q[:, :planes].mT * own[:, None, :])[kind].reshape(*weight.shape, planes)


def _distinct_rows(table: Array) -> tuple[Array, Array]:
    """The distinct rows, and each row's index among them. Comparing bytes is the quick way."""
    table = np.ascontiguousarray(table)
    as_bytes = table.view(f"V{table[0].nbytes}").ravel()
    _, first, index = np.unique(as_bytes, return_index=True, return_inverse=True)
    return table[first], index


def coordinates(hits: Hits) -> Array:
    """x, and y if there is one, as ``(tracks, coordinates, planes)``."""
    if not isinstance(hits, Hits):
        raise ValueError(f"hits: expected Hits(z, x, y), got {type(hits).__name__}")
    return np.stack([hits.x] if hits.y is None else [hits.x, hits.y], axis=1)


def kink_levers(z: Array) -> Array:
    """How far a unit kink in each plane but the last moves a track, ``(planes, planes - 1)``."""
    advice = "Take a part of the detector at a time."
    checks.at_most("hits", len(z), _MOST_PLANES, "planes", advice)
    return np.maximum(z[:, None] - z[:-1], 0)
