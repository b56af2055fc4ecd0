"""The results of grading as files: one table, and a page for each student."""

import csv
import io
from html import escape
from pathlib import Path
from typing import NamedTuple

from ..notices import notice

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 52rem; margin: auto; padding: 1rem }}
pre {{ background: #f4f4f4; padding: 0.6rem; white-space: pre-wrap; overflow-wrap: anywhere }}
</style>
<h1>{name}: {score:g} of {possible:g} points</h1>
{body}
</html>
"""


class Mark(NamedTuple):
    """The result of one hidden test, and the code that it met."""

    lesson: str
    exercise: str
    score: float
    points: float
    verdict: str
    answer: str


class Sheet(NamedTuple):
    """One student's marks, answers in prose, and what the instructor should look at."""

    student: str
    marks: list[Mark]
    written: list[str]
    flags: list[str]

    @property
    def score(self) -> float:
        return sum(mark.score for mark in self.marks)

    @property
    def possible(self) -> float:
        return sum(mark.points for mark in self.marks)


def files(sheets: list[Sheet]) -> dict[Path, bytes]:
    """``grades.csv`` and the pages, by their paths."""
    pages: dict[Path, bytes] = {}
    for sheet in sheets:
        name = sheet.student
        while any(path.stem.casefold() == name.casefold() for path in pages):
            name += "_"  # some file systems take Ada and ada for one name
        pages[Path("feedback", f"{name}.html")] = _page(sheet).encode(errors="replace")
    return {Path("grades.csv"): _table(sheets).encode("utf-8-sig", errors="replace"), **pages}


def _table(sheets: list[Sheet]) -> str:
    """With its byte-order mark, a spreadsheet reads this as UTF-8."""
    table = io.StringIO()
    writer = csv.writer(table)
    columns = [_text(f"{mark.lesson} {mark.exercise}") for mark in sheets[0].marks]
    writer.writerow(["student", "score", "max_score", "flags", *columns])
    for sheet in sheets:
        totals = [f"{sheet.score:g}", f"{sheet.possible:g}"]
        scores = [f"{mark.score:g}" for mark in sheet.marks]
        flags = _text("; ".join(sheet.flags), digits_are_text=True)
        writer.writerow([_text(sheet.student, digits_are_text=False), *totals, flags, *scores])
    return table.getvalue()


def _text(value: str, digits_are_text: bool = True) -> str:
    """An apostrophe keeps a spreadsheet from reading a formula, a date, or 007 as 7."""
    first = value[:1]
    plain = not first or first.isalpha() or (digits_are_text and first.isdigit())
    return value if plain else f"'{value}"


def _page(sheet: Sheet) -> str:
    parts = [notice("open", "\n".join(sheet.flags))] if sheet.flags else []
    for mark in sheet.marks:
        title = f"{mark.lesson}, {mark.exercise}: {mark.score:g} of {mark.points:g}"
        text, _, detail = mark.verdict[:5000].partition("\n")
        parts.append(f"<h2>{escape(title)}</h2>")
        parts += [f"<pre>{escape(mark.answer)}</pre>"] if mark.answer else []
        parts.append(notice("good" if mark.verdict == "Right." else "bad", text, detail))
    parts += [f"<h2>An answer in prose</h2><pre>{escape(text)}</pre>" for text in sheet.written]
    name, body = escape(sheet.student), "\n".join(parts)
    return _PAGE.format(name=name, score=sheet.score, possible=sheet.possible, body=body)
