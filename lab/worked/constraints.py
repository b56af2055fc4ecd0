"""Lesson 13: the pieces of a kinematic fit, as its exercises ask for them."""

from __future__ import annotations

import numpy as np

from trackkit.core.stacks import Array


def project(m: Array, C: Array, g: Array, A: Array) -> tuple[Array, Array, float]:
    """The constrained state, its covariance, and the chi-square."""
    inverse_S = np.linalg.inv(A @ C @ A.T)
    K = C @ A.T @ inverse_S
    return m - K @ g, C - K @ A @ C, float(g @ inverse_S @ g)


def parent_mass(momenta: Array, masses: Array) -> float:
    """The invariant mass in GeV, for one row of phi, theta and q/p for each track."""
    phi, theta, q_over_p = momenta.T
    p = 1 / np.abs(q_over_p)
    total = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]) @ p
    return float(np.sqrt(np.hypot(p, masses).sum() ** 2 - total @ total))


def mass_fit(m: Array, C: Array, masses: Array, parent: float) -> tuple[Array, Array, float]:
    """Two momenta ``(6,)`` after a mass constraint, their covariance, and the chi-square."""

    def broken(x: Array) -> float:
        return parent_mass(x.reshape(2, 3), masses) - parent

    x = m
    step = 1e-6
    for _ in range(10):
        A = np.array([[broken(x + dx) - broken(x - dx) for dx in step * np.eye(6)]]) / (2 * step)
        x, cov, chi2 = project(m, C, broken(x) + A @ (m - x), A)
    return x, cov, chi2
