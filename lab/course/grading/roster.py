"""Who is in the class, and the name of each one's row."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from ..lessons import CourseError
from . import tables
from .deliveries import Owner

# Headings of Moodle's grading worksheet, Canvas's gradebook and nbgrader's list of students.
_NAMES = ("full name", "student", "name")
_NAME_PARTS = ("first name", "first_name", "last name", "last_name")
_NUMBERS = ("identifier", "id", "student_id", "sis login id", "username")


class Person(NamedTuple):
    """An entry of the roster: a name, and what else a platform may call them."""

    name: str
    numbers: Sequence[str] = ()


class Names(NamedTuple):
    """The name of each row, and how the class differs from the roster."""

    rows: dict[Owner, str]
    missing: list[str]
    strangers: list[Owner]


def read(path: Path) -> list[Person]:
    """A roster: one name on a line, or a table whose headings are those of a platform."""
    rows = tables.read(path.read_bytes())
    if not rows:
        raise CourseError(f"{path} is empty. Write one student's name on each line.")
    headings = [heading.lower() for heading in rows[0]]
    if not set(headings) & {*_NAMES, *_NAME_PARTS, *_NUMBERS}:
        return [Person(", ".join(filter(None, row))) for row in rows]
    people = []
    for row in rows[1:]:
        fields = {heading: value for heading, value in zip(headings, row, strict=False) if value}
        names = [fields[heading] for heading in _NAMES if heading in fields]
        parts = [fields[heading] for heading in _NAME_PARTS if heading in fields]
        numbers = [fields[heading] for heading in _NUMBERS if heading in fields]
        numbers = [re.sub(r"^\w+ (?=\d+$)", "", number) for number in numbers]  # Participant 4713
        # Canvas adds a row "Points Possible", which has no number.
        if numbers or "sis login id" not in headings:
            people.append(Person(next(iter(names), " ".join(parts or numbers[:1])), numbers))
    return [person for person in people if person.name]


def match(owners: Collection[Owner], roster: Sequence[Person]) -> Names:
    """Name the rows as the roster does. Namesakes are told apart by their numbers."""
    places = {owner: _place(owner, roster) for owner in owners}
    names = {
        owner: owner.name if place is None else roster[place].name
        for owner, place in places.items()
    }
    uses = Counter(names.values())
    for owner, name in names.items():
        if uses[name] > 1 and (owner.number or owner.name != name):
            names[owner] = f"{name} ({owner.number or owner.name})"
    missing = [person.name for place, person in enumerate(roster) if place not in places.values()]
    strangers = [owner for owner, place in places.items() if roster and place is None]
    return Names(names, missing, strangers)


def _place(owner: Owner, roster: Sequence[Person]) -> int | None:
    """Where a student stands in the roster, by their number, or else by their name."""
    for place, person in enumerate(roster):
        if {owner.number, owner.name} & set(person.numbers):
            return place
    letters = "".join(_words(owner.name))
    alike = [place for place, person in enumerate(roster) if letters in _spellings(person.name)]
    return alike[0] if len(alike) == 1 else None


def _spellings(name: str) -> set[str]:
    """A name run together from each of its words on: Canvas has Ada Lovelace as lovelaceada."""
    words = _words(name)
    return {"".join(words[start:] + words[:start]) for start in range(len(words))}


def _words(name: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", name.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", plain)
