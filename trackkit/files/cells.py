"""From cells of text to numbers and lengths."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..core.stacks import Array
from .headings import Column
from .table import Table, quote
from .units import LENGTHS, factor, unit_of

MISSING = {"", "nan", "-nan", "na", "<na>", "n/a", "#n/a", "null", "none", "-", "--"}
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT_IN_A_TITLE = re.compile(r"(?i)(?:\bin |\bunits?\b[ :=]*|[\[(])(?=(\w+))")


def numbers(table: Table, columns: Sequence[Column], decimal: str | None) -> dict[Column, Array]:
    """Columns as floats, with NaN for an empty cell. One decimal mark holds for all."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal: expected '.' or ',', got {decimal!r}")
    mark = decimal or _decimal_mark(table, columns)
    return {column: _floats(table, column, mark) for column in columns}


def lengths(
    table: Table, columns: Sequence[Column], unit: str | None, decimal: str | None
) -> dict[Column, Array]:
    """Columns in mm. ``unit`` is for those whose heading has none."""
    factors = {column: _to_mm(table, column) for column in columns if table.units.get(column)}
    bare = [column for column in columns if column not in factors]
    if bare and unit is None:
        _require_no_sign_of_another_unit(table, bare, factors)
    usual = factor("unit", "mm" if unit is None else unit, LENGTHS)
    values = numbers(table, columns, decimal)
    return {column: values[column] * factors.get(column, usual) for column in columns}


def _to_mm(table: Table, column: Column) -> float:
    where = f"line {table.header_line}, column {column}"
    choice = {column.name: "its heading"}
    advice = f". Convert the column; or, if that is no unit, pass columns={choice}."
    return factor(where, table.units[column], LENGTHS, advice)


def _require_no_sign_of_another_unit(
    table: Table, bare: list[Column], factors: dict[Column, float]
) -> None:
    """Columns with no unit are taken as mm, unless another column or the title says otherwise."""
    advice = f"Write it in the heading, as in '{bare[0]} [mm]', or pass unit=."
    for other, to_mm in factors.items():
        if to_mm != 1:
            raise ValueError(
                f"line {table.header_line}: expected a unit for {', '.join(map(str, bare))} too, "
                f"as {other} is in {table.units[other]}, got none. {advice}"
            )
    for number, line in enumerate(table.title, 1):
        words = [word for word in _UNIT_IN_A_TITLE.findall(line[:1000]) if word.lower() != "in"]
        if any(LENGTHS.get(unit_of(word), 1) != 1 for word in words):
            raise ValueError(
                f"line {number}: expected units in the header, got one in the title "
                f"{quote(line)}. {advice}"
            )


def _holding(cells: Array, character: str) -> Array:
    return np.strings.find(cells, character) >= 0


def _decimal_mark(table: Table, columns: Sequence[Column]) -> str:
    """The mark that the file shows. Where it may equally group thousands, ask."""
    points = {column: _holding(table.cells[column], ".") for column in columns}
    commas = {column: _holding(table.cells[column], ",") for column in columns}
    more_commas = sum(map(np.sum, commas.values())) > sum(map(np.sum, points.values()))
    mark = "," if more_commas else "."
    marked = commas if more_commas else points
    usual = "," if table.delimiter == ";" else "."
    cells = (cell for column in columns for cell in table.cells[column][marked[column]])
    if mark != usual and all(map(THOUSANDS.fullmatch, cells)):
        for column in columns:
            table.refuse(
                marked[column],
                column,
                "a number with one meaning",
                f"If {mark!r} is the decimal mark, pass decimal={mark!r}; if it groups thousands, "
                "save the file without it.",
            )
    return mark


def _floats(table: Table, column: Column, mark: str) -> Array:
    cells = table.cells[column]
    table.refuse(
        _holding(cells, "," if mark == "." else "."),
        column,
        f"a number with the decimal mark {mark!r}",
        "Use one mark throughout, and do not group thousands.",
    )
    if mark == ",":
        cells = np.strings.replace(cells, ",", ".")
    try:
        values = cells.astype(float)
    except ValueError:
        values = np.fromiter(map(_float, cells), float, len(cells))
    bad = np.isinf(values) | _holding(cells, "_")  # Python would read 1_0 as 10
    advice = "Write it plainly, as in -1234.5 or 1.2e-3, and put its unit in the heading."
    table.refuse(bad, column, "a finite number", advice)
    return values


def _float(cell: str) -> float:
    """NaN for a missing value, and infinity for anything else that is no number."""
    try:
        return float(cell)
    except ValueError:
        return np.nan if cell.lower() in MISSING else np.inf
