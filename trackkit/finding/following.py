"""Progressive track following, after Billoir, *Trajectographie*: find and fit in one pass.

This is the ordinary filter loop with another belief: a batch of Gaussians, one for each candidate.
They scatter and fly as ever. Measuring a plane splits each one among the hits in its window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.gaussian import Gaussian, factors
from ..core.loop import steps_of, sweep
from ..core.model import Model, like_hits
from ..core.square_root import SquareRoot
from ..core.stacks import Array
from . import arguments
from .tracks import HOLE, Tracks

_MOST_PAIRS = 2_000_000  # of a candidate and a hit, in one plane: some hundreds of MB


def follow(
    model: Model,
    hits: Sequence[ArrayLike],
    *,
    beam: Gaussian | None = None,
    gate: float = 9.0,
    branches: int | None = 5,
    max_holes: int = 1,
    seeds: ArrayLike | None = None,
) -> Tracks:
    """Grow track candidates from the first plane to the last. `resolve` then chooses among them.

    Every combination of first hits that determines a state is a seed: two hits for a line, three
    for a parabola. At each later plane a candidate branches into every hit that passes the gate,
    and into a hole. Its cost is its chi-square plus ``gate`` for each hole.

    Parameters
    ----------
    model
        One model for all tracks.
    hits
        For each plane, its hits in any order: ``(n,)``, or ``(n, coordinates)``. ``n`` may be 0.
    beam
        What is known of any track's state at the first plane. With it, the hits of a seed must
        pass the gate too, which saves most of the work. By default nothing is known.
    gate
        The largest chi-square that a hit may add. 9 keeps 99.7 % of true hits with one coordinate,
        and 98.9 % with two.
    branches
        How many of each seed's candidates survive a plane, cheapest first. 1 is the greedy
        finder, which takes the nearest hit; None keeps all.
    max_holes
        The most planes without a hit, those before and within the seed included.
    seeds : (seeds, first planes), optional
        Start only from these: indices of hits in the first planes, with -1 for a hole. They need
        not pass the gate.

    Returns
    -------
    Tracks
        The candidates that reach the last plane, cheapest first. Many share hits.

    Examples
    --------
    >>> model = tk.line([0, 10, 20, 30], sigma=0.1, scatter=0.0)
    >>> tk.finding.follow(model, [[0, 7], [1], [2, 9], [8, 3]], max_holes=0).index
    array([[0, 0, 0, 1]])
    """
    arguments.shared_model(model)
    planes = arguments.event_hits(model, hits)
    rules = _Rules(
        gate=float(checks.positive("gate", checks.single("gate", gate))),
        branches=None if branches is None else checks.count("branches", branches),
        max_holes=checks.count("max_holes", max_holes, 0),
        seeds=_checked_seeds(seeds, planes),
    )
    if rules.max_holes >= model.planes:
        raise ValueError(f"max_holes: expected under {model.planes} planes, got {max_holes}")
    n = len(rules.seeds)
    belief = _checked_beam(beam, model)[None][np.zeros(n, dtype=int)]
    alive = _Candidates(rules, belief, np.empty((n, 0), dtype=int), np.zeros(n), np.arange(n))

    # A plane is one measurement here. Its last row is NaN, so that the index HOLE picks no hit.
    planes = [np.vstack([plane, np.full(model.coordinates, np.nan)]) for plane in planes]
    steps = [
        step._replace(measurements=[(planes[k], model.sigma[k], model.projection[k])])
        for k, step in enumerate(steps_of(model, np.zeros(model.sigma.shape)))
    ]
    for _, filtered in sweep(alive, steps):
        alive = filtered

    chosen = np.stack([plane[alive.index[:, k]] for k, plane in enumerate(planes)], axis=1)
    cost = alive.chi2 + rules.gate * alive.holes
    tracks = Tracks(alive.index, like_hits(model, chosen), alive.chi2, cost)
    return tracks.select(np.argsort(cost, kind="stable"))


@dataclass(frozen=True)
class _Rules:
    gate: float
    branches: int | None
    max_holes: int
    seeds: Array


@dataclass(frozen=True)
class _Candidates:
    """The candidates alive, on the leading axis. Those of one ``family`` grew from one seed."""

    rules: _Rules
    belief: SquareRoot
    index: Array
    chi2: Array
    family: Array

    @property
    def holes(self) -> Array:
        return np.count_nonzero(self.index == HOLE, axis=1)

    def scatter(self, kick: Any) -> "_Candidates":
        return replace(self, belief=self.belief.scatter(kick))

    def propagate(self, transport: Any, shift: Any, inverse: Any) -> "_Candidates":
        return replace(self, belief=self.belief.propagate(transport, shift, inverse))

    def measure(self, hits: Array, sigma: Array, projection: Array) -> "_Candidates":
        """Branch into a plane's ``hits`` ``(n + 1, coordinates)``, and keep the best branches."""
        rules, plane, holes = self.rules, self.index.shape[1], self.holes
        given = plane < rules.seeds.shape[1]
        if given:
            parent, choice = np.arange(len(self.family)), rules.seeds[self.family, plane]
        else:
            parent, choice = self._pairs(hits[:-1, 0], sigma[0], projection[0])
        after, tested = self.belief[parent].with_hit(hits[choice], sigma, projection)
        chi2, missed = self.chi2[parent] + after.chi2, holes[parent] + (choice == HOLE)
        keep = np.flatnonzero((given | (after.chi2 <= rules.gate)) & (missed <= rules.max_holes))

        family = self.family[parent]
        if not given:
            # Until its own hits determine a candidate, each of its branches is a seed of its own.
            seeding = (plane - holes[parent]) * len(sigma) < len(self.belief.rows)
            seeding |= (choice != HOLE) & (tested < len(sigma))
            family = np.where(seeding, family.max(initial=0) + 1 + np.arange(len(family)), family)
            cost = chi2 + rules.gate * missed
            keep = keep[_cheapest(family[keep], cost[keep], rules.branches)]

        index = np.column_stack([self.index[parent[keep]], choice[keep]])
        return _Candidates(rules, after[keep], index, chi2[keep], family[keep])

    def _pairs(self, hits: Array, sigma: Array, projection: Array) -> tuple[Array, Array]:
        """Each candidate with each hit in its window in one coordinate, and then with a hole."""
        expected, spread = self.belief.predict(projection)
        centre = np.nan_to_num(expected)  # with no prediction, the window is infinite
        reach = self.rules.gate**0.5 * np.hypot(spread, sigma)
        order = np.argsort(hits, kind="stable")
        first = np.searchsorted(hits[order], centre - reach, side="left")
        counts = np.searchsorted(hits[order], centre + reach, side="right") - first
        if counts.sum() > _MOST_PAIRS:
            raise ValueError(
                f"hits: expected at most {_MOST_PAIRS:,} pairs of a candidate and a hit, got "
                f"{counts.sum():,} at plane {self.index.shape[1]}. Give a beam or seeds, or lower "
                "gate, branches or max_holes."
            )
        parent = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        may_skip = np.flatnonzero(self.holes < self.rules.max_holes)
        return (
            np.concatenate([parent, may_skip]),
            np.concatenate([order[first[parent] + place], np.full(len(may_skip), HOLE)]),
        )


