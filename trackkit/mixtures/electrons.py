"""Electrons on a parabola. In each plane one is measured, radiates, and scatters.

Keeping the fraction f of its energy divides its curvature by f. Seen backward this is a product,
c_before = f c_after, so each Gaussian of f rescales the belief by its mean and blurs it by its
width times c_after. Only that width needs a first estimate of the curvature.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import physics
from ..core import checks, radiation
from ..core.fitting import Fit, fit
from ..core.loop import final_belief, steps_of
from ..core.model import Model, checked_hits, parabola
from ..core.record import Record
from ..core.simulation import Sample, Seed
from ..core.stacks import Array, apply, chunks
from . import marginals
from .belief import Mixture
from .radiation import checked_slices, fitted_slices
from .reduction import require_mergeable

_CHUNK = 2**13  # components at a time, over all the tracks of a chunk
_MOST_WORK = 10**10  # pairs of components, over all planes and tracks


@dataclass(frozen=True, eq=False, repr=False)
class ElectronFit(Record):
    """An electron on arrival at the first plane, or a batch with tracks on the leading axis.

    Attributes
    ----------
    momentum : (...,)
        In GeV, from the most probable curvature.
    curvature, error : (...,)
        The mean and standard deviation of the curvature, in 1/mm.
    weights, curvatures, errors : (..., components)
        The sum of Gaussians that is the belief about the curvature.
    kalman : Fit
        For comparison: the fit with one Gaussian of the same mean and variance for each loss.
    ok : (...,)
        False for a track with too few hits. Its numbers are NaN.
    """

    momentum: Array
    curvature: Array
    error: Array
    weights: Array
    curvatures: Array
    errors: Array
    kalman: Fit
    ok: Array


def simulate_electrons(
    z: ArrayLike,
    sigma: ArrayLike,
    thickness: ArrayLike,
    momentum: float,
    field: float,
    tracks: int | None = None,
    seed: Seed = None,
) -> Sample:
    """Electrons that start along the axis, with Bethe-Heitler losses and Highland scattering.

    Parameters
    ----------
    z, sigma
        As for `trackkit.parabola`, in mm.
    thickness : scalar or (planes,)
        In radiation lengths.
    momentum, field
        In GeV and tesla.
    tracks, seed
        As for `trackkit.simulate`.

    Returns
    -------
    Sample
        ``hits`` ``(..., planes)`` and ``truth`` ``(..., planes, 3)``. An electron whose slope has
        passed 1 is curling up, and its later hits are NaN.

    Examples
    --------
    >>> z = 100.0 * np.arange(6)
    >>> tk.mixtures.simulate_electrons(z, 0.02, 0.03, 10.0, 2.0, tracks=5, seed=1).truth.shape
    (5, 6, 3)
    """
    from scipy.special import gammaincinv

    model = parabola(z, sigma, 0.0)
    t, kink = _matter(model, thickness, field)
    count = model.tracks if tracks is None else checks.count("tracks", tracks)
    if model.tracks not in (None, count):
        raise ValueError(f"tracks: expected {model.tracks}, as sigma has, got {count}")
    checks.room_for("tracks", count or 1, 8 * model.planes)
    shape = (model.planes,) if count is None else (count, model.planes)
    rng = np.random.default_rng(seed)
    errors, kinks = rng.standard_normal((2, *shape))
    luck = rng.random(shape)
    loss = np.where(t > 0, gammaincinv(radiation.gamma_shape(t), luck), 0.0)  # -ln f
    truth = np.zeros((*shape, 3))
    truth[..., 0, 2] = physics.curvature(checks.single("momentum", momentum), field)
    for k in range(model.planes - 1):
        leaving = truth[..., k, :].copy()
        leaving[..., 2] *= np.exp(loss[..., k])
        leaving[..., 1] += kink[k] * leaving[..., 2] * kinks[..., k]
        truth[..., k + 1, :] = apply(model.transport[k], leaving)
    lost = np.logical_or.accumulate(np.abs(truth[..., 1]) > 1, axis=-1)
    return Sample(np.where(lost, np.nan, truth[..., 0] + model.sigma[..., 0] * errors), truth)


def fit_electrons(
    z: ArrayLike,
    hits: ArrayLike,
    sigma: ArrayLike,
    thickness: ArrayLike,
    field: float,
    components: int = 12,
    loss_components: int = 6,
) -> ElectronFit:
    """The momentum at the first plane, by a backward Gaussian-sum filter with a flat prior.

    Parameters
    ----------
    z, sigma, thickness, field
        As for `simulate_electrons`.
    hits : (planes,) or (tracks, planes)
    components
        The filter merges down to this many after each hit, from at most 2,048. With the defaults,
        a batch has at most 1.9 million hits.
    loss_components
        Those of each loss: see `bethe_heitler`.

    Returns
    -------
    ElectronFit
        ``momentum``, ``curvature``, ``error`` and ``ok`` ``(...,)``, and the sum itself.

    Examples
    --------
    >>> z = 100.0 * np.arange(6)
    >>> hits = tk.curvature(10.0, 2.0) * z**2 / 2
    >>> round(tk.mixtures.fit_electrons(z, hits, 0.02, 0.01, field=2.0).momentum)
    10
    """
    bare = parabola(z, sigma, 0.0)
    t, kink = _matter(bare, thickness, field)
    start = Mixture.unknown(3, checks.count("components", components))
    slices = checked_slices("loss_components", loss_components)
    measured = checked_hits(bare, hits)[..., 0]
    rows = np.atleast_2d(measured)
    combinations = slices ** int(np.count_nonzero(t[:-1]))
    count = min(components, combinations)
    largest = min(count * slices, combinations)  # of the mixtures on the way
    if largest > count:
        require_mergeable(largest)
    marginals.require_room_for_mode(count, tracks=1)
    what = "hits with so many components"
    advice = "Keep fewer components, or take the tracks in parts."
    checks.at_most("hits", measured.size, _MOST_WORK // largest**2, what, advice)

    kalman = fit(bare, measured)
    for _ in range(2):  # the noise depends on the curvature, so iterate
        kalman = fit(_gaussian_model(bare, t, kink, _leaving(kalman)), measured)

    leaving = np.atleast_2d(_leaving(kalman))
    sums = np.full((3, len(rows), count), np.nan)  # weights, means and errors of the curvature
    mode = np.full(len(rows), np.nan)
    good = np.flatnonzero(kalman.ok)
    for part in chunks(len(good), max(1, _CHUNK // (count * slices))):
        chunk = good[part]
        model = parabola(z, bare.select(chunk).sigma[..., 0], kink * np.abs(leaving[chunk]))
        belief = _filter(start, model, rows[chunk], t, leaving[chunk], slices)
        sums[:, chunk] = belief._marginal(2)
        mode[chunk] = marginals.mode(*sums[:, chunk])

    batch = measured.shape[:-1]
    weights, means, errors = sums.reshape(3, *batch, count)
    mean = np.sum(weights * means, axis=-1)
    error = np.sqrt(np.sum(weights * (errors**2 + (means - mean[..., None]) ** 2), axis=-1))
    momentum = physics.momentum(mode.reshape(batch), field)
    return ElectronFit(momentum, mean, error, weights, means, errors, kalman, kalman.ok)


def _filter(
    start: Mixture, model: Model, hits: Array, thickness: Array, leaving: Array, slices: int
) -> Mixture:
    """The backward filter at the first plane. A step undoes the flight to the plane before it."""
    steps = steps_of(model, hits[..., None], backward=True)
    for i, k in enumerate(reversed(range(model.planes - 1))):
        if thickness[k]:
            loss = partial(_unradiate, fitted_slices(thickness[k], slices), leaving[:, k])
            steps[i] = steps[i]._replace(kicks=[*steps[i].kicks, loss])
    return final_belief(start, steps, backward=True)


def _unradiate(loss: tuple[Array, Array, Array], curvature: Array, belief: Mixture) -> Mixture:
    """From the belief after a loss to the belief before it."""
    weights, means, sigmas = loss
    split, widths = belief._split(np.column_stack([weights, sigmas]))
    # Heights stay as they are: this belief is the likelihood of the later hits.
    rescaled = split._carried(_rescale(np.tile(means, len(belief))))
    return rescaled._spread(np.multiply.outer(curvature, widths)[..., None] * [0, 0, 1])


def _gaussian_model(bare: Model, thickness: Array, kink: Array, leaving: Array) -> Model:
    """The linear model with one Gaussian for each loss."""
    mean = radiation.mean_kept(thickness)
    width = mean * radiation.relative_spread(thickness)
    size = np.abs(leaving)
    model = parabola(bare.z, bare.sigma[..., 0], kink * size, curvature_noise=width * size)
    return replace(model, transport=model.transport @ _rescale(1 / mean[:-1]))


def _rescale(factors: Array) -> Array:
    """For each factor, the matrix that multiplies the curvature by it."""
    return np.diag([1.0, 1.0, 0.0]) + np.multiply.outer(factors, np.diag([0.0, 0.0, 1.0]))


def _leaving(track: Fit) -> Array:
    """The curvature after each plane; zero for a failed fit."""
    curvature = np.nan_to_num(track.state[..., 2])
    return np.concatenate([curvature[..., 1:], curvature[..., -1:]], axis=-1)


def _matter(model: Model, thickness: ArrayLike, field: float) -> tuple[Array, Array]:
    """Each plane's thickness, and its kink width per unit of curvature (mm)."""
    t = checks.positive("thickness", thickness, or_zero=True)
    if t.shape not in ((), (model.planes,)):
        raise ValueError(f"thickness: expected a scalar or shape ({model.planes},), got {t.shape}")
    checks.require("thickness", t, t <= 1, "at most 1 radiation length")
    t = np.full(model.planes, t)
    return t, physics.highland(physics.momentum(1.0, checks.single("field", field)), t, mass=0.0)
