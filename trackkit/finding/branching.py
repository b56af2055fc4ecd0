"""The combinatorial Kalman filter, for any kind of track.

This is the ordinary filter loop with another belief: a batch of Gaussians, one for each candidate.
They scatter and fly as ever. Measuring a surface splits each one among the hits in its window.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.loop import Step, sweep
from ..core.stacks import Array
from .tracks import HOLE, Tracks

FREE = -2  # in a seed: the filter chooses this hit


class Rules(NamedTuple):
    """As for `follow`. ``seeds`` ``(seeds, first surfaces)`` holds hits, HOLE and FREE."""

    gate: float
    branches: int | None
    max_holes: int
    seeds: Array


class Trial(NamedTuple):
    """What comes of trying pairs of a candidate and a hit, or a hole."""

    chi2: Array  # what the hit adds; infinite if it is refused
    after: Callable[[Array], Any]  # the beliefs of some of the pairs, with their hits
    seeding: Array | None = None  # where the candidate's own hits did not determine it yet


class Surface(Protocol):
    """The hits of a plane or a layer, and how a batch of beliefs meets them."""

    def pairs(self, belief: Any, rows: Array, gate: float) -> tuple[Array, Array]:
        """Each of these candidates with each hit in its window."""

    def trial(self, belief: Any, parent: Array, choice: Array, used: Array) -> Trial:
        """Try the hits ``choice`` on the candidates ``parent``, which have ``used`` hits so far."""


class Limit(NamedTuple):
    """The most pairs that a search may give, and the message for more."""

    most: int
    message: str

    def check(self, got: int) -> None:
        if got > self.most:
            raise ValueError(self.message.format(most=self.most, got=got))


def grow(
    rules: Rules, belief: Any, surfaces: Sequence[Surface], steps: Sequence[Step]
) -> tuple[Array, Array]:
    """The hits ``(candidates, surfaces)`` and the chi-square of those that reach the end.

    ``belief`` has a row for each seed. The surfaces replace the measurements of the ``steps``.
    """
    n = len(rules.seeds)
    none = np.zeros(n, dtype=int)
    alive = _Candidates(rules, belief, np.empty((n, 0), dtype=int), np.zeros(n), none, np.arange(n))
    unused = np.empty(0)
    steps = [
        step._replace(measurements=[(surface, unused, unused)])
        for surface, step in zip(surfaces, steps, strict=True)
    ]
    for _, filtered in sweep(alive, steps):
        alive = filtered
        if not len(alive.chi2):
            return np.empty((0, len(surfaces)), dtype=int), alive.chi2
    return alive.hits, alive.chi2


def ranked(index: Array, hits: Array, chi2: Array, gate: float) -> Tracks:
    """Candidates with their cost, cheapest first."""
    cost = chi2 + gate * np.count_nonzero(index == HOLE, axis=1)
    return Tracks(index, hits, chi2, cost).select(np.argsort(cost, kind="stable"))


def within(keys: Array, low: Array, high: Array, limit: Limit) -> tuple[Array, Array]:
    """Each window from ``low`` to ``high`` with each of the sorted ``keys`` in it, as indices."""
    first = keys.searchsorted(low, side="left")
    counts = keys.searchsorted(high, side="right") - first
    total = counts.sum()
    limit.check(total)
    window = np.arange(len(counts)).repeat(counts)
    return window, np.arange(total) + (first + counts - counts.cumsum())[window]


class _Candidates(NamedTuple):
    """The candidates alive, on the leading axis. Those of one ``family`` grew from one seed."""

    rules: Rules
    belief: Any
    hits: Array  # (candidates, surfaces so far): the index of each
    chi2: Array
    holes: Array
    family: Array

    def scatter(self, kick: Any) -> _Candidates:
        return self._replace(belief=self.belief.scatter(kick))

    def propagate(self, transport: Any, shift: Any, inverse: Any) -> _Candidates:
        return self._replace(belief=self.belief.propagate(transport, shift, inverse))

    def measure(self, surface: Surface, sigma: Any, projection: Any) -> _Candidates:
        """Branch into the hits of a surface, which knows its own errors, and keep the best."""
        rules = self.rules
        plane = self.hits.shape[1]
        parent, choice, given = self._branches(surface)
        holes = self.holes[parent]
        trial = surface.trial(self.belief, parent, choice, plane - holes)
        chi2 = self.chi2[parent] + trial.chi2
        holes = holes + (choice == HOLE)
        passes = trial.chi2 <= rules.gate
        passes[:given] = trial.chi2[:given] < np.inf  # a seed's own hits need not pass the gate
        (keep,) = np.nonzero(passes & (holes <= rules.max_holes))

        family = self.family[parent]
        if given < len(parent):
            if trial.seeding is not None:  # each such branch is a seed of its own
                family = np.where(trial.seeding, family.max() + 1 + np.arange(len(family)), family)
            cost = chi2 + rules.gate * holes
            keep = keep[_cheapest(family[keep], cost[keep], rules.branches)]

        hits = np.concatenate([self.hits.take(parent[keep], axis=0), choice[keep, None]], axis=1)
        return _Candidates(rules, trial.after(keep), hits, chi2[keep], holes[keep], family[keep])

    def _branches(self, surface: Surface) -> tuple[Array, Array, int]:
        """Candidates and their next hits, and how many at the front are the seeds' own."""
        rules = self.rules
        plane = self.hits.shape[1]
        if plane < rules.seeds.shape[1]:
            own = rules.seeds[self.family, plane]
        else:
            own = np.full(len(self.family), FREE)
        (given,) = np.nonzero(own != FREE)
        (free,) = np.nonzero(own == FREE)
        if not len(free):
            return given, own, len(given)
        parent, choice = surface.pairs(self.belief, free, rules.gate)
        may_skip = free[self.holes[free] < rules.max_holes]
        return (
            np.concatenate([given, parent, may_skip]),
            np.concatenate([own[given], choice, np.full(len(may_skip), HOLE)]),
            len(given),
        )


def _cheapest(family: Array, cost: Array, most: int | None) -> Array:
    """The rows of the ``most`` cheapest members of each family."""
    if most is None or not len(cost):
        return np.arange(len(cost))
    # Complex numbers sort by their real part first. The rows come nearly in order of their family,
    # which makes this several times faster than `numpy.lexsort`.
    order = np.argsort(family + 1j * cost, kind="stable")
    family = family[order]
    keep = np.ones(len(order), dtype=bool)
    keep[most:] = family[most:] != family[:-most]
    return order[keep]
