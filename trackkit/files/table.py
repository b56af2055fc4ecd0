"""From lines of text to named columns of cells, each of which remembers its line."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ..core.stacks import Array
from .headings import Column, Vocabulary
from .text import Source, read_text
from .units import LENGTHS, unit_of

Advice = Callable[[list[str]], str]  # from a header's cells to a sentence, which may be empty

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_LINES = 1000
_LONGEST_HEADER = 20_000
_CHUNK = 250  # rows that are Python objects at one time: more would wake the garbage collector
# A comment, but not a spreadsheet's #REF!; or the fence below a table pasted from Markdown.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|###)|```\s*$)")
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[-+\d.,eE]*\s*")
_TEXT = np.dtypes.StringDType()
_ROW_NUMBER = Column("row number")


@dataclass(frozen=True)
class Table:
    """The known columns of a file. ``lines`` holds each row's line, counted from 1."""

    cells: dict[Column, Array]
    units: dict[Column, str]
    lines: Array
    header_line: int
    headings: list[str]
    title: list[str]
    delimiter: str
    guessed_encoding: bool
    takes_columns: bool  # whether the argument `columns` applies to it
    prefix: str = ""  # of each message

    def fault(self, row: int | np.integer, cause: str) -> ValueError:
        """The error for something wrong in a row."""
        return ValueError(f"{self.prefix}line {self.lines[row]}: {cause}")

    def named(self, *names: str) -> list[Column]:
        """The columns of these names, whole or in pieces."""
        return [column for name in names for column in self.cells if column.name == name]

    def filled(self, *names: str) -> list[Column]:
        """Those of `named` that are not empty throughout."""
        return [column for column in self.named(*names) if (self.cells[column] != "").any()]

    def refuse(self, bad: Array, column: Column, expected: str, advice: str = "") -> None:
        """Raise for the first ``bad`` cell of a column, if there is one."""
        if bad.any():
            row = bad.argmax()
            cell = self.cells[column][row]
            got = quote(cell) if cell else "an empty cell"
            raise self.fault(row, f"expected {expected} for {column}, got {got}. {advice}".strip())


class _Header(NamedTuple):
    line: int
    cells: list[str]
    delimiter: str
    commented: bool


