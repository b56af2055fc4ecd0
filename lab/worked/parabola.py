"""The pieces of lesson 03: the filter of lesson 02, with a curvature."""

from __future__ import annotations

import numpy as np

import trackkit as tk
from trackkit.core.stacks import Array

from .kalman import run_filter, smooth


def parabola_matrices(z: Array, scatter: float) -> tuple[Array, Array]:
    """The transport and the process noise of (y, t, c), for each gap between the planes."""
    Ds = np.array([[[1, gap, gap**2 / 2], [0, 1, gap], [0, 0, 1]] for gap in np.diff(z)])
    return Ds, np.array([np.diag([0, scatter**2, 0])] * len(Ds))


def fit_parabola(z: Array, hits: Array, sigma: float, scatter: float) -> tuple[Array, Array]:
    """The smoothed states and covariances, from a wide seed in mm, rad and 1/mm."""
    x = np.zeros(3)
    C = np.diag([10.0, 0.1, 0.001]) ** 2
    Ds, Qs = parabola_matrices(z, scatter)
    xs, Cs = run_filter(x, C, hits, np.array([1.0, 0.0, 0.0]), sigma, Ds, Qs)
    return smooth(xs, Cs, Ds, Qs)


def fit_pion(
    z: Array, hits: Array, sigma: float, field: float, thickness: float
) -> tuple[Array, Array]:
    """The state and covariance at the first plane, with the kinks of a prefit's momentum."""
    rough, _ = fit_parabola(z, hits, sigma, 0.0)
    kink = tk.highland(tk.momentum(rough[0, 2], field), thickness)
    xs, Cs = fit_parabola(z, hits, sigma, float(kink))
    return xs[0], Cs[0]
