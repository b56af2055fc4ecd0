"""Taking a newer edition into an instructor's copy. Every edit and deletion of theirs stays."""

import difflib
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from . import copies, editions, lessons, merging, needs, origin
from .lessons import CourseError
from .merging import Cause, Conflict
from .origin import Origin


@dataclass
class Plan:
    """What an update does to a copy."""

    edition: dict[Path, bytes]  # the new course
    unmerged: list[Path] = field(default_factory=list)  # its files that have no known origin
    written: dict[Path, bytes] = field(default_factory=dict)
    removed: list[Path] = field(default_factory=list)
    conflicts: list[Conflict] = field(default_factory=list)
    has_record: bool = True

    @property
    def is_empty(self) -> bool:
        return not (self.written or self.removed or self.conflicts)


def plan(folder: Path, source: Path | None) -> Plan:
    """Work out the update of the copy in ``folder``, and write nothing."""
    if folder.resolve() == lessons.source_folder(source).resolve():
        raise CourseError(f"{folder} is the new edition itself. Name your copy of it.")
    theirs = {Path(path.name): editions.source(path) for path in lessons.find(folder)}
    if any(map(lessons.is_for_students, theirs.values())):
        raise CourseError(
            f"{folder} is a work folder or a handout, and `update` is for a course that "
            "`trackkit copy` wrote. For the new version of a lesson, use `trackkit reset`."
        )
    old = origin.find(folder, source)
    result = Plan(copies.files(source), has_record=old.is_recorded)
    for name in result.edition:
        if name.suffix == ".ipynb":
            _plan_lesson(result, name, old, theirs)
        else:
            _plan_file(result, name, old, folder)
    _plan_removals(result, old, folder, theirs)
    return result


def carry_out(update: Plan, folder: Path, source: Path | None) -> Path | None:
    """Keep the copy as it is in a new folder inside it, and then change it. Returns that folder."""
    backup = None
    if not update.is_empty:
        backups = (folder / f"update-{number}" for number in count(1))
        backup = next(path for path in backups if not path.exists())
        names = [Path(path.name) for path in lessons.find(folder)] + lessons.material(folder)
        names += [name for name in (origin.INSTALLED, origin.OTHER) if (folder / name).is_file()]
        kept = {"before" / name: (folder / name).read_bytes() for name in names}
        if update.conflicts:
            kept |= {"new" / name: content for name, content in update.edition.items()}
            kept[Path("conflicts.md")] = _report(update.conflicts).encode()
        lessons.create_all(backup, kept)
    for name, content in update.written.items():
        lessons.replace(folder / name, content)
    for name in update.removed:
        (folder / name).unlink()
    # The record comes last, so an interrupted update can be run again.
    taken = {name: data for name, data in update.edition.items() if name not in update.unmerged}
    for name, content in origin.records(origin.of(taken), source).items():
        lessons.replace(folder / name, content)
    return backup


def _plan_lesson(update: Plan, name: Path, old: Origin, theirs: dict[Path, NotebookNode]) -> None:
    new = lessons.decode(update.edition[name], name.name)
    if name not in old.contents:
        if name not in theirs:
            update.written[name] = update.edition[name]
        elif theirs[name].cells != new.cells:
            _leave(update, name, name)
        return
    before = lessons.decode(old.contents[name], name.name)
    own_name = _their_name(name, before, theirs)
    if own_name is None:  # they have cut this lesson
        return
    own = theirs[own_name]
    if own.cells == new.cells:
        return
    if not old.is_recorded and not _comes_from(own, before):
        _leave(update, name, own_name)
        return
    merged, conflicts = merging.lesson(own_name.name, before, own, new)
    update.conflicts += conflicts
    merged = editions.tidy(merged)
    if merged != own:
        nbformat.validate(merged)
        update.written[own_name] = lessons.encode(merged)


def _their_name(name: Path, old: NotebookNode, theirs: dict[Path, NotebookNode]) -> Path | None:
    """What the instructor calls a lesson. One that they have renamed is known by its cells' ids."""
    if name in theirs:
        return name
    ids = {cell.id for cell in old.cells}
    for own_name, notebook in theirs.items():
        if 2 * sum(cell.id in ids for cell in notebook.cells) > len(notebook.cells):
            return own_name
    return None


def _comes_from(theirs: NotebookNode, old: NotebookNode) -> bool:
    """Whether most of their cells are, letter for letter, those of the edition that we guess."""
    known = {(cell.id, cell.source) for cell in old.cells}
    return 2 * sum((cell.id, cell.source) in known for cell in theirs.cells) > len(theirs.cells)


def _leave(update: Plan, name: Path, own_name: Path) -> None:
    update.unmerged.append(name)
    update.conflicts.append(Conflict(own_name.as_posix(), Cause.UNKNOWN_ORIGIN))


def _plan_file(update: Plan, name: Path, old: Origin, folder: Path) -> None:
    new = update.edition[name]
    before = old.digests.get(name)
    if not (folder / name).exists():
        if before is None:  # else they have deleted it
            update.written[name] = new
        return
    own = (folder / name).read_bytes()
    if origin.digest(new) in (before, origin.digest(own)):
        return
    if origin.digest(own) == before:
        update.written[name] = new
    elif before is None:
        _leave(update, name, name)
    elif name not in old.contents:
        update.conflicts.append(Conflict(name.as_posix(), Cause.BOTH_CHANGED))
    else:
        texts = [_text(content) for content in (old.contents[name], own, new)]
        merged = merging.lines(*texts)
        if merged is None:
            update.conflicts.append(Conflict(name.as_posix(), Cause.BOTH_CHANGED, *texts[1:]))
        else:
            update.written[name] = merged.encode(errors="surrogateescape")


def _plan_removals(
    update: Plan, old: Origin, folder: Path, theirs: dict[Path, NotebookNode]
) -> None:
    """A file that the new edition lacks goes, unless they have changed it or still use it."""
    files = dict(lessons.data_files(folder))
    notebooks = dict(theirs)
    for name, content in update.written.items():
        if name.suffix == ".ipynb":
            notebooks[name] = lessons.decode(content, name.name)
        else:
            files[name] = content
    used = needs.used([cell for lesson in notebooks.values() for cell in lesson.cells], files)
    for name in sorted(files.keys() - update.edition.keys() - used.keys()):
        if old.digests.get(name) == origin.digest(files[name]):
            update.removed.append(name)


def _text(content: bytes) -> str:
    return content.decode(errors="surrogateescape").replace("\r\n", "\n")


def _report(conflicts: list[Conflict]) -> str:
    parts = [
        "# What the update did not take",
        "Each of these is as you had it. Lines with `-` are yours, and those with `+` are the new "
        "edition's. All of that edition is in `new/`, and your course as it was is in `before/`.",
    ]
    for place, cause, theirs, new in conflicts:
        parts += [f"## {place}", f"Not taken: {cause.value}."]
        changes = list(difflib.unified_diff(theirs.splitlines(), new.splitlines(), lineterm=""))
        if changes:
            parts.append("\n".join(["````diff", *changes[2:], "````"]))
    return "\n\n".join(parts).encode(errors="replace").decode() + "\n"
