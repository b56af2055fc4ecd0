"""A table of the hits in a barrel, event by event."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from ..core.record import Record
from ..core.stacks import Array
from .cells import labels, lengths
from .headings import EVENT, POSITIONS, Columns, Vocabulary
from .table import Table, read_table
from .text import Source

_SPELLINGS = {
    "layer": ("layer id", "layer no", "layer nr", "layer number"),
    "volume": ("volume id",),
    "particle": ("particle id",),
    **EVENT,
    **POSITIONS,
}


@dataclass(frozen=True, eq=False, repr=False)
class Event(Record):
    """The hits of one event, in the file's order. `read_events` describes the fields."""

    number: int | str
    points: Array
    layer: Array
    particle: Array | None


def read_events(
    source: Source,
    *,
    unit: str | None = None,
    columns: Columns | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Event, ...]:
    """Read a table with a row for each hit in a barrel, and convert it to mm.

    The header names layer, x, y and z, and optionally event and the true particle. Layers keep
    their numbers. With a column volume, as in TrackML's volume_id and layer_id, they are counted
    from 0 outward, and the discs of end caps are left out with a warning.

    Parameters
    ----------
    source, unit, columns, decimal, encoding
        As for `read_hits`.

    Returns
    -------
    tuple of Event
        Sorted by ``number``, which is 0 if the file names no events. Each has ``points`` (hits, 3),
        ``layer`` (hits,), and ``particle`` (hits,) or None.

    Examples
    --------
    >>> (event,) = tk.read_events(b"event,layer,x,y,z\\n7,0,30,0,6\\n7,1,70,2,14")
    >>> event.number, event.points.shape, event.layer
    (7, (2, 3), array([0, 1]))
    """
    table = read_table(source, Vocabulary(_SPELLINGS, ("layer", "x", "y", "z"), columns), encoding)
    values = lengths(table, "xyz", unit, decimal)
    for name, column in values.items():
        table.refuse(np.isnan(column), name, "a number", "Delete the row of a missing hit.")
    points = np.column_stack([values[name] for name in "xyz"])
    layer = _layers(table, points)
    particle = np.take(*labels(table, keys)) if (keys := table.filled("particle")) else None
    numbers, event = np.array([0]), np.zeros(len(points), dtype=int)
    if keys := table.filled("event"):
        numbers, event = labels(table, keys)
    kept = (rows[layer[rows] >= 0] for rows in _groups(event))
    return tuple(
        Event(number, points[rows], layer[rows], None if particle is None else particle[rows])
        for number, rows in zip(numbers.tolist(), kept, strict=True)
    )


def _groups(index: Array) -> list[Array]:
    """The rows of each value of ``index``."""
    return np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])


def _layers(table: Table, points: Array) -> Array:
    """Each row's layer, or -1 on a disc."""
    names, index = labels(table, [*table.filled("volume"), "layer"])
    radius, z, groups = np.hypot(*points[:, :2].T), points[:, 2], _groups(index)
    middle = np.array([np.median(radius[rows]) for rows in groups])
    across, along = (np.array([np.ptp(a[rows]) for rows in groups]) for a in (radius, z))
    disc = (across > 0.15 * middle) & (along < 0.3 * across) & (np.bincount(index) > 4)
    if disc.all():
        raise table.fault(
            0, "expected a barrel, got layers at fixed z. Read them with tk.read_hits."
        )
    if disc.any():
        warnings.warn(f"{disc[index].sum():,} hits on discs at fixed z are left out.", stacklevel=3)
    if names.dtype.kind == "U":
        names = np.argsort(np.argsort(np.where(disc, np.inf, middle)))
    table.refuse(names[index] < 0, "layer", "a number from 0")
    return np.where(disc, -1, names)[index]
