"""Triplet seeds: a track's first three hits, found by cuts that follow from its pT and its d0.

Two hits make a doublet if a track within the limits can turn from the one's azimuth to the other's.
Two doublets make a triplet if they share their middle hit and climb at the same dip angle. The
circle through the three then gives pT and d0. Each cut leaves room for scattering and hit errors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.helix import arc
from ..core.record import Record
from ..core.stacks import Array
from ..helix import Detector
from ..physics import BENDING, PION, highland
from . import arguments
from .branching import Limit, within
from .cloud import Cloud

Momentum = Callable[[Array, Array, Array, float], ArrayLike]

_ROOM = 4.0  # standard deviations that each cut leaves
_CHUNK = 20_000  # triplets at a time, to fit the cache
_ADVICE = (
    ", got {got:,}: the event is too crowded. Raise min_pt, lower max_d0 or max_holes, or "
    "reconstruct a sector at a time."
)
_DOUBLETS = Limit(2_000_000, "points: expected at most {most:,} doublets" + _ADVICE)
_TRIPLETS = Limit(5_000_000, "points: expected at most {most:,} triplets" + _ADVICE)
_SEEDS = Limit(200_000, "points: expected at most {most:,} seeds" + _ADVICE)


@dataclass(frozen=True, eq=False, repr=False)
class Seeds(Record):
    """Triplets of hits from which tracks may grow.

    Attributes
    ----------
    index : (seeds, 3)
        Rows of the event's points, from the inside out.
    q_over_pt : (seeds,)
        In 1/GeV, from the circle through the three.
    """

    index: Array
    q_over_pt: Array

    def __len__(self) -> int:
        return len(self.index)


def triplets(
    barrel: Detector,
    points: ArrayLike,
    layer: ArrayLike,
    min_pt: float = 0.5,
    max_d0: float = 5.0,
    *,
    max_holes: int | None = None,
    momentum: Momentum | None = None,
    mass: float = PION,
) -> Seeds:
    """Find the triplets that may be the first three hits of a track: `reconstruct`'s first stage.

    Parameters
    ----------
    barrel, points, layer, min_pt, max_d0, max_holes, momentum, mass
        As for `reconstruct`.

    Returns
    -------
    Seeds
        ``index`` ``(seeds, 3)`` and ``q_over_pt`` ``(seeds,)``. A triplet that skips a layer is
        left out if one that skips fewer has two of its hits and the same curvature.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([30, 70, 120, 200, 300], 2.0, 0.02, thickness=0.01)
    >>> points = tk.vertex.trajectory([0, 0, 1, np.pi / 2, 0.5], barrel.position, field=2.0)
    >>> seeds = tk.finding.triplets(barrel, points, np.arange(5))
    >>> seeds.index, seeds.q_over_pt.round(3)
    (array([[0, 1, 2]]), array([0.5]))
    """
    return seeds_of(Cloud(barrel, points, layer, mass), min_pt, max_d0, max_holes, momentum)


def seeds_of(
    cloud: Cloud, min_pt: float, max_d0: float, max_holes: int | None, momentum: Momentum | None
) -> Seeds:
    """`triplets`, for hits that are already sorted."""
    cuts = _cuts(cloud, min_pt, max_d0, max_holes)
    momentum = arguments.function("momentum", momentum, _circle)
    parts, count = [(np.empty((0, 3), dtype=int), np.empty(0), np.empty(0))], 0
    a, b, c = _join(cloud, cuts, *_doublets(cloud, cuts))
    for chunk in (slice(k, k + _CHUNK) for k in range(0, len(a), _CHUNK)):
        parts.append(_select(cloud, cuts, momentum, a[chunk], b[chunk], c[chunk]))
        _SEEDS.check(count := count + len(parts[-1][0]))
    index, kappa, error = map(np.concatenate, zip(*parts, strict=True))
    needed = ~_repeats(cloud, index, kappa, error)
    return Seeds(index[needed], kappa[needed])


class _Cuts(NamedTuple):
    min_pt: float
    max_d0: float
    layers: int  # those in which a seed may lie
    field: float  # its mean among them
    scatter: Array  # (layers, layers): θ₀ at min_pt, of the matter between two layers
    before: Array  # (layers,): the same, of a layer and all inside it

    @property
    def curvature(self) -> float:
        return BENDING * abs(self.field) / self.min_pt


def _cuts(cloud: Cloud, min_pt: float, max_d0: float, max_holes: int | None) -> _Cuts:
    barrel, n = cloud.barrel, 3 + cloud.holes_allowed(max_holes)
    min_pt, max_d0 = checks.scalar("min_pt", min_pt), checks.scalar("max_d0", max_d0)
    if max_d0 >= barrel.position[0]:
        raise ValueError(
            f"max_d0: expected less than the first layer's radius, {barrel.position[0]:g} mm, "
            f"got {max_d0:g}. For later decays, leave out the inner layers and their hits."
        )
    fields = barrel.field[: n - 1]
    if not np.ptp(fields) < 0.1 * abs(field := float(fields.mean())):
        raise ValueError(
            f"barrel: expected one field, within 10 %, between the first {n} layers, where the "
            f"seeds are circles; got {fields.tolist()}"
        )
    inside = np.append(0.0, (barrel.thickness + barrel.fill)[: n - 1].cumsum())
    through = inside + barrel.thickness[:n]
    scatter = highland(
        min_pt, np.vstack([(inside - through[:, None]).clip(0), through]), cloud.mass
    )
    return _Cuts(min_pt, max_d0, n, field, scatter[:-1], scatter[-1])


def _doublets(cloud: Cloud, cuts: _Cuts) -> tuple[Array, Array]:
    """The inner and outer hits of pairs that are close enough in azimuth.

    At the radius r, a track has gone round the axis by asin((c r/2 + (d + c d²/2)/r)/(1 + c d)),
    for the curvature c and the impact parameter d. That changes most where their signs differ.
    """
    i, j = np.triu_indices(cuts.layers, 1)
    i, j = (k[j - i < cuts.layers - 1] for k in (i, j))  # a third hit needs a layer too
    r = np.array([cloud.inner[i], cloud.outer[j]])
    c, d = np.minimum(cuts.curvature, 2 / (r[1] + cuts.max_d0)), -cuts.max_d0
    gone = np.arcsin(((c * r / 2 + (d + c * d * d / 2) / r) / (1 + c * d)).clip(-1, 1))
    blur = cloud.barrel.sigma[:, 1] / cloud.inner
    reach = (
        gone[1] - gone[0] + _ROOM * np.sqrt(cuts.before[j - 1] ** 2 + blur[i] ** 2 + blur[j] ** 2)
    )
    hits = np.lexsort((cloud.azimuth, cloud.layer))
    pair, place = within(cloud.layer[hits], i, i, _DOUBLETS)
    inner = hits[place]
    window, outer = cloud.near(j[pair], cloud.azimuth[inner], reach[pair], _DOUBLETS)
    return inner[window], outer


def _join(cloud: Cloud, cuts: _Cuts, inner: Array, outer: Array) -> tuple[Array, Array, Array]:
    """Doublets that meet in a hit, with dip angles that the softest track could reconcile."""
    n, chord = cuts.layers, np.abs(cloud.xy[outer] - cloud.xy[inner])
    dip = np.arctan2(cloud.z[outer] - cloud.z[inner], chord)
    first = np.flatnonzero(cloud.layer[outer] < n - 1)
    second = np.flatnonzero(cloud.layer[inner] > 0)
    # An arc that is longer than its chord by a fraction f is less steep, by at most f/2.
    longest = chord.max(initial=1.0, keepdims=True)
    bowed = (arc(longest, cuts.curvature)[0] / longest - 1)[0] / 2
    blur, gap = np.hypot(*cloud.barrel.sigma[:n].T), cloud.inner[1:n] - cloud.outer[: n - 1]
    measured = 2 * (np.hypot(blur[1:], blur[:-1]) / gap).max()
    reach = min(bowed + _ROOM * np.hypot(cuts.scatter[0, -1], measured), np.pi)
    # Sorted by the middle hit and then by the dip, the partners of a doublet are one window.
    keys, centres = 8.0 * inner[second] + dip[second], 8.0 * outer[first] + dip[first]
    by_key, by_centre = np.argsort(keys), np.argsort(centres)
    centres, first, second = centres[by_centre], first[by_centre], second[by_key]
    window, place = within(keys[by_key], centres - reach, centres + reach, _TRIPLETS)
    return inner[first][window], outer[first][window], outer[second][place]


def _circle(a: Array, b: Array, c: Array, field: float) -> Array:
    """q/pT from three points: a circle's curvature is twice the sine of the turn over the chord."""
    (x1, y1), (x2, y2) = (b - a).T, (c - b).T
    squares = (x1 * x1 + y1 * y1) * (x2 * x2 + y2 * y2) * ((x1 + x2) ** 2 + (y1 + y2) ** 2)
    return -2 * (x1 * y2 - y1 * x2) / np.sqrt(squares) / (BENDING * field)


