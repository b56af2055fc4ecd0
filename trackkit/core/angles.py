"""Angles on a circle."""

from __future__ import annotations

import numpy as np

from .stacks import Array


def wrap(angle: Array) -> Array:
    """The same angle between -π and π. One that is there already comes back to the last bit."""
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))
