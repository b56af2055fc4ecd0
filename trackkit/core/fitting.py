"""`fit`: one call and one result for every method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import heavy, kinks, smoother
from .kalman import degrees_of_freedom, determined, two_filters
from .model import Model, checked_hits, deviations
from .record import Record
from .stacks import Array, apply, diagonal, positive

Smoother = Callable[[Model, Array], tuple[Array, Array, Array, Array]]

METHODS = ("kalman", "global", "kinks", "broken-lines")
_CHUNK = 10_000  # tracks × dim at a time: enough to hide Python's overhead, and to fit the cache
_FAR = 1e5  # hits this many errors from the origin begin to cost digits
_NEEDLE = 1e-8  # a correlation this close to 1 has cost a weight matrix as many digits
_HOPELESS = 1e-10  # and at this one, too few are left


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

    return chdtrc(np.where(np.greater(ndf, 0), ndf, np.nan), chi2)


def weights_suffice(model: Model, track: Fit) -> Array:
    """Which fitted tracks are safe for a method in weight form. An unsafe single track raises."""
    flown = apply(model.transport[..., None, :, :], model.kicks[..., :-1, :, :])
    gentle = flown**2 * _HOPELESS < diagonal(track.cov)[..., 1:, None, :]
    good = positive(track.cov, -_HOPELESS).all(axis=-1) & gentle.all(axis=(-3, -2, -1))
    if not good.ndim and not good:
        raise ValueError(
            "model: expected errors that a weight matrix can hold, got a combination of the state "
            f"known over {_HOPELESS**-0.5:.0e} times better than its parts or a kick, which "
            "rounding would ruin. Widen the smallest sigma, or give each mode some noise."
        )
    return np.asarray(good)


def fit(model: Model, hits: ArrayLike, method: str = "kalman") -> Fit:
    """Find the best state at every plane from all the hits.

    Parameters
    ----------
    model
        From `flea`, `line` or `parabola`, or any `Model`.
    hits : (planes,) or (tracks, planes)
        NaN is a missing hit. Planes that measure several coordinates add a last axis.
    method
        "kalman" is a filter and its smoother. "global" is the heavy solution, with the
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

    Examples
    --------
    >>> track = tk.fit(tk.line([0, 10, 20], sigma=0.1, scatter=0.0), [1.0, 2.3, 3.0])
    >>> track.state[0].round(6), round(track.chi2, 6), track.ndf
    (array([1.1, 0.1]), 6.0, 1)
    """
    hits = checked_hits(model, hits)
    smooth, size = _smoother(method, model)
    if not hits.size:
        smooth = smoother.smooth  # it gives empty results of the right shapes
    if hits.ndim == 2 or len(hits) <= size:
        return Fit(*_fit_chunk(smooth, model, hits), model.names)

    results: Any = []
    for first in range(0, len(hits), size):
        chunk = slice(first, first + size)
        parts = _fit_chunk(smooth, model.select(chunk), hits[chunk])
        results = results or [np.empty((len(hits), *a.shape[1:]), a.dtype, "F") for a in parts]
        for result, part in zip(results, parts, strict=True):
            result[chunk] = part
    state, cov, chi2, ndf, ok = results
    return Fit(state, cov, chi2, ndf, ok, model.names)


def _smoother(method: str, model: Model) -> tuple[Smoother, int]:
    """The method's function, and how many tracks to give it at a time."""
    many = max(1, _CHUNK // model.dim)
    if method == "kalman":
        return smoother.smooth, many
    if method == "global":
        return heavy.smooth, heavy.tracks_at_a_time(model)
    if method == "kinks":
        return kinks.smooth, heavy.tracks_at_a_time(model)
    if method == "broken-lines":
        from ..broken_lines.fitting import smooth  # a subject loads on first use

        return smooth, many
    raise ValueError(f"method: expected one of {', '.join(map(repr, METHODS))}, got {method!r}")


def _fit_chunk(
    smooth: Smoother, model: Model, hits: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The arrays of a `Fit`."""
    hits, ndf = np.asfortranarray(hits), degrees_of_freedom(model, hits)
    with np.errstate(over="ignore", invalid="ignore"):  # such a track is not ok, and is refitted
        state, cov, chi2, regular = smooth(model, hits)
        ok = np.array(regular & positive(cov, -_NEEDLE).all(axis=-1) & (ndf >= 0))
        if np.count_nonzero(np.abs(hits) > _FAR * model.sigma):
            # Fit again, for the small deviations from the first answer.
            reference = np.where(ok[..., None, None], state, 0.0)
            correction, _, chi2, _ = smooth(*deviations(model, hits, reference))
            state = reference + correction
    if cov.ndim == hits.ndim:  # all tracks share it
        cov = np.array(np.broadcast_to(cov, (len(hits), *cov.shape)), order="F")
    if not ok.all():
        chi2 = np.array(chi2)
        # Where rounding has spoilt the method, the slower square-root filters take over.
        if (again := ~ok & (ndf >= 0)).any():
            *results, regular = two_filters(model.select(again), hits[again])
            state[again], cov[again], chi2[again] = results
            ok[again] = regular & positive(cov[again]).all(axis=-1)
        determined(model, hits, ok)
        state[~ok] = cov[~ok] = chi2[~ok] = np.nan
    return state, cov, chi2, ndf, ok
