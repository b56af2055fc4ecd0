"""The "kalman" method of `fit`: a filter from the last plane to the first, and the way back.

The backward filter ends with the best estimate of the start. As it passes each kink, it also
learns what the later hits say of that kink, for any state before it. So we can fly forward again
from the start, taking each kink at its best value. The result is the product of a forward and a
backward filter, but it inverts one matrix for each track and not one for each plane.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .gaussian import Gaussian, Kink
from .loop import final_belief, steps_of
from .model import Model
from .stacks import Array, apply, diagonal, dot, invert, outer, sandwich, scale, solve

# A kick that widens a variance this many times cancels as many digits of the weight.
_MOST_WIDENING = 1e8
# The rounding of a start this many errors from zero would fly on with it.
_FARTHEST_START = 1e11


class Smoothed(NamedTuple):
    """What each method of `fit` gives. ``regular`` is false where the rest cannot be trusted."""

    state: Array
    cov: Array
    chi2: Array
    regular: Array


class _KinkFilter:
    """A Gaussian belief for `sweep`, which notes in ``kinks`` what it learns of each kink."""

    __slots__ = ("gaussian", "kinks")

    def __init__(self, gaussian: Gaussian, kinks: list[Kink]) -> None:
        self.gaussian = gaussian
        self.kinks = kinks

    def measure(self, hit: Array, sigma: Array, projection: Array) -> _KinkFilter:
        return _KinkFilter(self.gaussian._measure(hit, sigma, projection), self.kinks)

    def scatter(self, kick: Array) -> _KinkFilter:
        gaussian, kink = self.gaussian._scatter(kick)
        self.kinks.append(kink)
        return _KinkFilter(gaussian, self.kinks)

    def propagate(self, transport: Array, shift: Array | None, inverse: Array) -> _KinkFilter:
        return _KinkFilter(self.gaussian._propagate(transport, shift, inverse), self.kinks)


def smooth(model: Model, hits: Array, out: tuple[Array, Array]) -> Smoothed:
    """Filter backward, and fly forward. ``out`` has room for the state and the covariance."""
    unknown = _KinkFilter(Gaussian.unknown(model.dim), kinks=[])
    filtered = final_belief(unknown, steps_of(model, hits, backward=True), backward=True)
    start = filtered.gaussian
    C, regular = invert(start.weight)
    x = solve(start.weight, C, start.weighted_state)
    regular = regular & (x * x <= _FARTHEST_START**2 * diagonal(C)).all(axis=-1)

    state, cov = out
    if C.ndim == x.ndim:  # all tracks share the covariance
        cov = np.empty(cov.shape[1:], order="F")
    state[..., 0, :] = x
    cov[..., 0, :, :] = C
    chi2_of_kinks = 0.0
    shifted = model.shift.any()
    for k in range(model.planes - 1):
        for _ in range(model.kicks.shape[-2]):
            kink = filtered.kinks.pop()  # the filter met the first kink last
            x, C, size = _take(kink, x, C)
            chi2_of_kinks = chi2_of_kinks + size * size
            regular = regular & (kink.variance > 1 / _MOST_WIDENING)
        D = model.transport[..., k, :, :]
        x = apply(D, x)
        C = sandwich(D.mT, C)
        if shifted:
            x = x + model.shift[..., k, :]
        state[..., k + 1, :] = x
        cov[..., k + 1, :, :] = C
    chi2 = chi2_of_kinks + _chi2_of_hits(model, hits, state)
    return Smoothed(state, cov, chi2, np.asarray(regular))


def _chi2_of_hits(model: Model, hits: Array, state: Array) -> Array:
    """The sum of ((H x - m) / σ)² over the hits that are there, worked out in one array."""
    pulls = apply(model.projection, state)
    pulls -= hits
    pulls /= model.sigma
    np.copyto(pulls, 0.0, where=np.isnan(hits))
    return np.einsum("...ij,...ij->...", pulls, pulls)


def _take(kink: Kink, x: Array, C: Array) -> tuple[Array, Array, Array]:
    """State and covariance after a kink, and its best size in units of its width.

    With g the kick and l the lever, C becomes (1 - g lᵀ) C (1 - g lᵀ)ᵀ + variance g gᵀ.
    """
    g, mean, lever, variance = kink
    size = mean - dot(lever, x)
    Cl = apply(C, lever)
    # Half of that, plus its own transpose, is symmetric to the last bit.
    half = outer(scale(g, 0.5 * (dot(lever, Cl) + variance)) - Cl, g)
    half += 0.5 * C
    return x + scale(g, size), half + half.mT, size