def _select(
    cloud: Cloud, cuts: _Cuts, momentum: Momentum, a: Array, b: Array, c: Array
) -> tuple[Array, Array, Array]:
    """The triplets that pass the cuts on pT, d0 and the dip, with q/pT and its error."""
    start, middle, end = cloud.xy[a], cloud.xy[b], cloud.xy[c]
    p, q, r = (np.column_stack([xy.real, xy.imag]) for xy in (start, middle, end))
    kappa = arguments.returned("momentum", momentum(p, q, r, cuts.field), len(a), "triplet")
    checks.require("momentum", kappa, np.isfinite(kappa), "it to return a finite q/pT")
    bend = -BENDING * cuts.field
    curvature, layers = bend * kappa, [cloud.layer[k] for k in (a, b, c)]
    s1, half = arc(np.abs(middle - start), curvature)
    s2 = arc(np.abs(end - middle), curvature)[0]

    # The kink at the middle hit that the errors of the three hits would fake, in each view.
    levers = (1 / s1**2, (1 / s1 + 1 / s2) ** 2, 1 / s2**2)
    along, across = (
        sum(variance[k] * lever for k, lever in zip(layers, levers, strict=True))
        for variance in cloud.barrel.sigma.T**2
    )
    per_kink = 2 / (s1 + s2)  # the curvature that a kink of 1 rad would fake
    measured = per_kink * np.sqrt(across)
    softness = np.minimum((np.abs(curvature) + measured) / cuts.curvature, 1.0)
    # θ₀ at this pT. A steep track crosses more matter, which moves it more across and less along.
    dips = np.arctan2(cloud.z[b] - cloud.z[a], s1), np.arctan2(cloud.z[c] - cloud.z[b], s2)
    cos, theta = np.cos(dips[0]), cuts.scatter[layers[0], layers[2]] * softness
    scattered = per_kink * theta / np.sqrt(cos)
    error = np.hypot(measured, scattered)
    good = np.abs(curvature) <= cuts.curvature + _ROOM * error
    good &= (dips[1] - dips[0]) ** 2 <= _ROOM**2 * (along * cos**4 + across / 4 + theta**2 * cos)

    # r sin ψ - c r²/2 is the same all along a circle, and at the perigee it is -(d + c d²/2).
    r1, r2, r3 = cloud.radius[a], cloud.radius[b], cloud.radius[c]
    psi = np.angle((middle - start) * start.conj()) - half
    d0 = np.abs(r1 * np.sin(psi) - curvature * r1 * r1 / 2)
    before = r1 * cuts.before[layers[0]] * softness
    blur = np.sqrt((r2 / 2) ** 2 * ((r1 * scattered) ** 2 + (r3 * measured) ** 2) + before**2 / cos)
    good &= d0 <= cuts.max_d0 * (1 + np.abs(curvature) * cuts.max_d0 / 2) + _ROOM * blur
    return np.column_stack([a[good], b[good], c[good]]), kappa[good], error[good] / abs(bend)


def _repeats(cloud: Cloud, index: Array, kappa: Array, error: Array) -> Array:
    """Which seeds have two hits and the curvature of one that ends on an earlier layer."""
    seed, last = np.arange(len(index)).repeat(3), cloud.layer[index[:, 2]]
    pair = (index[:, [0, 0, 1]] * len(cloud.layer) + index[:, [1, 2, 2]]).ravel()
    order = np.lexsort((last[seed], pair))
    seed, pair = seed[order], pair[order]
    rival = seed[pair.searchsorted(pair)]
    same = np.abs(kappa[seed] - kappa[rival]) <= _ROOM * np.hypot(error[seed], error[rival])
    return np.bincount(seed[same & (last[rival] < last[seed])], minlength=len(index)) > 0
