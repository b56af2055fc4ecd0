"""`fit`: one call and one result for every method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import dense, kinks, smoother
from .correlations import decorrelate
from .kalman import degrees_of_freedom, determined, two_filters
from .model import Model, checked_hits, deviations
from .record import Record
from .smoother import Smoothed
from .stacks import Array, apply, chunks, diagonal, is_covariance

_CHUNK = 10_000  # tracks × dim at a time: enough to hide Python's overhead, and to fit the cache
_FAR_FROM_ORIGIN = 1e5  # in errors; such hits begin to cost digits

# A correlation within 10⁻ⁿ of 1 has cost a weight matrix n digits.
_CORRELATION_TO_REFIT = 1e-8  # `fit` turns to the square-root filters
_CORRELATION_TO_REFUSE = 1e-10  # a method that has only weight matrices gives up


class Method(NamedTuple):
    """How `fit` treats one model."""

    smooth: Callable[..., Smoothed]  # of a model and its hits
    tracks_at_a_time: int
    in_place: bool = False  # whether `smooth` takes ``out``, the room for its results


def _kalman(model: Model, tracks: int) -> Method:
    return Method(smoother.smooth, _CHUNK // model.dim, in_place=True)


def _global(model: Model, tracks: int) -> Method:
    return Method(dense.smooth, dense.tracks_at_a_time(model, tracks))


def _kinks(model: Model, tracks: int) -> Method:
    return Method(kinks.smooth, dense.tracks_at_a_time(model, tracks))


# The core knows no subject, so `trackkit/__init__.py` adds "broken-lines".
METHODS: dict[str, Callable[[Model, int], Method]] = {
    "kalman": _kalman,
    "global": _global,
    "kinks": _kinks,
}


class Fitted(Record):
    """What every least-squares result offers, from its own ``cov``, ``chi2`` and ``ndf``."""

    cov: Array
    chi2: Any
    ndf: Any

    @property
    def error(self) -> Array:
        """The standard deviation of each parameter: the roots of the diagonal of ``cov``."""
        return np.sqrt(diagonal(self.cov))

    @property
    def prob(self) -> Any:
        """The chance of a larger chi-square, shaped like it; NaN with no degree of freedom."""
        prob = chi2_probability(self.chi2, self.ndf)
        return prob if prob.ndim else float(prob)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted):
    """A fitted track, or a batch with tracks on the leading axis.

    Attributes
    ----------
    state : (..., planes, dim)
        The smoothed state on arrival at each plane.
    cov : (..., planes, dim, dim)
    chi2, ndf : (...,)
        The chi-square of hits and kinks, and the number of hits minus ``dim``.
    ok : (...,)
        False for a track that its hits do not determine. Its state, covariance and chi-square
        are NaN.
    names
        The components of the state.
    """

    state: Array
    cov: Array
    chi2: Array
    ndf: Array
    ok: Array
    names: tuple[str, ...]


def chi2_probability(chi2: ArrayLike, ndf: ArrayLike) -> Array:
    """The chance of a larger chi-square; NaN with no degree of freedom."""
    from scipy.special import chdtrc

    return np.where(np.greater(ndf, 0), chdtrc(np.maximum(ndf, 0), chi2), np.nan)[()]


def weights_suffice(model: Model, track: Fit) -> Array:
    """Which fitted tracks are safe for a method in weight form. An unsafe single track raises."""
    margin = _CORRELATION_TO_REFUSE
    kicks_on_arrival = apply(model.transport[..., None, :, :], model.kicks[..., :-1, :, :])
    gentle = kicks_on_arrival**2 * margin < diagonal(track.cov)[..., 1:, None, :]
    good = is_covariance(track.cov, -margin).all(axis=-1) & gentle.all(axis=(-3, -2, -1))
    if not good.ndim and not good:
        raise ValueError(
            "model: expected errors that a weight matrix can hold, got a combination of the state "
            f"known over {margin**-0.5:.0e} times better than its parts or a kick, which "
            "rounding would ruin. Widen the smallest sigma, or give each mode some noise."
        )
    return np.asarray(good)


def fit(model: Model, hits: ArrayLike, method: str = "kalman") -> Fit:
    """Find the best state at every plane from all the hits.

    Parameters
    ----------
    model
        From `flea`, `line`, `parabola` or `state_space`, or any `Model`.
    hits : (planes,) or (tracks, planes)
        NaN is a missing hit. Planes that measure several coordinates add a last axis.
    method
        "kalman" is a filter and its smoother. "global" is least squares with the
        full covariance of the hits. "kinks" fits the start and every kink at once.
        "broken-lines" fits the offsets at the scatterers. All give the same answer; the first and
        the last take a time that grows as the number of planes, the others as its cube.

    Returns
    -------
    Fit
        The smoothed ``state`` and its ``error`` ``(..., planes, dim)``, ``cov``
        ``(..., planes, dim, dim)``, and ``chi2``, ``ndf``, ``prob`` and ``ok`` ``(...,)``.

    Raises
    ------
    ValueError
        For a single track with too few hits; in a batch, such a track has ``ok`` false. "global"
        and "kinks" refuse a model that is too long for them, or whose noise grows too far.
        A result holds at most 250 million numbers, as for two million lines of 20 planes.

    Examples
    --------
    >>> track = tk.fit(tk.line([0, 10, 20], sigma=0.1, scatter=0.0), [1.0, 2.3, 3.0])
    >>> track.state[0].round(6), round(track.chi2, 6), track.ndf
    (array([1.1, 0.1]), 6.0, 1)
    """
    hits = checked_hits(model, hits, correlated=True)
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method: expected one of {', '.join(map(repr, METHODS))}, got {method!r}")
    batch = hits.shape[:-2]
    chosen = METHODS[method](model, len(hits) if batch else 1)

    # State and covariance share one block, which a system hands out faster than two.
    block = np.empty((*batch, model.planes, model.dim, 1 + model.dim), order="F")
    state, cov = block[..., 0], block[..., 1:]
    chi2 = np.empty(batch)
    ok = np.empty(batch, dtype=bool)
    parts = chunks(len(hits), chosen.tracks_at_a_time) if batch else [...]
    for part in parts:
        own_model, own_hits = decorrelate(model.select(part), hits[part])
        chi2[part], ok[part] = _fit_chunk(
            chosen, own_model, np.asfortranarray(own_hits), state[part], cov[part]
        )
    return Fit(state, cov, chi2, degrees_of_freedom(model, hits), ok, model.names)


def _fit_chunk(
    method: Method, model: Model, hits: Array, state: Array, cov: Array
) -> tuple[Array, Array]:
    """Fill ``state`` and ``cov``, and return ``chi2`` and ``ok``."""
    smooth = partial(method.smooth, out=(state, cov)) if method.in_place else method.smooth
    enough_hits = degrees_of_freedom(model, hits) >= 0
    far = np.any(np.abs(hits) / model.sigma > _FAR_FROM_ORIGIN)
    with np.errstate(over="ignore", invalid="ignore"):  # such a track is not ok, and is refitted
        first = smooth(model, hits)
        state[...] = first.state
        cov[...] = first.cov
        chi2 = first.chi2
        accurate = is_covariance(first.cov, -_CORRELATION_TO_REFIT).all(axis=-1)
        ok = np.array(enough_hits & first.regular & accurate)
        if far:  # fit again, for the small deviations from the first answer
            reference = np.where(ok[..., None, None], state, 0.0)
            second = smooth(*deviations(model, hits, reference))
            state[...] = reference + second.state
            chi2 = second.chi2
    if ok.all():
        return chi2, ok

    # Where the method has lost too many digits, the slower square-root filters take over.
    chi2 = np.array(chi2)
    again = enough_hits & ~ok
    if again.any():
        state[again], cov[again], chi2[again], regular = two_filters(
            model.select(again), hits[again]
        )
        ok[again] = regular & is_covariance(cov[again]).all(axis=-1)
    determined(model, hits, ok)  # a single track raises
    state[~ok] = cov[~ok] = chi2[~ok] = np.nan
    return chi2, ok
