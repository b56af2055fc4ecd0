"""The forward and backward filters, in square-root form, and what is read off them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .correlations import decorrelate, hit_weights
from .gaussian import Filtered
from .loop import final_belief, steps_of, sweep
from .model import Model, checked_hits, like_hits
from .record import Record
from .smoother import Smoothed
from .square_root import SquareRoot
from .stacks import Array

# At every plane, the square-root filters hold this many times a state and its covariance.
_COPIES = 4


@dataclass(frozen=True, eq=False, repr=False)
class Residuals(Record):
    """Hits minus a prediction that did not use them, each shaped like the hits.

    Attributes
    ----------
    value
        NaN where the hit is missing, or the other hits predict nothing.
    sigma
        Its standard deviation, from the hit and the prediction together.
    pull
        ``value / sigma``: a unit Gaussian if the model is right.
    """

    value: Array
    sigma: Array
    pull: Array


@dataclass(frozen=True, eq=False, repr=False)
class Pass(Record):
    """Every step of one filter. Index ``k`` is plane ``k``, whichever way the filter ran.

    Attributes
    ----------
    predicted, filtered : Gaussian, (..., planes)
        The belief about the state on arrival, without and with this plane's hit.
    """

    predicted: Filtered
    filtered: Filtered
    _model: Model
    _hits: Array

    @cached_property
    def residual(self) -> Residuals:
        """Each hit minus its prediction from the planes that came before: the innovation."""
        return _residuals(self._model, self._hits, self.predicted._root)

    @cached_property
    def gain(self) -> Array:
        """How far the state moves per unit of residual; NaN until the state is determined.

        ``(..., planes, dim)``, with a last axis of coordinates if the planes measure several.
        """
        H = self._model.projection
        gain = self.filtered.cov @ H.mT @ hit_weights(self._model, self._hits)  # K = C Hᵀ R⁻¹
        return like_hits(self._model, gain)

    @cached_property
    def chi2(self) -> Array:
        """The chi-square of the hits used so far, ``(..., planes)``."""
        return np.broadcast_to(self.filtered._root.chi2, self._hits.shape[:-1]).copy()


def forward(model: Model, hits: ArrayLike) -> Pass:
    """Filter from the first plane to the last, starting from zero weight: the Kalman filter.

    Parameters
    ----------
    model, hits
        As for `fit`: one track ``(planes,)``, or a batch ``(tracks, planes)``. A batch may be a
        quarter as large as for `fit`: half a million lines of 20 planes.

    Returns
    -------
    Pass
        The Gaussians ``predicted`` and ``filtered`` (prior and posterior) and the running ``chi2``,
        each ``(..., planes)``; ``residual``, shaped like the hits; ``gain`` ``(..., planes, dim)``.

    Examples
    --------
    >>> steps = tk.forward(tk.flea(3, sigma=1.0, jump=0.0), [0.0, 2.0, 4.0])
    >>> steps.filtered.state[:, 0].round(6), steps.chi2.round(6)
    (array([0., 1., 2.]), array([0., 2., 8.]))
    """
    return _pass(model, hits, backward=False)


def backward(model: Model, hits: ArrayLike) -> Pass:
    """Filter from the last plane to the first.

    Parameters
    ----------
    model, hits
        As for `fit`.

    Returns
    -------
    Pass
        As for `forward`, and in the same order of planes.

    Examples
    --------
    This product uses every hit once. It is the two-filter smoother:

    >>> model, hits = tk.flea(3, sigma=1.0, jump=1.0), [0.0, 2.0, 4.0]
    >>> (tk.forward(model, hits).filtered * tk.backward(model, hits).predicted).state.round(6).T
    array([[1., 2., 3.]])
    """
    return _pass(model, hits, backward=True)


def _pass(model: Model, hits: ArrayLike, backward: bool) -> Pass:
    # The result reads the hits later, when the caller may have changed its own array.
    hits = checked_hits(model, hits, copies=_COPIES, correlated=True).copy("K")
    predicted, filtered = run_filter(*decorrelate(model, hits), backward)
    return Pass(Filtered(predicted), Filtered(filtered), model, hits)


def residuals(model: Model, hits: ArrayLike) -> Residuals:
    """Unbiased residuals: each hit minus the fit of all other planes.

    Parameters
    ----------
    model, hits
        As for `fit`.

    Returns
    -------
    Residuals
        ``value``, its ``sigma`` and the ``pull`` (standardised residual), shaped like the hits.

    Examples
    --------
    >>> tk.residuals(tk.flea(3, sigma=1.0, jump=0.0), [1.0, 1.0, 5.0]).value.round(6)
    array([-2., -2.,  4.])
    """
    hits = checked_hits(model, hits, copies=_COPIES, correlated=True)
    return _residuals(model, hits, other_planes(*decorrelate(model, hits)))


def log_likelihood(model: Model, hits: ArrayLike) -> Array | float:
    """The logarithm of the density of the hits, with a flat prior on ``state[0]``.

    Maximise it to estimate errors and noise. The flat prior leaves a constant that depends on the
    units, so compare only models with the same state.

    Parameters
    ----------
    model, hits
        As for `fit`.

    Returns
    -------
    float or (tracks,)
        NaN for a track with too few hits in a batch. A single such track raises.

    Examples
    --------
    The gap between two hits has the variance 2σ² + τ²:

    >>> print(np.exp(tk.log_likelihood(tk.flea(2, sigma=0.5, jump=0.5**0.5), [0, 0])).round(4))
    0.3989
    """
    model, hits = decorrelate(model, checked_hits(model, hits, correlated=True))
    last = final_belief(SquareRoot.unknown(model.dim), steps_of(model, hits))
    pivots = np.abs(last.pivots)
    ok = determined(model, hits, np.asarray(pivots.all(axis=-1)))
    # Integrating out the kicks divides by their pivots, and the last state by det R.
    minus_log = (
        last.chi2 / 2
        + np.sum(~np.isnan(hits) * np.log(np.sqrt(2 * np.pi) * model.sigma), axis=(-2, -1))
        + last.log_scale
        + np.log(np.where(pivots > 0, pivots, 1.0) / np.sqrt(2 * np.pi)).sum(axis=-1)
        + np.linalg.slogdet(model.transport).logabsdet.sum(axis=-1)
    )
    return np.where(ok, -minus_log, np.nan)[()]


def run_filter(model: Model, hits: Array, backward: bool = False) -> tuple[SquareRoot, SquareRoot]:
    """The predicted and the filtered beliefs ``(..., planes)``, for checked hits."""
    steps = steps_of(model, hits, backward)
    beliefs = list(sweep(SquareRoot.unknown(model.dim), steps, backward))
    if backward:
        beliefs.reverse()
    predicted, filtered = zip(*beliefs, strict=True)
    return SquareRoot.joined(predicted), SquareRoot.joined(filtered)


def other_planes(model: Model, hits: Array) -> SquareRoot:
    """The belief at each plane from the hits of all the others."""
    earlier, _ = run_filter(model, hits)
    later, _ = run_filter(model, hits, backward=True)
    return earlier * later


def two_filters(model: Model, hits: Array) -> Smoothed:
    """The two-filter smoother, for checked hits."""
    _, filtered = run_filter(model, hits)
    later, _ = run_filter(model, hits, backward=True)
    both = filtered * later
    state, cov = both.estimate()
    regular = np.asarray(both.pivots.all(axis=(-2, -1)))
    return Smoothed(state, cov, filtered.chi2[..., -1], regular)


def degrees_of_freedom(model: Model, hits: Array) -> Array:
    """Hits minus parameters. Each kink adds one parameter and one constraint, so none counts."""
    return (~np.isnan(hits)).sum(axis=(-2, -1)) - model.dim


def determined(model: Model, hits: Array, regular: Array) -> Array:
    """Which tracks their hits determine. A single track that is not determined raises."""
    ndf = degrees_of_freedom(model, hits)
    ok = regular & (ndf >= 0)
    if hits.ndim == 2 and not ok:
        got = f"{ndf + model.dim}" + (" that leave it undetermined" if ndf >= 0 else "")
        raise ValueError(
            f"hits: too few to determine the state ({', '.join(model.names)}): "
            f"expected at least {model.dim}, got {got}"
        )
    return ok


def _residuals(model: Model, hits: Array, belief: SquareRoot) -> Residuals:
    predictions = [belief.predict(h) for h in np.moveaxis(model.projection, -2, 0)]
    expected = np.stack([mean for mean, _ in predictions], axis=-1)
    spread = np.stack([error for _, error in predictions], axis=-1)
    value = hits - expected
    sigma = np.broadcast_to(np.hypot(spread, model.sigma), value.shape)
    return Residuals(*(like_hits(model, part) for part in (value, sigma, value / sigma)))
