"""Astier et al.'s table 1 on a simulation of our own: six tests for a pion's decay."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import helix
from ..core import checks
from ..core.record import Record
from ..core.simulation import Seed
from ..core.stacks import Array, nan_unless
from ..physics import BENDING
from .power import efficiency, likelihood_ratio
from .processes import decay, hard_scatter
from .scanning import scan

TESTS = ("chi2/ndf", "mismatch", "F I", "F II", "F III", "F III and D")
PAPER = (0.45, 0.41, 0.38, 0.40, 0.49, 0.56)  # NOMAD's sample, at 10 % false alarms
_FEWEST = 21  # hits on a track, as in the paper
_LEAST_VETO = 20.0  # a lower one would refuse ordinary tracks wholesale
_CHUNK = 200  # tracks between two reports of progress
_MOST_TRACKS = 100_000  # in each sample: about an hour
_MOST_PLANES = 1000
_LEAST_PASSING = 0.01  # the share of tracks that a veto must leave

# The columns of a sample. The first five are the first five `TESTS`.
_CHI2, _MISMATCH, _F_I, _F_II, _F_III, _SIGNED, _MISS_BY_MISMATCH, _MISS_BY_F = range(8)
_PAIR = [_F_III, _SIGNED]  # what the sixth test combines
# The components of the chamber's state that we read.
_CURVATURE, _TAN_DIP, _PHI = 2, 3, 4


@dataclass(frozen=True, eq=False, repr=False)
class PionTable(Record):
    """The power of six tests, and how well two of them place the decay.

    Attributes
    ----------
    tests, paper
        Their names, and their efficiencies in Astier et al.'s table 1.
    efficiency, error : (6,)
        At 10 % false alarms. The error leaves out the luck of the sixth test's training.
    unbroken, broken : (tracks, 6)
        The statistics, signed so that a large one means a decay.
    signed : (2, tracks)
        D, the significance of the fall in momentum at the least F III: unbroken, then broken.
    passed : (tracks, 6)
        Which decays each test finds.
    miss : (tracks, 2)
        The z (mm) of the largest mismatch, and of the least F III, minus that of the decay.
    failed : (2,)
        How many unbroken and broken tracks have no converged fit. They raise no alarm.
    vetoed : (2,)
        The fractions of simulated unbroken and broken tracks that the veto took out.
    """

    tests: tuple[str, ...]
    paper: Array
    efficiency: Array
    error: Array
    unbroken: Array
    broken: Array
    signed: Array
    passed: Array
    miss: Array
    failed: Array
    vetoed: Array = field(default_factory=lambda: np.zeros(2))


def pion_table(
    tracks: int = 2000,
    momentum: tuple[float, float] = (0.5, 6.0),
    seed: Seed = None,
    progress: Callable[[float], object] | None = None,
    *,
    planes: int = 132,
    veto: float | None = None,
    hard_scatters: float = 0.0,
) -> PionTable:
    """Simulate pions in `trackkit.helix.drift_chamber`, and test each for a decay.

    There are four samples of ``tracks`` each: with and without a decay, to train the likelihood
    ratio and to judge all the tests. Pions have both charges, and φ and tan λ within ±0.2. A decay
    follows any hit but the track's last.

    Parameters
    ----------
    tracks
        In each sample, after the veto. At most 100,000.
    momentum
        The range (GeV), over which the logarithm is uniform.
    progress
        It is given the fraction done.
    planes
        Of the chamber, up to 1,000. A track crosses from 21 to all of them.
    veto
        Keep only fitted tracks whose largest mismatch is below this, as if a track finder had split
        the others. At least 20.
    hard_scatters
        The fraction of tracks, with a decay or without, that have one `hard_scatter` as well.

    Returns
    -------
    PionTable
        The ``efficiency`` and ``error`` ``(6,)`` of the ``tests``, and each track's statistics.

    Examples
    --------
    >>> tk.breakpoints.pion_table(tracks=10, seed=1, planes=30).broken.shape
    (10, 6)
    """
    tracks = checks.count("tracks", tracks, least=10)
    checks.at_most("tracks", tracks, _MOST_TRACKS, "tracks in each sample")
    span = checks.positive("momentum", momentum)
    if span.shape != (2,) or not 0.3 <= span[0] <= span[1]:
        raise ValueError(f"momentum: expected (low, high) from 0.3 GeV up, got {momentum!r:.80}")
    checks.at_most("planes", checks.count("planes", planes, least=_FEWEST), _MOST_PLANES, "planes")
    chamber = helix.drift_chamber(planes)
    if veto is not None and checks.scalar("veto", veto) < _LEAST_VETO:
        raise ValueError(f"veto: expected None or a mismatch from {_LEAST_VETO:g} up, got {veto}")
    rate = float(checks.single("hard_scatters", hard_scatters))
    if not 0 <= rate <= 1:
        raise ValueError(f"hard_scatters: expected a fraction from 0 to 1, got {rate:g}")

    rng = np.random.default_rng(seed)

    def sample(number: int, decays: bool) -> tuple[Array, float]:
        """Enough tracks that pass the veto, and the fraction that did not."""
        rows = np.empty((0, _MISS_BY_F + 1))
        tried = 0
        while len(rows) < tracks:
            if tried > _CHUNK and len(rows) < _LEAST_PASSING * tried:
                raise ValueError(
                    f"veto: expected at least {_LEAST_PASSING:.0%} of the tracks to pass it, got "
                    f"{len(rows)} of {tried}. Raise it, or lower hard_scatters or the momentum."
                )
            # As many as should fill the sample, at the rate at which tracks have passed so far.
            size = min(_CHUNK, (tracks - len(rows)) * (tried + 1) // (len(rows) + 1))
            new = _measure(chamber, size, span, decays, rate, rng)
            if veto is not None:
                new = new[new[:, _MISMATCH] < veto]
            rows = np.concatenate([rows, new])
            tried += size
            if progress:
                progress((number + min(len(rows) / tracks, 1)) / 4)
        return rows[:tracks], 1 - len(rows) / tried

    training_pions, _ = sample(0, decays=False)
    training_decays, _ = sample(1, decays=True)
    pions, vetoed_pions = sample(2, decays=False)
    decays, vetoed_decays = sample(3, decays=True)

    ratio = likelihood_ratio(training_pions[:, _PAIR], training_decays[:, _PAIR])
    unbroken = np.column_stack([pions[:, :_SIGNED], ratio(pions[:, _PAIR])])
    broken = np.column_stack([decays[:, :_SIGNED], ratio(decays[:, _PAIR])])
    results = [efficiency(*pair) for pair in zip(unbroken.T, broken.T, strict=True)]
    return PionTable(
        tests=TESTS,
        paper=np.array(PAPER),
        efficiency=np.array([result.value for result in results]),
        error=np.array([result.error for result in results]),
        unbroken=unbroken,
        broken=broken,
        signed=np.array([pions[:, _SIGNED], decays[:, _SIGNED]]),
        passed=broken > [result.threshold for result in results],
        miss=decays[:, _MISS_BY_MISMATCH:],
        failed=np.isnan([pions[:, _CHI2], decays[:, _CHI2]]).sum(axis=1),
        vetoed=np.array([vetoed_pions, vetoed_decays]),
    )


def _measure(
    chamber: helix.Detector,
    tracks: int,
    span: Array,
    decays: bool,
    hard_scatters: float,
    rng: np.random.Generator,
) -> Array:
    """For each track: the first five statistics, the signed D, and the two misses."""
    start = rng.uniform(-1, 1, (tracks, 6)) * [500, 500, 0, 0.2, 0.2, 10]
    momentum = np.exp(rng.uniform(np.log(span[0]), np.log(span[1]), tracks))
    pt = momentum / np.hypot(1, start[:, _TAN_DIP])
    start[:, _CURVATURE] = rng.choice([-1, 1], tracks) * BENDING * chamber.field[0] / pt
    # A slow pion's track ends where it has turned by a radian from the axis, before it loops.
    reach = (np.abs(helix.propagate(chamber, start).state[..., _PHI]) < 1).sum(axis=1)
    length = rng.integers(_FEWEST, np.maximum(reach, _FEWEST) + 1)
    plane = rng.integers(length - 1)
    breaks: list[Any] = [decay(plane, rng)] if decays else []
    if hard_scatters:
        struck = np.where(rng.random(tracks) < hard_scatters, rng.integers(length - 1), -1)
        breaks.append(hard_scatter(struck, seed=rng))
    sample = helix.simulate(chamber, start, seed=rng, breaks=breaks)
    seen = (np.arange(chamber.planes) < length[:, None]) & (np.abs(sample.truth[..., _PHI]) < 1.2)

    fit = helix.fit(chamber, np.where(seen, sample.hits, np.nan), side=sample.side)
    scans = [scan(fit.model, fit.deviations, kind) for kind in ("I", "II", "III")]
    third = scans[2]
    z = chamber.position
    # The sign of 1/R depends on the charge. This D is positive when the momentum falls.
    signed = third.at_best(third.significance)[:, 0] * np.sign(fit.state[:, 0, _CURVATURE])
    columns = np.column_stack(
        [
            fit.chi2 / np.maximum(fit.ndf, 1),
            third.mismatch.max(axis=1),
            *(-each.at_best(each.f_ratio) for each in scans),
            signed,
            z[third.mismatch.argmax(axis=1)] - z[plane],
            z[third.plane] - z[plane],
        ]
    )
    return nan_unless(fit.ok, columns)
