"""`fit`: one call and one result for every method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import heavy, kinks, smoother
from .kalman import degrees_of_freedom, determined, two_filters
from .model import Model, checked_hits, deviations
from .record import Record
from .stacks import Array, apply, diagonal, positive

Smoother = Callable[..., tuple[Array, Array, Array, Array]]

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

    blank = np.where(np.greater(ndf, 0), 0.0, np.nan)  # on both: some SciPys give 1 for χ² = 0
    return chdtrc(ndf + blank, chi2 + blank)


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
    batch, planes, dim = hits.shape[:-2], model.planes, model.dim
    # State and covariance share one block, which a system hands out faster than two.
    block = np.empty((*batch, planes, dim, 1 + dim), order="F")
    state, cov, chi2, ok = block[..., 0], block[..., 1:], np.empty(batch), np.empty(batch, bool)
    chunks = [slice(i, i + size) for i in range(0, len(hits), size)] if batch else [...]
    for chunk in chunks:
        own, out = model.select(chunk), (state[chunk], cov[chunk])
        work = partial(smooth, out=out) if smooth is smoother.smooth else smooth
        chi2[chunk], ok[chunk] = _fit_chunk(work, own, np.asfortranarray(hits[chunk]), *out)
    return Fit(state, cov, chi2, degrees_of_freedom(model, hits), ok, model.names)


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
    smooth: Smoother, model: Model, hits: Array, state: Array, cov: Array
) -> tuple[Array, Array]:
    """Fill ``state`` and ``cov``, and return ``chi2`` and ``ok``."""
    enough, far = degrees_of_freedom(model, hits) >= 0, np.any(np.abs(hits) / model.sigma > _FAR)
    with np.errstate(over="ignore", invalid="ignore"):  # such a track is not ok, and is refitted
        state[...], found, chi2, regular = smooth(model, hits)
        cov[...], ok = found, np.array(enough & regular & positive(found, -_NEEDLE).all(axis=-1))
        if far:  # fit again, for the small deviations from the first answer
            reference = np.where(ok[..., None, None], state, 0.0)
            correction, _, chi2, _ = smooth(*deviations(model, hits, reference))
            state[...] = reference + correction
    if not ok.all():
        chi2 = np.array(chi2)
        # Where rounding has spoilt the method, the slower square-root filters take over.
        if (again := enough & ~ok).any():
            *results, regular = two_filters(model.select(again), hits[again])
            state[again], cov[again], chi2[again] = results
            ok[again] = regular & positive(cov[again]).all(axis=-1)
        determined(model, hits, ok)
        state[~ok] = cov[~ok] = chi2[~ok] = np.nan
    return chi2, ok
