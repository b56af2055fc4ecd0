"""An instructor's copy of the course, and handouts made from it."""

from collections.abc import Callable
from pathlib import Path

from . import check_cells, editions, lessons, lint, running

Progress = Callable[[int, int, Path], None]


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
