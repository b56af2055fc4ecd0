"""A table of hits in planes: a row for each hit, or a row for each track."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ..core.stacks import Array
from ..hits import Hits
from . import advice
from .cells import lengths
from .headings import Column, Columns, Vocabulary
from .labels import Labels, first_repeat, labels, varies
from .layouts import PLANES
from .planes import planes_of
from .table import Table, read_table
from .text import Source

_LENGTHS = ("z", "x", "y", "sigma_x", "sigma_y", "sigma")
_TRACK = Column("track")


def read_hits(
    source: Source,
    *,
    unit: str | None = None,
    columns: Columns | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Hits:
    """Read a table of hits in planes, and convert it to mm.

    The header names track, z and x, and optionally run, event, plane, y, and the errors sigma_x
    and sigma_y (or sigma, for both). A *wide* table has a row for each track, and numbers its
    columns: z_0, x_0, z_1, ... Other columns are ignored. An empty cell or an absent row is a
    missing hit.

    Parameters
    ----------
    source
        A path, a file's bytes or a pandas DataFrame. A file may be packed with gzip.
    unit
        Of the columns whose heading has none, such as "cm". By default they are in mm.
    columns
        The file's own headings, ``{"track": ("run", "id"), "x": "u"}``, or column numbers from 0,
        ``{"track": 5, "z": 3, "x": 1}``. None ignores a column.
    decimal
        "." or ",". Needed only if every number with a mark looks like 1,234.
    encoding
        Needed only for text in a code page other than Western European, such as "cp1251".

    Returns
    -------
    Hits
        ``z`` (planes,), increasing; ``x``, ``y`` and errors (tracks, planes); ``track``, sorted.

    Raises
    ------
    ValueError
        With the line and the cause, for anything wrong or ambiguous.

    Examples
    --------
    >>> tk.read_hits(b"track;z [cm];x [mm]\\n1;0;0,5\\n1;10;0,7\\n2;10;1,5").x
    array([[0.5, 0.7],
           [nan, 1.5]])
    """
    table = read_table(source, Vocabulary(PLANES, columns), encoding, advice.for_a_barrel)
    by_column = lengths(table, table.named(*_LENGTHS), unit, decimal)
    if Column("x") not in by_column:
        table, by_column = _long_form(table, by_column)
    values = {column.name: numbers for column, numbers in by_column.items()}
    _drop_unfilled(table, values)
    _settle_errors(table, values)
    tracks, track = _tracks(table, values["z"], event_is_chosen="event" in (columns or ()))
    _refuse_a_barrel(table, values, track)
    z, plane = planes_of(table, values.pop("z"), track)
    if pair := first_repeat(track * len(z) + plane):
        earlier, row = pair
        raise table.fault(
            row,
            f"track {tracks[track[row]].item()!r} has a second hit in the plane at z = "
            f"{z[plane[row]]:g} mm; the first is in line {table.lines[earlier]}. Keep one row for "
            "each track and plane. If another column tells the tracks apart, pass "
            f"columns={_with_one_more_event_column(table)}.",
        )
    grids = {name: np.full((len(tracks), len(z)), np.nan) for name in values}
    for name, grid in grids.items():
        grid[track, plane] = values[name]
    return Hits(z, track=tracks, **grids)


def _with_one_more_event_column(table: Table) -> dict[str, str | tuple[str, ...]]:
    """A choice of columns that keeps the file's own events, if it has any."""
    found = Vocabulary(PLANES).recognise(table.headings)
    own = [table.headings[place] for place, h in found.items() if h.column == Column("event")]
    return {"event": ("its heading", *own) if own else "its heading"}


def _long_form(table: Table, values: dict[Column, Array]) -> tuple[Table, dict[Column, Array]]:
    """A wide table, rearranged to a row for each hit. Tracks with no label are counted from 0."""
    measured = [column for column in values if column.name in ("x", "y")]
    planes = sorted({column.plane for column in measured if column.plane is not None})
    if lacking := [f"z_{plane}" for plane in planes if Column("z", plane) not in values]:
        raise ValueError(
            f"line {table.header_line}: expected a z for each plane of a wide table, got none for "
            f"some. Add the columns {', '.join(lacking)}."
        )
    rows = len(table.lines)

    def stacked(arrays: dict[Column, Array], blank: float | str) -> dict[Column, Array]:
        """Each name's planes end to end. A column with no plane holds for all of them."""
        long = {}
        for column in dict.fromkeys(column._replace(plane=None) for column in arrays):
            shared = arrays.get(column, np.full(rows, blank))
            parts = [arrays.get(column._replace(plane=plane), shared) for plane in planes]
            long[column] = np.concatenate(parts)
        return long

    cells = dict(table.cells)
    if not table.filled("track"):
        cells[_TRACK] = np.arange(rows).astype(str)
    cells = stacked(cells, "")
    cells[Column("plane")] = np.repeat(planes, rows).astype(str)
    lines = np.tile(table.lines, len(planes))
    return replace(table, cells=cells, lines=lines), stacked(values, np.nan)


