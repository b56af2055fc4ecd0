"""The pieces of lesson 05: Billoir's vertex fit, in the lesson's letters."""

from __future__ import annotations

import numpy as np

import trackkit as tk
from trackkit.core.stacks import Array


def solve_arrow(A: Array, B: Array, W: Array, r: Array) -> tuple[Array, Array, Array]:
    """The step of the vertex, its covariance, and the steps of the momenta."""
    E = A.mT @ W @ A
    M = A.mT @ W @ B
    N_inv = np.linalg.inv(B.mT @ W @ B)
    b, u = A.mT @ W @ r[..., None], B.mT @ W @ r[..., None]
    C = np.linalg.inv((E - M @ N_inv @ M.mT).sum(axis=0))
    dv = C @ (b - M @ N_inv @ u).sum(axis=0)
    return dv[:, 0], C, (N_inv @ (u - M.mT @ dv))[..., 0]


def fit_vertex(
    perigees: Array, covs: Array, field: float, start: Array
) -> tuple[Array, Array, Array]:
    """The vertex, its covariance and the momenta, after six steps. Azimuths must keep from ±π."""
    v = start
    p = perigees[:, 2:]
    W = np.linalg.inv(covs)
    for _ in range(6):
        A, B = tk.vertex.perigee_derivatives(v, p, field=field)
        dv, C, dp = solve_arrow(A, B, W, perigees - tk.vertex.perigee(v, p, field=field))
        v, p = v + dv, p + dp
    return v, C, p
