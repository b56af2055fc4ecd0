"""A student's work folder."""

import hashlib
import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode, v4

from . import check_cells, editions, lessons
from .lessons import CourseError

PROGRESS_PAGE = "progress.ipynb"
VERDICTS = Path(".trackkit", "progress")
_PROGRESS_TEXT = """\
# Your progress

Run the cell below to see which checks have passed in each lesson. A check counts as you last ran \
it, so if you are in doubt about a lesson, open it and choose *Run → Run All Cells*."""


class Filled(NamedTuple):
    """The files that were added, those kept though the course's differ, and what was broken."""

    added: list[Path]
    kept: list[Path]
    problems: list[str]


class Reset(NamedTuple):
    """Where the fresh lesson is, and the new names of the old copies."""

    fresh: Path
    old: list[Path]


class _Edition(NamedTuple):
    """What tells an edition from others, the notebook that carries that mark, and its checks."""

    mark: str
    content: bytes
    checks: dict[Path, bytes]


def fill(work: Path, source: Path | None = None) -> Filled:
    """Add the lessons and files that the folder lacks. A broken lesson stops no other."""
    _refuse_source(work, source)
    names = [lesson.name for lesson in lessons.find(source)]
    files = material(source, names)
    kept = []
    problems = []
    for lesson in lessons.find(source):
        try:
            edition = _student_edition(lesson, names)
        except CourseError as error:
            problems.append(str(error))
            continue
        path = work / lesson.name
        theirs = path.read_bytes() if path.is_file() else edition.content
        files |= {file: data for file, data in edition.checks.items() if _names(theirs, file)}
        if not path.exists():
            files[Path(lesson.name)] = edition.content
        elif edition.mark.encode() not in theirs:
            kept.append(Path(lesson.name))
    is_new = not work.exists()
    added = _add(work, files) + add_progress_page(work)
    if is_new:
        lessons.create(work / ".gitignore", b"# Delete this file to keep your work in git.\n*\n")
    return Filled(added, kept + _differing(work, files), problems)


def add_progress_page(work: Path) -> list[Path]:
    """Give the folder its page of progress, if it has none. Returns what was added."""
    cells = [
        v4.new_markdown_cell(_PROGRESS_TEXT, id="about"),
        v4.new_code_cell(check_cells.PROGRESS_CODE, id="progress"),
    ]
    page = editions.tidy(v4.new_notebook(cells=cells))
    return _add(work, {Path(PROGRESS_PAGE): lessons.encode(page)})


def material(source: Path | None, names: Collection[str]) -> dict[Path, bytes]:
    """The course's files, with the pages' links to other lessons than these as plain text."""
    files = dict(lessons.data_files(source))
    for page in [name for name in files if name.suffix == ".md"]:
        text = files[page].decode(errors="surrogateescape")
        files[page] = editions.relinked_text(text, names).encode(errors="surrogateescape")
    return files


def spare_copy(lesson: str) -> Path:
    """Where a handout keeps a lesson as it was handed out, for `reset`."""
    return Path("checks", lesson).with_suffix(".blank")


def holds_handout(folder: Path) -> bool:
    """Whether a lesson in the folder comes from a handout."""
    return any(map(_is_handout, lessons.within(folder)))


def is_complete(work: Path, source: Path | None) -> bool:
    """Whether the folder is a handout, to which the course would only add its solutions."""
    return holds_handout(work) and not (source and holds_handout(source))


def last_lesson(folder: Path) -> Path:
    """The lesson that was last saved with a cell run, or else the first."""
    for path in sorted(lessons.find(folder), key=lambda path: path.stat().st_mtime, reverse=True):
        with suppress(CourseError):
            has_run = any(cell.get("execution_count") for cell in lessons.read(path).cells)
            if has_run and "-old-" not in path.stem:
                return path
    return min(lessons.find(folder), key=lambda path: path.stem)


def reset(work: Path, wanted: str, source: Path | None = None, is_open: bool = False) -> Reset:
    """Put a fresh copy of a lesson in the folder, with the modules and the files that it names.

    If the lesson ``is_open``, its next save would replace a fresh copy of the same name. So the
    lesson then stays, and the fresh copy gets a new name.
    """
    _refuse_source(work, source)
    if not work.is_dir():
        raise CourseError(f"There is no work folder at {work.resolve()}. Name yours with --dir.")
    if is_complete(work, source) and not _has_own_lesson(work, wanted):
        name, content = _from_handout(work, wanted)
        files = {}
    else:
        lesson = lessons.find_one(source, wanted)
        names = [path.name for path in lessons.find(source)]
        edition = _student_edition(lesson, names)
        name = lesson.name
        content = edition.content
        files = material(source, names) | edition.checks
    differing = _differing(work, files)
    stale = [work / file for file in differing if file.suffix == ".py" or _names(content, file)]
    fresh = work / name
    if fresh.exists() and is_open:
        fresh = lessons.free_name(fresh, "fresh")
    elif fresh.exists():
        stale.insert(0, fresh)
    old = [lessons.set_aside(path) for path in stale]
    _add(work, files | {Path(fresh.name): content})
    return Reset(fresh, old)


def _has_own_lesson(work: Path, wanted: str) -> bool:
    """Whether the lesson is there from the course itself, beside a handout's."""
    try:
        return not any(map(_is_handout, lessons.find(work, wanted)))
    except CourseError:
        return False


def _from_handout(work: Path, wanted: str) -> tuple[str, bytes]:
    """A lesson as it was handed out. The course's own would bring the solutions."""
    spares = [path.with_suffix(".ipynb") for path in sorted(work.glob("checks/*.blank"))]
    if not spares:
        raise CourseError(
            f"{work} is a handout without spare copies. Rename your notebook, and take a fresh one "
            "from the handout as you received it."
        )
    name = lessons.choose_one(spares, wanted).name
    return name, (work / spare_copy(name)).read_bytes()


def _is_handout(lesson: Path) -> bool:
    if (lesson.parent / spare_copy(lesson.name)).exists():
        return True
    try:
        return lessons.is_handout(lessons.read(lesson))
    except (CourseError, OSError):
        return False


def _student_edition(lesson: Path, names: Collection[str]) -> _Edition:
    source = editions.source(lesson)
    notebook = editions.relinked(editions.student(source), names)
    notebook, checks = check_cells.in_files(notebook, lesson.name)
    notebook.metadata.setdefault("trackkit", {})
    noted = notebook.metadata.trackkit
    noted["edition"] = _mark(notebook)
    noted.setdefault("checks", check_cells.stamps(source))
    return _Edition(noted["edition"], lessons.encode(notebook), checks)


def _mark(notebook: NotebookNode) -> str:
    text = json.dumps([cell.source for cell in notebook.cells])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _names(lesson: bytes, file: Path) -> bool:
    """Whether a notebook's text names a file."""
    return file.as_posix().encode() in lesson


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
