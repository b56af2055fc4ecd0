"""Checks on arguments. Each error names the argument, what was expected and what came."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .stacks import Array, invert_general

# The most floats in one result or piece of work: 2 GB, which a laptop can still hold.
MOST_NUMBERS = 250_000_000


class KickTooWide(ValueError):
    """The noise is so much wider than the errors that rounding would ruin a fit."""


def at_most(name: str, size: float, most: int, what: str, advice: str = "") -> None:
    """Refuse a job of ``size`` items, named by ``what``, above its limit. Call it before any work.

    The ``advice`` is a full sentence that gives the way round.
    """
    if size > most:
        message = f"{name}: expected at most {most:,} {what}, got {round(size):,}. {advice}"
        raise ValueError(message.rstrip())


def room_for(name: str, tracks: int, each: int, what: str = "tracks") -> None:
    """Refuse so many ``tracks`` that ``each`` floats for every one would pass `MOST_NUMBERS`."""
    if tracks * each <= MOST_NUMBERS:
        return
    advice = "More would need over 2 GB of memory. Take them in parts."
    if each > MOST_NUMBERS:
        advice = f"Even one would need {8e-9 * each:,.0f} GB of memory. Make it smaller."
    at_most(name, tracks, MOST_NUMBERS // each, f"{what} of this size", advice)


def room_to_broadcast(name: str, shapes: Sequence[tuple[int, ...]], each: int) -> None:
    """Refuse ``shapes`` that broadcast to too many items, as a column and a row easily do."""
    if prod(map(prod, shapes)) * each > MOST_NUMBERS:  # a cheap bound, which nearly all calls pass
        shape = np.broadcast_shapes(*shapes)
        room_for(f"{name} (which broadcast to {shape})", prod(shape), each, "items")


def numbers(name: str, value: ArrayLike) -> Array:
    """``value`` as an array of floats. Masked entries become NaN, also inside lists."""
    if type(value) is np.ndarray and value.dtype == float and value.size <= MOST_NUMBERS:
        return value
    if isinstance(value, np.ndarray | range):
        size = len(value) if isinstance(value, range) else value.size
        at_most(name, size, MOST_NUMBERS, "numbers", "Take them in parts.")
    with suppress(TypeError, ValueError):
        plain = _unmasked(value)
        if plain is not None and not np.iscomplexobj(plain):
            return np.asarray(plain, dtype=float)
    raise ValueError(f"{name}: expected real numbers in a regular array, got {value!r:.80}")


def _unmasked(value: Any) -> Any:
    """``value`` with NaN under each mask. numpy itself drops the masks of arrays in a list."""
    if isinstance(value, np.ndarray):
        if hasattr(value, "mask"):
            return np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value))
        return _unmasked(value.tolist()) if value.dtype == object and value.size else value
    nested = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    if nested and not _only_plain_numbers(value):
        return [_unmasked(item) for item in value]
    return value


def _only_plain_numbers(items: Sequence[Any]) -> bool:
    return set(map(type, items)) <= {float, int}


def require(name: str, value: Array, good: Array, expected: str) -> None:
    """Raise, showing the first offender, unless ``good`` holds for every element."""
    if np.count_nonzero(good) < good.size:
        index = tuple(int(i) for i in np.unravel_index(np.argmin(good), good.shape))
        shown = index[0] if len(index) == 1 else index
        where = f" at index {shown}" if index else ""
        got = np.broadcast_to(value, good.shape)[index]
        raise ValueError(f"{name}: expected {expected}, got {got:g}{where}")


def finite(name: str, value: ArrayLike) -> Array:
    """``value`` as finite floats."""
    array = numbers(name, value)
    require(name, array, np.isfinite(array), "finite values")
    return array


def positive(name: str, value: ArrayLike, *, or_zero: bool = False) -> Array:
    """``value`` as finite floats above zero."""
    array = finite(name, value)
    if or_zero:
        require(name, array, array >= 0, "zero or positive values")
    else:
        require(name, array, array > 0, "positive values")
    return array


def single(name: str, value: ArrayLike) -> Array:
    """``value`` as one finite number, in an array with no axes."""
    array = finite(name, value)
    if array.ndim:
        raise ValueError(f"{name}: expected one number, got shape {array.shape}")
    return array


def scalar(name: str, value: ArrayLike) -> float:
    """``value`` as one positive number."""
    return float(single(name, positive(name, value)))


def count(name: str, value: object, least: int = 1) -> int:
    """``value`` as a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}: expected a whole number of at least {least}, got {value!r}")
    return int(value)


def shaped(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    """``array``, if it has ``shape``, with or without a leading axis of tracks."""
    if shape not in (array.shape, array.shape[1:]):
        batch = ", ".join(["tracks", *map(str, shape)])
        raise ValueError(f"{name}: expected shape {shape} or ({batch}), got {array.shape}")
    return array


def shared_or_own(name: str, array: Array, shape: tuple[int, ...], batch: tuple[int, ...]) -> Array:
    """``array``, if it has ``shape`` for all tracks of the ``batch``, or for each of them."""
    if array.shape not in (shape, batch + shape):
        raise ValueError(f"{name}: expected shape {shape}, or one per track, got {array.shape}")
    return array


def per_plane(name: str, array: Array, planes: int) -> Array:
    """A scalar, ``(planes,)`` or ``(tracks, planes)``, with a scalar repeated for each plane."""
    return np.full(planes, array) if array.ndim == 0 else shaped(name, array, (planes,))


def by_plane(name: str, value: ArrayLike, planes: int, *, or_zero: bool = False) -> Array:
    """One positive number for all planes or one for each, as ``(planes,)``; no axis of tracks."""
    array = positive(name, value, or_zero=or_zero)
    if array.shape not in ((), (planes,)):
        raise ValueError(f"{name}: expected one number or shape ({planes},), got {array.shape}")
    return per_plane(name, array, planes)


def increasing(name: str, value: ArrayLike) -> Array:
    """``value`` as a non-empty, strictly increasing list of plane positions."""
    array = finite(name, value)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name}: expected shape (planes,), got {array.shape}")
    rises = np.concatenate([[True], array[1:] > array[:-1]])
    require(name, array, rises, "planes in strictly increasing order")
    return array


def covariance(name: str, value: ArrayLike, dim: int) -> Array:
    """``value`` as symmetric, positive definite matrices ``(..., dim, dim)``."""
    cov = finite(name, value)
    if cov.shape[-2:] != (dim, dim):
        raise ValueError(f"{name}: expected shape (..., {dim}, {dim}), got {cov.shape}")
    variance = cov.diagonal(axis1=-2, axis2=-1)
    require(name, variance, variance > 0, "a positive definite matrix, so positive variances")
    error = np.sqrt(variance)
    correlation = cov / (error[..., :, None] * error[..., None, :])
    skew = np.abs(correlation - correlation.mT).max(axis=(-2, -1))
    require(name, skew, skew < 1e-6, "a symmetric matrix, so no asymmetry in its correlations")
    least = np.linalg.eigvalsh(correlation)[..., 0]
    require(name, least, least > 0, "a positive definite matrix, so positive eigenvalues")
    return cov


def inverse(name: str, matrix: Array) -> Array:
    """The inverse of matrices that must have one."""
    try:
        return invert_general(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name}: expected invertible matrices, got a singular one") from None
