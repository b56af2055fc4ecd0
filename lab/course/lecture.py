"""Lessons as a deck with live panels, through Voilà. Its template shows one slide at a time."""

import os
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from nbformat import NotebookNode, v4

from . import editions, lessons, servers
from .slide import Slide
from .slides import slides

_MARK = '<div class="slide" data-kind="{}" data-lesson="{}" data-section="{}"></div>'
_PAUSE = '<div class="pause"></div>'


def deck(chosen: Sequence[Path], further: bool) -> NotebookNode:
    """A markdown cell for each slide and each pause in it, and a code cell for each panel."""
    cells = []
    for lesson in chosen:
        notebook = editions.relinked(editions.source(lesson), [])
        _inline_attachments(notebook)
        for slide in slides(notebook, further):
            cells += _cells(slide, lesson)
    return v4.new_notebook(cells=cells, metadata=notebook.metadata)


def _cells(slide: Slide, lesson: Path) -> list[NotebookNode]:
    heading = slide.heading or lesson.stem
    section = re.sub(r"[$\\*`]", "", slide.section or heading)
    mark = _MARK.format(slide.kind, lesson.name[:2], escape(section))
    level = "#" if slide.kind == "title" else "##"
    first, *later = slide.pieces()
    cells = [v4.new_markdown_cell(f"{mark}\n\n{level} {heading}\n\n{first}")]
    cells += [v4.new_markdown_cell(f"{_PAUSE}\n\n{piece}") for piece in later]
    if slide.cells:
        call = f"deck.show({lesson.name!r}, {slide.cells!r})"
        cells.append(v4.new_code_cell(f"from trackkit_lab.kernel import deck\n{call}"))
    return cells


def _inline_attachments(notebook: NotebookNode) -> None:
    """Write each pasted image into its link, since a slide is cut loose from its cell."""
    for cell in notebook.cells:
        for name, versions in cell.get("attachments", {}).items():
            kind, data = next(iter(versions.items()))
            address = f"data:{kind};base64,{''.join(data.split())}"
            for written in (name, quote(name)):
                cell.source = cell.source.replace(f"attachment:{written}", address)
        cell.source = re.sub(r"!\[([^\]]*)\]\(attachment:[^)]*\)", r"\1", cell.source)


def present(chosen: Sequence[Path], further: bool, options: list[str]) -> int:
    """Serve the deck until stopped. "Save" in a panel writes to the current folder."""
    lessons.require("voila", "present")
    os.environ.update(TRACKKIT_DPI="150", TRACKKIT_PICTURES=str(Path.cwd()))
    with TemporaryDirectory() as scratch:
        files = {Path("lecture.ipynb"): lessons.encode(deck(chosen, further))}
        lessons.create_all(Path(scratch), files | dict(lessons.data_files(chosen[0].parent)))
        print("Page Down or → goes on, Page Up or ← goes back, and O lists the sections.")
        return servers.voila(Path(scratch, "lecture.ipynb"), options)
