"""A table of hits in planes: a row for each hit, or a row for each track."""

from __future__ import annotations

import warnings

import numpy as np

from ..core.stacks import Array
from ..hits import Hits
from .cells import labels, lengths
from .headings import EVENT, POSITIONS, Columns, Vocabulary
from .table import Table, read_table
from .text import Source

_MOST_PLACES = 20_000_000  # tracks times planes
_MOST_SENSORS = 16  # values of z under one plane's name
_ROUNDING = 5e-7  # of the largest z: a few steps of a float32
_CLOSE = 1e-3  # of the detector's length: two such z with no track in common may be one plane
_LABELS = ("event", "track", "plane")
_ERRORS = ("sigma", "sig", "error", "err", "uncertainty", "unc")
_SPELLINGS = {
    "track": ("track id", "track no", "track nr", "track number", "trk", "trk id", "particle id"),
    "plane": ("plane id", "plane no", "plane nr", "plane number", "layer", "layer id"),
    **EVENT,
    **POSITIONS,
    **{
        f"sigma_{axis}": (
            *(word + axis for word in (*_ERRORS, "s", "e")),
            *(axis + word for word in _ERRORS),
        )
        for axis in "xy"
    },
    "sigma": ("error", "err", "uncertainty"),
}


def read_hits(
    source: Source,
    *,
    unit: str | None = None,
    columns: Columns | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Hits:
    """Read a table of hits in planes, and convert it to mm.

    The header names track, z and x, and optionally event, plane, y, and the errors sigma_x and
    sigma_y (or sigma, for both). A *wide* table has a row for each track, and numbers its columns:
    z_0, x_0, z_1, ... Other columns are ignored. An empty cell or an absent row is a missing hit.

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
    table = read_table(source, Vocabulary(_SPELLINGS, ("track", "z", "x"), columns), encoding)
    values = lengths(table, [k for k in table.cells if k.split()[0] not in _LABELS], unit, decimal)
    if "x" not in values:
        table, values = _long(table, values)
    _settle_errors(table, values)
    tracks, track = _tracks(table, values["z"], chosen="event" in (columns or ()))
    _refuse_a_barrel(table, values, track)
    z, plane = _planes(table, values.pop("z"), track)
    if pair := _repeat(track * len(z) + plane):
        earlier, row = pair
        raise table.fault(
            row,
            f"track {tracks[track[row]].item()!r} has a second hit in the plane at z = "
            f"{z[plane[row]]:g} mm; the first is in line {table.lines[earlier]}. Keep one row for "
            "each track and plane. If another column tells the tracks apart, pass "
            "columns={'event': 'its heading'}.",
        )
    grids = {name: np.full((len(tracks), len(z)), np.nan) for name in values}
    for name, grid in grids.items():
        grid[track, plane] = values[name]
    return Hits(z, track=tracks, **grids)


def _long(table: Table, values: dict[str, Array]) -> tuple[Table, dict[str, Array]]:
    """A wide table, rearranged to a row for each hit. Tracks with no label are counted from 0."""
    planes = sorted({key.split()[1] for key in values if " " in key and key[0] in "xy"})
    if lacking := [f"z_{plane[1:]}" for plane in planes if f"z {plane}" not in values]:
        raise ValueError(
            f"line {table.header_line}: expected a z for each plane of a wide table, got none for "
            f"some. Add the columns {', '.join(lacking)}."
        )
    rows = len(table.lines)

    def stacked(columns: dict[str, Array], name: str, blank: float | str) -> Array:
        shared = columns.get(name, np.full(rows, blank))
        return np.concatenate([columns.get(f"{name} {plane}", shared) for plane in planes])

    names = {key.split(" #")[0] for key in table.cells}
    given = {"track": np.arange(rows).astype(str)} if not table.filled("track") else {}
    cells = {name: stacked(table.cells | given, name, "") for name in names | set(given)}
    cells["plane"] = np.repeat([plane[1:] for plane in planes], rows)
    values = {name: stacked(values, name, np.nan) for name in names & set(_SPELLINGS) - {*_LABELS}}
    return table._replace(cells=cells, lines=np.tile(table.lines, len(planes))), values


def _settle_errors(table: Table, values: dict[str, Array]) -> None:
    """Drop optional columns that were never filled, share out "sigma", and check each error."""
    table.refuse(np.atleast_1d(np.isnan(values["x"]).all()), "x", "a number in some row")
    for name, column in list(values.items()):
        if name != "z" and np.isnan(column).all():
            del values[name]
        elif name.startswith("sigma") and not np.nan_to_num(column).any():
            warnings.warn(f"Every {name} is zero, so the hits are read without it.", stacklevel=3)
            del values[name]
    if "y" not in values and values.pop("sigma_y", None) is not None and "y" not in table.cells:
        raise ValueError(
            f"line {table.header_line}: expected a column y for sigma_y, got none. Add it, or pass "
            "columns={'sigma_y': None}."
        )
    for axis in [axis for axis in "xy" if axis in values]:
        name = f"sigma_{axis}" if f"sigma_{axis}" in values else "sigma"
        if name in values:
            there, advice = ~np.isnan(values[axis]), f"Mend it, or pass columns={ {name: None} }."
            table.refuse(there & ~(values[name] > 0), name, "a positive error", advice)
            values[f"sigma_{axis}"] = np.where(there, values[name], np.nan)
    values.pop("sigma", None)


def _tracks(table: Table, z: Array, chosen: bool) -> tuple[Array, Array]:
    """The tracks' labels, and each row's track. The event joins a label that comes again."""
    keys, events = table.filled("track") or ["track"], table.filled("event")
    tracks, track = labels(table, keys)
    first = np.unique(track, return_index=True)[1][track] if events else track
    if all(np.all(table.cells[key] == table.cells[key][first]) for key in events):
        return tracks, track
    places = [z, labels(table, ["plane"])[1]] if table.filled("plane") else [z]
    if chosen or any(_repeat(track + 1j * place) for place in places):
        return labels(table, [*events, *keys])
    warnings.warn(
        "Some tracks have hits in several events, and are read as one track each. To split them, "
        "pass columns={'event': 'its heading'}; if they are right, pass columns={'event': None}.",
        stacklevel=3,
    )
    return tracks, track


def _refuse_a_barrel(table: Table, values: dict[str, Array], track: Array) -> None:
    """In a barrel, tracks share hardly any z, and they cross a wide range of radii."""
    z = values["z"]
    if "y" in values and len(np.unique(z)) > max(0.75 * len(z), 1.5 * np.bincount(track).max()):
        radius = np.hypot(values["x"], values["y"])
        if np.ptp(radius) > max(0.5 * radius.max(), 0.1 * np.ptp(z)):
            raise ValueError(
                f"line {table.lines[0]}: expected hits in planes, got those of a barrel: each has "
                f"its own z, at radii from {radius.min():.0f} to {radius.max():.0f} mm. Read them "
                "with tk.read_events."
            )


def _planes(table: Table, z: Array, track: Array) -> tuple[Array, Array]:
    """The planes' z in order, and each row's plane."""
    named, empty = bool(table.filled("plane")), np.isnan(z)
    name = labels(table, ["plane"])[1] if named else np.zeros(len(z), dtype=int)
    if named and empty.any():  # take it from the plane's other rows
        known = np.full(name.max() + 1, np.nan)
        known[name[~empty]] = z[~empty]
        z = np.where(empty, known[name], z)
    table.refuse(np.isnan(z), "z", "a number")

    # Two neighbouring z that no track and no name tells apart may be one plane.
    places, first, plane = np.unique(z, return_index=True, return_inverse=True)
    apart, key = np.diff(name[first]) != 0, track * (len(places) + 1) + plane
    if (close := np.diff(places) < _CLOSE * np.ptp(places)).any():
        apart[plane[np.isin(key + 1, key)]] = True
    starts = np.r_[True, apart | (np.diff(places) > _ROUNDING * np.abs(places).max())]
    plane, first = (np.cumsum(starts) - 1)[plane], first[starts]
    sensors, tracks = np.bincount(name[first], minlength=name.max() + 1), int(track.max()) + 1
    if len(first) * tracks > _MOST_PLACES or (named and sensors.max() > _MOST_SENSORS):
        raise table.fault(
            first[np.bincount(plane).argmin()],
            f"expected at most {_MOST_PLACES:,} tracks times planes, and {_MOST_SENSORS} z in a "
            f"plane, got {tracks:,} tracks and {len(first):,} z. Write the same z for all the hits "
            "of a plane, or split the file.",
        )
    if not named and (doubt := close & ~apart & starts[1:]).any():
        earlier, row = sorted(np.argmax(z == at) for at in places[doubt.argmax() :][:2])
        raise table.fault(
            row,
            f"z = {table.cells['z'][row]} is very close to the {table.cells['z'][earlier]} of line "
            f"{table.lines[earlier]}, and no track has both. For one plane, write the same z; for "
            "two, add a column 'plane'.",
        )
    if (other := name != name[first][plane]).any():
        row, earlier = other.argmax(), first[plane[other.argmax()]]
        raise table.fault(
            row,
            f"plane {table.cells['plane'][row]} has the same z as plane "
            f"{table.cells['plane'][earlier]} in line {table.lines[earlier]}. Give each its own z; "
            "or, to join them, pass columns={'plane': None}.",
        )
    if named and (staggered := sensors[name] > 1).any():
        table.refuse(staggered & empty, "z", "a number", "This plane has several.")
        warnings.warn(
            f"Plane {table.cells['plane'][staggered.argmax()]} has more than one z. Each z is read "
            "as a plane of its own, in which the other tracks have no hit.",
            stacklevel=3,
        )
    groups = np.split(places, np.flatnonzero(starts)[1:])
    return np.array([min(g.tolist(), key=lambda z: len(f"{z:.12g}")) for g in groups]), plane


def _repeat(values: Array) -> tuple[int, int] | None:
    """The places of the first value that comes twice."""
    _, first, index = np.unique(values, return_index=True, return_inverse=True, equal_nan=False)
    again = np.flatnonzero(first[index] != np.arange(len(values)))
    return (first[index[again[0]]], again[0]) if again.size else None
