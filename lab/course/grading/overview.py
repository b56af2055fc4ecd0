"""One page for the whole class: how each exercise went, and which mistakes were common."""

from collections import Counter
from html import escape

from ... import colours
from . import feedback
from .records import Mark, Outcome, Sheet

_MISTAKES = 3  # shown for each exercise
# Each part of a bar: its words, its colour, and the colour of its number.
_PARTS = {
    Outcome.RIGHT: ("right", colours.GREEN, "black"),
    Outcome.PARTLY_RIGHT: ("partly right", colours.SKY, "black"),
    Outcome.WRONG: ("wrong", colours.RED, "black"),
    Outcome.BLANK: ("blank", "#dddddd", "black"),
    Outcome.HELD: ("not marked yet", "#555555", "white"),
}
_STYLE = """\
.bar { display: flex; gap: 2px; print-color-adjust: exact }
.bar span { min-width: 1.6em; text-align: center; font-weight: 600; padding: 0.15rem 0 }
.counts { margin: 0.2rem 0; color: #444 }
ul { margin: 0.2rem 0 }
"""


def page(sheets: list[Sheet]) -> bytes:
    """The page. It names no student, so it can be shown to the class."""
    lessons: dict[str, dict[str, list[Mark]]] = {}
    for mark in (mark for sheet in sheets for mark in sheet.marks if mark.outcome in _PARTS):
        lessons.setdefault(mark.lesson, {}).setdefault(mark.title, []).append(mark)
    body = ["<h1>How the class did</h1>"]
    for lesson, exercises in sorted(lessons.items()):
        present = sum(_has_marks(sheet, lesson) for sheet in sheets)
        body.append(f"<h2>{escape(lesson)}</h2>")
        body.append(f"<p>Graded for {present} of {len(sheets)} students.</p>")
        for title, marks in exercises.items():
            body += [f"<h3>{escape(title)}</h3>", _bar(marks), _mistakes(marks)]
    return feedback.page("How the class did", body, _STYLE)


def _has_marks(sheet: Sheet, lesson: str) -> bool:
    return any(mark.lesson == lesson and mark.outcome in _PARTS for mark in sheet.marks)


def _bar(marks: list[Mark]) -> str:
    counts = Counter(mark.outcome for mark in marks)
    spans = []
    words = []
    for outcome, (name, ground, ink) in _PARTS.items():
        if count := counts[outcome]:
            look = f"flex:{count};background:{ground};color:{ink}"
            spans.append(f'<span style="{look}">{count}</span>')
            words.append(f"{count} {name}")
    bar = f'<div class="bar" aria-hidden="true">{"".join(spans)}</div>'
    return f'{bar}<p class="counts">{", ".join(words)}</p>'


def _mistakes(marks: list[Mark]) -> str:
    named = Counter(mark.mistake for mark in marks if mark.mistake)
    items = [
        f"<li><b>{count} of {len(marks)}:</b> {escape(mistake)}</li>"
        for mistake, count in named.most_common(_MISTAKES)
    ]
    return f"<ul>{''.join(items)}</ul>" if items else ""
