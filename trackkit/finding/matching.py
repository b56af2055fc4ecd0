"""Found tracks against the particles that left their hits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.record import Record
from ..core.stacks import Array
from . import arguments
from .tracks import HOLE

NOBODY = -1


@dataclass(frozen=True, eq=False, repr=False)
class Score(Record):
    """Tracks against the truth.

    Attributes
    ----------
    efficiency
        The share of particles found; NaN with no particle.
    fake_rate
        The share of tracks that match no particle; NaN with no track.
    clones
        The number of tracks that match a particle which another track matches already.
    particle : (tracks,)
        The particle that each track matches; -1 for a fake.
    found : (particles,)
        Whether any track matches each particle.
    """

    efficiency: float
    fake_rate: float
    clones: int
    particle: Array
    found: Array


def match(index: ArrayLike, particle: ArrayLike, wanted: ArrayLike, purity: float = 0.7) -> Score:
    """Hold tracks in a barrel against the particles that left their hits.

    Parameters
    ----------
    index : (tracks, layers)
        Rows of the event's points, or -1 for a hole: the ``index`` of `reconstruct` or of a stage.
    particle : (hits,)
        The number of the particle that left each hit; negative for noise.
    wanted : (particles,)
        The numbers of those that count in the efficiency. A track of another one is no fake.
    purity
        As for `score`.

    Returns
    -------
    Score
        ``efficiency``, ``fake_rate``, ``clones``, ``particle`` ``(tracks,)`` and ``found``
        ``(particles,)``.

    Examples
    --------
    >>> result = tk.finding.match([[0, 1, 2], [3, 4, 0]], [7, 7, 7, 9, 9], wanted=[7, 9])
    >>> result.efficiency, result.fake_rate, result.particle
    (0.5, 0.5, array([ 7, -1]))
    """
    owner = arguments.whole("particle", particle, "(hits,)")
    rows = arguments.whole("index", index, "(tracks, layers)")
    good = (rows >= HOLE) & (rows < len(owner))
    checks.require("index", rows, good, f"one of the {len(owner)} hits, or -1 for a hole")
    owners, holes = np.append(owner.clip(NOBODY), NOBODY)[rows], np.sum(rows == HOLE, axis=1)
    counted = arguments.whole("wanted", wanted, "(particles,)")
    return score_of_owners(owners, holes, counted, checked_purity(purity))


def checked_purity(purity: float) -> Array:
    least = checks.single("purity", purity)
    checks.require("purity", least, (least > 0.5) & (least <= 1), "a share over 0.5, up to 1")
    return least


def score_of_owners(owners: Array, holes: Array, wanted: Array, least: Array) -> Score:
    """The score of tracks whose hits have these ``owners``. A hole's is NOBODY."""
    # A particle that left over half of the hits is the median of their owners.
    used = owners.shape[1] - holes
    main = np.sort(owners, axis=1)[np.arange(len(owners)), holes + (used - 1) // 2]
    share = np.count_nonzero(owners == main[:, None], axis=1) / np.maximum(used, 1)
    particle = np.where(share >= least, main, NOBODY)
    found, fake = np.isin(wanted, particle[particle != NOBODY]), particle == NOBODY
    clones = int(np.sum(~fake)) - len(np.unique(particle[~fake]))
    return Score(_share(found), _share(fake), clones, particle, found)


def _share(flags: Array) -> float:
    return float(flags.mean()) if flags.size else np.nan
