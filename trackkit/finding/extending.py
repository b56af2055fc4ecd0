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
from ..core.helix import arc
from ..core.loop import Step
from ..core.stacks import Array, apply
from ..helix import Detector
from ..physics import BENDING, PION
from . import arguments
from .branching import FREE, Limit, Rules, Trial, grow, ranked
from .cloud import Cloud
from .seeding import MOST_SEEDS, Seeds, triplet_errors
from .tracks import HOLE, Tracks

Choose = Callable[[Array, Array, float], ArrayLike]

_Z, _AZIMUTH, _PHI, _DIP, _KAPPA = range(5)
_SOFTER = 2.0  # errors of q/pT that are added to it in quadrature, for the width of the kinks
_VAGUE = 0.3  # rad: a seed's errors at the start, so wide that only its hits count, and once
_CHUNK = 30_000  # candidates at a time
_MOST_BRANCHES = 10_000
_TOO_MANY = Limit(
    1_500_000,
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
    n = cloud.barrel.planes
    gate = checks.scalar("gate", gate)
    checks.at_most("branches", checks.count("branches", branches), _MOST_BRANCHES, "branches")
    holes = cloud.holes_allowed(max_holes)
    choose = arguments.function("choose", choose, None)
    layers = [_Layer(cloud, k, gate, choose) for k in range(n)]
    flights: list[Any] = [(cloud, None, k) for k in range(n - 1)]
    steps = [Step([], [], flight) for flight in [*flights, None]]

    size = _CHUNK // branches
    parts = [(np.empty((0, n), dtype=int), np.empty(0))]
    for first in range(0, len(seeds), size):
        hits = seeds.index[first : first + size]
        rules = Rules(gate, branches, holes, _first_choices(cloud, hits))
        start = _start(cloud, hits, seeds.q_over_pt[first : first + size], seeds.min_pt, holes)
        parts.append(grow(rules, start, layers, steps))
    index, chi2 = map(np.concatenate, zip(*parts, strict=True))
    points_or_hole = np.vstack([cloud.points, np.full(3, np.nan)])
    return ranked(index, points_or_hole[index], chi2, gate)


def _first_choices(cloud: Cloud, hits: Array) -> Array:
    """The seeds as `Rules` takes them: their hits, holes among them, and a free choice beyond."""
    layer = cloud.layer[hits]
    choices = np.where(np.arange(layer.max() + 1) < layer[:, 2:], HOLE, FREE)
    choices[np.arange(len(hits))[:, None], layer] = hits
    return choices


class _Helices(NamedTuple):
    """The candidates' beliefs on one cylinder."""

    state: Array
    cov: Array
    reached: Array
    seed_variance: Array  # of q/pT. The filter starts vaguer, so as to count the seed's hits once.
    min_pt: float

    def propagate(self, cloud: Cloud, shift: None, layer: int) -> _Helices:
        """Scatter and fly. Kicks and transport depend on the state, so they are made here."""
        pt = self._softest_pt()
        state, reached, transport, kicks = cloud.stepper.step(self.state, layer, pt=pt)
        cov = np.einsum("nsi,nsj->nij", kicks, kicks, order="F")
        cov += self.cov
        # D C Dᵀ. With no loss of energy, tan λ and q/pT stay as they are, and so do their rows.
        moving = slice(_DIP if cloud.barrel.material is None else None)
        D = transport[:, moving]
        cov[:, moving] = np.einsum("nij,njk->nik", D, cov, order="F")
        cov[:, :, moving] = np.einsum("nik,njk->nij", cov, D, order="F")
        return _Helices(state, cov, self.reached & reached, self.seed_variance, self.min_pt)

    def _softest_pt(self) -> Array:
        """The pT that sets the scattering. A soft track may look stiff in its first hits."""
        kappa = np.abs(self.state[:, _KAPPA])
        variance = np.minimum(self.cov[:, _KAPPA, _KAPPA], self.seed_variance)
        likely = np.sqrt(kappa**2 + _SOFTER**2 * np.abs(variance))
        return 1 / np.maximum(np.minimum(likely, 1 / self.min_pt), kappa)


@dataclass(frozen=True)
class _Layer:
    """A `Surface` of a barrel."""

    cloud: Cloud
    k: int
    gate: float
    choose: Choose | None

    def pairs(self, belief: _Helices, rows: Array, gate: float) -> tuple[Array, Array]:
        cloud = self.cloud
        k = self.k
        r = cloud.barrel.position[k]
        rows = rows[belief.reached[rows]]
        azimuth = belief.state[rows, _AZIMUTH]
        variance = (
            np.abs(belief.cov[rows, _AZIMUTH, _AZIMUTH]) + (cloud.barrel.sigma[k, 1] / r) ** 2
        )
        # A track that crosses at an angle drifts sideways within the layer's depth.
        depth = max(cloud.outer[k] - r, r - cloud.inner[k]) / cloud.inner[k]
        drift = depth * (np.abs(np.tan(belief.state[rows, _PHI] - azimuth)) + depth)
        window, hit = cloud.near(k, azimuth, np.sqrt(gate * variance) + drift, _TOO_MANY)
        return rows[window], hit

    def trial(self, belief: _Helices, parent: Array, choice: Array, used: Array) -> Trial:
        (tried,) = np.nonzero(choice != HOLE)
        rows = parent[tried]
        residual, reached = self._residual(_take(belief.state, rows), choice[tried])
        chi2 = np.zeros(len(parent))
        if len(tried):
            cost = self._cost(residual, self._residual_cov(_take(belief.cov[:, :2, :2], rows)))
            chi2[tried] = np.where(reached & belief.reached[rows], cost, np.inf)
        residuals = np.zeros((len(parent), 2), order="F")  # a hole has none
        residuals[tried, 0], residuals[tried, 1] = residual.T

        def after(keep: Array) -> _Helices:
            return self._update(belief, parent[keep], _take(residuals, keep), choice[keep] != HOLE)

        return Trial(chi2, after)

    def _residual(self, state: Array, hit: Array) -> tuple[Array, Array]:
        """In z and r·φ, at each hit's own radius; and whether the helix gets there."""
        cloud = self.cloud
        r = cloud.barrel.position[self.k]
        there, reached = cloud.stepper.slide(state, self.k, r, cloud.radius[hit])
        along = cloud.z[hit] - there[:, _Z]
        across = r * wrap(cloud.azimuth[hit] - there[:, _AZIMUTH])
        return np.array([along, across]).T, reached

    def _residual_cov(self, cov: Array) -> Array:
        """S = H C Hᵀ + R. A hit measures z, and the azimuth times the radius."""
        r = self.cloud.barrel.position[self.k]
        along, across = self.cloud.barrel.sigma[self.k]
        S = cov[:, :2, :2].copy("F")
        S[:, 0, 0] += along**2
        S[:, 0, 1] = S[:, 1, 0] = r * S[:, 0, 1]
        S[:, 1, 1] = r * r * S[:, 1, 1] + across**2
        return S

    def _cost(self, residual: Array, S: Array) -> Array:
        if self.choose is None:
            return _chi2_in_gate(residual, S, self.gate)
        cost = self.choose(residual, S, self.gate)
        cost = arguments.returned("choose", cost, len(S), "pair of a candidate and a hit")
        checks.require("choose", cost, ~np.isnan(cost), "it to return a cost, or np.inf to refuse")
        return cost

    def _update(self, belief: _Helices, rows: Array, residual: Array, has_hit: Array) -> _Helices:
        """The Kalman update of these candidates, in both coordinates at once."""
        cov = _take(belief.cov, rows)
        CH = cov[:, :, :2].copy("F")
        CH[:, :, _AZIMUTH] *= self.cloud.barrel.position[self.k]
        weight = _inverse(self._residual_cov(cov)) * has_hit[:, None, None]
        gain = np.einsum("nij,njk->nik", CH, weight, order="F")
        state = _take(belief.state, rows) + apply(gain, residual)
        cov -= np.einsum("nik,njk->nij", gain, CH, order="F")
        return _Helices(state, cov, belief.reached[rows], belief.seed_variance[rows], belief.min_pt)


def _inverse(cov: Array) -> Array:
    """Of 2 × 2 covariances."""
    a, b, c = cov[:, 0, 0], cov[:, 0, 1], cov[:, 1, 1]
    return (np.array([[c, -b], [-b, a]]) / (a * c - b * b)).T


def _chi2_in_gate(residual: Array, cov: Array, gate: float) -> Array:
    """rᵀS⁻¹r, or infinity beyond the gate."""
    u, v = residual.T
    a, b, c = cov[:, 0, 0], cov[:, 0, 1], cov[:, 1, 1]
    chi2 = (c * u * u - 2 * b * u * v + a * v * v) / (a * c - b * b)
    return np.where((chi2 >= 0) & (chi2 <= gate), chi2, np.inf)


def _start(cloud: Cloud, hits: Array, kappa: Array, min_pt: float, holes: int) -> _Helices:
    """The seeds' helices on the first cylinder. They say where to linearise, and little else."""
    radii = cloud.barrel.position
    bend = -BENDING * cloud.barrel.field[0]
    errors = triplet_errors(cloud, hits.T, bend * kappa, min_pt, bend)
    variance = (errors.measured**2 + errors.scattered**2) / bend**2
    # Three close hits may give any curvature. But a track has at least min_pt, and it must get out
    # to its last layer: so a poor value is drawn towards zero, as by a prior of that width.
    largest = min(1 / min_pt, 2 / (abs(bend) * radii[-1 - holes]))
    kappa = kappa / (1 + variance / largest**2)

    first, _, last = hits.T
    chord = cloud.xy[last] - cloud.xy[first]
    path, half_turn = arc(np.abs(chord), bend * kappa)
    dip = (cloud.z[last] - cloud.z[first]) / path
    state = np.array(
        [cloud.z[first], cloud.azimuth[first], np.angle(chord) - half_turn, dip, kappa]
    )
    state, reached = cloud.stepper.slide(state.T, 0, cloud.radius[first], radii[0])
    widths = np.array([_VAGUE * radii[2], _VAGUE, _VAGUE, 3 * _VAGUE, largest])
    cov = np.broadcast_to(np.diag(widths**2), (len(hits), 5, 5))
    return _Helices(state, cov, reached, variance, min_pt)


def _take(array: Array, rows: Array) -> Array:
    """``array[rows]``, with the candidates side by side in memory."""
    return array.T.take(rows, axis=-1).T


def _checked_seeds(cloud: Cloud, seeds: Seeds) -> Seeds:
    arguments.instance("seeds", seeds, Seeds, "triplets(...)")
    index = arguments.whole("seeds", seeds.index, "(seeds, 3)")
    checks.at_most("seeds", len(index), MOST_SEEDS, "seeds")
    kappa = checks.finite("seeds", seeds.q_over_pt)
    if index.shape != (*kappa.shape, 3):
        raise ValueError(
            f"seeds: expected shapes (seeds, 3) and (seeds,), got {index.shape} and {kappa.shape}"
        )
    checks.require("seeds", index, (index >= 0) & (index < len(cloud.layer)), "rows of the points")
    outward = np.diff(cloud.layer[index], axis=1) > 0
    checks.require("seeds", index[:, 1:], outward, "hits of this event, from the inside out")
    checks.require("barrel", cloud.barrel.field[0], cloud.barrel.field[:1] != 0, "a field inside")
    return Seeds(index, kappa, checks.scalar("seeds", seeds.min_pt))
