"""Triplet seeds: a track's first three hits, found by cuts that follow from its pT and its d0.

Two hits make a doublet if a track within the limits can turn from the one's azimuth to the other's.
Two doublets make a triplet if they share their middle hit and climb at the same dip angle. The
circle through the three then gives pT and d0. Each cut leaves room for scattering and hit errors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.helix import arc
from ..core.record import Record
from ..core.stacks import Array
from ..helix import Detector
from ..physics import BENDING, PION, scattering_angle
from . import arguments
from .branching import Limit, within
from .cloud import Cloud

Momentum = Callable[[Array, Array, Array, float], ArrayLike]

MOST_SEEDS = 200_000

_ROOM = 4.0  # standard deviations that each cut leaves
_CHUNK = 20_000  # triplets at a time, to fit the cache
_STRIDE = 8.0  # between the keys of two hits: over the 2π that a dip and its window span
_ADVICE = (
    ", got {got:,}: the event is too crowded. Raise min_pt, lower max_d0 or max_holes, or "
    "reconstruct a sector at a time."
)
_DOUBLETS = Limit(2_000_000, "points: expected at most {most:,} doublets" + _ADVICE)
_TRIPLETS = Limit(5_000_000, "points: expected at most {most:,} triplets" + _ADVICE)
_SEEDS = Limit(MOST_SEEDS, "points: expected at most {most:,} seeds" + _ADVICE)


@dataclass(frozen=True, eq=False, repr=False)
class Seeds(Record):
    """Triplets of hits from which tracks may grow.

    Attributes
    ----------
    index : (seeds, 3)
        Rows of the event's points, from the inside out.
    q_over_pt : (seeds,)
        In 1/GeV, from the circle through the three.
    min_pt
        The least pT (GeV) that is looked for. `extend` relies on it until the hits know better.
    """

    index: Array
    q_over_pt: Array
    min_pt: float = 0.1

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
    hits = _join(cloud, cuts, _doublets(cloud, cuts))
    parts = []
    count = 0
    for first in range(0, max(hits.shape[1], 1), _CHUNK):
        parts.append(_select(cloud, cuts, momentum, hits[:, first : first + _CHUNK]))
        count += len(parts[-1][0])
        _SEEDS.check(count)
    index, kappa, error = map(np.concatenate, zip(*parts, strict=True))
    needed = ~_repeats(cloud, index, kappa, error)
    return Seeds(index[needed], kappa[needed], cuts.min_pt)


class TripletErrors(NamedTuple):
    """How well triplets measure a helix. Curvatures are in 1/mm."""

    measured: Array  # the curvature's error from the errors of the hits
    scattered: Array  # and from scattering, at the least pT that the triplet allows
    softness: Array  # min_pt over that pT; at most 1
    cos_dip: Array
    dip_variance: Array  # of the change of dip at the middle hit


def triplet_errors(
    cloud: Cloud, hits: Array, curvature: Array, min_pt: float, bend: float
) -> TripletErrors:
    """Of the triplets ``hits`` ``(3, n)``. ``bend`` is the curvature for q/pT = 1."""
    xy = cloud.xy.take(hits)
    layer = cloud.layer.take(hits)
    s = np.abs(xy[1:] - xy[:-1])  # for an error, a chord is as good as its arc
    cos = 1 / np.sqrt(1 + ((cloud.z[hits[1]] - cloud.z[hits[0]]) / s[0]) ** 2)

    # The variance of the kink at the middle hit that the hits' errors would fake, in each view.
    levers = np.array([1 / s[0], 1 / s[0] + 1 / s[1], 1 / s[1]]) ** 2
    along, across = (
        np.sum(variance.take(layer) * levers, axis=0) for variance in cloud.barrel.sigma.T**2
    )
    per_kink = 2 / (s[0] + s[1])  # the curvature that a kink of 1 rad would fake
    measured = per_kink * np.sqrt(across)

    # θ₀ at min_pt. A steep track crosses more matter, which moves it more across and less along.
    between = cloud.matter_before[layer[2]] - cloud.matter_through[layer[0]]
    theta = scattering_angle(min_pt, between, cloud.whole_matter(between), cloud.mass)
    worst = per_kink * theta / np.sqrt(cos)
    # A kink may straighten a soft track. So its curvature c is bounded only by
    # c ≤ |curvature| + _ROOM (measured + worst c / largest), and by that of min_pt.
    largest = abs(bend) / min_pt
    seen = np.abs(curvature) + _ROOM * measured
    softness = seen / np.maximum(largest - _ROOM * worst, seen)
    dip_variance = _dip_variance(along, across, softness * theta, cos)
    return TripletErrors(measured, softness * worst, softness, cos, dip_variance)


def _dip_variance(along: Array, across: Array, theta: Array, cos: Array) -> Array:
    """Of a change of dip: from the variances of the kinks that the hits fake, and from θ₀."""
    return along * (cos * cos) ** 2 + across / 4 + theta**2 * cos


class _Cuts(NamedTuple):
    min_pt: float
    max_d0: float
    layers: int  # those in which a seed may lie
    field: float  # its mean among them
    scatter: Array  # (layers,): θ₀ at min_pt, of each layer and all inside it

    @property
    def bend(self) -> float:
        """The curvature for q/pT = 1."""
        return -BENDING * self.field

    @property
    def curvature(self) -> float:
        """The largest that is looked for."""
        return abs(self.bend) / self.min_pt


class _Doublets(NamedTuple):
    inner: Array
    outer: Array


def _cuts(cloud: Cloud, min_pt: float, max_d0: float, max_holes: int | None) -> _Cuts:
    barrel = cloud.barrel
    layers = 3 + cloud.holes_allowed(max_holes)
    min_pt = checks.scalar("min_pt", min_pt)
    max_d0 = checks.scalar("max_d0", max_d0)
    if max_d0 >= barrel.position[0]:
        raise ValueError(
            f"max_d0: expected less than the first layer's radius, {barrel.position[0]:g} mm, "
            f"got {max_d0:g}. For later decays, leave out the inner layers and their hits."
        )
    fields = barrel.field[: layers - 1]
    field = float(fields.mean())
    if not np.ptp(fields) < 0.1 * abs(field):
        raise ValueError(
            f"barrel: expected one field, within 10 %, between the first {layers} layers, where "
            f"the seeds are circles; got {fields.tolist()}"
        )
    matter = cloud.matter_through[:layers]
    scatter = scattering_angle(min_pt, matter, cloud.whole_matter(matter), cloud.mass)
    return _Cuts(min_pt, max_d0, layers, field, scatter)


def _doublets(cloud: Cloud, cuts: _Cuts) -> _Doublets:
    """The pairs of hits that are close enough in azimuth.

    At the radius r, a track has gone round the axis by asin((c r/2 + (d + c d²/2)/r)/(1 + c d)),
    for the curvature c and the impact parameter d. That changes most where their signs differ.
    """
    n = cuts.layers
    # The layers i and j, if they leave one for a third hit.
    i, j = np.array([pair for pair in combinations(range(n), 2) if pair != (0, n - 1)]).T
    r = np.array([cloud.inner[i], cloud.outer[j]])
    c = np.minimum(cuts.curvature, 2 / (r[1] + cuts.max_d0))
    d = -cuts.max_d0
    gone = np.arcsin(((c * r / 2 + (d + c * d * d / 2) / r) / (1 + c * d)).clip(-1, 1))
    blur = cloud.barrel.sigma[:, 1] / cloud.inner
    spread = np.sqrt(cuts.scatter[j - 1] ** 2 + blur[i] ** 2 + blur[j] ** 2)
    reach = gone[1] - gone[0] + _ROOM * spread

    hits = cloud.in_order
    pair, place = within(cloud.layer[hits], i, i, _DOUBLETS)
    inner = hits[place]
    window, outer = cloud.near(j[pair], cloud.azimuth[inner], reach[pair], _DOUBLETS)
    return _Doublets(inner[window], outer)


def _join(cloud: Cloud, cuts: _Cuts, doublets: _Doublets) -> Array:
    """Triplets ``(3, n)``: doublets that meet in a hit, with dips that a track could reconcile."""
    inner, outer = doublets
    chord = np.abs(cloud.xy[outer] - cloud.xy[inner])
    slope = (cloud.z[outer] - cloud.z[inner]) / chord
    dip = np.arctan(slope)

    # Sorted by the middle hit and then by the dip, the partners of a doublet are one window.
    first = np.flatnonzero(cloud.layer[outer] < cuts.layers - 1)
    second = np.flatnonzero(cloud.layer[inner] > 0)
    centres = _STRIDE * outer[first] + dip[first]
    keys = _STRIDE * inner[second] + dip[second]
    by_centre = np.argsort(centres)
    by_key = np.argsort(keys)
    centres = centres[by_centre]
    first = first[by_centre]
    reach = _largest_change_of_dip(cloud, cuts, slope[first], chord.max(initial=1.0))
    window, place = within(keys[by_key], centres - reach, centres + reach, _TRIPLETS)
    first = first[window]
    second = second[by_key[place]]
    return np.array([inner[first], outer[first], outer[second]])


def _largest_change_of_dip(cloud: Cloud, cuts: _Cuts, slope: Array, longest: Array) -> Array:
    """How far a seed's second chord can differ in dip from a first chord of this ``slope``.

    That is the cut of `_select` at its widest: for the softest track, the most matter, the closest
    layers and the ``longest`` chord. It is narrower for steep tracks, whose dips lie closest.
    """
    n = cuts.layers
    # An arc that is longer than its chord by a fraction f is less steep, by at most f/2.
    bowed = (arc(longest, cuts.curvature)[0] / longest - 1) / 2
    variance = cloud.barrel.sigma[:n].T ** 2
    gap = cloud.inner[1:n] - cloud.outer[: n - 1]
    # A kink's error is at most twice that of the worst chord's direction.
    along, across = 4 * ((variance[:, 1:] + variance[:, :-1]) / gap**2).max(axis=1)
    between = cloud.matter_before[n - 1] - cloud.matter_through[0]
    theta = scattering_angle(cuts.min_pt, between, cloud.whole_matter(between), cloud.mass)
    cos = 1 / np.sqrt(1 + slope**2)
    return np.minimum(bowed + _ROOM * np.sqrt(_dip_variance(along, across, theta, cos)), np.pi)


def _circle(a: Array, b: Array, c: Array, field: float) -> Array:
    """q/pT from three points: a circle's curvature is twice the sine of the turn over the chord."""
    x1, y1 = (b - a).T
    x2, y2 = (c - b).T
    squares = (x1 * x1 + y1 * y1) * (x2 * x2 + y2 * y2) * ((x1 + x2) ** 2 + (y1 + y2) ** 2)
    return -2 * (x1 * y2 - y1 * x2) / np.sqrt(squares) / (BENDING * field)


