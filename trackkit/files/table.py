"""From lines of text to named columns of cells, each of which remembers its line."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ..core.stacks import Array
from .headings import LENGTHS, Vocabulary, unit_of
from .text import Source, read_text

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_LINES = 1000
_CHUNK = 250  # rows that are Python objects at one time: more would wake the garbage collector
# A comment, but not a spreadsheet's #REF!; or the fence below a table pasted from Markdown.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|###)|```\s*$)")
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[-+\d.,eE]*\s*")
_TEXT = np.dtypes.StringDType()


class Table(NamedTuple):
    """The known columns, as "x" or "x #3". ``lines`` holds each row's line, counted from 1."""

    cells: dict[str, Array]
    units: dict[str, str]
    lines: Array
    header_line: int
    headings: list[str]
    title: list[str]
    delimiter: str
    guessed: bool  # the code page

    def fault(self, row: int | np.integer, cause: str) -> ValueError:
        """The error for something wrong in a row."""
        return ValueError(f"line {self.lines[row]}: {cause}")

    def filled(self, *names: str) -> list[str]:
        """The columns of these names, or their parts, that are not empty throughout."""
        keys = [key for name in names for key in self.cells if key.split()[0] == name]
        return [key for key in keys if (self.cells[key] != "").any()]

    def refuse(self, bad: Array, name: str, expected: str, advice: str = "") -> None:
        """Raise for the first ``bad`` cell of a column, if there is one."""
        if bad.any():
            cell = self.cells[name][row := bad.argmax()]
            got = quote(cell) if cell else "an empty cell"
            name = name.replace(" #", "_")
            raise self.fault(row, f"expected {expected} for {name}, got {got}. {advice}".strip())


class _Header(NamedTuple):
    line: int
    cells: list[str]
    delimiter: str
    commented: bool


