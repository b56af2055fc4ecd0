"""The filter that students build in lesson 01: one parameter, in plain numbers."""

from __future__ import annotations

import numpy as np

from trackkit.core.stacks import Array


def predict(x: float, V: float, jump: float) -> tuple[float, float]:
    """The mean and the variance after one jump."""
    return x, V + jump**2


def update(x: float, V: float, hit: float, sigma: float) -> tuple[float, float]:
    """The mean and the variance after one hit. A hit of NaN changes nothing."""
    if np.isnan(hit):
        return x, V
    K = V / (V + sigma**2)
    return x + K * (hit - x), (1 - K) * V


def run_filter(hits: Array, sigma: float, jump: float) -> tuple[Array, Array]:
    """The filtered mean and variance at each step. The first hit starts the filter."""
    beliefs = [(hits[0], sigma**2)]
    for hit in hits[1:]:
        beliefs.append(update(*predict(*beliefs[-1], jump), hit, sigma))
    xs, Vs = np.transpose(beliefs)
    return xs, Vs


def smooth(xs: Array, Vs: Array, jump: float) -> tuple[Array, Array]:
    """The smoothed means and variances, from the filtered ones (Rauch, Tung and Striebel)."""
    xs, Vs = np.array(xs, dtype=float), np.array(Vs, dtype=float)
    for k in reversed(range(len(xs) - 1)):
        K = Vs[k] / (Vs[k] + jump**2)
        xs[k] += K * (xs[k + 1] - xs[k])
        Vs[k] = (1 - K) * Vs[k] + K**2 * Vs[k + 1]
    return xs, Vs


def jump_pulls(hits: Array, sigma: float, jump: float) -> Array:
    """The pull of the jump from each step to the next, by a forward and a backward filter."""
    x_past, V_past = run_filter(hits, sigma, jump)
    x_future, V_future = np.flip(run_filter(hits[::-1], sigma, jump), axis=1)
    return (x_future[1:] - x_past[:-1]) / np.sqrt(V_future[1:] + V_past[:-1] + jump**2)
