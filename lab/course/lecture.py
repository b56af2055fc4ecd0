"""Lessons as a deck with live panels, through Voilà. Its template shows one slide at a time."""

import os
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from nbformat import NotebookNode, v4

from . import editions, lessons, servers
from .slides import slides

_MARK = '<div class="slide" data-kind="{}" data-lesson="{}"></div>'


def deck(chosen: Sequence[Path], further: bool) -> NotebookNode:
    """A markdown cell for each slide, and after it a code cell if it has a panel."""
    cells = []
    for lesson in chosen:
        notebook = editions.relinked(editions.source(lesson), [])
        for slide in slides(notebook, further):
            mark = _MARK.format(slide.kind, lesson.name[:2])
            heading = f"{'#' if slide.kind == 'title' else '##'} {slide.heading or lesson.stem}"
            cells.append(v4.new_markdown_cell(f"{mark}\n\n{heading}\n\n{slide.text}"))
            if slide.cells:
                call = f"deck.show({lesson.name!r}, {slide.cells!r})"
                cells.append(v4.new_code_cell(f"from trackkit_lab.kernel import deck\n{call}"))
    return v4.new_notebook(cells=cells, metadata=notebook.metadata)


def present(chosen: Sequence[Path], further: bool, options: list[str]) -> int:
    """Serve the deck until stopped. "Save" in a panel writes to the current folder."""
    lessons.require("voila", "present")
    os.environ.update(TRACKKIT_DPI="150", TRACKKIT_PICTURES=str(Path.cwd()))
    with TemporaryDirectory() as scratch:
        files = {Path("lecture.ipynb"): lessons.encode(deck(chosen, further))}
        lessons.create_all(Path(scratch), files | dict(lessons.data_files(chosen[0].parent)))
        print("Page Down or → goes on, Page Up or ← goes back, and O lists the sections.")
        return servers.voila(Path(scratch, "lecture.ipynb"), options)
