"""The "kalman" method of `fit`: a filter from the last plane to the first, and the way back.

The backward filter ends with the best estimate of the start. As it passes each kink, it also
learns what the later hits say of that kink, for any state before it. So we can fly forward again
from the start, taking each kink at its best value. The result is the product of a forward and a
backward filter, but it inverts one matrix for each track and not one for each plane.
"""

from __future__ import annotations

import numpy as np

from .gaussian import Gaussian, Kink
from .loop import steps_of
from .model import Model
from .stacks import Array, apply, diagonal, dot, invert, outer, sandwich, scale, solve

# A kick that widens a variance this many times cancels as many digits of the weight.
_WIDEST_KICK = 1e8
_FARTHEST = 1e11  # errors from zero: the rounding of such a start would fly on with it


def smooth(
    model: Model, hits: Array, out: tuple[Array, Array]
) -> tuple[Array, Array, Array, Array]:
    """State, covariance, chi-square, and whether they exist and have kept their digits.

    ``out`` has room for the first two.
    """
    start, kinks = _filter_backward(model, hits)
    C, regular = invert(start.weight)
    x = solve(start.weight, C, start.weighted_state)
    regular = regular & (x * x <= _FARTHEST**2 * diagonal(C)).all(axis=-1)

    state, cov = out
    if C.ndim == x.ndim:  # all tracks share the covariance
        cov = np.empty(cov.shape[1:], order="F")
    state[..., 0, :], cov[..., 0, :, :] = x, C
    chi2, shifted = 0.0, model.shift.any()
    for k in range(model.planes - 1):
        for _ in range(model.kicks.shape[-2]):
            kink = kinks.pop()
            x, C, size = _take(kink, x, C)
            chi2, regular = chi2 + size * size, regular & (kink.variance > 1 / _WIDEST_KICK)
        D = model.transport[..., k, :, :]
        x, C = apply(D, x), sandwich(D.mT, C)
        if shifted:
            x = x + model.shift[..., k, :]
        state[..., k + 1, :], cov[..., k + 1, :, :] = x, C

    pulls = apply(model.projection, state)
    pulls -= hits
    pulls /= model.sigma
    np.copyto(pulls, 0.0, where=np.isnan(hits))
    return state, cov, chi2 + np.einsum("...ij,...ij->...", pulls, pulls), np.asarray(regular)


def _filter_backward(model: Model, hits: Array) -> tuple[Gaussian, list[Kink]]:
    """`sweep` backward, keeping what it learns of each kink; the first kink comes last."""
    belief, kinks = Gaussian.unknown(model.dim), []
    for measurements, kicks, flight in steps_of(model, hits, backward=True):
        for hit, sigma, projection in measurements:
            belief = belief._measure(hit, sigma, projection)
        if flight:
            belief = belief.propagate(*flight)
        for kick in kicks:
            belief, kink = belief._scatter(kick)
            kinks.append(kink)
    return belief, kinks


def _take(kink: Kink, x: Array, C: Array) -> tuple[Array, Array, Array]:
    """State and covariance after a kink, and its best size in units of its width.

    With g the kick and l the lever, C becomes (1 - g lᵀ) C (1 - g lᵀ)ᵀ + variance g gᵀ.
    """
    g, mean, lever, variance = kink
    size = mean - dot(lever, x)
    Cl = apply(C, lever)
    half = outer(scale(g, 0.5 * (dot(lever, Cl) + variance)) - Cl, g)
    half += 0.5 * C
    return x + scale(g, size), half + half.mT, size
