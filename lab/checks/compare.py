"""Comparing results whatever their form: a list for an array, a column for a flat one."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_TINY = 1e-25


def call(function: Callable[..., Any], inputs: Sequence[Any]) -> Any:
    """Call on a copy of the inputs, so that a function that changes them spoils nothing."""
    return function(*copy.deepcopy(inputs))


def same(actual: Any, expected: Any, tolerance: float, exact_zeros: bool = False) -> bool:
    """Whether two results agree. A tuple stands for several results, compared one by one.

    An entry that is tiny beside the largest counts as zero, unless ``expected`` has
    ``exact_zeros``.
    """
    if isinstance(expected, dict):
        return (
            isinstance(actual, dict)
            and actual.keys() == expected.keys()
            and all(same(actual[name], expected[name], tolerance, exact_zeros) for name in expected)
        )
    if isinstance(expected, str):
        return isinstance(actual, str) and actual.strip().lower() == expected.lower()
    if expected is None or actual is None:
        return actual is expected
    e = numbers(expected)
    if isinstance(expected, tuple) or (isinstance(expected, list) and e is None):
        return count(actual) == len(expected) and all(
            same(a, e, tolerance, exact_zeros) for a, e in zip(actual, expected, strict=True)
        )
    a = numbers(actual)
    if a is None or e is None or a.shape != e.shape:
        return False
    # Rounding leaves a little where the exact result is zero; there is no absolute scale otherwise.
    largest = np.abs(e[np.isfinite(e)]).max(initial=0.0)
    rounding = 1e-12 * (largest or 1.0)
    allowed = np.where(e == 0, rounding, 0.0) if exact_zeros else rounding
    return bool(np.isclose(a, e, rtol=tolerance, atol=allowed, equal_nan=True).all())


def zeroed_below(result: Any) -> Any:
    """A result with zero for each number that is as small as the square of a rounding error."""
    if isinstance(result, tuple):
        return tuple(map(zeroed_below, result))
    if isinstance(result, float | np.ndarray) and np.asarray(result).dtype.kind == "f":
        return np.where(np.abs(result) < _TINY, 0.0, result)[()]
    return result


def is_tiny(result: Any) -> bool:
    """Whether a result, or a part of it, is made of tiny numbers alone, as SI units give."""
    if isinstance(result, tuple):
        return any(map(is_tiny, result))
    values = None if result is None else numbers(result)
    return values is not None and bool(0 < np.abs(values).max(initial=0.0) < _TINY)


def holds_nan(result: Any) -> bool:
    """Whether any number in a result is NaN."""
    if isinstance(result, dict):
        return holds_nan(list(result.values()))
    if isinstance(result, tuple | list):
        return any(map(holds_nan, result))
    is_float = isinstance(result, float | np.generic | np.ndarray)
    return is_float and np.asarray(result).dtype.kind == "f" and bool(np.isnan(result).any())


def conformed(result: Any, model: Any) -> Any:
    """A result in the form of a ``model`` one, whose sizes may differ; as it is if that fails."""
    if isinstance(model, tuple):
        fits = count(result) == len(model)
        return tuple(map(conformed, result, model)) if fits else result
    if isinstance(model, list) and model and count(result) is not None:
        return [conformed(part, model[0]) for part in result]
    squeezed = None if result is None or isinstance(model, str) else numbers(result)
    if squeezed is None or model is None or numbers(model) is None:
        return result
    model = np.asarray(model)
    array = np.array(result, dtype=float)
    if array.ndim != model.ndim:
        array = np.array(squeezed, ndmin=model.ndim)
    indices = model.dtype.kind in "biu" and np.isfinite(array).all() and not (array % 1).any()
    return (array.astype(model.dtype) if indices else array)[()]


def count(value: Any) -> int | None:
    """How many results a value holds; None if it is a single one."""
    several = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return len(value) if several else None


def numbers(value: Any) -> Any:
    """A value as real numbers, without axes of length one; None if it is anything else."""
    try:
        return None if np.iscomplexobj(value) else np.squeeze(np.array(value, dtype=float))
    except (TypeError, ValueError):
        return None
