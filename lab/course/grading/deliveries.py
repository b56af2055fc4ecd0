"""Whose each file is, in what a platform or a class delivers. Zips are read, and never unpacked."""

import io
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..lessons import CourseError

LIMIT_MB = 100  # of one student's zip when unpacked, and of what is read of one student's files
_NESTED_ZIPS = 3
_UNREADABLE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)
_UTF8_NAME = 0x800  # the bit by which a zip says that a name is UTF-8
_NOT_WORK = ("__MACOSX", "__pycache__", "site-packages", "Thumbs.db", "desktop.ini")

# Moodle writes NAME_ID_assignsubmission_file_ before a file's name, or as a folder's. Canvas writes
# NAME_LATE_ID_FILEID_, with LATE only if it is, and anon_CODE for NAME_ID if marking is anonymous.
# nbgrader's exchange has folders NAME+ASSIGNMENT+TIME.
_CANVAS_FILE = r"_(?:\d{3,}_(?P<rest>.+)|text\.html|link\.html)"
_PLATFORMS = [
    re.compile(r"(?P<name>.+?)(?:_(?P<id>\d+))?_assignsubmission_[a-z]+_?(?P<rest>.*)"),
    re.compile(rf"(?P<late>LATE_)?(?P<name>anon_[A-Za-z0-9]+){_CANVAS_FILE}"),
    re.compile(rf"(?P<name>.+?)(?P<late>_LATE|_late)?_(?P<id>\d+){_CANVAS_FILE}"),
    re.compile(r"(?P<name>[^+]+)\+[^+]+\+\d{4}-\d\d-\d\d .*"),
]
_COPY_MARK = re.compile(r"(?i)^copy of |( ?\(\d+\)|-copy\d+| - copy| copy( \d+)?)+$")


class File(NamedTuple):
    """A file in a folder or in a zip, by the parts of its path."""

    parts: tuple[str, ...]
    size: int
    read: Callable[[], bytes]
    on_disk: Path | None = None  # None inside a zip

    @property
    def path(self) -> str:
        return "/".join(self.parts)

    @property
    def is_zip(self) -> bool:
        return self.path.lower().endswith(".zip")

    @property
    def is_notebook(self) -> bool:
        """Some browsers add a suffix to what they download."""
        return self.path.lower().endswith((".ipynb", ".ipynb.json", ".ipynb.txt"))


class Owner(NamedTuple):
    """A student's name as delivered, and their number on the platform, if it gives one."""

    name: str
    number: str = ""


@dataclass
class Delivery:
    """One student's notebooks and modules, by their paths, and what was odd about the files."""

    files: dict[str, bytes] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    bytes_read: int = 0


def collect(place: Path, stems: Collection[str]) -> tuple[dict[Owner, Delivery], list[str]]:
    """What each student has in a folder or a zip, and the files that are nobody's.

    ``stems`` are the lessons' names, which a file's name may hold beside the student's.
    """
    deliveries: dict[Owner, Delivery] = {}
    loose: list[File] = []
    for entry, files in _entries(_files_at(place), place.stem).items():
        match = _platform_match(entry)
        is_folder = not files or len(files[0].parts) > 1
        if match is not None:
            owner = Owner(match["name"], match.groupdict().get("id") or "")
            files = [_without_prefix(file, match) for file in files]
        elif is_folder:
            owner = Owner(entry)
        elif files[0].is_zip or files[0].is_notebook:
            owner = Owner(_name_in(entry, stems))
        else:
            loose += files
            continue
        delivery = deliveries.setdefault(owner, Delivery())
        if match is not None and match.groupdict().get("late"):
            delivery.flags.append("was handed in late, says Canvas")
        _take(files, delivery, _NESTED_ZIPS)
    return deliveries, [file.path for file in loose]


def _files_at(place: Path) -> list[File]:
    if place.is_dir():
        return list(_in_folder(place))
    if not zipfile.is_zipfile(place):
        raise CourseError(f"{place} is no folder and no zip. Name what holds the submissions.")
    try:
        return _in_zip(zipfile.ZipFile(place))
    except _UNREADABLE as error:
        raise CourseError(f"{place} cannot be read: {error}. Download it again.") from None


def _in_folder(folder: Path) -> Iterator[File]:
    for entry in sorted(folder.iterdir()):
        if not _may_be_work(entry.name):
            continue
        paths = [entry]
        if entry.is_dir():
            # An empty folder is a student too, so each has one entry that is never read.
            yield File((_composed(entry.name), ""), 0, bytes)
            paths = sorted(_walk(entry))
        for path in filter(Path.is_file, paths):
            parts = tuple(map(_composed, path.relative_to(folder).parts))
            yield File(parts, path.stat().st_size, path.read_bytes, path)


