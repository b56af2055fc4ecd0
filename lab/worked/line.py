"""The filter in weight form that students build in lesson 02, for a straight track."""

from __future__ import annotations

import numpy as np

from trackkit.core.stacks import Array


def line_filter(z: Array, hits: Array, sigma: float, scatter: float) -> tuple[Array, Array]:
    """The weight matrix and the weighted state after the last hit, starting from no knowledge."""
    H = np.array([1.0, 0.0])
    Q = np.diag([0.0, scatter**2])
    W = np.zeros((2, 2))
    b = np.zeros(2)
    for k, hit in enumerate(hits):
        if k > 0:
            loss = np.linalg.inv(np.eye(2) + W @ Q)
            W, b = loss @ W, loss @ b
            back = np.linalg.inv([[1, z[k] - z[k - 1]], [0, 1]])
            W, b = back.T @ W @ back, back.T @ b
        if not np.isnan(hit):
            W, b = W + np.outer(H, H) / sigma**2, b + H * hit / sigma**2
    return W, b
