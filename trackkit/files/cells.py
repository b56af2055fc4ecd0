"""From cells of text to numbers and labels."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from ..core.stacks import Array
from .headings import LENGTHS, factor, unit_of
from .table import Table, quote

_MISSING = {"", "nan", "-nan", "na", "<na>", "n/a", "#n/a", "null", "none", "-", "--"}
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})([eE][-+]?\d{1,3})?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")  # unseen, one would split a track in two
_LONGEST_LABEL = 100
_OPTIONAL = ("event", "plane", "particle")


def numbers(table: Table, names: Sequence[str], decimal: str | None) -> dict[str, Array]:
    """Columns as floats, with NaN for an empty cell. One decimal mark holds for all."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal: expected '.' or ',', got {decimal!r}")
    mark = decimal or _decimal_mark(table, names)
    return {name: _column(table, name, mark) for name in names}


def lengths(
    table: Table, names: Sequence[str], unit: str | None, decimal: str | None
) -> dict[str, Array]:
    """Columns in mm. ``unit`` is for those whose heading has none."""
    where, factors = f"line {table.header_line}", {}
    for name in filter(table.units.get, names):
        advice = (
            f". Convert the column; or, if that is no unit, pass columns={ {name: 'its heading'} }."
        )
        factors[name] = factor(f"{where}, column {name}", table.units[name], LENGTHS, advice)
    if unit is None and (bare := [name for name in names if name not in factors]):
        advice = f"Write it in the heading, as in '{bare[0]} [mm]', or pass unit=."
        if other := next((name for name in factors if factors[name] != 1), None):
            raise ValueError(
                f"{where}: expected a unit for {', '.join(bare)} too, as {other} is in "
                f"{table.units[other]}, got none. {advice}"
            )
        for number, line in enumerate(table.title, 1):
            words = re.findall(r"(?i)(?:\bin |\bunits?\b[ :=]*|[\[(])(?=(\w+))", line[:1000])
            if any(LENGTHS.get(unit_of(word), 1) != 1 for word in words if word.lower() != "in"):
                raise ValueError(
                    f"line {number}: expected units in the header, got one in the title "
                    f"{quote(line)}. {advice}"
                )
    usual = factor("unit", "mm" if unit is None else unit, LENGTHS)
    return {
        name: v * factors.get(name, usual) for name, v in numbers(table, names, decimal).items()
    }


def _holding(cells: Array, character: str) -> Array:
    return np.strings.find(cells, character) >= 0


def _decimal_mark(table: Table, names: Sequence[str]) -> str:
    """The mark that the file shows. Where it may equally group thousands, ask."""
    marked = {m: {name: _holding(table.cells[name], m) for name in names} for m in ".,"}
    counts = {m: sum(map(np.count_nonzero, marked[m].values())) for m in ".,"}
    mark = "," if counts[","] > counts["."] else "."
    usual = "," if table.delimiter == ";" else "."
    cells = (cell for name in names for cell in table.cells[name][marked[mark][name]])
    if mark != usual and all(map(_THOUSANDS.fullmatch, cells)):
        for name in names:
            table.refuse(
                marked[mark][name],
                name,
                "a number with one meaning",
                f"If {mark!r} is the decimal mark, pass decimal={mark!r}; if it groups thousands, "
                "save the file without it.",
            )
    return mark


def _column(table: Table, name: str, mark: str) -> Array:
    cells = table.cells[name]
    table.refuse(
        _holding(cells, "," if mark == "." else "."),
        name,
        f"a number with the decimal mark {mark!r}",
        "Use one mark throughout, and do not group thousands.",
    )
    if mark == ",":
        cells = np.strings.replace(cells, ",", ".")
    try:
        values = cells.astype(float)
    except ValueError:
        values = np.fromiter(map(_number, cells), float, len(cells))
    bad = np.isinf(values) | _holding(cells, "_")  # Python would read 1_0 as 10
    advice = "Write it plainly, as in -1234.5 or 1.2e-3, and put its unit in the heading."
    table.refuse(bad, name, "a finite number", advice)
    return values


def _number(cell: str) -> float:
    """NaN for a missing value, and infinity for anything else that is no number."""
    try:
        return float(cell)
    except ValueError:
        return np.nan if cell.lower() in _MISSING else np.inf


def labels(table: Table, keys: Sequence[str]) -> tuple[Array, Array]:
    """The distinct labels in order, and each row's index. Several columns give "007_12"."""
    distinct, index = _labels(table, keys[0])
    for key in keys[1:]:
        more, inner = _labels(table, key)
        pairs, index = np.unique(index * len(more) + inner, return_inverse=True)
        first, second = _padded(distinct)[pairs // len(more)], _padded(more)[pairs % len(more)]
        distinct = np.strings.add(np.strings.add(first, "_"), second)
    if table.guessed and distinct.dtype.kind == "U" and not "".join(distinct).isascii():
        warnings.warn(
            "The file is not Unicode, so its names were read as Western European (cp1252). "
            "If they look wrong, pass encoding=.",
            stacklevel=3,
        )
    return distinct, index


def _padded(labels: Array) -> Array:
    """Labels as text. Leading zeros keep numbers in their order."""
    text = labels.astype(str)
    return text if labels.dtype.kind == "U" else np.strings.zfill(text, len(str(labels.max())))


def _labels(table: Table, name: str) -> tuple[Array, Array]:
    """Those of one column, as integers if they all are."""
    seen: dict[str, int] = {}
    index = np.array([seen.setdefault(cell, len(seen)) for cell in table.cells[name].tolist()])

    def refuse(bad: list[bool], expected: str, advice: str = "") -> None:
        table.refuse(np.array(bad)[index], name, expected, advice)

    whole_name = name.split()[0]
    optional = f" Or pass columns={ {whole_name: None} }." * (whole_name in _OPTIONAL)
    missing = [cell.lower() in _MISSING for cell in seen]
    refuse(missing, "a number or a name", "Every row needs one." + optional)
    refuse([len(cell) > _LONGEST_LABEL for cell in seen], f"at most {_LONGEST_LABEL} characters")
    refuse([bool(_CONTROL.search(c)) for c in seen], "a label without control characters")
    refuse([c.lower() in _SUMMARIES for c in seen], "a label", "Delete rows of totals and means.")
    whole = [_whole(cell) for cell in seen]
    words = [n is None and not _NUMBER.fullmatch(c) for c, n in zip(seen, whole, strict=True)]
    if np.mean(np.array(words)[index]) < 0.2:  # a slip of the finger would split a track
        refuse(words, "a number, as in the other rows,")
    distinct, order = np.unique(
        np.array(list(seen) if None in whole else whole), return_inverse=True
    )
    return distinct, order[index]


def _whole(cell: str) -> int | None:
    """The integer in "7", "7.0" or "7.000e+00", with all its digits, if 64 bits hold it."""
    if cell.isdecimal() and len(cell) < 19:
        return int(cell)
    if not _NUMBER.fullmatch(cell) or _THOUSANDS.fullmatch(cell):  # 1.000 may not be track 1
        return None
    value = Decimal(cell.replace(",", "."))
    return int(value) if abs(value) < 2**63 and value == int(value) else None
