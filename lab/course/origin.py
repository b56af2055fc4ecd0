"""What an instructor's copy held when it was made, so that their edits can be told from ours.

A record is a zip. It holds lessons, modules and pages whole, and a digest of every other file.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from . import lessons
from .lessons import CourseError

# A copy of a copy has two origins: the course that it was taken from, and the installed course
# that the first copy came from. An update is measured against the one that it comes from.
INSTALLED = Path(".trackkit", "installed.zip")
OTHER = Path(".trackkit", "other.zip")
# Version 0.1.0 kept no record. This is `encode` of what its `trackkit copy` wrote.
_FIRST_RELEASE = lessons.ASSETS / "release-0.1.0.zip"
_DIGESTS = "digests.json"
_WHOLE = (".ipynb", ".py", ".md")


class Origin(NamedTuple):
    """The digest of each file, and the content of those that can be merged."""

    digests: dict[Path, str]
    contents: dict[Path, bytes]
    is_recorded: bool = True  # else it is a guess


def of(files: Mapping[Path, bytes]) -> Origin:
    """The origin of a copy that consists of these files."""
    digests = {name: digest(content) for name, content in files.items()}
    contents = {name: content for name, content in files.items() if name.suffix in _WHOLE}
    return Origin(digests, contents)


def digest(content: bytes) -> str:
    """A file's mark. Git on Windows changes the ends of lines, and that is no edit."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def encode(origin: Origin) -> bytes:
    """A record as the content of its file. The same record always gives the same bytes."""
    digests = {name.as_posix(): mark for name, mark in origin.digests.items()}
    members = {name.as_posix(): content for name, content in origin.contents.items()}
    members[_DIGESTS] = json.dumps(digests, indent=0, sort_keys=True).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in sorted(members.items()):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def find(folder: Path, source: Path | None) -> Origin:
    """What the copy in ``folder`` last took from ``source``; without a record, a guess."""
    for record in [INSTALLED] if source is None else [OTHER, INSTALLED]:
        if (folder / record).is_file():
            return _read(folder / record)
    return first_release()


def first_release() -> Origin:
    """The course of version 0.1.0."""
    return _read(_FIRST_RELEASE)._replace(is_recorded=False)


def records(origin: Origin, source: Path | None) -> dict[Path, bytes]:
    """The files that a copy keeps when it has taken ``origin`` from ``source``."""
    if source is None:
        return {INSTALLED: encode(origin)}
    files = {OTHER: encode(origin)}
    if (source / INSTALLED).is_file():
        files[INSTALLED] = (source / INSTALLED).read_bytes()
    return files


def _read(path: Path) -> Origin:
    try:
        with zipfile.ZipFile(path) as archive:
            digests = json.loads(archive.read(_DIGESTS))
            names = [name for name in archive.namelist() if name != _DIGESTS]
            contents = {Path(name): archive.read(name) for name in names}
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise CourseError(
            f"{path} is damaged. Restore it, or delete it to go on without a record of the origin."
        ) from None
    return Origin({Path(name): mark for name, mark in digests.items()}, contents)
