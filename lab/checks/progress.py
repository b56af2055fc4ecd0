"""Which checks have passed: in this lesson, and in the whole work folder.

If the setting ``TRACKKIT_PROGRESS`` names a folder, each check that was loaded from ``checks/``
keeps its latest verdict there, in a small file of its own. Lessons may then run side by side.
"""

from __future__ import annotations

import json
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .. import registry
from ..notices import SIGNS, notice
from . import display

_SPARE = re.compile(r"-(old|fresh)-\d+$")  # a copy that `trackkit reset` has made
_LOADING = re.compile(r'([\w, ]+) = lab\.load_check\(\s*"checks/([\w-]+)\.txt"')


class _Record(NamedTuple):
    title: str
    kind: str


def summary(course: bool = False) -> None:
    """Show which of this lesson's checks have passed, or with ``course`` those of every lesson."""
    if course:
        display.show_html(_course(Path.cwd()))
        return
    records = [_Record(task.title, task.verdict.kind) for task, _ in registry.exercises.values()]
    heading = f"{_passed(records)} of {len(records)} checks passed."
    rows = [f"{SIGNS[record.kind]} {record.title}" for record in records]
    kind = "good" if records and _passed(records) == len(records) else "open"
    display.show_html(notice(kind, "\n".join([heading, *rows])))


def record(file: str, title: str, kind: str) -> None:
    """Keep a verdict. A disk that refuses is no reason to withhold it from the student."""
    folder = os.environ.get("TRACKKIT_PROGRESS")
    if not folder or not file:
        return
    path = Path(folder, f"{Path(file).stem}.{zlib.crc32(title.encode()):08x}.json")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([title, kind]), encoding="ascii")


def _course(folder: Path) -> str:
    kept = os.environ.get("TRACKKIT_PROGRESS")
    if not kept:
        return notice("open", "Verdicts are kept only when `trackkit lab` has started the course.")
    lessons = sorted(folder.glob("[0-9][0-9]-*.ipynb"))
    parts = [_lesson(path, Path(kept)) for path in lessons if not _SPARE.search(path.stem)]
    return "".join(parts) or notice("open", f"{folder} holds no lessons.")


def _lesson(path: Path, kept: Path) -> str:
    try:
        cells = json.loads(path.read_text(encoding="utf-8-sig"))["cells"]
        code = "\n".join("".join(cell["source"]) for cell in cells)
    except (OSError, ValueError, KeyError, TypeError):
        return notice("bad", f"{path.stem}: this notebook cannot be read.")
    names_by_file = {file: names.split(",") for names, file in _LOADING.findall(code)}
    total = sum(map(len, names_by_file.values()))
    records = [record for file in names_by_file for record in _records(kept, file)]
    rows = [f"{SIGNS[record.kind]} {record.title}" for record in records]
    heading = f"{path.stem}: {_passed(records)} of {total} checks passed."
    return notice("good" if 0 < total == _passed(records) else "open", heading, "\n".join(rows))


def _records(kept: Path, file: str) -> list[_Record]:
    records = []
    for path in sorted(kept.glob(f"{file}.*.json")):
        with suppress(OSError, ValueError, TypeError):  # a write was cut short
            records.append(_Record(*json.loads(path.read_text(encoding="ascii"))))
    return records


def _passed(records: list[_Record]) -> int:
    return sum(record.kind == "good" for record in records)
