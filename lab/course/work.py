"""A student's work folder."""

import hashlib
import json
from pathlib import Path
from typing import NamedTuple

from . import check_cells, editions, lessons
from .lessons import CourseError


class Filled(NamedTuple):
    """The files that were added, those kept though the course's differ, and what was broken."""

    added: list[Path]
    kept: list[Path]
    problems: list[str]


def fill(work: Path, source: Path | None = None) -> Filled:
    """Add the lessons and files that the folder lacks. A broken lesson stops no other."""
    _refuse_source(work, source)
    files, kept, problems = dict(lessons.data_files(source)), [], []
    for lesson in lessons.find(source):
        try:
            edition, content, loaded = _student_edition(lesson)
        except CourseError as error:
            problems.append(str(error))
            continue
        path = work / lesson.name
        theirs = path.read_bytes() if path.is_file() else content
        files |= {name: data for name, data in loaded.items() if name.name.encode() in theirs}
        if not path.exists():
            files[Path(lesson.name)] = content
        elif edition.encode() not in theirs:
            kept.append(Path(lesson.name))
    is_new = not work.exists()
    added = _add(work, files)
    if is_new:
        lessons.create(work / ".gitignore", b"# Delete this file to keep your work in git.\n*\n")
    return Filled(added, kept + _differing(work, files), problems)


def reset(work: Path, wanted: str, source: Path | None = None) -> tuple[Path, list[Path]]:
    """Put a fresh copy of a lesson in the folder, with the modules and the files that it names.

    Returns its path, and the new names of the old copies.
    """
    _refuse_source(work, source)
    if not work.is_dir():
        raise CourseError(f"There is no work folder at {work.resolve()}. Name yours with --dir.")
    lesson = lessons.find_one(source, wanted)
    _, content, loaded = _student_edition(lesson)
    files = dict(lessons.data_files(source)) | loaded
    stale = [
        name
        for name in _differing(work, files)
        if name.suffix == ".py" or name.as_posix().encode() in content
    ]
    paths = [work / name for name in (Path(lesson.name), *stale)]
    old = [lessons.set_aside(path) for path in paths if path.exists()]
    _add(work, files | {Path(lesson.name): content})
    return paths[0], old


def _student_edition(lesson: Path) -> tuple[str, bytes, dict[Path, bytes]]:
    """What tells this edition from others, the notebook that carries that mark, and its checks."""
    notebook, files = check_cells.stowed(editions.student(editions.source(lesson)), lesson.name)
    text = json.dumps([cell.source for cell in notebook.cells])
    edition = hashlib.sha256(text.encode()).hexdigest()[:16]
    notebook.metadata.setdefault("trackkit", {})["edition"] = edition
    return edition, lessons.encode(notebook), files


def _add(work: Path, files: dict[Path, bytes]) -> list[Path]:
    missing = {name: data for name, data in files.items() if not (work / name).exists()}
    lessons.create_all(work, missing)
    return list(missing)


def _differing(work: Path, files: dict[Path, bytes]) -> list[Path]:
    there = [name for name in files if (work / name).is_file()]
    return [name for name in there if (work / name).read_bytes() != files[name]]


def _refuse_source(work: Path, source: Path | None) -> None:
    if work.resolve() == lessons.source_folder(source).resolve():
        raise CourseError(f"{work} holds the course's source. Name another work folder.")
