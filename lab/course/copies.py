"""An instructor's copy of the course."""

import re
from pathlib import Path

from . import editions, lessons, origin

_PICTURES = Path(__file__).parents[1] / "pictures"
_IMPORT_OF_PICTURES = re.compile(r"(?m)^from trackkit_lab\.pictures\b")


def copy(folder: Path, source: Path | None = None) -> None:
    """Write a copy, with the record of its origin that `trackkit update` needs."""
    contents = files(source)
    lessons.create_all(folder, contents | origin.records(origin.of(contents), source))


def files(source: Path | None = None) -> dict[Path, bytes]:
    """The lessons with their solutions, their files, and the code of their pictures."""
    contents = dict(lessons.data_files(source))
    uses_our_pictures = False
    for path in lessons.find(source):
        notebook = editions.source(path)
        for cell in notebook.cells:
            if cell.cell_type == "code" and _IMPORT_OF_PICTURES.search(cell.source):
                cell.source = _IMPORT_OF_PICTURES.sub("from pictures", cell.source)
                uses_our_pictures = True
        contents[Path(path.name)] = lessons.encode(notebook)
    if uses_our_pictures:
        for module in sorted(_PICTURES.glob("*.py")):
            contents.setdefault(Path("pictures", module.name), _outside_the_package(module))
    return contents


def tidy(folder: Path) -> list[Path]:
    """Put each source in the form of `editions.tidy`, and return those that changed.

    A notebook without solution markers may be a student's, and is left alone.
    """
    changed = []
    for path in lessons.find(folder):
        notebook = editions.source(path)
        is_source = any(editions.role(cell) for cell in notebook.cells)
        if is_source and notebook != lessons.read(path):
            lessons.replace(path, lessons.encode(notebook))
            changed.append(path)
    return changed


def _outside_the_package(module: Path) -> bytes:
    """A module's code, with what it imports from the rest of `trackkit_lab` named in full."""
    code = module.read_text(encoding="utf-8")
    code = re.sub(r"(?m)^(\s*from )\.\. ", r"\1trackkit_lab ", code)
    code = re.sub(r"(?m)^(\s*from )\.\.", r"\1trackkit_lab.", code)
    return code.encode()
