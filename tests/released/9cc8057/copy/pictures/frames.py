"""Limits that hold the data, and yet seldom change: a panel is fast while they stay the same."""

from typing import Any

import numpy as np


def reach(values: Any, least: float, factor: float = 2.0) -> float:
    """``least``, multiplied by ``factor`` until it exceeds the size of every finite value."""
    sizes = np.abs(np.asarray(values, dtype=float))
    needed = 1.03 * sizes[np.isfinite(sizes)].max(initial=0.0) / least
    return float(least * factor ** np.ceil(np.log(max(needed, 1.0)) / np.log(factor)))
