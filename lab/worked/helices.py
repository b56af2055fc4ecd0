"""The pieces of lesson 08: one flight along a helix, and one iteration of its fit."""

from __future__ import annotations

import numpy as np

import trackkit as tk
from trackkit.core.stacks import Array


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
