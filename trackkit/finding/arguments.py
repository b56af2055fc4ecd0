"""Checks on the arguments that finding adds to those of a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.model import Model
from ..core.stacks import Array


def instance(name: str, value: object, kind: type, source: str) -> None:
    """Raise unless ``value`` is of the kind that the call ``source`` returns."""
    if not isinstance(value, kind):
        raise ValueError(f"{name}: expected the result of {source}, got {type(value).__name__}")


def whole(name: str, value: ArrayLike, shape: str) -> Array:
    """``value`` as whole numbers, with the axes that ``shape`` names."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        array = value  # a float would round TrackML's long numbers
    else:
        array = checks.finite(name, value)
        checks.require(name, array, array == array.round(), "whole numbers")
        array = np.asarray(value)
    if array.ndim != len(shape.strip("(,)").split(",")):
        raise ValueError(f"{name}: expected shape {shape}, got {array.shape}")
    return array.astype(np.int64)


def function(name: str, value: Any, default: Any) -> Any:
    """The user's function, or the library's for None."""
    if not (value is None or callable(value)):
        raise ValueError(f"{name}: expected a function, got {value!r:.80}")
    return default if value is None else value


def returned(name: str, value: ArrayLike, size: int, each: str) -> Array:
    """What the user's function ``name`` gave, if that is one number for each item."""
    array = checks.numbers(name, value)
    if array.shape != (size,):
        raise ValueError(
            f"{name}: expected it to return shape ({size},), one number for each {each}, "
            f"got {array.shape}"
        )
    return array


def shared_model(model: Model) -> None:
    """Raise unless one model serves every track, as it must while the tracks are unknown."""
    instance("model", model, Model, "line(...), parabola(...) or Model(...)")
    if model.tracks is not None:
        raise ValueError(
            f"model: expected one that all tracks share, got values for {model.tracks} tracks"
        )


def event_hits(model: Model, hits: Any) -> list[Array]:
    """Each plane's hits as ``(n, coordinates)``."""
    try:
        size = len(hits)
    except TypeError:
        size = None
    if size != model.planes:
        raise ValueError(
            f"hits: expected a list of {model.planes} arrays, one for each plane, "
            f"got {type(hits).__name__ if size is None else size}"
        )
    tail = (model.coordinates,) if model.coordinates > 1 else ()
    planes = [checks.finite(f"hits[{k}]", plane) for k, plane in enumerate(hits)]
    for k, plane in enumerate(planes):
        if plane.size and (plane.ndim == 0 or plane.shape[1:] != tail):
            shape = f"(n, {tail[0]})" if tail else "(n,)"
            raise ValueError(f"hits[{k}]: expected shape {shape} for n hits, got {plane.shape}")
    return [plane.reshape(-1, model.coordinates) for plane in planes]
