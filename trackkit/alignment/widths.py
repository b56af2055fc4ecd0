"""The resolution and the scattering of an aligned telescope, from its own tracks.

A track of n hits has n - 2 *error contrasts*: combinations of its hits that vanish on every
straight line. They can be chosen independent, each with the variance σ² + lever × θ₀² for a known
lever. Those with a small lever measure σ, and the others θ₀. Their fit is restricted maximum
likelihood (REML).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import approx_fprime, minimize
from scipy.special import digamma, gammaln

from ..core.record import Record
from ..core.stacks import Array
from ..hits import Hits
from .problem import coordinates, levers

_FEWEST = 10  # tracks: the errors come from the spread between them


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
        Aligned hits of straight tracks. Errors that they bring are ignored.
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
    # The unknowns are σ² and θ₀² in units of a first guess, and 1/nu.
    shortest, longest = lever[there] <= np.median(lever[there]), lever[there] >= lever[there].mean()
    size, angle = np.abs(contrast[there]), np.abs(contrast[there]) / np.sqrt(lever[there])
    unit = np.array([size[shortest].mean(), angle[longest].mean()]) ** 2
    slopes = np.stack([there * unit[0], lever * unit[1]])

    def cost(unknowns: Array) -> tuple[float, Array]:
        value, scores = _log_likelihood(unknowns, contrast, slopes)
        return -value.mean(), -scores.mean(axis=1)

    count = 3 if tails else 2
    best = minimize(
        cost,
        [0.5, 0.5, 0.1][:count],
        jac=True,
        method="SLSQP",
        bounds=[(1e-9, None), (0, None), (1e-3, 1)][:count],
        options={"ftol": 1e-12, "maxiter": 500},
    ).x
    # The spread of the tracks' own scores gives errors that hold even if the shape is wrong.
    curvature = approx_fprime(best, lambda unknowns: cost(unknowns)[1], 1e-6)
    influence = np.linalg.pinv(curvature) @ _log_likelihood(best, contrast, slopes)[1]
    spread = influence.std(axis=1) / np.sqrt(len(contrast))
    lower, widths, upper = (np.sqrt(unit * (best + k * spread)[:2].clip(0)) for k in (-1, 0, 1))
    errors = np.maximum(widths - lower, upper - widths)  # they differ for a width near zero
    return Widths(widths[0], widths[1], errors[0], errors[1], 1 / best[2] if tails else np.inf)


def _contrasts(hits: Hits) -> tuple[Array, Array]:
    """Each track's contrasts and their levers, ``(tracks, contrasts)``, padded with zeros."""
    measured = coordinates(hits)
    rows = measured.reshape(-1, hits.planes)
    from_start, from_kinks = levers(hits.z)
    contrast, lever = np.zeros((2, *rows.shape))
    patterns, kind = np.unique(~np.isnan(rows), axis=0, return_inverse=True)
    for i, seen in enumerate(patterns):
        if (n := seen.sum() - 2) > 0:
            blind = null_space(from_start[seen].T)
            turn, reach, _ = np.linalg.svd(blind.T @ from_kinks[seen], full_matrices=False)
            alike = kind.ravel() == i
            contrast[alike, :n], lever[alike, :n] = rows[alike][:, seen] @ blind @ turn, reach**2
    contrast, lever = (
        a.reshape(hits.tracks, measured.shape[1] * hits.planes) for a in (contrast, lever)
    )
    keep = np.ix_(lever.any(axis=1), lever.any(axis=0))
    return contrast[keep], lever[keep]


def _log_likelihood(unknowns: Array, contrast: Array, slopes: Array) -> tuple[Array, Array]:
    """Each track's log-likelihood, and its derivatives ``(unknowns, tracks)``."""
    there = slopes[0] > 0
    variance = np.where(there, np.tensordot(unknowns[:2], slopes, 1), 1.0)
    squares = contrast**2 / variance
    chi2, n, volume = squares.sum(axis=1), there.sum(axis=1), np.log(variance).sum(axis=1)
    if len(unknowns) == 2:
        return -(volume + chi2) / 2, np.sum(slopes * ((squares - 1) / variance), axis=-1) / 2
    nu = 1 / unknowns[2]
    weight, tail = (nu + n) / (nu + chi2), np.log1p(chi2 / nu)
    norm = gammaln((nu + n) / 2) - gammaln(nu / 2) - n / 2 * np.log(nu / 2)
    by_widths = np.sum(slopes * ((weight[:, None] * squares - 1) / variance), axis=-1) / 2
    by_nu = (digamma((nu + n) / 2) - digamma(nu / 2) - tail + (weight * chi2 - n) / nu) / 2
    return norm - (volume + (nu + n) * tail) / 2, np.vstack([by_widths, -(nu**2) * by_nu])
