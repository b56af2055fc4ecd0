"""Fewer components: drop the lightest, or merge the most alike.

Symmetric tracks give exact ties. Weights and costs are compared in single precision, so that
the order of the components breaks a tie, and not a rounding error that depends on the units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core import checks
from ..core.stacks import Array, chunks

_MOST_TO_MERGE = 2048  # merging holds a cost for every pair
_BLOCK = 2**13  # pairs priced at a time
_NULL_COST = 1e-12  # a cost per unit of weight below this is rounding error


class _Parts(NamedTuple):
    """Components with the axes of the state first, so that numpy's inner loops are long."""

    log_weight: Array  # (...)
    weight: Array  # (...)
    log_det: Array  # (...)
    mean: Array  # (dim, ...)
    cov: Array  # (dim, dim, ...)

    def at(self, *index: Array | slice | None) -> _Parts:
        return _Parts(*(array[..., *index] for array in self))


def heaviest(log_weights: Array, count: int) -> Array:
    """The indices of the ``count`` largest weights on the last axis, in their old order."""
    rounded = log_weights.clip(np.finfo(np.float32).min).astype(np.float32)
    return np.sort(np.argsort(-rounded, axis=-1, kind="stable")[..., :count], axis=-1)


def require_mergeable(components: float) -> None:
    """Refuse a mixture that is too large for `merge`."""
    advice = 'Keep fewer, or use reduction="prune".'
    checks.at_most("components", components, _MOST_TO_MERGE, "to merge at a time", advice)


def merge(
    log_weights: Array, means: Array, covs: Array, count: int, log_worth: Array
) -> tuple[Array, Array, Array]:
    """Merge the cheapest pair of components again and again, until ``count`` are left.

    Shapes are ``(tracks, n)``, ``(tracks, n, dim)`` and ``(tracks, n, dim, dim)``, in and out.
    The mean and covariance of the whole do not change. ``log_worth`` stands for
    ``log_weights`` in the cost of a merge.
    """
    tracks, n = log_weights.shape
    require_mergeable(n)
    checks.room_for("components", tracks, n * n, "tracks to merge")
    mean = np.moveaxis(means, -1, 0).copy()
    cov = np.moveaxis(covs, (-2, -1), (0, 1)).copy()
    parts = _Parts(log_weights.copy(), np.exp(log_worth), _log_det(cov), mean, cov)
    costs = _all_costs(parts)
    every = np.arange(tracks)
    alive = np.ones((tracks, n), dtype=bool)
    for _ in range(n - count):  # the merged pair takes the place of i, and j is left empty
        i, j = np.divmod(costs.reshape(tracks, -1).argmin(axis=1), n)
        merged = _merged(parts.at(every, i), parts.at(every, j))
        for array, value in zip(parts, merged, strict=True):
            array[..., every, i] = value
        alive[every, j] = False
        new_costs = np.where(alive, _cost(merged.at(None), parts), np.inf)
        costs[every, i] = costs[every, :, i] = new_costs
        costs[every, j] = costs[every, :, j] = costs[every, i, i] = np.inf
    kept = parts.at(every[:, None], np.nonzero(alive)[1].reshape(tracks, count))
    return kept.log_weight, np.moveaxis(kept.mean, 0, -1), np.moveaxis(kept.cov, (0, 1), (-2, -1))


def _all_costs(parts: _Parts) -> Array:
    """The cost of every pair, ``(tracks, n, n)``; infinite for a component with itself."""
    tracks, n = parts.weight.shape
    costs = np.full((tracks, n, n), np.inf, dtype=np.float32)
    for rows in chunks(n, max(1, _BLOCK // max(1, tracks * n))):
        later = slice(rows.start, n)
        costs[:, rows, later] = _cost(parts.at(rows, None), parts.at(None, later))
    costs = np.where(np.tri(n, dtype=bool), costs.mT, costs)  # the lower half is a mirror image
    costs[:, np.arange(n), np.arange(n)] = np.inf
    return costs


def _merged(a: _Parts, b: _Parts) -> _Parts:
    """One Gaussian with the weight, mean and covariance of two."""
    share, rest = _share(a, b), _share(b, a)
    cov = _pooled(a, b, share, rest)
    log_weight = np.logaddexp(a.log_weight, b.log_weight)
    mean = share * a.mean + rest * b.mean
    return _Parts(log_weight, a.weight + b.weight, _log_det(cov), mean, cov)


def _share(a: _Parts, b: _Parts) -> Array:
    """a / (a + b), from the logarithms: the weights themselves may underflow."""
    return np.exp(-np.logaddexp(0.0, b.log_weight - a.log_weight))


def _pooled(a: _Parts, b: _Parts, share: Array, rest: Array) -> Array:
    gap = a.mean - b.mean
    return share * a.cov + rest * b.cov + (share * rest * gap)[:, None] * gap


def _cost(a: _Parts, b: _Parts) -> Array:
    """Runnalls' upper bound on the Kullback-Leibler divergence that a merge causes."""
    total = a.weight + b.weight
    share = np.divide(a.weight, total, out=np.zeros(total.shape), where=total > 0)
    log_det = _log_det(_pooled(a, b, share, 1 - share))
    cost = (a.weight * (log_det - a.log_det) + b.weight * (log_det - b.log_det)) / 2
    return np.where(cost > _NULL_COST * total, cost, 0.0)


def _log_det(cov: Array) -> Array:
    """For matrices ``(dim, dim, ...)``, by elimination: much faster than LAPACK on small ones."""
    total = 0.0
    while True:
        # Two components a hundred million widths apart leave a pivot of pure rounding error.
        pivot = np.maximum(np.abs(cov[0, 0]), np.finfo(float).tiny)
        total = total + np.log(pivot)
        if len(cov) == 1:
            return np.asarray(total)
        cov = cov[1:, 1:] - cov[1:, :1] * (cov[:1, 1:] / pivot)