def _cheapest(family: Array, cost: Array, most: int | None) -> Array:
    """The rows of the ``most`` cheapest members of each family."""
    if most is None:
        return np.arange(len(cost))
    order = np.lexsort((cost, family))
    rank = np.arange(len(order)) - np.searchsorted(family[order], family[order])
    return order[rank < most]


def _checked_beam(beam: Gaussian | None, model: Model) -> SquareRoot:
    belief = SquareRoot.unknown(model.dim)
    if beam is None:
        return belief
    arguments.instance("beam", beam, Gaussian, "Gaussian.from_cov(state, cov)")
    if beam.state.shape != (model.dim,):
        raise ValueError(f"beam: expected a state of shape ({model.dim},), got {beam.state.shape}")
    for row in factors("beam", beam.weight, model.dim):
        belief = belief.measure(row @ beam.peak(), np.ones(()), row)
    return belief


def _checked_seeds(seeds: ArrayLike | None, planes: list[Array]) -> Array:
    """Seeds as whole numbers ``(seeds, first planes)``; by default one, with no plane at all."""
    if seeds is None:
        return np.empty((1, 0), dtype=int)
    array = np.atleast_2d(checks.finite("seeds", seeds))
    if array.ndim != 2 or not 0 < array.shape[1] <= len(planes):
        raise ValueError(
            f"seeds: expected shape (seeds, 1 to {len(planes)} planes), got {array.shape}"
        )
    sizes = [len(plane) for plane in planes[: array.shape[1]]]
    valid = (array == array.round()) & (array >= HOLE) & (array < sizes)
    checks.require("seeds", array, valid, "the index of a hit in its plane, or -1 for a hole")
    return array.astype(int)
