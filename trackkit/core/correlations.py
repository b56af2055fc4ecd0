"""Correlated coordinates of a hit, made independent so that the loop can take them one by one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from . import checks
from .model import Model, StateSpace
from .stacks import Array, apply, diagonal, outer


def decorrelate(model: Model, hits: Array) -> tuple[Model, Array]:
    """The same problem with independent errors, for hits ``(..., planes, coordinates)``.

    Each coordinate loses the part of its error that the earlier ones explain. That map has
    determinant 1, so the likelihood stays as it is, like the states and the chi-square.
    """
    if not isinstance(model, StateSpace) or model.correlation is None:
        return model, hits
    mixing, sigma = _mixing(model.sigma, model.correlation, hits)
    independent = replace(
        model, projection=mixing @ model.projection, sigma=sigma, correlation=None
    )
    mixed = apply(mixing, np.nan_to_num(hits))
    return independent, np.where(np.isnan(hits), np.nan, mixed)


def hit_weights(model: Model, hits: Array) -> Array:
    """R⁻¹ of the coordinates that each plane has, and zero for the missing ones."""
    seen = ~np.isnan(hits)
    if not isinstance(model, StateSpace) or model.correlation is None:
        return np.eye(model.coordinates) * (seen / model.sigma**2)[..., None]
    mixing, sigma = _mixing(model.sigma, model.correlation, hits)
    return mixing.mT @ (mixing * (seen / sigma**2)[..., None])


def _mixing(sigma: Array, correlation: Array, hits: Array) -> tuple[Array, Array]:
    """A lower triangle M with a unit diagonal, and the errors s, for which M R Mᵀ = diag(s²)."""
    coordinates = hits.shape[-1]
    seen = ~np.isnan(hits)
    partly_seen = seen.any(axis=-1) & ~seen.all(axis=-1)
    if partly_seen.any():  # a missing coordinate explains nothing, so each track needs its own M
        checks.room_for("hits", partly_seen.size, 4 * coordinates**2, "hits")
        correlation = np.where(outer(seen, seen), correlation, np.eye(coordinates))
    root = np.linalg.cholesky(correlation)
    remaining = diagonal(root) * sigma
    return np.linalg.inv(root) * outer(remaining, 1 / sigma), remaining
