"""An instructor's copy of the course, and handouts made from it."""

import re
from collections.abc import Callable
from pathlib import Path

from . import check_cells, editions, lessons, lint, running

Progress = Callable[[int, int, Path], None]

_PICTURES = Path(__file__).parents[1] / "pictures"


def copy(folder: Path, source: Path | None = None) -> None:
    """Write the lessons with their solutions, their files, and the code of their pictures."""
    files, installed = dict(lessons.data_files(source)), False
    for path in lessons.find(source):
        notebook = editions.source(path)
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            cell.source, count = re.subn(
                r"(?m)^from trackkit_lab\.pictures\b", "from pictures", cell.source
            )
            installed |= count > 0
        files[Path(path.name)] = lessons.encode(notebook)
    for module in _PICTURES.glob("*.py") if installed else []:
        code = module.read_text(encoding="utf-8")
        code = re.sub(r"(?m)^(\s*from )\.\. ", r"\1trackkit_lab ", code)
        code = re.sub(r"(?m)^(\s*from )\.\.", r"\1trackkit_lab.", code)
        files.setdefault(Path("pictures", module.name), code.encode())
    lessons.create_all(folder, files)


def tidy(folder: Path) -> list[Path]:
    """Put each source in the form of `editions.tidy`, and return those that changed.

    A notebook without solution markers may be a student's, and is left alone.
    """
    changed = []
    for path in lessons.find(folder):
        notebook = editions.source(path)
        is_source = any(editions.role(cell) for cell in notebook.cells)
        if is_source and notebook != lessons.read(path):
            draft = path.with_name(f".{path.name}.tidy")
            draft.write_bytes(lessons.encode(notebook))
            changed.append(draft.replace(path))
    return changed


def handout(
    folder: Path,
    source: Path | None,
    wanted: str | None,
    seed: str,
    for_nbgrader: bool,
    progress: Progress,
) -> list[str]:
    """Write lessons whose checks are data, with numbers drawn from ``seed``.

    Solutions and hidden tests are left out, or kept for nbgrader to take out. Discussions are left
    out. Returns the slips that were no reason to refuse.
    """
    chosen, files = lessons.find(source, wanted), dict(lessons.data_files(source))
    names = [path.name for path in chosen]
    lessons.refuse_existing(folder, [*map(Path, names), *files])
    remarks = lint.refuse_grave(chosen) + lint.in_folder(source)
    for page in [name for name in files if name.suffix == ".md"]:
        text = files[page].decode(errors="surrogateescape")
        files[page] = editions.relinked_text(text, names).encode(errors="surrogateescape")
    for number, lesson in enumerate(chosen, 1):
        progress(number, len(chosen), lesson)
        notebook = editions.source(lesson)
        notebook = check_cells.with_data(notebook, running.checks_as_data(notebook, lesson, seed))
        notebook, loaded = check_cells.stowed(editions.relinked(notebook, names), lesson.name)
        if for_nbgrader:
            notebook = editions.for_nbgrader(notebook)
        else:
            notebook = editions.student(notebook, solutions=False)
        notebook.metadata["trackkit"] = {"seed": seed}
        files |= loaded | {Path(lesson.name): lessons.encode(notebook)}
    lessons.create_all(folder, files)
    return remarks
