"""A table of the hits in a barrel, event by event."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from ..core.record import Record
from ..core.stacks import Array
from . import advice
from .cells import lengths
from .headings import Column, Columns, Vocabulary
from .labels import Labels, first_repeat, labels, rows_by_group, varies
from .layers import ON_A_DISC, layer_numbers
from .layouts import BARREL, TRUTH
from .table import Table, read_table
from .text import Source
from .truth import particles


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
    truth: Source | None = None,
    unit: str | None = None,
    columns: Columns | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Event, ...]:
    """Read a table with a row for each hit in a barrel, and convert it to mm.

    The header names layer, x, y and z, and optionally run, event and the true particle. Layers
    keep their numbers. With TrackML's volume_id and layer_id, or ACTS's geometry_id, they are
    counted from 0 outward. The discs of end caps are left out with a warning.

    Parameters
    ----------
    source, unit, columns, decimal, encoding
        As for `read_hits`.
    truth
        A second table, such as TrackML's, with the particle_id of each hit_id of the first.

    Returns
    -------
    tuple of Event
        Sorted by ``number``, which is 0 if the file names no events, and text such as "2_17" if
        two runs have the same event. Each has ``points`` (hits, 3), ``layer`` (hits,), and
        ``particle`` (hits,) or None. TrackML's particle 0, which is noise, becomes -1.

    Examples
    --------
    >>> (event,) = tk.read_events(b"event,layer,x,y,z\\n7,0,30,0,6\\n7,1,70,2,14")
    >>> event.number, event.points.shape, event.layer
    (7, (2, 3), array([0, 1]))
    """
    table = read_table(source, Vocabulary(BARREL, columns), encoding, advice.for_a_truth_file)
    points = _points(table, unit, decimal)
    numbers, event = _events(table)
    _check_for_merged_events(table, event, must_be_unique=truth is not None)
    particle = particles(table, None if truth is None else _read_truth(truth, encoding))
    layer = layer_numbers(table, points)

    events = []
    for number, rows in zip(numbers.tolist(), rows_by_group(event), strict=True):
        kept = rows[layer[rows] != ON_A_DISC]
        owners = None if particle is None else particle[kept]
        events.append(Event(number, points[kept], layer[kept], owners))
    return tuple(events)


def _points(table: Table, unit: str | None, decimal: str | None) -> Array:
    if any(column.plane is not None for column in table.cells):
        raise ValueError(
            f"line {table.header_line}: expected a row for each hit, got a column for each plane. "
            "Read such a table with tk.read_hits."
        )
    values = lengths(table, [Column(axis) for axis in "xyz"], unit, decimal)
    for column, numbers in values.items():
        table.refuse(np.isnan(numbers), column, "a number", "Delete the row of a missing hit.")
    return np.column_stack(list(values.values()))


def _events(table: Table) -> Labels:
    """The events' labels. The run is part of them only where it tells two events apart."""
    events = Labels(np.array([0]), np.zeros(len(table.lines), dtype=int))
    if table.filled("event"):
        events = labels(table, table.filled("event"))
    if varies(table, table.filled("run"), events.index):
        events = labels(table, table.filled("run", "event"))
    return events


def _check_for_merged_events(table: Table, event: Array, must_be_unique: bool) -> None:
    """Files that were joined end to end have the same hit twice in a layer of one event."""
    if not table.filled("hit_id"):
        return
    key = event
    for column in table.filled("hit_id", "volume", "layer"):  # some count hits in each layer
        index = np.unique(table.cells[column], return_inverse=True)[1]
        key = np.unique(key * len(index) + index, return_inverse=True)[1]
    if pair := first_repeat(key):
        earlier, row = pair
        fault = table.fault(
            row,
            f"the hit_id of line {table.lines[earlier]} comes again in the same event. If the "
            "table holds several events, add a column 'event', or name the columns that tell them "
            "apart, as in columns={'event': ('file', 'event')}.",
        )
        if must_be_unique:
            raise fault
        warnings.warn(str(fault), stacklevel=3)


def _read_truth(source: Source, encoding: str | None) -> Table:
    """The table of truth, whose messages say which of the two files they mean."""
    try:
        table = read_table(source, Vocabulary(TRUTH, takes_columns=False), encoding)
    except ValueError as error:
        raise ValueError(f"truth: {error}") from None
    return replace(table, prefix="truth: ")
