"""Progressive track following, after Billoir, *Trajectographie*: find and fit in one pass.

This is `branching` for a linear model, in which every candidate starts from zero weight.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.gaussian import Gaussian, factors
from ..core.loop import steps_of
from ..core.model import Model, like_hits, require_independent
from ..core.square_root import SquareRoot
from ..core.stacks import Array
from . import arguments
from .branching import Limit, Rules, Trial, grow, ranked, within
from .tracks import HOLE, Tracks

_MOST_PLANES = 10_000
_TOO_MANY = Limit(
    2_000_000,  # some hundreds of MB
    "hits: expected at most {most:,} pairs of a candidate and a hit in a plane, got {got:,}. "
    "Give a beam or seeds, or lower gate, branches or max_holes.",
)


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
        One model for all tracks, of up to 10,000 planes.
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

    Raises
    ------
    ValueError
        For over 2 million pairs of a candidate and a hit in one plane.

    Examples
    --------
    >>> model = tk.line([0, 10, 20, 30], sigma=0.1, scatter=0.0)
    >>> tk.finding.follow(model, [[0, 7], [1], [2, 9], [8, 3]], max_holes=0).index
    array([[0, 0, 0, 1]])
    """
    arguments.shared_model(model)
    require_independent(model)
    checks.at_most("model", model.planes, _MOST_PLANES, "planes")
    planes = arguments.event_hits(model, hits)
    rules = Rules(
        gate=checks.scalar("gate", gate),
        branches=None if branches is None else checks.count("branches", branches),
        max_holes=checks.count("max_holes", max_holes, 0),
        seeds=_checked_seeds(seeds, planes),
    )
    if rules.max_holes >= model.planes:
        raise ValueError(f"max_holes: expected under {model.planes} planes, got {max_holes}")
    belief = _checked_beam(beam, model)[None][np.zeros(len(rules.seeds), dtype=int)]
    planes = [np.vstack([plane, np.full(model.coordinates, np.nan)]) for plane in planes]
    surfaces = list(map(_Plane, planes, model.sigma, model.projection))
    index, chi2 = grow(rules, belief, surfaces, steps_of(model, np.zeros(model.sigma.shape)))
    chosen = np.stack([plane[index[:, k]] for k, plane in enumerate(planes)], axis=1)
    return ranked(index, like_hits(model, chosen), chi2, rules.gate)


@dataclass(frozen=True)
class _Plane:
    """A `Surface` of a linear model. The last of its ``hits`` is NaN, for the index HOLE."""

    hits: Array
    sigma: Array
    projection: Array

    def pairs(self, belief: SquareRoot, rows: Array, gate: float) -> tuple[Array, Array]:
        expected, spread = (part[rows] for part in belief.predict(self.projection[0]))
        centre = np.nan_to_num(expected)  # with no prediction, the window is infinite
        reach = gate**0.5 * np.hypot(spread, self.sigma[0])
        order = np.argsort(self.hits[:-1, 0], kind="stable")
        window, place = within(self.hits[order, 0], centre - reach, centre + reach, _TOO_MANY)
        return rows[window], order[place]

    def trial(self, belief: SquareRoot, parent: Array, choice: Array, used: Array) -> Trial:
        after, tested = belief[parent].with_hit(self.hits[choice], self.sigma, self.projection)
        seeding = used * len(self.sigma) < len(belief.rows)
        seeding |= (choice != HOLE) & (tested < len(self.sigma))
        return Trial(after.chi2, after.__getitem__, seeding)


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
    array = np.atleast_2d(checks.numbers("seeds", seeds))
    checks.at_most("seeds", len(array), _TOO_MANY.most, "seeds")
    checks.finite("seeds", array)
    if array.ndim != 2 or not 0 < array.shape[1] <= len(planes):
        raise ValueError(
            f"seeds: expected shape (seeds, 1 to {len(planes)} planes), got {array.shape}"
        )
    sizes = [len(plane) for plane in planes[: array.shape[1]]]
    valid = (array == array.round()) & (array >= HOLE) & (array < sizes)
    checks.require("seeds", array, valid, "the index of a hit in its plane, or -1 for a hole")
    return array.astype(int)