def _select(
    cloud: Cloud, cuts: _Cuts, momentum: Momentum, hits: Array
) -> tuple[Array, Array, Array]:
    """The triplets that pass the cuts on pT, d0 and the dip, with q/pT and its error."""
    if not hits.size:
        return hits.T, np.empty(0), np.empty(0)
    a, b, c = cloud.points[:, :2].take(hits, axis=0)
    kappa = arguments.returned("momentum", momentum(a, b, c, cuts.field), len(a), "triplet")
    checks.require("momentum", kappa, np.isfinite(kappa), "it to return a finite q/pT")
    curvature = cuts.bend * kappa
    errors = triplet_errors(cloud, hits, curvature, cuts.min_pt, cuts.bend)
    error = np.sqrt(errors.measured**2 + errors.scattered**2)
    stiff_enough = np.abs(curvature) <= cuts.curvature + _ROOM * error
    (rows,) = np.nonzero(stiff_enough & _near_the_axis(cloud, cuts, hits, curvature, errors))

    change = _change_of_dip(cloud, hits[:, rows], curvature[rows])
    rows = rows[change**2 <= _ROOM**2 * errors.dip_variance[rows]]
    return hits.T[rows], kappa[rows], error[rows] / abs(cuts.bend)


def _near_the_axis(
    cloud: Cloud, cuts: _Cuts, hits: Array, curvature: Array, errors: TripletErrors
) -> Array:
    """The cut on d0. Along a circle r sin ψ - c r²/2 stays at its first value, -(d + c d²/2)."""
    start, middle = cloud.xy.take(hits[:2])
    r1, r2, r3 = cloud.radius.take(hits)
    chord = np.abs(middle - start)
    # The track leaves the first hit at half its turn from the chord.
    sin = (curvature * chord / 2).clip(-1, 1)
    along_chord = (middle - start) * start.conj() / chord  # r exp(iψ), for the chord's own ψ
    r_sin_psi = along_chord.imag * np.sqrt(1 - sin * sin) - along_chord.real * sin
    d0 = np.abs(r_sin_psi - curvature * r1 * r1 / 2)

    from_bend = (r2 / 2) ** 2 * ((r1 * errors.scattered) ** 2 + (r3 * errors.measured) ** 2)
    kink = cuts.scatter[cloud.layer[hits[0]]] * errors.softness
    error = np.sqrt(from_bend + (r1 * kink) ** 2 / errors.cos_dip)
    return d0 <= cuts.max_d0 * (1 + np.abs(curvature) * cuts.max_d0 / 2) + _ROOM * error


