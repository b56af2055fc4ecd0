"""Which column is which: from the cells of a header to the names that a reader knows.

A heading is a name and perhaps a unit, as in "x_pos [cm]". Two kinds of column share their name
with others. A *wide* table has an x for each plane, "x_0", "x_1" and so on. A label, such as that
of a track, may come in several *pieces*, as "run" and "id".
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .layouts import Layout
from .units import UNITS, plain, unit_at_end, unit_of

Columns = Mapping[str, str | int | Sequence[str] | Sequence[int] | None]

_LABELS_IN_PIECES = ("track", "particle", "event")
_NOT_TO_LOSE = ("y", "sigma_x", "sigma_y")  # optional, but a fit without them would mislead
_LONGEST_HEADING = 100
_BARCODE_PIECE = re.compile(r"(particleid)(pv|sv|part|gen|subpart)")  # ACTS's label of a particle
_WITH_PLANE = re.compile(r"(\D+?)(?:dut|plane|layer|det)?(\d+)")
# What ACTS calls the position of a true hit, and of a measured one.
_OTHER_POSITIONS = (("tx", "ty", "tz"), ("global_x", "global_y", "global_z"))


class Column(NamedTuple):
    """What a column holds: a name, perhaps for one ``plane`` or as one ``piece`` of a label."""

    name: str
    plane: int | None = None
    piece: str = ""

    def __str__(self) -> str:
        if self.plane is not None:
            return f"{self.name}_{self.plane}"
        return f"{self.name} {self.piece}".strip()

    @property
    def is_whole(self) -> bool:
        """Whether this column has its name to itself."""
        return self.plane is None and not self.piece


class Heading(NamedTuple):
    """A column and its unit. In "x_true" the unit is not ``sure``: it may be part of the name."""

    column: Column
    unit: str
    sure: bool = True


class Vocabulary:
    """The headings of a layout, with the caller's ``columns`` in place of the usual spellings.

    ``takes_columns`` is false for a table to which that argument does not apply.
    """

    def __init__(
        self, layout: Layout, columns: Columns | None = None, *, takes_columns: bool = True
    ) -> None:
        columns = {} if columns is None else columns
        choices = _checked_choices(layout, columns)
        self.layout = layout
        self.takes_columns = takes_columns
        self.chosen_numbers = {n: column for n, column in choices.items() if isinstance(n, int)}
        self.chosen_headings = {h: column for h, column in choices.items() if isinstance(h, str)}

        self._by_spelling = {}
        for name, spellings in layout.spellings.items():
            if name not in columns:
                for spelling in (name, *spellings):
                    self._by_spelling[_letters(spelling)] = Column(name)
        for heading, column in self.chosen_headings.items():
            self._by_spelling[_letters(heading)] = column

    def recognise(self, cells: list[str]) -> dict[int, Heading]:
        """The headings that are known, by their place among a header's cells."""
        if self.chosen_numbers:
            chosen = self.chosen_numbers.items()
            return {place: Heading(column, unit_at_end(cells[place])) for place, column in chosen}
        cells = self._with_usual_positions(cells)
        found = {}
        for place, cell in enumerate(cells):
            if heading := self._parse(cell):
                found[place] = heading
        found = _without_needless_parts(found)
        found = self._without_longer_names(found)
        return self._without_rivals_of_choices(found, cells)

    def absent(self, found: dict[int, Heading]) -> list[str]:
        """What a header lacks: headings that the caller chose, or else required names."""
        columns = {heading.column for heading in found.values()}
        names = {column.name for column in columns}
        if any(column.plane is not None for column in columns):
            names.add("track")  # in a wide table, each row is a track
        chosen = self.chosen_headings.items()
        lacking = [heading for heading, column in chosen if column not in columns]
        return lacking or _unmet(self.layout, names)

    def accepts(self, cells: list[str]) -> bool:
        """Whether a header has all that is required."""
        return not self.absent(self.recognise(cells))

    def _with_usual_positions(self, cells: list[str]) -> list[str]:
        """Rename ACTS's positions, unless there are others: beside an x, tx is a slope."""
        lower = [cell.lower() for cell in cells]
        if "x" in lower or "z" in lower:
            return cells
        not_chosen = {cell.lower() for cell in cells if cell not in self.chosen_headings}
        for names in _OTHER_POSITIONS:
            if not_chosen.issuperset(names):
                usual = dict(zip(names, "xyz", strict=True))
                return [usual.get(cell.lower(), cell) for cell in cells]
        return cells

    def _parse(self, cell: str) -> Heading | None:
        """Read "x", "x [mm]", "x (mm)", "x/mm", "x_mm" or "x in mm"; None for a foreign column."""
        text = plain(cell[:_LONGEST_HEADING])
        if column := self._column_named(text):
            return Heading(column, unit_at_end(text))  # a chosen heading may include its unit
        # Try the longest name first, since "x_err_mm" is no x.
        for separator in reversed(list(re.finditer(r"[\s_/,\[(]", text))):
            if column := self._column_named(text[: separator.start()]):
                rest = text[separator.start() :].lstrip(" _/,")
                unit = unit_of(rest)
                in_brackets = rest.startswith(("[", "("))
                return Heading(column, unit, sure=not rest or in_brackets or unit in UNITS)
        return None

    def _column_named(self, text: str) -> Column | None:
        letters = _letters(text)
        if letters in self._by_spelling:
            return self._by_spelling[letters]
        barcode = _BARCODE_PIECE.fullmatch(letters)
        if barcode and barcode[1] in self._by_spelling:
            return Column(self._by_spelling[barcode[1]].name, piece=barcode[2])
        numbered = _WITH_PLANE.fullmatch(letters)
        if numbered and numbered[1] in self._by_spelling:
            return Column(self._by_spelling[numbered[1]].name, plane=int(numbered[2]))
        return None

    def _without_longer_names(self, found: dict[int, Heading]) -> dict[int, Heading]:
        """Beside an "x", "x_true" is another column. Alone it is an x in a unit to ask about."""
        chosen = [column.name for column in self.chosen_headings.values()]
        needed = {*self.layout.required, *chosen, *_NOT_TO_LOSE}
        still_needed = needed - {h.column.name for h in found.values() if h.sure}
        return {place: h for place, h in found.items() if h.sure or h.column.name in still_needed}

    def _without_rivals_of_choices(
        self, found: dict[int, Heading], cells: list[str]
    ) -> dict[int, Heading]:
        """If the caller chose "X" and the header has just that, its "x" is another column."""
        exact = {place for place in found if cells[place] in self.chosen_headings}
        settled = {Column(found[place].column.name) for place in exact}
        return {place: h for place, h in found.items() if place in exact or h.column not in settled}


