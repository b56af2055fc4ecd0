"""Bethe and Heitler's law, `trackkit.core.radiation`, as a sum of Gaussians."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..core import checks
from ..core.radiation import gamma_shape
from ..core.stacks import Array
from .belief import Mixture

_MOST_SLICES = 12


def bethe_heitler(thickness: float, components: int = 6) -> Mixture:
    """A sum of Gaussians for the fraction of its energy that an electron keeps.

    The exact density is cut into slices, and each becomes a Gaussian of the same share, mean and
    variance, so the mean and variance of the whole are exact. The cuts are fitted by least
    squares to the exact cumulative distribution.

    Parameters
    ----------
    thickness
        In radiation lengths, up to 1.
    components
        Up to 12.

    Returns
    -------
    Mixture
        With ``dim`` = 1, from the least loss to the greatest.

    Examples
    --------
    >>> tk.mixtures.bethe_heitler(0.1).state.round(4)  # exp(-0.1)
    array([0.9048])
    """
    t = checks.scalar("thickness", thickness)
    weights, means, sigmas = fitted_slices(t, checked_slices("components", components))
    return Mixture.from_cov(weights, means[:, None], sigmas[:, None, None] ** 2)


def checked_slices(name: str, value: int) -> int:
    """``value`` as a number of slices."""
    if checks.count(name, value) > _MOST_SLICES:
        raise ValueError(f"{name}: expected at most {_MOST_SLICES}, got {value}")
    return int(value)


@lru_cache(maxsize=1024)
def fitted_slices(thickness: float, count: int) -> tuple[Array, Array, Array]:
    """The weights, means and standard deviations, from the least loss to the greatest."""
    from scipy.optimize import least_squares
    from scipy.special import gammaincc, ndtr

    if thickness > 1:
        raise ValueError(f"thickness: expected at most 1 radiation length, got {thickness:g}")
    shape = float(gamma_shape(thickness))
    if count == 1:
        return _slices(shape, np.empty(0))
    # The points crowd towards f = 1, where the density is infinite.
    kept = 1 - np.linspace(0.01, 0.995, 100) ** 2
    exact = gammaincc(shape, -np.log(kept))

    def residuals(log_gaps: Array) -> Array:
        """For one set of gaps, or for a row of them each."""
        weights, means, sigmas = _slices(shape, np.cumsum(np.exp(log_gaps), axis=-1))
        below = ndtr((kept - means[..., None]) / sigmas[..., None])
        return ((weights[..., None] * below).sum(axis=-2) - exact) / min(shape, 1)

    def jacobian(log_gaps: Array) -> Array:
        # A thin slice's variance has few digits. With a tiny step the derivatives would be noise,
        # and the cuts would depend on the processor.
        steps = 1e-3 * np.maximum(np.abs(log_gaps), 1e-3)
        above, below = residuals(log_gaps + np.multiply.outer([1, -1], np.diag(steps)))
        return (above - below).T / (2 * steps)

    start = np.log(np.geomspace(0.003, 0.6, count - 1))
    best = least_squares(residuals, start, jacobian, (np.log(1e-4), np.log(2)), ftol=1e-2)
    return _slices(shape, np.cumsum(np.exp(best.x)))


def _slices(shape: float, cuts: Array) -> tuple[Array, Array, Array]:
    """Weight, mean and standard deviation of f between ``cuts`` in -ln f."""
    from scipy.special import gammaincc

    zero = np.zeros((*cuts.shape[:-1], 1))
    edges = np.concatenate([zero, cuts, zero + np.inf], axis=-1)
    weights, first, second = (  # the moments fⁿ with n = 0, 1, 2
        -np.diff(gammaincc(shape, (1 + n) * edges)) * (1.0 + n) ** -shape for n in range(3)
    )
    means = first / weights
    variances = np.maximum(second / weights - means**2, np.finfo(float).eps)  # all that f resolves
    return weights, means, np.sqrt(variances)
