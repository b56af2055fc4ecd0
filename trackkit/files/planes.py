"""From the z of each hit to the planes of a telescope."""

from __future__ import annotations

import warnings

import numpy as np

from ..core.stacks import Array
from .headings import Column
from .labels import labels
from .table import Table

_MOST_PLACES = 20_000_000  # tracks times planes
_MOST_SENSORS = 16  # values of z under one plane's name
_ROUNDING = 5e-7  # of the largest z: a few steps of a float32
_CLOSE = 1e-3  # of the detector's length: two such z with no track in common may be one plane
_Z = Column("z")
_PLANE = Column("plane")


def planes_of(table: Table, z: Array, track: Array) -> tuple[Array, Array]:
    """The planes' z in order, and each row's plane."""
    named = bool(table.filled("plane"))
    empty = np.isnan(z)
    name = labels(table, [_PLANE]).index if named else np.zeros(len(z), dtype=int)
    if named:
        z = _filled_in(z, name)
    table.refuse(np.isnan(z), _Z, "a number")

    # A gap lies between two neighbouring values of z. It parts two planes if the names differ, if
    # a track has a hit on both sides, or if it is wider than rounding.
    values, first_rows, value = np.unique(z, return_index=True, return_inverse=True)
    gaps = np.diff(values)
    close = gaps < _CLOSE * np.ptp(values)
    told_apart = np.diff(name[first_rows]) != 0
    if close.any():
        place = track * (len(values) + 1) + value
        told_apart[value[np.isin(place + 1, place)]] = True
    parts = told_apart | (gaps > _ROUNDING * np.abs(values).max())
    starts_a_plane = np.r_[True, parts]
    plane = (np.cumsum(starts_a_plane) - 1)[value]
    first_rows = first_rows[starts_a_plane]

    sensors = np.bincount(name[first_rows], minlength=name.max() + 1)
    tracks = int(track.max()) + 1
    if len(first_rows) * tracks > _MOST_PLACES or (named and sensors.max() > _MOST_SENSORS):
        raise table.fault(
            first_rows[np.bincount(plane).argmin()],
            f"expected at most {_MOST_PLACES:,} tracks times planes, and {_MOST_SENSORS} z in a "
            f"plane, got {tracks:,} tracks and {len(first_rows):,} z. Write the same z for all the "
            "hits of a plane, or split the file.",
        )
    if named:
        _require_one_name(table, name, first_rows[plane])
        _report_staggered(table, sensors[name] > 1, empty)
    else:
        _refuse_doubtful(table, value, close & parts & ~told_apart)
    groups = np.split(values, np.flatnonzero(starts_a_plane)[1:])
    return np.array([min(group.tolist(), key=_digits) for group in groups]), plane


def _filled_in(z: Array, name: Array) -> Array:
    """``z``, with each empty cell taken from another row of the same plane."""
    empty = np.isnan(z)
    known = np.full(name.max() + 1, np.nan)
    known[name[~empty]] = z[~empty]
    return np.where(empty, known[name], z)


def _digits(z: float) -> int:
    """Of 300 and 299.999969, the shorter is the one that someone meant."""
    return len(f"{z:.12g}")


def _require_one_name(table: Table, name: Array, first_of_plane: Array) -> None:
    differs = name != name[first_of_plane]
    if differs.any():
        row = differs.argmax()
        earlier = first_of_plane[row]
        raise table.fault(
            row,
            f"plane {table.cells[_PLANE][row]} has the same z as plane "
            f"{table.cells[_PLANE][earlier]} in line {table.lines[earlier]}. Give each its own z; "
            "or, to join them, pass columns={'plane': None}.",
        )


def _report_staggered(table: Table, staggered: Array, empty: Array) -> None:
    if staggered.any():
        table.refuse(staggered & empty, _Z, "a number", "This plane has several.")
        warnings.warn(
            f"Plane {table.cells[_PLANE][staggered.argmax()]} has more than one z. Each z is read "
            "as a plane of its own, in which the other tracks have no hit.",
            stacklevel=4,
        )


def _refuse_doubtful(table: Table, value: Array, doubtful_gaps: Array) -> None:
    if doubtful_gaps.any():
        below = doubtful_gaps.argmax()
        earlier, row = sorted([np.argmax(value == below), np.argmax(value == below + 1)])
        raise table.fault(
            row,
            f"z = {table.cells[_Z][row]} is very close to the {table.cells[_Z][earlier]} of line "
            f"{table.lines[earlier]}, and no track has both. For one plane, write the same z; for "
            "two, add a column 'plane'.",
        )
