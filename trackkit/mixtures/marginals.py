"""Sums of Gaussians in one variable. Their parameters are ``(..., components)``."""

from __future__ import annotations

import numpy as np

from ..core.stacks import Array

_CLIMB = 200  # steps at most; only a very flat summit takes more than a few dozen
_ARRIVED = 1e-6  # a step this small, in widths of the narrowest component, ends the climb


def terms(x: Array, weights: Array, means: Array, sigmas: Array) -> Array:
    """What each component adds to the density at ``x``; ``(..., points, components)``."""
    w, mean, sigma = weights[..., None, :], means[..., None, :], sigmas[..., None, :]
    return w * np.exp(-0.5 * ((x[..., None] - mean) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def mode(weights: Array, means: Array, sigmas: Array) -> Array:
    """The highest point, ``(...,)``: climb from the mean of every component, and take the best."""
    x, unit = means, sigmas.min(axis=-1, keepdims=True)
    for _ in range(_CLIMB):
        pull = terms(x, weights, means, sigmas) * (unit / sigmas)[..., None, :] ** 2
        total = pull.sum(axis=-1)
        moment = np.sum(pull * (means[..., None, :] - x[..., None]), axis=-1)
        step = np.divide(moment, total, out=np.zeros(total.shape), where=total > 0)
        x = x + step
        if not np.any(np.abs(step) > _ARRIVED * unit):
            break
    best = terms(x, weights, means, sigmas).sum(axis=-1).argmax(axis=-1)
    return np.take_along_axis(x, best[..., None], axis=-1)[..., 0]
