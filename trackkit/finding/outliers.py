"""Testing each hit against all the others, and removing those that fail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.fitting import Fit, chi2_probability, fit
from ..core.kalman import degrees_of_freedom, other_planes
from ..core.model import Model, checked_hits, like_hits
from ..core.record import Record
from ..core.stacks import Array


@dataclass(frozen=True, eq=False, repr=False)
class HitTest(Record):
    """Each hit against the fit of all other planes.

    Attributes
    ----------
    chi2 : (..., planes)
        How far the track's chi-square would fall without this hit. With one coordinate, it is
        the square of the pull of the unbiased residual.
    ndf : (..., planes)
        The coordinates tested: zero if the hit is missing, or the others predict nothing.
    """

    chi2: Array
    ndf: Array

    @property
    def prob(self) -> Array:
        """The chance that a good hit does worse, ``(..., planes)``; NaN if nothing was tested."""
        return chi2_probability(self.chi2, self.ndf)


@dataclass(frozen=True, eq=False, repr=False)
class Cleaned(Record):
    """Tracks without their outliers.

    Attributes
    ----------
    hits
        As given, with NaN for each hit that was removed.
    removed : (..., planes)
        True for those hits.
    fit
        The `Fit` of the hits that remain.
    clean : (...,)
        False if the track has no fit, or still holds a hit that fails and could not be removed.
    """

    hits: Array
    removed: Array
    fit: Fit
    clean: Array


def hit_test(model: Model, hits: ArrayLike) -> HitTest:
    """Test every hit by its unbiased residual, from one forward and one backward filter.

    Parameters
    ----------
    model, hits
        As for `fit`. A plane's coordinates are tested together, with their correlation.

    Returns
    -------
    HitTest
        ``chi2``, ``ndf`` and ``prob``, each ``(..., planes)``.

    Examples
    --------
    >>> tk.finding.hit_test(tk.flea(3, sigma=1.0, jump=0.0), [0, 0, 6]).chi2.round(6)
    array([ 6.,  6., 24.])
    """
    hits = checked_hits(model, hits)
    after, ndf = other_planes(model, hits).with_hit(hits, model.sigma, model.projection)
    return HitTest(after.chi2, ndf)


def remove_outliers(
    model: Model, hits: ArrayLike, min_prob: float = 0.001, *, max_removed: int | None = None
) -> Cleaned:
    """Remove each track's worst hit and fit again, until every hit passes `hit_test`.

    One goes at a time, because an outlier makes its neighbours look bad too. A track keeps at
    least one degree of freedom: three hits off a line cannot say which of them is wrong.

    Parameters
    ----------
    model, hits
        As for `fit`: one track, or a batch.
    min_prob
        A hit fails below this probability, so it is about the share of good hits that is lost.
    max_removed
        The most hits that a track may lose; by default there is no limit.

    Returns
    -------
    Cleaned
        The ``hits`` that remain, ``removed`` ``(..., planes)``, their ``fit`` and ``clean``
        ``(...,)``.

    Examples
    --------
    >>> tk.finding.remove_outliers(tk.flea(4, sigma=1.0, jump=0.0), [0, 1, 20, 1]).hits
    array([ 0.,  1., nan,  1.])
    """
    kept = checked_hits(model, hits).copy()
    cut = checks.single("min_prob", min_prob)
    checks.require("min_prob", cut, (cut >= 0) & (cut < 1), "a probability from 0 to under 1")
    rounds = model.planes if max_removed is None else checks.count("max_removed", max_removed, 0)

    batch = kept.reshape(-1, model.planes, model.coordinates)  # a view, also of a single track
    removed = np.zeros(batch.shape[:2], dtype=bool)
    clean = np.ones(len(batch), dtype=bool)
    active = np.arange(len(batch))
    for done in range(rounds + 1):
        if not active.size:
            break
        test = hit_test(model.select(active), like_hits(model, batch[active]))
        prob = np.nan_to_num(test.prob, nan=1.0)
        worst = np.lexsort((-test.chi2, prob))[:, 0]  # chi2 decides where prob underflows to zero
        rows = np.arange(len(active))
        fails = prob[rows, worst] < cut
        spare = degrees_of_freedom(model, batch[active]) > test.ndf[rows, worst]
        clean[active] = ~fails
        goes = fails & spare & (done < rounds)
        active, worst = active[goes], worst[goes]
        batch[active, worst] = np.nan
        removed[active, worst] = True

    remaining = like_hits(model, kept)
    result = fit(model, remaining)
    tracks = kept.shape[:-2]
    return Cleaned(
        remaining, removed.reshape(*tracks, model.planes), result, clean.reshape(tracks) & result.ok
    )
