"""A lesson as slides: those that are written in it, and its questions, panels and summary."""

import ast
import re
from collections.abc import Iterator

from nbformat import NotebookNode

from . import editions, untagged_slides
from .editions import NO_SLIDE, NOTEBOOK_ONLY, QUESTION, SLIDE, SUMMARY, has_tag
from .slide import Slide, summary_pages

_HEADING = re.compile(r"(?m)^(#{1,3}) (.*)\n?")
_NUMBER = re.compile(r"^\d+\. ")  # a deck may leave sections out, so their numbers would skip
_DRAWING = re.compile(r"(?m)^!\[.*\)$")


def slides(notebook: NotebookNode, further: bool = False) -> list[Slide]:
    """The slides of a lesson's main path, and of its optional part if that is asked for."""
    if not editions.is_tagged(notebook):
        return untagged_slides.slides(notebook, further)
    cells = notebook.cells if further else editions.main_path(notebook)
    return [_title(cells), *_tagged_slides(cells)]


def _title(cells: list[NotebookNode]) -> Slide:
    """The lesson's heading, above the first drawing of its cell unless a slide shows that."""
    for cell in cells:
        heading = _HEADING.search(cell.source)
        if cell.cell_type == "markdown" and heading:
            on_slides = "\n".join(cell.source for cell in cells if has_tag(cell, SLIDE))
            drawings = [
                line for line in _DRAWING.findall(cell.source) if _file(line) not in on_slides
            ]
            return Slide("title", heading[2], drawings[0] if drawings else "")
    return Slide("title", "")


def _file(drawing: str) -> str:
    return drawing.rpartition("](")[2]


def _tagged_slides(cells: list[NotebookNode]) -> Iterator[Slide]:
    section = ""
    code: list[str] = []  # what has to run between the last panel and the next
    for cell in cells:
        if cell.cell_type == "code" and editions.role(cell) != editions.TESTS:
            code.append(cell.source)
        if cell.cell_type == "markdown" and not has_tag(cell, SLIDE):
            headings = [text for level, text in _HEADING.findall(cell.source) if level == "##"]
            section = headings[-1] if headings else section
        if has_tag(cell, NOTEBOOK_ONLY) or has_tag(cell, NO_SLIDE):
            continue
        if editions.shows_panel(cell):
            yield Slide("panel", _panel_title(cell) or section, "", tuple(code), section)
            code = []
        elif has_tag(cell, SLIDE):
            heading = _HEADING.match(cell.source)
            text = cell.source[heading.end() :] if heading else cell.source
            yield Slide("written", heading[2] if heading else section, text.strip(), (), section)
        elif has_tag(cell, QUESTION):
            yield Slide("question", _NUMBER.sub("", section), cell.source, (), section)
        elif has_tag(cell, SUMMARY):
            for page in summary_pages(_HEADING.sub("", cell.source).strip()):
                yield Slide("remember", section, page, (), section)


def _panel_title(cell: NotebookNode) -> str:
    """The ``title`` that the cell gives to ``try_this``, if it is plain text."""
    try:
        nodes = list(ast.walk(ast.parse(cell.source)))
    except SyntaxError:  # the cell holds one of IPython's magics
        return ""
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    keywords = [k for c in calls if getattr(c.func, "attr", "") == "try_this" for k in c.keywords]
    titles = [k.value for k in keywords if k.arg == "title"]
    return next((str(title.value) for title in titles if isinstance(title, ast.Constant)), "")
