"""A whole event in a barrel: seed, follow, resolve and fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.record import Record
from ..core.stacks import Array, diagonal
from ..helix import Detector, HelixFit, fit_points
from ..physics import PION
from .cloud import Cloud
from .extending import Choose, candidates_of
from .seeding import Momentum, Seeds, seeds_of
from .tracks import Tracks, resolve

# A track within this fraction of a limit is kept, unless its fit is off by more than _ROOM errors.
_WELL_INSIDE = 0.9
_ROOM = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Record):
    """The tracks of an event, cheapest first, and the stages that led to them.

    Attributes
    ----------
    index : (tracks, layers)
        A row of the points, or -1 for a hole.
    hits : (tracks, layers, 3)
        Those points, with NaN for a hole.
    perigees, covs : (tracks, 5), (tracks, 5, 5)
        (d0, z0, phi, theta, q/p) about the z axis, as `trackkit.vertex.fit` takes them.
    chi2, ndf : (tracks,)
        Of the final fit.
    ok : (tracks,)
        Of that fit too. It is false if the momentum is hardly measured, or the fit has not
        converged: the hits belong together, but ``covs`` may be far too small.
    seeds, candidates
        What `triplets` and `extend` gave.
    """

    index: Array
    hits: Array
    perigees: Array
    covs: Array
    chi2: Array
    ndf: Array
    seeds: Seeds
    candidates: Tracks
    ok: Any = True

    def __len__(self) -> int:
        return len(self.index)


def reconstruct(
    barrel: Detector,
    points: ArrayLike,
    layer: ArrayLike,
    min_pt: float = 0.5,
    max_d0: float = 5.0,
    *,
    gate: float = 15.0,
    branches: int = 3,
    max_holes: int | None = None,
    momentum: Momentum | None = None,
    choose: Choose | None = None,
    mass: float = PION,
) -> Reconstruction:
    """Find and fit all the tracks of one event in a barrel.

    The stages are `triplets`, `extend`, `resolve` and `trackkit.helix.fit_points`. A track is kept
    if its fit is within ``min_pt`` and ``max_d0``, or within three errors of nine tenths of them.

    Parameters
    ----------
    barrel
        From `trackkit.helix.cylinders`, with pixels and a field.
    points, layer : (hits, 3), (hits,)
        x, y and z (mm) of each hit, in any order, and its layer, counted from 0.
    min_pt, max_d0
        The least transverse momentum (GeV), and the largest distance from the z axis (mm).
    gate
        The largest chi-square that a hit may add, and the cost of a hole. 15 keeps 99.94 % of
        true hits.
    branches
        How many of each seed's candidates survive a layer, cheapest first.
    max_holes
        The most layers without a hit, wherever they are. By default 2; 1 in a barrel of 5 or 6
        layers, and 0 in a smaller one.
    momentum
        Your own ``momentum(a, b, c, field)``, which returns q/pT ``(n,)`` in 1/GeV from x and y
        ``(n, 2)`` of the inner, middle and outer hits of n triplets.
    choose
        Your own ``choose(residual, cov, gate)``, for n pairs of a candidate and a hit. From the
        residuals ``(n, 2)`` in z and r·φ and their covariances ``(n, 2, 2)``, it returns what each
        hit costs ``(n,)``: by default its chi-square, or ``np.inf`` to refuse it.
    mass
        The hypothesis (GeV) that sets scattering and energy loss.

    Returns
    -------
    Reconstruction
        ``index`` ``(tracks, layers)``, ``perigees`` ``(tracks, 5)``, ``covs`` ``(tracks, 5, 5)``,
        ``hits``, ``chi2``, ``ndf`` and ``ok``; and the ``seeds`` and ``candidates``.

    Raises
    ------
    ValueError
        For a layer that the barrel lacks, or a hit over a third of the way to the next layer.
        For an event of over 300,000 hits, 2 million doublets, 5 million triplets or 200,000 seeds.
        For over 500 layers, 30 holes or 10,000 branches.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([30, 70, 120, 200, 300], 2.0, 0.02, thickness=0.01)
    >>> points = tk.vertex.trajectory([0, 0, 1, 1.2, 0.5], barrel.position, field=2.0)
    >>> found = tk.finding.reconstruct(barrel, points, layer=np.arange(5))
    >>> found.index, found.perigees[:, 2:].round(3)
    (array([[0, 1, 2, 3, 4]]), array([[1. , 1.2, 0.5]]))
    """
    cloud = Cloud(barrel, points, layer, mass)
    seeds = seeds_of(cloud, min_pt, max_d0, max_holes, momentum)
    candidates = candidates_of(cloud, seeds, gate, branches, max_holes, choose)
    tracks = resolve(candidates)
    fit = fit_points(barrel, tracks.hits, mass=mass)
    keep = _within_limits(fit, min_pt, max_d0)
    return Reconstruction(
        index=tracks.index[keep],
        hits=tracks.hits[keep],
        perigees=fit.perigee[keep],
        covs=fit.perigee_cov[keep],
        chi2=fit.chi2[keep],
        ndf=fit.ndf[keep],
        seeds=seeds,
        candidates=candidates,
        ok=fit.ok[keep],
    )


def _within_limits(fit: HelixFit, min_pt: float, max_d0: float) -> Array:
    """Which tracks pass the two cuts. One with no fit has NaN, and fails."""
    d0, _, _, theta, q_over_p = fit.perigee.T
    d0_error, _, _, _, q_over_p_error = np.sqrt(diagonal(fit.perigee_cov)).T
    largest_q_over_p = np.sin(theta) / min_pt
    return _passes(d0, d0_error, max_d0) & _passes(q_over_p, q_over_p_error, largest_q_over_p)


def _passes(value: Array, error: Array, limit: Array | float) -> Array:
    """A cut, widened where the error is so large that it would lose tracks well inside it."""
    return np.abs(value) <= np.maximum(limit, _WELL_INSIDE * limit + _ROOM * error)
