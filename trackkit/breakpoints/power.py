"""How good a test is, judged on simulated tracks with and without a break."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.record import Record
from ..core.stacks import Array

_BINS = 64  # per axis; far finer than the smoothing


@dataclass(frozen=True, eq=False, repr=False)
class Efficiency(Record):
    """The share of broken tracks above a ``threshold``. Each is shaped like ``false_alarms``.

    ``error`` is the standard deviation of ``value``, from the limited size of both samples.
    """

    value: Array
    error: Array
    threshold: Array


def efficiency(unbroken: ArrayLike, broken: ArrayLike, false_alarms: ArrayLike = 0.1) -> Efficiency:
    """Apply the threshold that the fraction ``false_alarms`` of unbroken tracks exceed.

    Parameters
    ----------
    unbroken, broken : (tracks,)
        A statistic that is large for a break: give minus the F ratio. NaN, from a track that could
        not be tested, never passes.
    false_alarms
        One fraction, or several.

    Returns
    -------
    Efficiency
        The test's power ``value``, its ``error`` and the ``threshold``, shaped like
        ``false_alarms``.

    Examples
    --------
    >>> test = tk.breakpoints.efficiency(np.arange(10), [5, 9, 12, 20])
    >>> test.threshold, test.value
    (8.0, 0.75)
    """
    null, signal = _statistics("unbroken", unbroken), _statistics("broken", broken)
    rate = checks.finite("false_alarms", false_alarms)
    checks.require("false_alarms", rate, (rate > 0) & (rate < 1), "fractions between 0 and 1")

    def passing(rate: Array) -> tuple[Array, Array]:
        threshold = np.quantile(null, np.clip(1 - rate, 0, 1), method="inverted_cdf")
        return 1 - np.searchsorted(signal, threshold, side="right") / len(signal), threshold

    value, threshold = passing(rate)
    # The true rate of false alarms has a binomial error too, which moves the efficiency.
    # The slope is taken over two of those errors on each side, to steady it.
    rate_error = np.sqrt(rate * (1 - rate) / len(null))
    above, _ = passing(rate + 2 * rate_error)
    below, _ = passing(rate - 2 * rate_error)
    from_rate = (above - below) / 4
    return Efficiency(value, np.sqrt(value * (1 - value) / len(signal) + from_rate**2), threshold)


def likelihood_ratio(unbroken: ArrayLike, broken: ArrayLike) -> Callable[[ArrayLike], Array]:
    """Learn the best way to combine two statistics.

    Each statistic is replaced by its rank in the two samples together, which leaves the ratio as
    it is and tames long tails. The densities are histograms, smoothed by Scott's rule.

    Parameters
    ----------
    unbroken, broken : (tracks, 2)
        Pairs with a NaN are left out of the training, and give NaN.

    Returns
    -------
    function
        From pairs ``(..., 2)`` to the logarithm ``(...,)`` of their density among broken tracks
        over that among unbroken ones. Judge it on other tracks than these.

    Examples
    --------
    >>> noise = np.random.default_rng(1).normal(size=(500, 2))
    >>> tk.breakpoints.likelihood_ratio(noise, noise + 2)([[0, 0], [2, 2]]) > 0
    array([False,  True])
    """
    from scipy.ndimage import gaussian_filter, map_coordinates

    null, signal = _training("unbroken", unbroken), _training("broken", broken)
    pooled = np.sort(np.concatenate([null, signal]), axis=0)

    def place(pairs: Array) -> Array:
        """Ranks ``(2, tracks)``, in bins."""
        ranks = [np.searchsorted(pooled[:, j], pairs[:, j]) for j in (0, 1)]
        return np.array(ranks) * _BINS / len(pooled)

    def density(sample: Array) -> Array:
        ranks = place(sample)
        counts, _, _ = np.histogram2d(ranks[0], ranks[1], _BINS, [(0, _BINS)] * 2)
        width = ranks.std(axis=1) * len(sample) ** (-1 / 6)
        # One more track, spread evenly, keeps the ratio finite where a sample has none.
        return (gaussian_filter(counts, width) + 1 / _BINS**2) / (len(sample) + 1)

    table = np.log(density(signal) / density(null))

    def log_ratio(pairs: ArrayLike) -> Array:
        array = checks.numbers("pairs", pairs)
        if array.shape[-1:] != (2,):
            raise ValueError(f"pairs: expected shape (..., 2), got {array.shape}")
        values = map_coordinates(table, place(array.reshape(-1, 2)) - 0.5, order=1, mode="nearest")
        return np.where(np.isnan(array).any(axis=-1), np.nan, values.reshape(array.shape[:-1]))[()]

    return log_ratio


def _statistics(name: str, values: ArrayLike) -> Array:
    array = checks.numbers(name, values)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name}: expected one value per track, got shape {array.shape}")
    return np.sort(np.where(np.isnan(array), -np.inf, array))


def _training(name: str, values: ArrayLike) -> Array:
    array = checks.numbers(name, values)
    if array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"{name}: expected shape (tracks, 2), got {array.shape}")
    array = array[~np.isnan(array).any(axis=1)]
    if len(array) < 2:
        raise ValueError(f"{name}: expected at least 2 tracks without NaN, got {len(array)}")
    return array
