"""The pieces of lesson 04: the filter of lesson 02, once for each component of a sum.

A sum is its shares ``(n,)``, estimates ``(n, d)`` and covariances ``(n, d, d)``. Tails are rows of
(share, width in units of the core's).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from trackkit.core.stacks import Array

from . import kalman

Sum = tuple[Array, Array, Array]


def predict(shares: Array, xs: Array, Cs: Array, D: Array, Q: Array, tails: Array) -> Sum:
    """The sum after a kink with tails, and then a flight."""
    return _stacked(
        [
            (alpha * beta, *kalman.predict(x, C, D, width**2 * Q))
            for alpha, x, C in zip(shares, xs, Cs, strict=True)
            for beta, width in tails
        ]
    )


def reweigh(shares: Array, r: Array, S: Array) -> Array:
    """The shares after a hit that left each component a residual r of variance S."""
    logs = np.log(shares) - (r**2 / S + np.log(S)) / 2
    new = np.exp(logs - logs.max())  # the largest is 1, however far off the hit is
    return new / new.sum()


def update(
    shares: Array, xs: Array, Cs: Array, hit: float, H: Array, sigma: float, tails: Array
) -> Sum:
    """The sum after a hit with tails. A hit of NaN changes nothing."""
    if np.isnan(hit):
        return shares, xs, Cs
    rows = []
    residuals = []
    variances = []
    for alpha, x, C in zip(shares, xs, Cs, strict=True):
        for beta, width in tails:
            rows.append((alpha * beta, *kalman.update(x, C, hit, H, width * sigma)))
            residuals.append(hit - H @ x)
            variances.append(H @ C @ H + (width * sigma) ** 2)
    shares, xs, Cs = _stacked(rows)
    return reweigh(shares, np.array(residuals), np.array(variances)), xs, Cs


def merge(shares: Array, xs: Array, Cs: Array) -> tuple[float, Array, Array]:
    """The total share, the mean and the covariance of some components."""
    a = shares / shares.sum()
    d = xs - a @ xs
    return shares.sum(), a @ xs, np.einsum("i,ijk->jk", a, Cs) + (a * d.T) @ d


def cut_down(shares: Array, xs: Array, Cs: Array, count: int) -> Sum:
    """At most ``count`` components: the largest as they are, and all the others as one."""
    if len(shares) <= count:
        return shares, xs, Cs
    keep, rest = np.split(np.argsort(-shares), [count - 1])
    kept = zip(shares[keep], xs[keep], Cs[keep], strict=True)
    return _stacked([*kept, merge(shares[rest], xs[rest], Cs[rest])])


def run_filter(
    x: Array,
    C: Array,
    hits: Array,
    H: Array,
    sigma: float,
    Ds: Array,
    Qs: Array,
    hit_tails: Array,
    kink_tails: Array,
    count: int,
) -> tuple[Array, Array]:
    """The mean and covariance of the filtered sum at each plane, with ``count`` components kept."""
    belief = _stacked([(1.0, x, C)])
    rows = []
    for k, hit in enumerate(hits):
        if k > 0:
            belief = predict(*belief, Ds[k - 1], Qs[k - 1], kink_tails)
        belief = cut_down(*update(*belief, hit, H, sigma, hit_tails), count)
        rows.append(merge(*belief))
    return _stacked(rows)[1:]


def in_order(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that returns a sum, made to return its components by increasing share.

    A check then accepts them in any order. What is no sum is left for the check to explain.
    """

    @wraps(function)
    def ordered(*arguments: Any, **named: Any) -> Any:
        result = function(*arguments, **named)
        try:
            shares, xs, Cs = (np.array(part, dtype=float, ndmin=1) for part in result)
        except (TypeError, ValueError):
            return result
        n = shares.size
        # After a far hit several shares are zero, or dust. The covariances then decide.
        sizes = [np.abs(C).sum() for C in Cs] if len(Cs) == n else np.zeros(n)
        order = np.lexsort((sizes, np.nan_to_num(shares.ravel()).round(12)))
        return tuple(part[order] if len(part) == n else part for part in (shares, xs, Cs))

    return ordered


def _stacked(rows: list[tuple[float, Array, Array]]) -> Sum:
    shares, xs, Cs = zip(*rows, strict=True)
    return np.array(shares), np.array(xs), np.array(Cs)
