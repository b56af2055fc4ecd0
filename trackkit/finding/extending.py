"""The combinatorial Kalman filter on helices: `branching`, with each candidate its own reference.

States lie on the layers' cylinders, as (z, azimuth, φ, tan λ, q/pT). A hit lies a little off its
cylinder, so it is compared with the candidate's helix at its own radius.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.angles import wrap
from ..core.gain import Estimate
from ..core.helix import arc
from ..core.loop import Step
from ..core.stacks import Array, apply
from ..helix import Detector, Stepper
from ..physics import BENDING, PION
from . import arguments
from .branching import FREE, Limit, Rules, Trial, grow, ranked
from .cloud import Cloud
from .seeding import Seeds
from .tracks import HOLE, Tracks

Choose = Callable[[Array, Array, float], ArrayLike]

_Z, _AZIMUTH, _PHI = range(3)
_VAGUE = 0.3  # rad: a seed's errors at the start, so wide that only its hits count, and once
_CHUNK = 10_000  # candidates at a time
_TOO_MANY = Limit(
    500_000,
    "points: expected at most {most:,} pairs of a candidate and a hit in a layer, got {got:,}: "
    "the event is too crowded. Lower gate or branches, or raise min_pt.",
)


def extend(
    barrel: Detector,
    points: ArrayLike,
    layer: ArrayLike,
    seeds: Seeds,
    *,
    gate: float = 15.0,
    branches: int = 3,
    max_holes: int | None = None,
    choose: Choose | None = None,
    mass: float = PION,
) -> Tracks:
    """Follow seeds outward, branching as `follow` does: `reconstruct`'s second stage.

    Parameters
    ----------
    barrel, points, layer, gate, branches, max_holes, choose, mass
        As for `reconstruct`.
    seeds
        From `triplets`, or your own ``Seeds(index, q_over_pt)``.

    Returns
    -------
    Tracks
        Candidates for `resolve`, cheapest first. ``index`` ``(candidates, layers)`` holds rows of
        ``points``, and ``hits`` ``(candidates, layers, 3)`` those points.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([30, 70, 120, 200, 300], 2.0, 0.02, thickness=0.01)
    >>> points = tk.vertex.trajectory([0, 0, 1, 1.2, 0.5], barrel.position, field=2.0)
    >>> seeds = tk.finding.triplets(barrel, points, np.arange(5))
    >>> tk.finding.extend(barrel, points, np.arange(5), seeds, branches=2).holes
    array([0, 1])
    """
    cloud = Cloud(barrel, points, layer, mass)
    return candidates_of(cloud, _checked_seeds(cloud, seeds), gate, branches, max_holes, choose)


def candidates_of(
    cloud: Cloud,
    seeds: Seeds,
    gate: float,
    branches: int,
    max_holes: int | None,
    choose: Choose | None,
) -> Tracks:
    """`extend`, for hits that are already sorted."""
    n, gate = cloud.barrel.planes, checks.scalar("gate", gate)
    branches, holes = checks.count("branches", branches), cloud.holes_allowed(max_holes)
    choose = arguments.function("choose", choose, _chi2_in_gate)
    layers = [_Layer(cloud, k, gate, choose) for k in range(n)]
    flights: list[Any] = [(cloud.stepper, None, k) for k in range(n - 1)]
    steps = [Step([], [], flight) for flight in [*flights, None]]

    parts, size = [(np.empty((0, n), dtype=int), np.empty(0))], max(1, _CHUNK // branches)
    for chunk in (slice(k, k + size) for k in range(0, len(seeds), size)):
        rows, where = seeds.index[chunk], cloud.layer[seeds.index[chunk]]
        given = np.where(np.arange(where.max() + 1) < where[:, 2:], HOLE, FREE)
        np.put_along_axis(given, where, rows, axis=1)
        start = _start(cloud, rows, seeds.q_over_pt[chunk])
        parts.append(grow(Rules(gate, branches, holes, given), start, layers, steps))
    index, chi2 = map(np.concatenate, zip(*parts, strict=True))
    return ranked(index, np.vstack([cloud.points, np.full(3, np.nan)])[index], chi2, gate)


class _Helices(NamedTuple):
    """The candidates' beliefs on one cylinder, and whether each gets there."""

    estimate: Estimate
    reached: Array

    def propagate(self, stepper: Stepper, shift: None, layer: int) -> _Helices:
        """Scatter and fly. Kicks and transport depend on the state, so they are made here."""
        belief = self.estimate
        state, reached, transport, kicks = stepper.step(belief.state, layer)
        for kick in kicks.swapaxes(0, 1):
            belief = belief.scatter(kick)
        belief = belief.propagate(transport, state - apply(transport, belief.state), transport)
        return _Helices(belief, self.reached & reached)


