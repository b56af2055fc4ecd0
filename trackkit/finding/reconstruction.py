"""A whole event in a barrel: seed, follow, resolve and fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.record import Record
from ..core.stacks import Array
from ..helix import Detector, fit_points
from ..physics import PION
from .cloud import Cloud
from .extending import Choose, candidates_of
from .seeding import Momentum, Seeds, seeds_of
from .tracks import Tracks, resolve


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
    if its fit is ok, and within ``min_pt`` and ``max_d0``.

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
        ``hits``, ``chi2`` and ``ndf``; and the ``seeds`` and ``candidates``.

    Raises
    ------
    ValueError
        For a layer that the barrel lacks, or a hit over a third of the way to the next layer.
        For an event of over 2 million doublets, 5 million triplets or 200,000 seeds.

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
    d0, _, _, theta, q_over_p = fit.perigee.T
    good = (np.abs(d0) <= max_d0) & (min_pt * np.abs(q_over_p) <= np.sin(theta))
    results = tracks.index, tracks.hits, fit.perigee, fit.perigee_cov, fit.chi2, fit.ndf
    index, hits, perigees, covs, chi2, ndf = (result[good] for result in results)
    return Reconstruction(index, hits, perigees, covs, chi2, ndf, seeds, candidates, fit.ok[good])
