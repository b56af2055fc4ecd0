"""Writing the table and the pages from what the gradebook holds."""

from collections.abc import Callable, Mapping
from pathlib import Path

from .. import lessons
from . import corrections, feedback, overview, roster
from .corrections import Corrections
from .deliveries import Owner
from .gradebook import TABLE, Gradebook
from .records import Outcome, Result, Sheet

# The result of a student, or of None for one who is only on the roster, where the book has none.
StandIn = Callable[[Owner | None, str], Result]


def write(book: Gradebook, stand_in: StandIn) -> list[str]:
    """Write all the files. Returns what the instructor should be told."""
    entered = Corrections(book)
    notes = entered.take_edits()
    sheets = [entered.applied(sheet, name) for name, sheet in _sheets(book, stand_in)]
    sheets.sort(key=lambda sheet: sheet.student.casefold())
    notes += entered.ask_for(sheets)
    pages = feedback.pages(sheets)
    for name in set(map(Path, book.settings.pages)) - pages.keys():  # a roster has renamed them
        (book.folder / name).unlink(missing_ok=True)
    files = {TABLE: feedback.table(sheets), Path("class.html"): overview.page(sheets), **pages}
    for name, content in files.items():
        lessons.replace(book.folder / name, content)
    lessons.replace(book.last_table, files[TABLE])
    book.settings.pages = [name.as_posix() for name in pages]
    book.save_settings()
    for sheet in sheets:
        notes += [f"{sheet.student}: {flag}" for flag in sheet.private_flags]
    if held := sum(mark.outcome is Outcome.HELD for sheet in sheets for mark in sheet.marks):
        file = book.folder / corrections.FILE
        notes.append(f"Marks that wait for you: {held}. Enter them in {file}, and grade again.")
    return notes


def _sheets(book: Gradebook, stand_in: StandIn) -> list[tuple[str, Sheet]]:
    """Each sheet, after the name that it would have with no roster."""
    students = book.settings.students
    counted = book.settings.lessons
    names = roster.match(students, book.settings.roster)
    delivered = roster.match(students, []).rows
    results = {
        owner: {name: book.result(owner, name) or stand_in(owner, name) for name in counted}
        for owner in students
    }
    sheets = []
    for owner, own in results.items():
        private = ["is not on the roster"] if owner in names.strangers else []
        for lesson, result in own.items():
            twins = [
                names.rows[other]
                for other in results
                if other != owner
                and result.digest
                and results[other][lesson].digest == result.digest
            ]
            if twins:
                private.append(f"{Path(lesson).stem}: is identical to that of {', '.join(twins)}")
        sheets.append((delivered[owner], _sheet(names.rows[owner], own, students[owner], private)))
    for name in names.missing:
        nothing = {lesson: stand_in(None, lesson) for lesson in counted}
        sheets.append((name, _sheet(name, nothing, [], ["is on the roster, and is missing"])))
    return sheets


def _sheet(name: str, results: Mapping[str, Result], flags: list[str], private: list[str]) -> Sheet:
    sheet = Sheet(name, [], list(flags), private)
    for lesson, result in results.items():
        sheet.marks.extend(result.marks)
        sheet.flags.extend(f"{Path(lesson).stem}: {flag}" for flag in result.flags)
    return sheet
