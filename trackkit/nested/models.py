"""Billoir's two examples, as models for `fit`. Each can also guess its local parameters."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array, dot, invert
from .fitting import Nested
from .items import broadcasts

_TRIALS = 8  # start times that are tried between two samples
_MOST_TIMES = 1500  # `guess` holds a pulse for every trial
_SCAN = 2 * np.sinh(np.linspace(-3.5, 3.5, 71))  # out to 33 errors, and finest in the middle


class Pulses:
    """Pulses of one shape, each with its own amplitude N and start time a.

    The signal is ``N (exp(-κ₁ (t - a)) - exp(-κ₂ (t - a)))`` after the start, and zero before it.
    The shared parameters are the rates of fall and rise, ``(κ₁, κ₂)``, with 0 < κ₁ < κ₂. The local
    ones are ``(N, a)``.

    Parameters
    ----------
    times : (rows,)
        When every pulse is sampled, in increasing order and in any unit. Rates are in its inverse.
        `guess` takes at most 1,500.

    Examples
    --------
    >>> signals, _, _ = tk.nested.Pulses([0, 1, 2])([0.1, 10.0], [[100.0, 0.0]])
    >>> signals.round(1)
    array([[ 0. , 90.5, 81.9]])
    """

    def __init__(self, times: ArrayLike) -> None:
        self.times = checks.finite("times", times).copy()
        if self.times.ndim != 1 or len(self.times) < 2 or np.any(np.diff(self.times) <= 0):
            raise ValueError(f"times: expected two or more, increasing, got {times!r:.80}")

    def __call__(self, shared: ArrayLike, local: ArrayLike) -> tuple[Array, Array, Array]:
        """The signals ``(items, rows)``, and their derivatives by shared and local parameters."""
        (fall, rise), (amplitude, start) = _unpack(shared, local, 2)
        checks.room_for("local", len(start), 10 * len(self.times), "items")
        age = np.maximum(self.times - start, 0.0)
        slow, fast = np.exp(-fall * age), np.exp(-rise * age)
        shape = slow - fast if 0 < fall < rise else np.full(age.shape, np.nan)
        by_shared = np.stack([-amplitude * age * slow, amplitude * age * fast], axis=-1)
        by_start = amplitude * (fall * slow - rise * fast) * (age > 0)
        return amplitude * shape, by_shared, np.stack([shape, by_start], axis=-1)

    def select(self, items: Array | slice) -> Pulses:
        """The model of some of the pulses, which is that of all."""
        return self

    def guess(self, measured: ArrayLike, shared: ArrayLike) -> Array:
        """Local parameters ``(items, 2)`` to begin with: the best of many start times."""
        signals, seen = _signals(measured, len(self.times))
        checks.at_most("times", len(self.times), _MOST_TIMES, "samples for a guess")
        checks.room_for("measured", len(signals), 4 * _TRIALS * len(self.times), "items")
        gaps = np.diff(self.times, prepend=2 * self.times[0] - self.times[1])
        starts = (self.times - gaps * (np.arange(_TRIALS)[:, None] + 0.5) / _TRIALS).ravel()
        unit_pulses = np.c_[np.ones(len(starts)), starts]
        shapes, _, _ = self(checks.positive("shared", shared), unit_pulses)
        if np.isnan(shapes).any():
            raise ValueError(f"shared: expected a rate of fall below that of rise, got {shared!r}")
        overlap = signals @ shapes.T
        norm = seen @ shapes.T**2
        amplitudes = overlap / np.where(norm > 0, norm, np.inf)
        best = np.argmax(amplitudes * overlap, axis=1)
        return np.c_[amplitudes[np.arange(len(best)), best], starts[best]]

    def start_error(self, measured: ArrayLike, sigma: ArrayLike, result: Nested) -> Array:
        """Errors ``(items,)`` of the start times, which hold across the corners of chi-square too.

        ``local_error`` comes from the parabola at the minimum, and that ends at the next sample.
        This is the root mean square distance from the fitted start, weighted by exp(-χ²/2) with
        the best amplitude for each start. ``result`` is the `fit` of ``measured`` and ``sigma``.
        """
        signals, seen = _signals(measured, len(self.times))
        if not isinstance(result, Nested) or result.local.shape != (len(signals), 2):
            raise ValueError(f"result: expected the fit of these {len(signals)} pulses")
        errors = checks.numbers("sigma", sigma)
        if not broadcasts(errors, seen.shape):
            raise ValueError(f"sigma: expected to broadcast to {seen.shape}, got {errors.shape}")
        weight = seen / checks.positive("sigma", np.where(seen, errors, 1.0)) ** 2
        _, _, by_local = self(result.shared, result.local)
        own_cov, _ = invert(by_local.mT @ (weight[..., None] * by_local))
        parabola = own_cov[:, 1, 1]
        offsets = _SCAN[:, None] * result.local_error[:, 1]
        gains = []  # by how much the best amplitude lowers chi-square, at each offset
        for offset in offsets:
            _, _, by_local = self(result.shared, result.local + np.outer(offset, [0, 1]))
            shape = by_local[..., 0]  # the derivative by the amplitude
            norm = dot(weight * shape, shape)
            gains.append(dot(weight * shape, signals) ** 2 / np.where(norm > 0, norm, np.inf))
        chance = np.gradient(_SCAN)[:, None] * np.exp((gains - np.max(gains, axis=0)) / 2)
        scanned = np.sum(chance * offsets**2, axis=0) / chance.sum(axis=0)
        return np.sqrt(scanned + result.local_cov[:, 1, 1] - parabola)  # the shape's part stays


class Showers:
    """Vertical air showers with one lateral profile, each with its own core and size.

    A tank at the distance r from the core sees ``N (r / r0)^-β ((r + r1) / (r0 + r1))^-γ``. The
    shared parameters are ``(β, γ)``. The local ones are ``(x, y, N)``: the core, and the signal
    at r0.

    Parameters
    ----------
    tanks : (rows, 2) or (items, rows, 2)
        Where the detectors stand, in metres.
    r0, r1
        In metres: the distance at which the size is quoted, and where the profile steepens.

    Examples
    --------
    >>> signals, _, _ = tk.nested.Showers([[500, 0], [1000, 0]])([2.0, 0.0], [[0, 0, 10.0]])
    >>> signals.round(6)
    array([[40., 10.]])
    """

    def __init__(self, tanks: ArrayLike, r0: float = 1000.0, r1: float = 700.0) -> None:
        self.tanks = checks.finite("tanks", tanks).copy()
        if self.tanks.ndim not in (2, 3) or self.tanks.shape[-1] != 2:
            raise ValueError(
                f"tanks: expected shape (rows, 2) or (items, rows, 2), got {self.tanks.shape}"
            )
        self.r0, self.r1 = checks.scalar("r0", r0), checks.scalar("r1", r1)

    def __call__(self, shared: ArrayLike, local: ArrayLike) -> tuple[Array, Array, Array]:
        """The signals ``(items, rows)``, and their derivatives by shared and local parameters."""
        (beta, gamma), (x, y, size) = _unpack(shared, local, 3)
        self._require_items("local", len(x))
        checks.room_for("local", len(x), 10 * self.tanks.shape[-2], "items")
        dx, dy = self.tanks[..., 0] - x, self.tanks[..., 1] - y
        r = np.hypot(dx, dy)
        near = np.log(r / self.r0)
        far = np.log((r + self.r1) / (self.r0 + self.r1))
        profile = np.exp(-beta * near - gamma * far)
        signal = size * profile
        fall = signal * (beta / r + gamma / (r + self.r1)) / r
        by_shared = np.stack([-signal * near, -signal * far], axis=-1)
        return signal, by_shared, np.stack([fall * dx, fall * dy, profile], axis=-1)

    def select(self, items: Array | slice) -> Showers:
        """The model of the showers that an array of indices, or a slice, picks."""
        return self if self.tanks.ndim == 2 else Showers(self.tanks[items], self.r0, self.r1)

    def guess(self, measured: ArrayLike, shared: ArrayLike) -> Array:
        """Local parameters ``(items, 3)`` to begin with: the centre of the three largest signals.

        A shower with no positive signal gets NaN.
        """
        signals, seen = _signals(measured, self.tanks.shape[-2])
        self._require_items("measured", len(signals))
        largest = np.sort(signals, axis=1)[:, -3:]
        third = largest[:, :1]
        weights = np.sqrt(signals.clip(0) * (signals >= third))[..., None]
        with np.errstate(all="ignore"):
            core = (weights * self.tanks).sum(axis=1) / weights.sum(axis=1)
            unit_showers = np.c_[core, np.ones(len(core))]
            profile, _, _ = self(checks.finite("shared", shared), unit_showers)
            return np.c_[core, signals.sum(axis=1) / np.sum(profile, axis=1, where=seen)]

    def _require_items(self, name: str, items: int) -> None:
        if self.tanks.shape[:-2] not in ((), (items,)):
            raise ValueError(f"{name}: expected {len(self.tanks)} items, like tanks, got {items}")


def _unpack(shared: ArrayLike, local: ArrayLike, size: int) -> tuple[Array, Array]:
    """The two shared parameters, and each local one as a column."""
    common = checks.numbers("shared", shared)
    own = checks.numbers("local", local)
    if common.shape != (2,):
        raise ValueError(f"shared: expected shape (2,), got {common.shape}")
    if own.ndim != 2 or own.shape[1] != size:
        raise ValueError(f"local: expected shape (items, {size}), got {own.shape}")
    return common, own.T[..., None]


def _signals(measured: ArrayLike, rows: int) -> tuple[Array, Array]:
    """The measurements with zero for the missing ones, and which are there."""
    values = checks.numbers("measured", measured)
    if values.ndim != 2 or values.shape[1] != rows:
        raise ValueError(f"measured: expected shape (items, {rows}), got {values.shape}")
    seen = ~np.isnan(values)
    return checks.finite("measured", np.where(seen, values, 0.0)), seen
