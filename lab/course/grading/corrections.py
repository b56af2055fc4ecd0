"""The marks that the instructor enters. They stand in a file of their own, and outlast any run."""

import math
from pathlib import Path
from typing import NamedTuple

from .. import lessons
from ..lessons import CourseError
from . import tables
from .gradebook import TABLE, Gradebook
from .records import Mark, Outcome, Sheet, outcome_of

FILE = Path("corrections.csv")
_HEADINGS = ["student", "exercise", "points", "out_of", "comment"]
_TOTALS = ("student", "score", "max_score", "flags")


class Entry(NamedTuple):
    """A row of the file. ``exercise`` is the heading of a column in the table of grades."""

    student: str
    exercise: str
    points: str = ""
    out_of: str = ""
    comment: str = ""
    others: tuple[str, ...] = ()  # in columns that the instructor has added


class Corrections:
    """What the instructor has entered, in the file or straight into the table of grades."""

    def __init__(self, book: Gradebook) -> None:
        self._book = book
        self._path = book.folder / FILE
        rows = tables.read(self._path.read_bytes()) if self._path.exists() else []
        self._headings = rows[0] if rows else _HEADINGS
        if self._headings[: len(_HEADINGS)] != _HEADINGS:
            raise CourseError(f"{self._path} must start with the columns {', '.join(_HEADINGS)}.")
        self._entries = [_entry(row) for row in rows[1:]]
        self._used: set[Entry] = set()

    def take_edits(self) -> list[str]:
        """Take over the points that were typed into the table, and keep that. Returns notes."""
        table = self._book.folder / TABLE
        if not (table.exists() and self._book.last_table.exists()):
            return []
        if table.read_bytes() == self._book.last_table.read_bytes():
            return []
        written = _cells(self._book.last_table)
        edits = [
            Entry(student, exercise, points)
            for (student, exercise), points in _cells(table).items()
            if (student, exercise) in written
            and _number(points) not in (None, _number(written[student, exercise]))
        ]
        for edit in edits:
            places = [k for k, entry in enumerate(self._entries) if entry[:2] == edit[:2]]
            if places:
                self._entries[places[-1]] = self._entries[places[-1]]._replace(points=edit.points)
            else:
                self._entries.append(edit)
        self._save()
        kept = lessons.set_aside(table)
        return [f"Your edited {TABLE} is now {kept.name}; {len(edits)} marks went into {FILE}."]

    def applied(self, sheet: Sheet, other_name: str) -> Sheet:
        """A sheet with the entered marks. The student may be entered under either name."""
        marks = list(sheet.marks)
        for entry in self._entries:
            for place, mark in enumerate(marks):
                if entry.student in (sheet.student, other_name) and entry.exercise == mark.heading:
                    marks[place] = _corrected(mark, entry)
                    self._used.add(entry)
        return sheet._replace(marks=marks)

    def ask_for(self, sheets: list[Sheet]) -> list[str]:
        """Add a row for each mark that waits. Returns a note on each row that makes no sense."""
        notes = []
        for entry in self._entries:
            where = f"{FILE}, {entry.student}, {entry.exercise}"
            if entry.points and _number(entry.points) is None:
                notes.append(f"{where}: {entry.points!r} is no number of points, and is not used.")
            elif entry.points and entry not in self._used:
                notes.append(f"{where}: {TABLE} has no such student or column, so it is not used.")
        listed = {(entry.student, entry.exercise) for entry in self._entries}
        waiting = [
            Entry(sheet.student, mark.heading, out_of=f"{mark.points:g}")
            for sheet in sheets
            for mark in sheet.marks
            if mark.outcome is Outcome.HELD and (sheet.student, mark.heading) not in listed
        ]
        self._entries += waiting
        if waiting or not self._path.exists():
            self._save()
        return notes

    def _save(self) -> None:
        rows: list[list[str | float]] = [list(self._headings)]
        for student, exercise, points, out_of, comment, others in self._entries:
            numbers = [text if (n := _number(text)) is None else n for text in (points, out_of)]
            rows.append([student, exercise, *numbers, comment, *others])
        lessons.replace(self._path, tables.write(rows))


def _entry(row: list[str]) -> Entry:
    student, exercise, points, out_of, comment, *others = row + [""] * (len(_HEADINGS) - len(row))
    return Entry(student, exercise, points, out_of, comment, tuple(others))


def _corrected(mark: Mark, entry: Entry) -> Mark:
    points = _number(entry.points)
    comment = f"Your instructor writes: {entry.comment}" if entry.comment else ""
    if points is None:
        return mark._replace(reason="\n".join(filter(None, [mark.reason, comment])))
    outcome = outcome_of(points, mark.points)
    reasons = ["Your instructor gave this mark.", comment]
    if outcome is Outcome.RIGHT or comment:
        mark = mark._replace(detail="")
    elif mark.reason and mark.outcome is not Outcome.RIGHT:
        reasons.append(mark.reason)
    mistake = None if outcome is Outcome.RIGHT else mark.mistake
    reason = "\n".join(filter(None, reasons))
    return mark._replace(score=points, outcome=outcome, reason=reason, mistake=mistake)


def _cells(table: Path) -> dict[tuple[str, str], str]:
    """The points in a table of grades, by student and column."""
    headings, *rows = tables.read(table.read_bytes()) or [[]]
    return {
        (row[0], heading): value
        for row in rows
        for heading, value in zip(headings, row, strict=False)
        if heading not in _TOTALS
    }


def _number(text: str) -> float | None:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) and number >= 0 else None