def _walk(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = filter(_may_be_work, folders)
        yield from (Path(parent, name) for name in names if _may_be_work(name))


def _in_zip(archive: zipfile.ZipFile) -> list[File]:
    files = []
    for member in archive.infolist():
        parts = [part for part in re.split(r"[/\\]", _name_of(member)) if part.strip(".")]
        if parts and all(map(_may_be_work, parts)) and not member.is_dir():
            files.append(File(tuple(parts), member.file_size, partial(_member, archive, member)))
    return sorted(files, key=lambda file: file.parts)


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more than the size that the zip states, so that a false one cannot fill the memory."""
    with archive.open(member) as file:
        return file.read(member.file_size)


def _name_of(member: zipfile.ZipInfo) -> str:
    """macOS writes names in UTF-8 without saying so."""
    if not member.flag_bits & _UTF8_NAME:
        try:
            return _composed(member.filename.encode("cp437").decode())
        except UnicodeError:
            pass
    return _composed(member.filename)


def _composed(name: str) -> str:
    """macOS keeps a letter and its accent apart."""
    return unicodedata.normalize("NFC", name)


def _may_be_work(name: str) -> bool:
    return not name.startswith(".") and name not in _NOT_WORK


def _entries(files: list[File], wrapper: str) -> dict[str, list[File]]:
    """The files by the first part of their paths, below any folder or zip that holds a class."""
    entries: dict[str, list[File]] = {}
    for file in files:
        entries.setdefault(file.parts[0], []).append(file)
    for entry, own in list(entries.items()):
        if _platform_match(entry):
            continue
        inside = _one_level_down(own)
        is_download = bool(inside) and all(_platform_match(file.parts[0]) for file in inside)
        wraps_all = len(entries) == 1 and Path(entry).stem in (wrapper, "submitted", "submissions")
        if is_download or (inside and wraps_all):
            del entries[entry]
            for name, more in _entries(inside, "").items():
                entries.setdefault(name, []).extend(more)
    return entries


def _one_level_down(files: list[File]) -> list[File]:
    """What a folder or a zip holds, or nothing if the files are neither."""
    first = files[0]
    if len(first.parts) > 1:
        return [file._replace(parts=file.parts[1:]) for file in files if file.parts[-1]]
    if first.is_zip and (first.on_disk or first.size <= LIMIT_MB * 10**6):
        with suppress(*_UNREADABLE):  # `_take` flags it
            return _in_zip(_opened(first))
    return []


def _opened(file: File) -> zipfile.ZipFile:
    return zipfile.ZipFile(file.on_disk or io.BytesIO(file.read()))


def _platform_match(entry: str) -> re.Match[str] | None:
    matches = (pattern.fullmatch(entry) for pattern in _PLATFORMS)
    return next(filter(None, matches), None)


def _without_prefix(file: File, match: re.Match[str]) -> File:
    """A file under the name that the student gave it."""
    own_name = match.groupdict().get("rest")
    parts = (own_name, *file.parts[1:]) if own_name else file.parts[1:]
    return file._replace(parts=parts or file.parts)


def _name_in(file_name: str, stems: Collection[str]) -> str:
    """The student in ``Ada_01-flea (1).ipynb``, ``01-flea_Ada.ipynb`` or ``Ada.zip``."""
    stem = _COPY_MARK.sub("", re.sub(r"(?i)\.(zip|ipynb(\.json|\.txt)?)$", "", file_name))
    for lesson in sorted(stems, key=len, reverse=True):
        before, found, after = stem.partition(lesson)
        if found:
            return before.strip(" _-.") or after.strip(" _-.") or file_name
    return stem or file_name


def _take(files: list[File], delivery: Delivery, depth: int) -> None:
    """Read the notebooks and modules, also those in zips. The small ones come first."""
    for file in sorted(files, key=lambda file: file.size):
        if not (file.is_notebook or file.is_zip or file.path.endswith(".py")):
            continue
        size = 0 if file.is_zip and file.on_disk else file.size  # such a zip is read in place
        if delivery.bytes_read + size > LIMIT_MB * 10**6:
            delivery.flags.append(f"{file.path} is not read: it passes the limit of {LIMIT_MB} MB")
            continue
        delivery.bytes_read += size
        try:
            if file.is_zip:
                _take_zip(file, delivery, depth)
            else:
                _keep(file, delivery)
        except _UNREADABLE as error:
            delivery.flags.append(f"{file.path} cannot be read: {error}")


def _keep(file: File, delivery: Delivery) -> None:
    path = file.path
    while path in delivery.files:  # a platform may deliver two files of one name
        path = f"again/{path}"
    delivery.files[path] = file.read()


def _take_zip(file: File, delivery: Delivery, depth: int) -> None:
    if depth == 0:
        delivery.flags.append(f"{file.path} is not read: it lies inside {_NESTED_ZIPS} other zips")
        return
    archive = _opened(file)
    megabytes = sum(member.file_size for member in archive.infolist()) / 10**6
    if megabytes > LIMIT_MB:
        delivery.flags.append(f"{file.path} holds {megabytes:.0f} MB; the limit is {LIMIT_MB} MB")
    inside = [inner._replace(parts=file.parts + inner.parts) for inner in _in_zip(archive)]
    _take(inside, delivery, depth - 1)
