"""The table of grades, and a page for each student."""

import re
from html import escape
from pathlib import Path

from ...notices import notice
from . import tables
from .records import Mark, Outcome, Sheet

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 52rem; margin: auto; padding: 1rem }}
pre {{ background: #f4f4f4; padding: 0.6rem; white-space: pre-wrap; overflow-wrap: anywhere }}
h3 {{ margin: 1.4rem 0 0.3rem; font-size: 1.05rem }}
{style}</style>
{body}
</html>
"""
_LONGEST = 5000  # characters of a verdict
# For each outcome, the colour of its notice and its first words.
_VERDICTS = {
    Outcome.RIGHT: ("good", "Right."),
    Outcome.PARTLY_RIGHT: ("open", "Partly right."),
    Outcome.WRONG: ("bad", "No points."),
    Outcome.BLANK: ("open", "No points."),
    Outcome.HELD: ("open", "Your instructor will mark this."),
    Outcome.ABSENT: ("open", ""),
    Outcome.PENDING: ("open", "Not graded yet."),
}


def page(title: str, body: list[str], style: str = "") -> bytes:
    """A page that needs no network. The ``body`` is HTML."""
    text = _PAGE.format(title=escape(title), style=style, body="\n".join(body))
    return text.encode(errors="replace")


def table(sheets: list[Sheet]) -> bytes:
    """A row for each student. A mark that is still to come has an empty cell."""
    headings = list(dict.fromkeys(mark.heading for sheet in sheets for mark in sheet.marks))
    rows: list[list[str | float | None]] = [["student", "score", "max_score", "flags", *headings]]
    for sheet in sheets:
        scores = {mark.heading: mark.score for mark in sheet.marks if mark.is_settled}
        held = [mark.heading for mark in sheet.marks if mark.outcome is Outcome.HELD]
        flags = [f"yours to mark: {', '.join(held)}"] if held else []
        flags += sheet.flags + sheet.private_flags
        totals = [sheet.score, sheet.possible]
        rows.append([sheet.student, *totals, "; ".join(flags), *map(scores.get, headings)])
    return tables.write(rows)


def pages(sheets: list[Sheet]) -> dict[Path, bytes]:
    """Each student's page, by its path."""
    made: dict[Path, bytes] = {}
    taken: set[str] = set()
    for sheet in sheets:
        name = re.sub(r'[\x00-\x1f\ud800-\udfff<>:"/\\|?*]', "_", sheet.student)[:60]
        while name.casefold() in taken:
            name += "_"  # some file systems take Ada and ada for one name
        taken.add(name.casefold())
        made[Path("feedback", f"{name}.html")] = page(sheet.student, _body(sheet))
    return made


def _body(sheet: Sheet) -> list[str]:
    so_far = "" if all(mark.is_settled for mark in sheet.marks) else " so far"
    total = f"{sheet.student}: {sheet.score:g} of {sheet.possible:g} points{so_far}"
    parts = [f"<h1>{escape(total)}</h1>"]
    if sheet.flags:
        parts.append(notice("open", "\n".join(sheet.flags)))
    lesson = None
    for mark in sheet.marks:
        if mark.lesson != lesson:
            lesson = mark.lesson
            parts.append(f"<h2>{escape(lesson)}</h2>")
        parts += _exercise(mark)
    return parts


def _exercise(mark: Mark) -> list[str]:
    score = f"{mark.score:g}" if mark.is_settled else "?"
    parts = [f"<h3>{escape(mark.title)}: {score} of {mark.points:g}</h3>"]
    if mark.answer:
        parts.append(f"<pre>{escape(mark.answer)}</pre>")
    colour, opening = _VERDICTS[mark.outcome]
    text = f"{opening}\n{mark.reason}".strip()
    return [*parts, notice(colour, text[:_LONGEST], mark.detail[:_LONGEST])]
