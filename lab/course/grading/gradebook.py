"""The folder of grades, in which each result is kept as soon as it is there."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from .. import lessons
from ..lessons import CourseError
from .deliveries import Owner
from .records import Mark, Outcome, Result
from .roster import Person

TABLE = Path("grades.csv")
_KEPT = Path(".trackkit")


@dataclass
class Settings:
    """What a later run takes over from the earlier ones."""

    secret: str = ""  # from which the unseen inputs are drawn
    lessons: list[str] = field(default_factory=list)  # the names of those that count
    is_chosen: bool = False  # by the instructor; else they are those that were handed in
    seed: str | None = None
    handout: str | None = None
    roster: list[Person] = field(default_factory=list)
    students: dict[Owner, list[str]] = field(default_factory=dict)  # with the flags on their files
    pages: list[str] = field(default_factory=list)  # those that were last written in feedback/


class Gradebook:
    """The results so far. Making one writes nothing."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.last_table = folder / _KEPT / "grades.csv"  # as written, to tell edits by
        self.settings = Settings()
        self._settings = folder / _KEPT / "settings.json"
        if not self._settings.exists():
            names = [TABLE, Path("feedback"), Path("class.html"), Path("corrections.csv")]
            lessons.refuse_existing(folder, names)
            return
        try:
            saved = _load(self._settings)
            saved["roster"] = [Person(*person) for person in saved["roster"]]
            saved["students"] = {Owner(*owner): flags for owner, flags in saved["students"]}
            self.settings = Settings(**saved)
        except (ValueError, TypeError, KeyError):
            raise CourseError(f"{self._settings} is damaged. Name a new folder.") from None

    def save_settings(self) -> None:
        saved = asdict(self.settings) | {"students": list(self.settings.students.items())}
        lessons.replace(self._settings, json.dumps(saved).encode())

    def save(self, owner: Owner, lesson: str, grounds: str, result: Result) -> None:
        """Keep a result. ``grounds`` is a digest of all that it depends on."""
        lessons.replace(self._file(owner, lesson), json.dumps([grounds, *result]).encode())

    def grounds(self, owner: Owner, lesson: str) -> str | None:
        """What the kept result depended on, if there is one."""
        path = self._file(owner, lesson)
        return _load(path)[0] if path.exists() else None

    def result(self, owner: Owner, lesson: str) -> Result | None:
        path = self._file(owner, lesson)
        if not path.exists():
            return None
        _, saved, *rest = _load(path)
        marks = [Mark(*fields) for fields in saved]
        return Result([mark._replace(outcome=Outcome(mark.outcome)) for mark in marks], *rest)

    def _file(self, owner: Owner, lesson: str) -> Path:
        name = hashlib.sha256(json.dumps([*owner, lesson]).encode()).hexdigest()[:20]
        return self.folder / _KEPT / "results" / f"{name}.json"


def _load(path: Path) -> Any:
    return json.loads(path.read_bytes())