def _drop_unfilled(table: Table, values: dict[str, Array]) -> None:
    """Remove from ``values`` the optional columns that hold nothing."""
    if np.isnan(values["x"]).all():
        table.refuse(np.isnan(values["x"]), Column("x"), "a number in some row")
    for name, numbers in list(values.items()):
        if name != "z" and np.isnan(numbers).all():
            del values[name]
        elif name.startswith("sigma") and not np.nan_to_num(numbers).any():
            warnings.warn(f"Every {name} is zero, so the hits are read without it.", stacklevel=3)
            del values[name]


def _settle_errors(table: Table, values: dict[str, Array]) -> None:
    """Give each coordinate its own errors, or else those of "sigma", and check them."""
    if "sigma_y" in values and not table.named("y"):
        raise ValueError(
            f"line {table.header_line}: expected a column y for sigma_y, got none. Add it, or pass "
            "columns={'sigma_y': None}."
        )
    shared = values.pop("sigma", None)
    for axis in "xy":
        name = f"sigma_{axis}" if f"sigma_{axis}" in values else "sigma"
        errors = values.pop(name, shared)
        if axis in values and errors is not None:
            measured = ~np.isnan(values[axis])
            remedy = f"Mend it, or pass columns={ {name: None} }."
            table.refuse(measured & ~(errors > 0), Column(name), "a positive error", remedy)
            values[f"sigma_{axis}"] = np.where(measured, errors, np.nan)


def _tracks(table: Table, z: Array, event_is_chosen: bool) -> Labels:
    """The tracks' labels. The event and the run become part of labels that come again."""
    columns = table.filled("track") or [_TRACK]
    tracks = labels(table, columns)
    runs = table.filled("run")
    events = table.filled("event")
    if varies(table, events, tracks.index):
        by_run = varies(table, runs, tracks.index)
        if event_is_chosen or by_run or _repeats_in_a_plane(table, z, tracks.index):
            columns = events + columns
            tracks = labels(table, columns)
        else:
            warnings.warn(
                "Some tracks have hits in several events, and are read as one track each. To split "
                "them, pass columns={'event': 'its heading'}; if they are right, pass "
                "columns={'event': None}.",
                stacklevel=3,
            )
    if varies(table, runs, tracks.index):
        tracks = labels(table, runs + columns)
    return tracks


def _repeats_in_a_plane(table: Table, z: Array, track: Array) -> bool:
    """Whether a track has two rows with the same z, or with the same plane's name."""
    places = [z]
    if table.filled("plane"):
        places.append(labels(table, table.filled("plane")).index)
    # A complex number is a pair that numpy can sort.
    return any(first_repeat(track + 1j * place) for place in places)


def _refuse_a_barrel(table: Table, values: dict[str, Array], track: Array) -> None:
    """In a barrel, tracks share hardly any z, and they cross a wide range of radii."""
    z = values["z"]
    distinct = len(np.unique(z))
    per_track = np.bincount(track)
    all_different = distinct > max(0.75 * len(z), 1.5 * per_track.max())
    # The hits on end caps do share their z, so a whole collider event has fewer.
    very_many = distinct > max(1000, 0.1 * len(z), 10 * np.median(per_track))
    if "y" not in values or not (all_different or very_many):
        return
    radius = np.hypot(values["x"], values["y"])
    if np.ptp(radius) > max(0.5 * radius.max(), 0.1 * np.ptp(z)):
        remedy = advice.for_a_barrel(table.headings) or (
            "Read them with tk.read_events, and name the column of layers for it: "
            "columns={'layer': 'its heading'}."
        )
        raise table.fault(
            0,
            "expected hits in planes, got those of a barrel: each has its own z, at radii from "
            f"{radius.min():.0f} to {radius.max():.0f} mm. {remedy}",
        )