def _change_of_dip(cloud: Cloud, hits: Array, curvature: Array) -> Array:
    """How much more steeply a triplet climbs after its middle hit than before it."""
    xy = cloud.xy[hits]
    z = cloud.z[hits]
    path = arc(np.abs(xy[1:] - xy[:-1]), curvature)[0]
    before, after = np.arctan((z[1:] - z[:-1]) / path)
    return after - before


def _repeats(cloud: Cloud, index: Array, kappa: Array, error: Array) -> Array:
    """Which seeds have two hits and the curvature of one that ends on an earlier layer."""
    last = cloud.layer[index[:, 2]]
    pair = (index[:, [0, 0, 1]] * len(cloud.layer) + index[:, [1, 2, 2]]).ravel()
    seed = np.arange(len(index)).repeat(3)
    order = np.argsort(pair * cloud.barrel.planes + last[seed], kind="stable")
    seed = seed[order]
    pair = pair[order]
    rival = seed[pair.searchsorted(pair)]  # of the seeds with this pair, one that ends first
    (later,) = np.nonzero(last[rival] < last[seed])
    seed = seed[later]
    rival = rival[later]
    same = np.abs(kappa[seed] - kappa[rival]) <= _ROOM * np.hypot(error[seed], error[rival])
    return np.bincount(seed[same], minlength=len(index)) > 0