@dataclass(frozen=True)
class _Layer:
    """A `Surface` of a barrel."""

    cloud: Cloud
    k: int
    gate: float
    choose: Choose

    def pairs(self, belief: _Helices, rows: Array, gate: float) -> tuple[Array, Array]:
        cloud, k, rows = self.cloud, self.k, rows[belief.reached[rows]]
        state, cov, r = belief.estimate.state, belief.estimate.cov, cloud.barrel.position[k]
        azimuth = state[rows, _AZIMUTH]
        spread = np.sqrt(cov[rows, _AZIMUTH, _AZIMUTH] + (cloud.barrel.sigma[k, 1] / r) ** 2)
        # A track that crosses at an angle drifts sideways within the layer's depth.
        depth = max(cloud.outer[k] - r, r - cloud.inner[k]) / cloud.inner[k]
        drift = depth * (np.abs(np.tan(state[rows, _PHI] - azimuth)) + depth)
        window, hit = cloud.near(k, azimuth, gate**0.5 * spread + drift, _TOO_MANY)
        return rows[window], hit

    def trial(self, belief: _Helices, parent: Array, choice: Array, used: Array) -> Trial:
        cloud, k, (state, cov) = self.cloud, self.k, (belief.estimate.state, belief.estimate.cov)
        r, sigma = cloud.barrel.position[k], cloud.barrel.sigma[k]
        chi2, residual = np.zeros(len(parent)), np.full((2, len(parent)), np.nan)
        if len(tried := np.flatnonzero(choice != HOLE)):
            rows, hit, unit = parent[tried], choice[tried], np.array([1, r])
            there, reached = cloud.stepper.slide(_take(state, rows), k, r, cloud.radius[hit])
            residual[0, tried] = cloud.z[hit] - there[:, _Z]
            residual[1, tried] = r * wrap(cloud.azimuth[hit] - there[:, _AZIMUTH])
            S = _take(cov[:, :2, :2], rows) * np.outer(unit, unit) + np.diag(sigma**2)
            cost = self.choose(residual[:, tried].T, S, self.gate)
            cost = arguments.returned("choose", cost, len(tried), "pair of a candidate and a hit")
            checks.require("choose", cost, cost == cost, "it to return a cost, or np.inf to refuse")
            chi2[tried] = np.where(reached & belief.reached[rows], cost, np.inf)

        def after(keep: Array) -> _Helices:
            before = _take(state, parent[keep])
            estimate = Estimate(before, _take(cov, parent[keep]))
            for j, unit in ((_Z, 1.0), (_AZIMUTH, r)):
                moved = unit * before[:, j] + residual[j, keep]  # the hit, slid onto the cylinder
                estimate = estimate.measure(moved, sigma[j], unit * np.eye(5)[j])
            return _Helices(estimate, belief.reached[parent[keep]])

        return Trial(chi2, after)


def _chi2_in_gate(residual: Array, cov: Array, gate: float) -> Array:
    """rᵀS⁻¹r, or infinity beyond the gate."""
    (u, v), a, b, c = residual.T, cov[:, 0, 0], cov[:, 0, 1], cov[:, 1, 1]
    chi2 = (c * u * u - 2 * b * u * v + a * v * v) / (a * c - b * b)
    return np.where(chi2 <= gate, chi2, np.inf)


def _start(cloud: Cloud, rows: Array, kappa: Array) -> _Helices:
    """The seeds' helices on the first cylinder. They say where to linearise, and little else."""
    (a, b, c), barrel = rows.T, cloud.barrel
    bend = -BENDING * barrel.field[0]
    half = arc(np.abs(chord := cloud.xy[b] - cloud.xy[a]), bend * kappa)[1]
    dip = (cloud.z[c] - cloud.z[a]) / arc(np.abs(cloud.xy[c] - cloud.xy[a]), bend * kappa)[0]
    state = np.array([cloud.z[a], cloud.azimuth[a], np.angle(chord) - half, dip, kappa]).T
    state, reached = cloud.stepper.slide(state, 0, cloud.radius[a], barrel.position[0])
    r = barrel.position[2]
    cov = np.diag((_VAGUE * np.array([r, 1, 1, 1, 1 / (bend * r)])) ** 2)
    return _Helices(Estimate(state, np.broadcast_to(cov, (len(a), 5, 5))), reached)


def _take(array: Array, rows: Array) -> Array:
    """``array[rows]``, with the candidates side by side in memory."""
    return array.T.take(rows, axis=-1).T


def _checked_seeds(cloud: Cloud, seeds: Seeds) -> Seeds:
    arguments.instance("seeds", seeds, Seeds, "triplets(...)")
    index = arguments.whole("seeds", seeds.index, "(seeds, 3)")
    kappa = checks.finite("seeds", seeds.q_over_pt)
    if index.shape != (*kappa.shape, 3):
        raise ValueError(
            f"seeds: expected shapes (seeds, 3) and (seeds,), got {index.shape} and {kappa.shape}"
        )
    checks.require("seeds", index, (index >= 0) & (index < len(cloud.layer)), "rows of the points")
    outward = np.diff(cloud.layer[index], axis=1) > 0
    checks.require("seeds", index[:, 1:], outward, "hits of this event, from the inside out")
    checks.require("barrel", cloud.barrel.field[0], cloud.barrel.field[:1] != 0, "a field inside")
    return Seeds(index, kappa)
