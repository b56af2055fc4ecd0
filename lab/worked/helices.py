"""The pieces of lesson 08: a flight along a helix, its kinks, and the linear fits about it."""

from __future__ import annotations

import numpy as np

import trackkit as tk
from trackkit.core.stacks import Array

from . import kalman


def helix_step(state: Array, dz: float, field: float) -> Array:
    """The state (x, y, φ, tan λ, q/pT) on the plane ``dz`` further on."""
    return np.array(tk.helix.propagate(tk.helix.planes([0, dz], field, 1.0), state).state[1])


def improve(z: Array, hits: Array, guess: Array) -> Array:
    """The parameters (y₀, φ₀, c) after one linear fit about a guess whose c is not zero."""
    y0, phi0, c = guess
    phi = np.arcsin(np.sin(phi0) + c * z)
    reference = y0 + (np.cos(phi0) - np.cos(phi)) / c
    by_phi = np.sin(phi - phi0) / (c * np.cos(phi))
    by_c = (1 - np.cos(phi - phi0)) / (c**2 * np.cos(phi))
    A = np.column_stack([np.ones(len(z)), by_phi, by_c])
    return guess + np.linalg.lstsq(A, hits - reference)[0]


def scattering(state: Array, thickness: float) -> Array:
    """The 5 × 5 covariance of a pion's kinks in a plane of this many radiation lengths."""
    _, _, phi, dip, q_over_pt = state
    cos_dip = 1 / np.hypot(1, dip)
    momentum = 1 / (abs(q_over_pt) * cos_dip)
    width = tk.highland(momentum, thickness / (cos_dip * np.cos(phi)))
    kicks = width * np.array([[0, 0, 1 / cos_dip, 0, 0], [0, 0, 0, cos_dip**-2, q_over_pt * dip]])
    return kicks.T @ kicks


def filter_deviations(
    hits: Array, angles: Array, sigma: float, reference: Array, Ds: Array, Qs: Array, C: Array
) -> tuple[Array, Array]:
    """The filtered deviation from the reference on each plane of strips, and its covariance."""
    x = np.zeros(5)
    xs = []
    Cs = []
    for k, angle in enumerate(angles):
        if k > 0:
            x, C = kalman.predict(x, C, Ds[k - 1], Qs[k - 1])
        H = np.array([np.sin(angle), np.cos(angle), 0, 0, 0])
        x, C = kalman.update(x, C, hits[k] - H @ reference[k], H, sigma)
        xs.append(x)
        Cs.append(C)
    return np.array(xs), np.array(Cs)
