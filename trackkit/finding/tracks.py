"""Track candidates, and the choice among those that share hits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import checks
from ..core.record import Record
from ..core.stacks import Array
from . import arguments

HOLE = -1
_MOST_HITS = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Tracks(Record):
    """Candidates or chosen tracks. `follow`, `extend` and `resolve` put the cheapest first.

    Attributes
    ----------
    index : (tracks, planes)
        Which of each plane's hits the track uses, or from `extend` which row of the points; -1
        for a hole.
    hits : (tracks, planes)
        Those hits, with NaN for a hole, ready for `fit`. Several coordinates add a last axis.
        From `extend` they are x, y and z, ready for `trackkit.helix.fit_points`.
    chi2 : (tracks,)
        The sum of r²/S along the filter. It includes the beam's term, if there was a beam.
    cost : (tracks,)
        ``chi2``, plus the gate for each hole.
    """

    index: Array
    hits: Array
    chi2: Array
    cost: Array

    def __len__(self) -> int:
        return len(self.index)

    @property
    def holes(self) -> Array:
        """The number of planes without a hit, ``(tracks,)``."""
        return np.count_nonzero(self.index == HOLE, axis=1)

    def select(self, tracks: Any) -> Tracks:
        """Some of the tracks, by a mask, a slice or a list: ``found.select(found.cost < 30)``."""
        rows = np.atleast_1d(np.arange(len(self))[tracks])
        return Tracks(self.index[rows], self.hits[rows], self.chi2[rows], self.cost[rows])


def resolve(candidates: Tracks, max_shared: int = 1) -> Tracks:
    """Choose among candidates that claim the same hits.

    From the cheapest to the dearest, a candidate is accepted unless more than ``max_shared`` of
    its hits belong to tracks accepted before it. A shared hit stays on both tracks.

    Parameters
    ----------
    candidates
        From `follow` or `extend`. Candidates × planes is at most 50 million.
    max_shared
        How many hits a track may share with better ones.

    Returns
    -------
    Tracks
        Those accepted, cheapest first; ``index`` is ``(tracks, planes)``.

    Examples
    --------
    >>> model = tk.line([0, 10, 20, 30], sigma=0.1, scatter=0.0)
    >>> candidates = tk.finding.follow(model, [[0], [1], [2], [3, 3.1]], max_holes=0)
    >>> len(candidates), tk.finding.resolve(candidates).hits
    (2, array([[0., 1., 2., 3.]]))
    """
    arguments.instance("candidates", candidates, Tracks, "follow(...) or extend(...)")
    max_shared = checks.count("max_shared", max_shared, 0)
    checks.at_most("candidates", candidates.index.size, _MOST_HITS, "hits on all candidates")
    order = np.argsort(candidates.cost, kind="stable")
    index = candidates.index[order]
    # Number the hits through all planes. HOLE stays as it is, and is never taken.
    numbered = np.where(index == HOLE, HOLE, index * index.shape[1] + np.arange(index.shape[1]))
    taken: set[int] = set()
    accepted = []
    for row, hits in zip(order.tolist(), numbered.tolist(), strict=True):
        if len(taken.intersection(hits)) <= max_shared:
            taken.update(hits)
            taken.discard(HOLE)
            accepted.append(row)
    return candidates.select(accepted)