def quote(text: str) -> str:
    """Text from a file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:60] + "…")


def read_table(
    source: Source, vocabulary: Vocabulary, encoding: str | None, advice: Advice | None = None
) -> Table:
    """Find the header, and collect the columns that the vocabulary knows.

    ``advice`` says where else a table may belong, if its header lacks a column.
    """
    lines, guessed_encoding = read_text(source, encoding)
    if vocabulary.chosen_numbers:
        header = _above_numbers(lines, max(vocabulary.chosen_numbers))
        title = lines[: header.line]
    else:
        header = _find_header(lines, vocabulary, advice)
        title = lines[: header.line - 1]
    places, units = _places_and_units(header, vocabulary)

    delimiter = _delimiter_of_rows(lines, header)
    rows = _rows(lines, header.line, delimiter)
    first = next(rows, None)
    units_below = _row_of_units(first[1], places, units) if first else None
    if units_below is not None:
        units |= units_below
        first = next(rows, None)
    if first is None:
        raise ValueError(f"line {header.line}: expected rows below this header, got none")

    numbers, cells = _collect_below(header.cells, first, rows, places)
    return Table(
        cells=cells,
        units=units,
        lines=numbers,
        header_line=max(header.line, 1),
        headings=header.cells,
        title=title,
        delimiter=delimiter,
        guessed_encoding=guessed_encoding,
        takes_columns=vocabulary.takes_columns,
    )


def _places_and_units(
    header: _Header, vocabulary: Vocabulary
) -> tuple[dict[Column, int], dict[Column, str]]:
    places: dict[Column, int] = {}
    units = {}
    for place, (column, unit, _) in vocabulary.recognise(header.cells).items():
        if column in places and column.name in ("event", "run", "hit_id", "geometry_id"):
            column = column._replace(piece=f"in column {place}")  # together they make one label
        if column in places:
            one = header.cells[places[column]]
            other = header.cells[place]
            advice = "Rename one"
            if one != other and column.is_whole and vocabulary.takes_columns:
                advice += f", or pass columns={ {column.name: one} }"
            raise ValueError(
                f"line {header.line}: expected one column for {column.name}, got {quote(one)} and "
                f"{quote(other)}. {advice}."
            )
        places[column] = place
        units[column] = unit
    return places, units


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets or after a slash belongs to the word before it
        line = re.sub(r"\s+(?=[\[(/])|(?<=/)\s+", "", " ".join(line.split()))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _find_header(lines: list[str], vocabulary: Vocabulary, advice: Advice | None) -> _Header:
    """The last line above the numbers that names every required column, as a title may too."""
    found: _Header | None = None
    nearest: _Header | None = None  # the line with the most known headings, for a message
    most_known = -1
    for number, line in enumerate(lines[:_TITLE_LINES], 1):
        text = line[:_LONGEST_HEADER]
        commented = text.lstrip().startswith(("#", "%"))
        is_data = not commented and _holds_numbers(text)
        if found and is_data:
            break
        if not text.strip() or (found and commented and not found.commented):
            continue
        text = re.sub(r"(?i)^\s*[#%]+ *(columns? *: *)?", "", text)
        for delimiter in _DELIMITERS:
            header = _Header(number, _split(text, delimiter), delimiter, commented)
            known = vocabulary.recognise(header.cells)
            if not vocabulary.absent(known):
                found = header
                break
            if len(known) > most_known:
                nearest = header
                most_known = len(known)
        if not found and is_data and number > 50:
            break
    if found:
        return found
    if nearest is None:
        raise ValueError("line 1: expected a header and rows, got an empty file or empty lines")
    raise _no_header(lines[nearest.line - 1], nearest, vocabulary, advice)


def _no_header(
    line: str, nearest: _Header, vocabulary: Vocabulary, advice: Advice | None
) -> ValueError:
    known = vocabulary.recognise(nearest.cells)
    absent = vocabulary.absent(known)
    name = vocabulary.chosen_headings.get(absent[0], Column(absent[0])).name
    if not vocabulary.takes_columns:
        remedy = "Add or rename the heading."
    elif not known and _holds_numbers(line[:_LONGEST_HEADER]):
        example = {name: i for i, name in enumerate(vocabulary.layout.required)}
        remedy = f"If there is no header, pass column numbers from 0, as in columns={example}."
    else:
        remedy = f"Add or rename the heading, or pass columns={ {name: 'its heading'} }."
    elsewhere = advice(nearest.cells) if advice else ""
    return ValueError(
        f"line {nearest.line}: expected a header with a column for {', '.join(absent)}, got "
        f"{quote(line)}. {remedy} {elsewhere}".strip()
    )


def _above_numbers(lines: list[str], last_column: int) -> _Header:
    """For columns chosen by number: the line above the first row, which may give their units."""
    for above, line in enumerate(lines[:_TITLE_LINES]):
        if _COMMENT.match(line):
            continue
        for delimiter in _DELIMITERS:
            cells = _split(line, delimiter)
            numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
            if len(cells) <= last_column or 2 * numbers < len(cells):
                continue
            filled = len(cells) if cells[-1] else len(cells) - 1  # rows may end in a separator
            width = max(last_column + 1, filled)
            headings = _split(lines[above - 1].lstrip("# "), delimiter) if above else []
            if len(headings) != width:
                headings = [""] * width
            return _Header(above, [cell or "?" for cell in headings], delimiter, commented=False)
    raise ValueError(
        f"columns: expected rows of numbers that reach column {last_column}, got none. "
        "Count the columns from 0."
    )


def _holds_numbers(line: str) -> bool:
    return sum(bool(_NUMBER.fullmatch(word)) for word in re.split(r'[\s;,|"]+', line)) >= 2


def _delimiter_of_rows(lines: list[str], header: _Header) -> str:
    """That of the header; but numpy.savetxt writes a header as typed, whatever its delimiter."""
    if header.commented:
        below = islice(lines, header.line, None)
        row = next((line for line in below if line.strip() and not _COMMENT.match(line)), "")
        for delimiter in (header.delimiter, *_DELIMITERS):
            if len(_split(row, delimiter)) == len(header.cells):
                return delimiter
    return header.delimiter


def _rows(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, each with the line on which it begins."""
    below: Iterable[str] = islice(lines, start, None)
    below = (
        "" if ("#" in line or "`" in line) and _COMMENT.match(line) else line for line in below
    )
    if delimiter == " ":
        below = (line.replace("\t", " ").strip() for line in below)
    below = (line + "\n" for line in below)  # or a cell of two lines, 1 and 2, would read as 12
    reader = csv.reader(below, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = start + 1
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                yield number, row
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"line {number}: expected cells of ordinary length with quotation marks in pairs, got "
            f"{quote(lines[number - 1])} ({error}). Close or delete a lone mark."
        ) from None


