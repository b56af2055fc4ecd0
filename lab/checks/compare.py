"""Comparing results whatever their form: a list for an array, a column for a flat one."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def call(function: Callable[..., Any], inputs: Sequence[Any]) -> Any:
    """Call on a copy of the inputs, so that a function that changes them spoils nothing."""
    return function(*copy.deepcopy(inputs))


def same(actual: Any, expected: Any, tolerance: float) -> bool:
    """Whether two results agree. A tuple stands for several results, compared one by one."""
    if isinstance(expected, dict):
        return (
            isinstance(actual, dict)
            and actual.keys() == expected.keys()
            and all(same(actual[name], expected[name], tolerance) for name in expected)
        )
    if isinstance(expected, str):
        return isinstance(actual, str) and actual.strip().lower() == expected.lower()
    if expected is None or actual is None:
        return actual is expected
    e = numbers(expected)
    if isinstance(expected, tuple) or (isinstance(expected, list) and e is None):
        return count(actual) == len(expected) and all(
            same(a, e, tolerance) for a, e in zip(actual, expected, strict=True)
        )
    a = numbers(actual)
    if a is None or e is None or a.shape != e.shape:
        return False
    # Rounding leaves dust where the exact result is zero; there is no absolute scale otherwise.
    largest = np.abs(e[np.isfinite(e)]).max(initial=0.0)
    dust = 1e-12 * (largest if largest > 1e-25 else 1.0)
    return bool(np.allclose(a, e, rtol=tolerance, atol=dust, equal_nan=True))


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
    model, array = np.asarray(model), np.array(result, dtype=float)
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
