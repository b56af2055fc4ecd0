"""A lesson as a page of the book: the student's text, with the outputs of a run."""

import re
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from nbformat import NotebookNode

from .. import editions
from . import exercises, panels

_PIECES = (
    "From here on, your code gets your own functions once they have passed their checks, and else "
    "the worked ones. The outputs on this page were made with the worked ones."
)


class Lesson(NamedTuple):
    """What a page is made from. ``ran`` and ``panels`` go by the id of a cell."""

    source: NotebookNode
    student: NotebookNode
    ran: Mapping[str, NotebookNode]
    panels: Mapping[str, Sequence[panels.Described]]
    answers: Sequence[exercises.Answer]


def page(lesson: Lesson, data: Mapping[str, Any]) -> str:
    """MyST markdown. ``data`` is for the scripts of its exercises."""
    parts = list(_parts(lesson))
    if lesson.answers:
        parts += ["## Your work", raw(exercises.CLOSING + exercises.as_data("lesson", data))]
    return "\n\n".join(parts)


def raw(html: str) -> str:
    """HTML, as a part of a page."""
    return _fenced("{raw} html", html)


def _parts(lesson: Lesson) -> Iterator[str]:
    answers = {answer.id: answer for answer in lesson.answers}
    roles = {cell.id: editions.role(cell) for cell in lesson.source.cells}
    numbers: list[str] = []  # the right ones, for the latest answer
    for cell in lesson.student.cells:
        if editions.has_tag(cell, editions.NOTEBOOK_ONLY):
            continue
        if cell.id in answers:
            numbers = answers[cell.id].numbers
            yield raw(exercises.editor(cell, answers[cell.id]))
        elif cell.cell_type == "markdown":
            yield _markdown(cell, numbers if roles[cell.id] == editions.DISCUSSION else [])
        elif cell.cell_type == "code" and not cell.source.startswith("lab.summary("):
            outputs = [] if roles[cell.id] else lesson.ran[cell.id].outputs
            yield from _code(cell, outputs, lesson.panels.get(cell.id, []))


def _code(
    cell: NotebookNode, outputs: Sequence[NotebookNode], own: Sequence[panels.Described]
) -> Iterator[str]:
    code = _fenced("python", cell.source)
    is_folded = cell.metadata.get("jupyter", {}).get("source_hidden")
    if own and (is_folded or cell.source.startswith(("lab.Panel", "lab.Study"))):
        yield f"<details><summary>This panel's code</summary>\n\n{code}\n\n</details>"
    elif not is_folded:
        yield code
    if exercises.lends_pieces(cell):  # its notice would say whose they were in the build
        outputs = [out for out in outputs if "trackkit-" not in _data(out).get("text/html", "")]
        yield raw(f'<p class="trackkit-open">{_PIECES}</p>')
    yield from filter(None, map(_output, outputs))
    yield from (raw(panels.figure(panel)) for panel in own)


def _markdown(cell: NotebookNode, numbers: Sequence[str]) -> str:
    """Jupyter keeps capitals in anchors, and lets a cell hold images."""
    text = re.sub(r"(\]\([\w.-]*#)([^)]*)", lambda m: m[1] + _anchor(m[2]), cell.source)
    for name, forms in cell.get("attachments", {}).items():
        kind, data = next(iter(forms.items()))
        text = text.replace(f"attachment:{name}", f"data:{kind};base64,{data}")
    if numbers:
        result = f"<p>The answer is <b>{escape(' and '.join(numbers))}</b>.</p>"
        text = text.replace("</summary>", f"</summary>{result}", 1)
    return text


def _anchor(text: str) -> str:
    return re.sub(r"[^\w-]", "", text).lower()


def _data(output: NotebookNode) -> Mapping[str, str]:
    return output.get("data", {"text/plain": output.get("text", "")})


def _output(output: NotebookNode) -> str:
    data = _data(output)
    html = data.get("text/html", "")
    text = data.get("text/plain", "")
    if "application/vnd.jupyter.widget-view+json" in data or "trackkit-still" in html:
        return ""  # a panel gets its frames instead
    if "image/png" in data:
        html = f'<img src="data:image/png;base64,{data["image/png"]}" alt="{escape(text)}">'
    elif "text/latex" in data:
        return _fenced("{math}", data["text/latex"].strip("$ \n").removeprefix(r"\displaystyle"))
    elif "text/markdown" in data:
        return data["text/markdown"]
    return raw(html or f'<pre class="output">{escape(text)}</pre>')


def _fenced(kind: str, text: str) -> str:
    return f"`````{kind}\n{text}\n`````"