def _row_of_units(
    row: list[str], places: dict[Column, int], units: dict[Column, str]
) -> dict[Column, str] | None:
    """The units in a row under the header that holds only units or dashes; else None."""
    if len(row) <= max(places.values()) or any(map(_NUMBER.fullmatch, row)):
        return None
    cells = {column: unit_of(row[place]).strip("-= ") for column, place in places.items()}
    given = {column: unit for column, unit in cells.items() if unit}
    agrees = all(units[column] in ("", unit) for column, unit in given.items())
    has_a_length = any(unit in LENGTHS for unit in given.values())
    return given if agrees and (has_a_length or not given) else None


def _collect_below(
    headings: list[str],
    first: tuple[int, list[str]],
    others: Iterator[tuple[int, list[str]]],
    places: dict[Column, int],
) -> tuple[Array, dict[Column, Array]]:
    """`_collect`, also where R or pandas has put row numbers first, with no heading."""
    rows = chain([first], others)
    first_line, first_cells = first
    if len(first_cells) != len(headings) + 1 or not first_cells[-1].strip():
        return _collect(rows, headings, places)
    shifted = {column: place + 1 for column, place in places.items()}
    numbers, cells = _collect(rows, ["", *headings], shifted | {_ROW_NUMBER: 0})
    row_numbers = set(cells.pop(_ROW_NUMBER).tolist())
    if len(numbers) < 2 or len(row_numbers) < len(numbers):
        raise _wrong_width(first_line, first_cells, len(headings))
    return numbers, cells


def _collect(
    rows: Iterator[tuple[int, list[str]]], headings: list[str], wanted: dict[Column, int]
) -> tuple[Array, dict[Column, Array]]:
    """The rows' line numbers, and the wanted columns."""
    named = [place for place, heading in enumerate(headings) if heading]
    width = named[-1] + 1
    gaps = [place for place in range(named[0], width) if not headings[place]]
    numbers = []
    parts = []
    while chunk := list(islice(rows, _CHUNK)):
        for number, row in chunk:
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                raise _wrong_width(number, row, width)
            for place in gaps:
                if row[place].strip():
                    got = quote(row[place])
                    raise ValueError(f"line {number}: expected a heading above {got}. Add one.")
        numbers.append(np.array([number for number, _ in chunk]))
        parts.append(
            [np.array([row[i].strip() for _, row in chunk], _TEXT) for i in wanted.values()]
        )
    columns = map(np.concatenate, zip(*parts, strict=True))
    return np.concatenate(numbers), dict(zip(wanted, columns, strict=True))


def _wrong_width(number: int, row: list[str], width: int) -> ValueError:
    advice = (
        "If a comma is also the decimal mark, separate the cells by semicolons."
        if len(row) > width
        else "Keep the separator of an empty cell, or write nan in it."
    )
    return ValueError(
        f"line {number}: expected {width} cells, as in the header, got {len(row)}: "
        f"{quote(' | '.join(row))}. {advice}"
    )
