"""Sums of Gaussians in one variable. Their parameters are ``(..., components)``."""

from __future__ import annotations

import numpy as np

from ..core import checks
from ..core.stacks import Array

_MOST_COMPONENTS = 2048  # each step of `mode` works on every pair
_MOST_STEPS = 200  # only a very flat summit takes more than a few dozen
_TOLERANCE = 1e-6  # a step this small, in widths of the narrowest component, ends the climb


def terms(x: Array, weights: Array, means: Array, sigmas: Array) -> Array:
    """What each component adds to the density at ``x``; ``(..., points, components)``."""
    w, mean, sigma = weights[..., None, :], means[..., None, :], sigmas[..., None, :]
    return w * np.exp(-0.5 * ((x[..., None] - mean) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def require_room_for_mode(components: int, tracks: int) -> None:
    """Refuse sums that are too large for `mode`."""
    checks.at_most("components", components, _MOST_COMPONENTS, "for a mode", "Keep fewer.")
    checks.room_for("components", tracks, 4 * components**2)


def mode(weights: Array, means: Array, sigmas: Array) -> Array:
    """The highest point, ``(...,)``: climb from the mean of every component, and take the best."""
    count = means.shape[-1]
    require_room_for_mode(count, tracks=means.size // count)
    unit = sigmas.min(axis=-1, keepdims=True)
    x = means
    for _ in range(_MOST_STEPS):
        pull = terms(x, weights, means, sigmas) * (unit / sigmas)[..., None, :] ** 2
        total = pull.sum(axis=-1)
        moment = np.sum(pull * (means[..., None, :] - x[..., None]), axis=-1)
        step = np.divide(moment, total, out=np.zeros(total.shape), where=total > 0)
        x = x + step
        if not np.any(np.abs(step) > _TOLERANCE * unit):
            break
    best = terms(x, weights, means, sigmas).sum(axis=-1).argmax(axis=-1)
    return np.take_along_axis(x, best[..., None], axis=-1)[..., 0]
