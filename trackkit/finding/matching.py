"""Found tracks against the particles that left their hits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.record import Record
from ..core.stacks import Array
from . import arguments
from .tracks import HOLE

NOBODY = -1
_MOST_HITS = 50_000_000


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
        The particle that left each hit: a name, or an integer of any size. Negative is noise.
    wanted : (particles,)
        Those that count in the efficiency, each once; noise never does. A track of another
        particle is no fake.
    purity
        As for `score`.

    Returns
    -------
    Score
        ``efficiency``, ``fake_rate``, ``clones``, ``particle`` ``(tracks,)`` and ``found``
        ``(particles,)``, which follows ``wanted`` and is false for noise.

    Examples
    --------
    >>> result = tk.finding.match([[0, 1, 2], [3, 4, 0]], [7, 7, 7, 9, 9], wanted=[7, 9])
    >>> result.efficiency, result.fake_rate, result.particle
    (0.5, 0.5, array([ 7, -1]))
    """
    least = checked_purity(purity)
    of_hits = _labels("particle", particle, "(hits,)")
    of_wanted = _labels("wanted", wanted, "(particles,)")
    _require_one_kind(of_hits, of_wanted)
    rows = arguments.whole("index", index, "(tracks, layers)")
    good = (rows >= HOLE) & (rows < len(of_hits))
    checks.require("index", rows, good, f"one of the {len(of_hits)} hits, or -1 for a hole")

    # Labels may be text or huge, so the score is made of their ranks.
    known, rank = np.unique(_joined(of_hits, of_wanted), return_inverse=True)
    if known.dtype.kind != "U":
        rank[known[rank] < 0] = NOBODY
    hit_ranks, wanted_ranks = np.split(rank, [len(of_hits)])
    owners = np.full(rows.shape, NOBODY)
    used = rows != HOLE
    owners[used] = hit_ranks[rows[used]]
    score = score_of_owners(owners, np.sum(~used, axis=1), wanted_ranks, least)

    matched = np.full(len(rows), NOBODY, dtype=np.int64 if known.dtype.kind == "i" else object)
    real = score.particle != NOBODY
    matched[real] = known[score.particle[real]]
    return replace(score, particle=matched)


def _labels(name: str, value: ArrayLike, shape: str) -> Array:
    """``value`` as text, as int64, or as Python's integers where int64 is too short."""
    if value is None:
        raise ValueError(
            f"{name}: expected the true particles, got None. Read the hits with their truth: "
            "tk.read_events(hits_file, truth=truth_file)."
        )
    # numpy would make floats of a list that has both -1 and 2**63.
    array = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if array.ndim != 1:
        raise ValueError(f"{name}: expected shape {shape}, got {array.shape}")
    checks.at_most(name, len(array), _MOST_HITS, "labels", "Match one event at a time.")
    if array.dtype.kind == "i":
        return array.astype(np.int64)
    items = array.tolist()
    if items and all(isinstance(item, str) for item in items):
        return np.array(items)
    if not all(isinstance(item, Integral) for item in items):
        floats = checks.finite(name, array)
        checks.require(name, floats, floats == floats.round(), "whole numbers")
        exact = np.abs(floats) <= 2**53
        checks.require(name, floats, exact, "integers, since floats round labels above 2**53")
    integers = [int(item) for item in items]
    short = all(abs(item) < 2**63 for item in integers)
    return np.array(integers, dtype=np.int64 if short else object)


def _require_one_kind(of_hits: Array, of_wanted: Array) -> None:
    kinds = ["names" if labels.dtype.kind == "U" else "numbers" for labels in (of_hits, of_wanted)]
    if of_hits.size and of_wanted.size and kinds[0] != kinds[1]:
        raise ValueError(f"wanted: expected {kinds[0]}, as in particle, got {kinds[1]}")


def _joined(first: Array, second: Array) -> Array:
    """Both lists of labels. An empty one has no say in their type."""
    filled = [labels for labels in (first, second) if labels.size]
    return np.concatenate(filled) if filled else first


def checked_purity(purity: float) -> Array:
    least = checks.single("purity", purity)
    checks.require("purity", least, (least > 0.5) & (least <= 1), "a share over 0.5, up to 1")
    return least


def score_of_owners(owners: Array, holes: Array, wanted: Array, least: Array) -> Score:
    """The score of tracks whose hits have these ``owners``. A hole's is NOBODY."""
    # A particle that left over half of the hits is the median of their owners.
    used = owners.shape[1] - holes
    middle = holes + (used - 1) // 2
    main = np.sort(owners, axis=1)[np.arange(len(owners)), middle]
    share = np.count_nonzero(owners == main[:, None], axis=1) / np.maximum(used, 1)
    particle = np.where(share >= least, main, NOBODY)
    fake = particle == NOBODY
    matched = np.unique(particle[~fake])
    counted = np.unique(wanted[wanted != NOBODY])
    return Score(
        efficiency=_share(np.isin(counted, matched)),
        fake_rate=_share(fake),
        clones=int(np.sum(~fake)) - len(matched),
        particle=particle,
        found=np.isin(wanted, matched),
    )


def _share(flags: Array) -> float:
    return float(flags.mean()) if flags.size else np.nan
