"""`fit`: one call and one result for every method."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .kalman import degrees_of_freedom, determined
from .model import Model, checked_hits, deviations
from .record import Record
from .stacks import Array, diagonal, positive

Smoother = Callable[[Model, Array], tuple[Array, Array, Array, Array]]

# Each method's module has a `smooth(model, hits)`. A dense one holds planes² numbers per track.
_METHODS = {
    "kalman": (".smoother", "sparse"),
    "global": (".heavy", "dense"),
    "kinks": (".kinks", "dense"),
    "broken-lines": ("..broken_lines.fitting", "sparse"),
}
_CHUNK = 10_000  # tracks × dim at a time: enough to hide Python's overhead, and to fit the cache
_FAR = 1e5  # hits this many errors from the origin begin to cost digits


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
        False for a track with too few hits, or whose covariance is lost to rounding. Its state,
        covariance and chi-square are NaN.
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

    Raises
    ------
    ValueError
        For a single track with too few hits. In a batch, such a track has ``ok`` false.
    """
    if method not in _METHODS:
        raise ValueError(
            f"method: expected one of {', '.join(map(repr, _METHODS))}, got {method!r}"
        )
    module, storage = _METHODS[method]
    smooth = import_module(module, __package__).smooth
    hits = checked_hits(model, hits)
    if hits.ndim == 2:
        return Fit(*_fit_chunk(smooth, model, hits), model.names)

    tracks, planes, dim = len(hits), model.planes, model.dim
    results = (
        np.empty((tracks, planes, dim), order="F"),
        np.empty((tracks, planes, dim, dim), order="F"),
        np.empty(tracks),
        np.empty(tracks, dtype=int),
        np.empty(tracks, dtype=bool),
    )
    size = max(1, _CHUNK // dim if storage == "sparse" else 2**20 // (planes * dim) ** 2)
    for first in range(0, tracks, size):
        chunk = slice(first, first + size)
        parts = _fit_chunk(smooth, model.select(chunk), np.asfortranarray(hits[chunk]))
        for result, part in zip(results, parts, strict=True):
            result[chunk] = part
    return Fit(*results, model.names)


def _fit_chunk(
    smooth: Smoother, model: Model, hits: Array
) -> tuple[Array, Array, Array, Array, Array]:
    state, cov, chi2, regular = smooth(model, hits)
    ok = determined(model, hits, regular) & positive(cov).all(axis=-1)
    if hits.ndim == 2 and not ok:
        raise ValueError(
            "model: its errors, kinks and distances differ so widely that rounding left a "
            "negative variance. Check their units."
        )
    if np.count_nonzero(np.abs(hits) > _FAR * model.sigma):
        # Fit again, for the small deviations from the first answer.
        reference = np.where(ok[..., None, None], state, 0.0)
        correction, _, chi2, _ = smooth(*deviations(model, hits, reference))
        state = reference + correction
    if not ok.all():
        blank = np.where(ok, 0.0, np.nan)
        state = state + blank[:, None, None]
        cov, chi2 = cov + blank[:, None, None, None], chi2 + blank
    return state, cov, chi2, degrees_of_freedom(model, hits), ok