def _without_needless_parts(found: dict[int, Heading]) -> dict[int, Heading]:
    """Drop planes' columns unless the table is wide, and any part of a name that is there whole."""
    whole = {h.column.name for h in found.values() if h.sure and h.column.is_whole}
    by_plane = {h.column.name for h in found.values() if h.column.plane is not None}
    wide = "x" in by_plane and "x" not in whole

    def is_needed(column: Column) -> bool:
        if column.is_whole:
            return True
        return column.name not in whole and (wide or column.plane is None)

    return {place: heading for place, heading in found.items() if is_needed(heading.column)}


def _letters(text: str) -> str:
    """What is left of a name without its case and separators: "trackid" for "Track_ID"."""
    return re.sub(r"[\s_.#/'\"-]", "", plain(text))


def _unmet(layout: Layout, names: set[str]) -> list[str]:
    """The required names for which ``names`` has no column."""
    return [name for name in layout.required if not names & {name, layout.substitutes.get(name)}]


def _checked_choices(layout: Layout, columns: Columns) -> dict[str | int, Column]:
    """The argument ``columns``, turned round: for each heading or number, what it holds."""
    error = ValueError(
        f"columns: expected a dict from some of {', '.join(layout.spellings)} to different "
        f"headings, or to column numbers for at least {', '.join(layout.required)}, "
        f"got {columns!r:.80}"
    )
    if not isinstance(columns, Mapping) or not set(columns) <= set(layout.spellings):
        raise error

    pairs: list[tuple[str | int, Column]] = []
    for name, choice in columns.items():
        if isinstance(choice, str | int):
            pairs.append((choice, Column(name)))
        elif isinstance(choice, list | tuple) and name in _LABELS_IN_PIECES:
            pairs += [(one, Column(name, piece=str(i))) for i, one in enumerate(choice)]
        elif choice is not None:
            raise error

    if all(isinstance(choice, str) for choice, _ in pairs):
        ignored = {name for name, choice in columns.items() if choice is None}
        available = set(layout.spellings) - ignored
    elif all(type(choice) is int and choice >= 0 for choice, _ in pairs):
        available = {column.name for _, column in pairs}
    else:
        raise error
    choices = dict(pairs)
    if len(choices) < len(pairs) or _unmet(layout, available):
        raise error
    return choices
