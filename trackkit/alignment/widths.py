"""The resolution and the scattering of an aligned telescope, from its own tracks.

A track of n hits has n - 2 *error contrasts*: combinations of its hits that vanish on every
straight line. They can be chosen independent, each with the variance σ² + lever × θ₀² for a known
lever. Those with a small lever measure σ, and the others θ₀. Their fit is restricted maximum
likelihood (REML).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import approx_fprime, minimize
from scipy.special import digamma, gammaln

from ..core.record import Record
from ..core.stacks import Array
from ..hits import Hits
from .paths import line_derivatives
from .problem import coordinates, kink_levers

_FEWEST = 10  # tracks: the errors come from the spread between them
_FIRST_NU = 5  # where the search starts


@dataclass(frozen=True, eq=False, repr=False)
class Widths(Record):
    """The hit error ``sigma`` (mm) and the kink width ``scatter`` (rad), with their errors.

    ``nu`` is the degrees of freedom of Student's t, and infinite for a Gaussian fit. The smaller
    it is, the heavier are the tails.
    """

    sigma: float
    scatter: float
    sigma_error: float
    scatter_error: float
    nu: float


def estimate_widths(hits: Hits, *, tails: bool = False) -> Widths:
    """One hit error and one kink width for all planes, x and y, by maximum likelihood.

    Parameters
    ----------
    hits
        Aligned hits of straight tracks, in up to 500 planes. Errors that they bring are ignored.
    tails
        By default the noise is Gaussian, so the widths are root mean squares, which a few wild
        tracks inflate. With ``tails``, each track scales both widths by a random factor of its own
        (Student's t, with ``nu`` fitted between 1 and 1000), and the widths describe the core.

    Returns
    -------
    Widths
        The numbers ``sigma`` and ``scatter``, their errors, and ``nu``.

    Examples
    --------
    >>> model = tk.line(150.0 * np.arange(6), 0.004, 1e-4)
    >>> x = tk.simulate(model, [0, 0], tracks=2000, seed=1).hits
    >>> widths = tk.alignment.estimate_widths(tk.Hits(model.z, x))
    >>> print(f"{widths.sigma:.3f} mm, {widths.scatter:.4f} rad")
    0.004 mm, 0.0001 rad
    """
    contrast, lever = _contrasts(hits)
    there = lever > 0
    if not there.any() or np.ptp(lever[there]) <= 1e-6 * lever.max():
        raise ValueError(
            "hits: expected tracks with at least four hits, to tell errors from scattering, "
            f"got none among {hits.tracks} tracks in {hits.planes} planes"
        )
    if not contrast.any():
        raise ValueError("hits: expected some noise, got perfectly straight tracks")
    if len(contrast) < _FEWEST:
        raise ValueError(
            f"hits: expected at least {_FEWEST} tracks with three hits or more, got {len(contrast)}"
        )
    # The unknowns are the variances at the least and at the greatest lever, and 1/nu.
    low = lever[there].min()
    high = lever.max()
    shares = there * np.stack([high - lever, lever - low]) / (high - low)
    ends, shape = _maximise(contrast, shares, np.log(high / low), tails)

    def scores(unknowns: Array) -> Array:
        return _log_likelihood(unknowns, contrast, shares * ends[:, None, None])[1]

    # The spread of the tracks' own scores gives errors that hold even if the shape is wrong.
    best = np.r_[1.0, 1.0, shape]
    hessian = approx_fprime(best, lambda unknowns: -scores(unknowns).mean(axis=1), 1e-6)
    to_squares = np.array([[high, -low], [-1, 1]]) * ends / (high - low)  # σ² and θ₀²
    influence = to_squares @ (np.linalg.pinv(hessian) @ scores(best))[:2]
    squares = to_squares.sum(axis=1).clip([1e-9 * ends[0], 0])
    spread = influence.std(axis=1) / np.sqrt(len(contrast))
    lower, widths, upper = (np.sqrt((squares + k * spread).clip(0)) for k in (-1, 0, 1))
    errors = np.maximum(widths - lower, upper - widths)  # they differ for a width near zero
    return Widths(widths[0], widths[1], errors[0], errors[1], 1 / shape[0] if tails else np.inf)


def _maximise(contrast: Array, shares: Array, span: float, tails: bool) -> tuple[Array, Array]:
    """The two variances and, with ``tails``, 1/nu at the maximum of the likelihood.

    The search is in the logarithms of the first variance and of their ratio, so that one wild
    track cannot upset its scale. That ratio runs from 1, with no kinks, to exp(``span``).
    """

    def cost(logs: Array) -> tuple[float, Array]:
        ends = np.exp(np.cumsum(logs[:2]))
        value, scores = _log_likelihood(np.r_[ends, logs[2:]], contrast, shares)
        gradient = scores.mean(axis=1)
        first, last = gradient[:2] * ends
        return -value.mean(), -np.r_[first + last, last, gradient[2:]]

    def guess(ratio: float) -> Array:
        variance = shares[0] + np.exp(ratio) * shares[1]
        squares = contrast[contrast != 0] ** 2 / variance[contrast != 0]
        if tails:
            return np.array([np.log(np.median(squares)), ratio, 1 / _FIRST_NU])
        return np.array([np.log(squares.mean()), ratio])

    start = min(map(guess, np.linspace(0, span, 9)), key=lambda logs: cost(logs)[0])
    bounds = np.array([(start[0] - 50, start[0] + 50), (0, span), (1e-3, 1)][: len(start)])
    options = {"ftol": 1e-15, "gtol": 1e-9}
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    left = np.clip(best.x - best.jac, *bounds.T) - best.x
    if not np.abs(left).max() * len(contrast) ** 0.5 < 0.01 or best.x[0] in bounds[0]:
        raise ValueError(
            "hits: expected a likelihood with a maximum, got none. Leave out tracks that are "
            "perfectly straight or wildly off, or fit without `tails`."
        )
    return np.exp(np.cumsum(best.x[:2])), best.x[2:]


def _contrasts(hits: Hits) -> tuple[Array, Array]:
    """Each track's contrasts and their levers, ``(tracks, contrasts)``, padded with zeros."""
    measured = coordinates(hits)
    rows = measured.reshape(-1, hits.planes)
    from_kinks = kink_levers(hits.z)
    from_start = line_derivatives(hits.z - hits.z[0])
    contrast = np.zeros(rows.shape)
    lever = np.zeros(rows.shape)
    patterns, kind = np.unique(~np.isnan(rows), axis=0, return_inverse=True)
    for i, seen in enumerate(patterns):
        count = seen.sum() - 2
        if count > 0:
            blind = null_space(from_start[seen].T)  # combinations that vanish on every line
            independent, reach, _ = np.linalg.svd(blind.T @ from_kinks[seen], full_matrices=False)
            alike = kind.ravel() == i
            contrast[alike, :count] = rows[alike][:, seen] @ blind @ independent
            lever[alike, :count] = reach**2
    by_track = (hits.tracks, measured.shape[1] * hits.planes)
    contrast = contrast.reshape(by_track)
    lever = lever.reshape(by_track)
    keep = np.ix_(lever.any(axis=1), lever.any(axis=0))
    return contrast[keep], lever[keep]


def _log_likelihood(unknowns: Array, contrast: Array, shares: Array) -> tuple[Array, Array]:
    """Each track's log-likelihood, and its derivatives ``(unknowns, tracks)``.

    A contrast's variance is the sum of the first two unknowns, each times its ``shares``.
    """
    there = shares.any(axis=0)
    variance = np.where(there, np.tensordot(unknowns[:2], shares, 1), 1.0)
    squares = contrast**2 / variance
    chi2 = squares.sum(axis=1)
    n = there.sum(axis=1)
    volume = np.log(variance).sum(axis=1)
    if len(unknowns) == 2:
        return -(volume + chi2) / 2, np.sum(shares * ((squares - 1) / variance), axis=-1) / 2
    nu = 1 / unknowns[2]
    weight = (nu + n) / (nu + chi2)
    tail = np.log1p(chi2 / nu)
    norm = gammaln((nu + n) / 2) - gammaln(nu / 2) - n / 2 * np.log(nu / 2)
    by_widths = np.sum(shares * ((weight[:, None] * squares - 1) / variance), axis=-1) / 2
    by_nu = (digamma((nu + n) / 2) - digamma(nu / 2) - tail + (weight * chi2 - n) / nu) / 2
    return norm - (volume + (nu + n) * tail) / 2, np.vstack([by_widths, -(nu**2) * by_nu])