def quote(text: str) -> str:
    """Text from a file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:60] + "…")


def read_table(source: Source, vocabulary: Vocabulary, encoding: str | None) -> Table:
    """Find the header, and collect the columns that the vocabulary knows."""
    lines, guessed = read_text(source, encoding)
    header = (_above_numbers if vocabulary.numbers else _find_header)(lines, vocabulary)
    places, wanted = vocabulary.places(header.cells), dict[str, int]()
    for place, heading in places.items():
        if heading.name == "event" and "event" in wanted:  # all such columns make one label
            wanted[f"event {place}"] = place
        elif (other := wanted.setdefault(f"{heading.name} {heading.part}".strip(), place)) != place:
            one, two = header.cells[other], header.cells[place]
            choice = f", or pass columns={ {heading.name: one} }" * (
                one != two and not heading.part
            )
            raise ValueError(
                f"line {header.line}: expected one column for {heading.name}, got {quote(one)} and "
                f"{quote(two)}. Rename one{choice}."
            )
    units = {key: places[place].unit for key, place in wanted.items()}
    delimiter = _delimiter_of_rows(lines, header)
    rows = _rows(lines, header.line, delimiter)
    first = next(rows, None)
    if first and (below := _row_of_units(first[1], wanted, units)) is not None:
        units, first = units | below, next(rows, None)
    if first is None:
        raise ValueError(f"line {header.line}: expected rows below this header, got none")

    # R, and pandas when it prints, give the column of row numbers no heading.
    indexed = len(first[1]) == len(header.cells) + 1 and bool(first[1][-1].strip())
    wanted = {key: place + indexed for key, place in wanted.items()} | ({"": 0} if indexed else {})
    numbers, cells = _collect(chain([first], rows), [""] * indexed + header.cells, wanted)
    if indexed and not len(numbers) == len(set(cells.pop("").tolist())) > 1:
        raise _wrong_width(*first, len(header.cells))
    title = lines[: header.line - (not vocabulary.numbers)]
    return Table(
        cells, units, numbers, max(header.line, 1), header.cells, title, delimiter, guessed
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets or after a slash belongs to the word before it
        line = re.sub(r"\s+(?=[\[(/])|(?<=/)\s+", "", " ".join(line.split()))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _find_header(lines: list[str], vocabulary: Vocabulary) -> _Header:
    """The last line above the numbers that names every required column, as a title may too."""
    found: _Header | None = None
    nearest: tuple[int, int, list[str]] = (-1, 0, [])
    for number, line in enumerate(lines[:_TITLE_LINES], 1):
        text = line[:20_000]
        commented = text.lstrip().startswith(("#", "%"))
        if found and not commented and _holds_numbers(text):
            break
        if not text.strip() or (found and commented and not found.commented):
            continue
        text = re.sub(r"(?i)^\s*[#%]+ *(columns? *: *)?", "", text)
        for delimiter in _DELIMITERS:
            places = vocabulary.places(cells := _split(text, delimiter))
            if not (absent := vocabulary.absent(places)):
                found = _Header(number, cells, delimiter, commented)
                break
            if len(places) > nearest[0]:
                nearest = (len(places), number, absent)
        if not found and number > 50 and not commented and _holds_numbers(text):
            break
    if found:
        return found
    known, number, absent = nearest
    if not number:
        raise ValueError("line 1: expected a header and rows, got an empty file or empty lines")
    name = vocabulary.headings.get(absent[0], absent)[0]
    advice = f"Add or rename the heading, or pass columns={ {name: 'its heading'} }."
    if not known and _holds_numbers(lines[number - 1][:20_000]):
        example = {name: i for i, name in enumerate(vocabulary.required)}
        advice = f"If there is no header, pass column numbers from 0, as in columns={example}."
    elif absent == ["track"]:
        advice += " For a barrel's hits that are not yet tracks, call tk.read_events."
    raise ValueError(
        f"line {number}: expected a header with a column for {', '.join(absent)}, got "
        f"{quote(lines[number - 1])}. {advice}"
    )


def _above_numbers(lines: list[str], vocabulary: Vocabulary) -> _Header:
    """For columns chosen by number: the line above the first row, which may give their units."""
    for above, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in () if _COMMENT.match(line) else _DELIMITERS:
            cells = _split(line, delimiter)
            numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
            if len(cells) > max(vocabulary.numbers) and 2 * numbers >= len(cells):
                width = max(max(vocabulary.numbers) + 1, len(cells) - (not cells[-1]))
                headings = _split(lines[above - 1].lstrip("# "), delimiter) if above else []
                headings = headings if len(headings) == width else [""] * width
                return _Header(above, [cell or "?" for cell in headings], delimiter, False)
    raise ValueError(
        f"columns: expected rows of numbers that reach column {max(vocabulary.numbers)}, got none. "
        "Count the columns from 0."
    )


def _holds_numbers(line: str) -> bool:
    return sum(bool(_NUMBER.fullmatch(word)) for word in re.split(r'[\s;,|"]+', line)) >= 2


def _delimiter_of_rows(lines: list[str], header: _Header) -> str:
    """That of the header; but numpy.savetxt writes a header as typed, whatever its delimiter."""
    below = islice(lines, header.line, None)
    row = next((line for line in below if line.strip() and not _COMMENT.match(line)), "")
    choices = (header.delimiter, *_DELIMITERS) if header.commented else ()
    return next((d for d in choices if len(_split(row, d)) == len(header.cells)), header.delimiter)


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
    row: list[str], wanted: dict[str, int], units: dict[str, str]
) -> dict[str, str] | None:
    """The units in a row under the header that holds only units or dashes; else None."""
    if len(row) <= max(wanted.values()) or any(map(_NUMBER.fullmatch, row)):
        return None
    given = {key: unit for key, i in wanted.items() if (unit := unit_of(row[i]).strip("-= "))}
    agrees = all(unit in ("", given.get(key, unit)) for key, unit in units.items())
    return given if agrees and (not given or LENGTHS.keys() & given.values()) else None


def _collect(
    rows: Iterator[tuple[int, list[str]]], headings: list[str], wanted: dict[str, int]
) -> tuple[Array, dict[str, Array]]:
    """The rows' line numbers, and the wanted columns."""
    named = [place for place, heading in enumerate(headings) if heading]
    width = named[-1] + 1
    gaps = [place for place in range(named[0], width) if not headings[place]]
    numbers, parts = [], []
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
