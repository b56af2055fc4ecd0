"""Lesson 11: the kinks of a broken line, as its first exercise asks for them."""

from __future__ import annotations

import numpy as np

from trackkit.core.stacks import Array


def kinks(z: Array, u: Array, curvature: float) -> Array:
    """The kink at each plane but the first and the last, for the offsets ``u``."""
    gaps = np.diff(z)
    return np.diff(np.diff(u) / gaps) - curvature * (gaps[1:] + gaps[:-1]) / 2
