"""The pieces of lesson 10: the fit of a jump, and the calibration of a search."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from trackkit.core.stacks import Array


def fit_jump(d: Array, S: Array, free: Sequence[int]) -> tuple[Array, Array]:
    """The best jump of the ``free`` components of a difference ``d``, and its covariance."""
    weight = np.linalg.inv(S)[list(free)]
    V = np.linalg.inv(weight[:, list(free)])
    return V @ weight @ d, V


def calibrate(unbroken: Array, broken: Array, false_alarms: float) -> tuple[float, float]:
    """The threshold on a track's largest drop, and the fraction of broken tracks above it."""
    threshold = np.quantile(np.nanmax(unbroken, axis=1), 1 - false_alarms)
    return float(threshold), float(np.mean(np.nanmax(broken, axis=1) > threshold))
