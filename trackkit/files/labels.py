"""From cells of text to the labels of tracks, planes, events and particles."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ..core.stacks import Array
from .cells import MISSING, THOUSANDS
from .headings import Column
from .table import Table

_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}
_NUMBER = re.compile(r"[-+]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})([eE][-+]?\d{1,3})?")
_ROUNDED = re.compile(r"\d[.,]\d{1,9}[eE]\+?1[1-9]")  # how a spreadsheet saves 12 digits or more
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")  # it cannot be seen, and would split a track in two
_LONGEST = 100
_OPTIONAL = ("event", "run", "plane", "particle")
_FEW_WORDS = 0.2  # under this share of the rows, words among numbers are typing errors


class Labels(NamedTuple):
    """The ``distinct`` labels in order, and each row's ``index`` into them."""

    distinct: Array
    index: Array  # type: ignore[assignment]


def labels(table: Table, columns: Sequence[Column]) -> Labels:
    """Integers if one column holds only those, and else text. Two columns give "007_12"."""
    distinct, index = _of_one_column(table, columns[0])
    for column in columns[1:]:
        inner = _of_one_column(table, column)
        pairs, index = np.unique(index * len(inner.distinct) + inner.index, return_inverse=True)
        first, second = np.divmod(pairs, len(inner.distinct))
        prefix = np.strings.add(_padded(distinct)[first], "_")
        distinct = np.strings.add(prefix, _padded(inner.distinct)[second])
    if table.guessed_encoding and distinct.dtype.kind == "U" and not "".join(distinct).isascii():
        warnings.warn(
            "The file is not Unicode, so its names were read as Western European (cp1252). "
            "If they look wrong, pass encoding=.",
            stacklevel=3,
        )
    return Labels(distinct, index)


def identifiers(table: Table, columns: Sequence[Column]) -> Array:
    """Each row's label. Integers that int64 cannot hold become Python's own, with every digit."""
    distinct, index = labels(table, columns)
    if distinct.dtype.kind == "U" and all(re.fullmatch(r"-?\d+", label) for label in distinct):
        distinct = np.array([int(label) for label in distinct], dtype=object)
    return distinct[index]


def varies(table: Table, columns: Sequence[Column], group: Array) -> bool:
    """Whether two rows of one ``group`` differ in any of these columns."""
    if not columns:
        return False
    _, first_rows, index = np.unique(group, return_index=True, return_inverse=True)
    first = first_rows[index]
    return any(np.any(table.cells[column] != table.cells[column][first]) for column in columns)


def first_repeat(values: Array) -> tuple[int, int] | None:
    """The two rows of the first value that comes twice."""
    _, first_rows, index = np.unique(
        values, return_index=True, return_inverse=True, equal_nan=False
    )
    first = first_rows[index]
    again = np.flatnonzero(first != np.arange(len(values)))
    return (first[again[0]], again[0]) if again.size else None


def rows_by_group(index: Array) -> list[Array]:
    """The rows that have each value of ``index``, from 0 up."""
    ends = np.cumsum(np.bincount(index))
    return np.split(np.argsort(index, kind="stable"), ends[:-1])


def _padded(distinct: Array) -> Array:
    """Labels as text. Leading zeros keep numbers in their order."""
    if distinct.dtype.kind == "U":
        return distinct
    return np.strings.zfill(distinct.astype(str), len(str(distinct.max())))


def _of_one_column(table: Table, column: Column) -> Labels:
    seen: dict[str, int] = {}
    index = np.array([seen.setdefault(cell, len(seen)) for cell in table.cells[column].tolist()])
    cells = list(seen)

    def refuse(bad: list[bool], expected: str, advice: str = "") -> None:
        table.refuse(np.array(bad)[index], column, expected, advice)

    advice = "Every row needs one."
    if column.name in _OPTIONAL and table.takes_columns:
        advice += f" Or pass columns={ {column.name: None} }."
    refuse([cell.lower() in MISSING for cell in cells], "a number or a name", advice)
    refuse([len(cell) > _LONGEST for cell in cells], f"at most {_LONGEST} characters")
    refuse([bool(_CONTROL.search(cell)) for cell in cells], "a label without control characters")
    advice = "Delete rows of totals and means."
    refuse([cell.lower() in _SUMMARIES for cell in cells], "a label", advice)
    advice = "A spreadsheet rounds long numbers, so that different labels merge. Use the original."
    refuse([bool(_ROUNDED.fullmatch(cell)) for cell in cells], "a number with all digits", advice)

    integers = [_integer(cell) for cell in cells]
    if None in integers:
        words = [not _NUMBER.fullmatch(cell) for cell in cells]
        if np.array(words)[index].mean() < _FEW_WORDS:
            refuse(words, "a number, as in the other rows,")
    values = np.array(cells if None in integers else integers)
    distinct, order = np.unique(values, return_inverse=True)
    return Labels(distinct, order[index])


def _integer(cell: str) -> int | None:
    """The integer in "7", "7.0" or "7.000e+00", with all its digits, if int64 holds it."""
    if cell.isdecimal() and len(cell) < 19:
        return int(cell)
    if not _NUMBER.fullmatch(cell) or THOUSANDS.fullmatch(cell):  # 1.000 may not be track 1
        return None
    value = Decimal(cell.replace(",", "."))
    return int(value) if abs(value) < 2**63 and value == int(value) else None
