"""The hits of many tracks in one set of planes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .core import checks
from .core.record import Record
from .core.stacks import Array

_MOST_PLACES = 50_000_000  # 400 MB for each of the four arrays


@dataclass(frozen=True, eq=False, repr=False)
class Hits(Record):
    """Measured positions, in mm. NaN, or a masked entry, is a missing hit.

    There may be up to 50 million tracks times planes.

    Attributes
    ----------
    z : (planes,)
        Where the planes are, in increasing order.
    x, y : (tracks, planes)
        ``y`` is None if the planes measure only x.
    sigma_x, sigma_y : (tracks, planes) or None
        The error of each hit. Where the hit is missing, its error may be NaN.
    track : (tracks,) or None
        A label for each track: numbers or text.

    Examples
    --------
    >>> hits = tk.Hits(z=[0, 150, 300], x=[[1.0, 1.1, 1.2], [4.0, np.nan, 3.8]])
    >>> hits.tracks, hits.planes
    (2, 3)
    >>> hits.select(1).x
    array([[4. , nan, 3.8]])
    """

    z: Array
    x: Array
    y: Array | None = None
    sigma_x: Array | None = None
    sigma_y: Array | None = None
    track: Array | None = None

    def __post_init__(self) -> None:
        z = checks.increasing("z", self.z)
        x = checks.numbers("x", self.x)
        if x.ndim != 2 or x.shape[1] != len(z):
            raise ValueError(f"x: expected shape (tracks, {len(z)}), got {x.shape}")
        checks.at_most("x", x.size, _MOST_PLACES, "tracks times planes", "Split the tracks.")
        arrays = {"z": z}
        for name in ("x", "y"):
            values = getattr(self, name)
            errors = getattr(self, f"sigma_{name}")
            if values is not None:
                arrays[name] = _positions(name, values, x.shape)
            if errors is not None:
                if values is None:
                    raise ValueError(f"sigma_{name}: expected None, as there is no {name}")
                arrays[f"sigma_{name}"] = _errors(f"sigma_{name}", errors, arrays[name])
        if self.track is not None:
            arrays["track"] = _shaped("track", np.asarray(self.track), x.shape[:1])
        for name, array in arrays.items():
            object.__setattr__(self, name, array.copy())
        super().__post_init__()

    @property
    def tracks(self) -> int:
        """The number of tracks."""
        return len(self.x)

    @property
    def planes(self) -> int:
        """The number of planes."""
        return len(self.z)

    def select(self, tracks: slice | ArrayLike) -> Hits:
        """Some of the tracks: a slice, a mask, or one or several indices."""
        rows = np.atleast_1d(np.arange(self.tracks)[tracks])  # type: ignore[index]
        given = {name: array for name, array in vars(self).items() if array is not None}
        z = given.pop("z")
        return Hits(z, **{name: array[rows] for name, array in given.items()})


def _shaped(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    if array.shape != shape:
        raise ValueError(f"{name}: expected shape {shape}, to match x, got {array.shape}")
    return array


def _positions(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = _shaped(name, checks.numbers(name, value), shape)
    checks.require(name, array, ~np.isinf(array), "finite values, or NaN for a missing hit")
    return array


def _errors(name: str, value: ArrayLike, positions: Array) -> Array:
    array = _shaped(name, checks.numbers(name, value), positions.shape)
    good = np.isnan(positions) | (np.isfinite(array) & (array > 0))
    checks.require(name, array, good, "a positive error for every hit")
    return array
