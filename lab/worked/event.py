"""Lesson 15: the pieces of an event's reconstruction, as its exercises ask for them."""

from __future__ import annotations

import numpy as np

from trackkit.core.stacks import Array
from trackkit.physics import BENDING


def seed_momentum(inner: Array, middle: Array, outer: Array, field: float) -> Array:
    """q/pT ``(n,)`` in 1/GeV of the circles through three points, each ``(n, 2)``."""
    u, v = middle - inner, outer - middle
    cross = u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]
    sides = np.hypot(*u.T) * np.hypot(*v.T) * np.hypot(*(u + v).T)
    return -2 * cross / sides / (BENDING * field)


def choose(residual: Array, cov: Array, gate: float) -> Array:
    """The chi-square ``(n,)`` of each residual ``(n, 2)``, or infinity if it is over the gate."""
    (a, b), (aa, ab, _, bb) = residual.T, cov.reshape(-1, 4).T
    chi2 = (bb * a**2 - 2 * ab * a * b + aa * b**2) / (aa * bb - ab**2)
    return np.where(chi2 <= gate, chi2, np.inf)


def pair_mass(first: Array, second: Array, mass: float) -> Array:
    """The invariant mass ``(n,)`` of two daughters of one ``mass``, with momenta ``(n, 3)``."""
    energy = sum(np.sqrt(mass**2 + np.sum(p**2, axis=1)) for p in (first, second))
    return np.sqrt(energy**2 - np.sum((first + second) ** 2, axis=1))
