"""The filter that students build in lesson 02: gain form, any dimension, one track."""

from __future__ import annotations

import numpy as np

from trackkit.core.stacks import Array


def predict(x: Array, C: Array, D: Array, Q: Array) -> tuple[Array, Array]:
    """The belief after a kink of covariance Q, and then a flight D."""
    return D @ x, D @ (C + Q) @ D.T


def update(x: Array, C: Array, hit: float, H: Array, sigma: float) -> tuple[Array, Array]:
    """The belief after a hit on ``H @ x``. A hit of NaN changes nothing."""
    if np.isnan(hit):
        return x, C
    S = H @ C @ H + sigma**2
    K = C @ H / S
    return x + K * (hit - H @ x), C - S * np.outer(K, K)


def run_filter(
    x: Array, C: Array, hits: Array, H: Array, sigma: float, Ds: Array, Qs: Array
) -> tuple[Array, Array]:
    """The filtered belief at each plane. ``Ds[k]`` and ``Qs[k]`` lead from plane k to the next."""
    xs = []
    Cs = []
    for k, hit in enumerate(hits):
        if k > 0:
            x, C = predict(x, C, Ds[k - 1], Qs[k - 1])
        x, C = update(x, C, hit, H, sigma)
        xs.append(x)
        Cs.append(C)
    return np.array(xs), np.array(Cs)


def smooth(xs: Array, Cs: Array, Ds: Array, Qs: Array) -> tuple[Array, Array]:
    """The smoothed belief at each plane, from the filtered ones (Rauch, Tung and Striebel)."""
    xs, Cs = np.array(xs, dtype=float), np.array(Cs, dtype=float)
    for k in reversed(range(len(xs) - 1)):
        x_next, C_next = predict(xs[k], Cs[k], Ds[k], Qs[k])
        gain = np.linalg.solve(C_next, Ds[k] @ Cs[k]).T
        xs[k] += gain @ (xs[k + 1] - x_next)
        Cs[k] += gain @ (Cs[k + 1] - C_next) @ gain.T
    return xs, Cs
