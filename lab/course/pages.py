"""A lesson as a page of the book: the student's text, with the outputs of a solved run."""

import json
import re
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

from nbformat import NotebookNode

from . import editions
from .typesetting import with_formulae

_ONE_AT_A_TIME = "Here one control moves at a time, and the others go back. In JupyterLab, all do."
_STUDY = "This study is shown at its first settings. In JupyterLab you can run it with others."


def page(notebook: NotebookNode, solved: NotebookNode, panels: Sequence[dict[str, Any]]) -> str:
    """MyST markdown. ``panels`` are as `trackkit_lab.kernel.book` describes them."""
    ran = {cell.id: cell for cell in solved.cells}
    return "\n\n".join(
        part
        for cell in editions.student(notebook).cells
        for part in _parts(cell, ran[cell.id], panels)
    )


def _parts(
    cell: NotebookNode, ran: NotebookNode, panels: Sequence[dict[str, Any]]
) -> Iterator[str]:
    if cell.cell_type == "markdown":
        yield _markdown(cell)
    if cell.cell_type != "code" or cell.source == "lab.summary()":
        return
    code = _fenced("python", cell.source)
    own = [panel for panel in panels if panel["cell"] == ran.execution_count]
    if own and cell.source.startswith(("lab.Panel", "lab.Study")):
        yield f"<details><summary>This panel's code</summary>\n\n{code}\n\n</details>"
    elif not cell.metadata.get("jupyter", {}).get("source_hidden"):
        yield code
    if editions.role(ran) is None:
        yield from filter(None, map(_output, ran.outputs))
    yield from (_fenced("{raw} html", _panel(panel)) for panel in own)


def _markdown(cell: NotebookNode) -> str:
    """Jupyter keeps capitals in anchors, and lets a cell hold images."""
    text = re.sub(r"(\]\([\w.-]*#)([^)]*)", lambda m: m[1] + _anchor(m[2]), cell.source)
    for name, forms in cell.get("attachments", {}).items():
        kind, data = next(iter(forms.items()))
        text = text.replace(f"attachment:{name}", f"data:{kind};base64,{data}")
    return text


def _anchor(text: str) -> str:
    return re.sub(r"[^\w-]", "", text).lower()


def _output(output: NotebookNode) -> str:
    data = output.get("data", {"text/plain": output.get("text", "")})
    html, text = data.get("text/html", ""), data.get("text/plain", "")
    # A panel gets its frames instead, and nothing in a book is the reader's own piece.
    if "application/vnd.jupyter.widget-view+json" in data or re.search(
        "trackkit-still|is your own", html
    ):
        return ""
    if "image/png" in data:
        html = f'<img src="data:image/png;base64,{data["image/png"]}" alt="{escape(text)}">'
    elif "text/latex" in data:
        return _fenced("{math}", data["text/latex"].strip("$ \n").removeprefix(r"\displaystyle"))
    elif "text/markdown" in data:
        return data["text/markdown"]
    return _fenced("{raw} html", html or f'<pre class="output">{escape(text)}</pre>')


def _panel(panel: dict[str, Any]) -> str:
    """The first frame and the controls. book.js brings the other frames when they are asked for."""
    picture, readout = panel["frames"][",".join(map(str, panel["start"]))]
    controls = "".join(map(_control, panel["controls"], panel["start"]))
    note = _STUDY if panel["study"] else "" if panel["every"] else _ONE_AT_A_TIME
    data = json.dumps(
        {name: panel[name] for name in ("every", "rest", "frames")}, ensure_ascii=False
    )
    return (
        f'<figure class="panel" data-panel="{escape(data)}">'
        f'<form autocomplete="off">{controls}</form>'
        f'<img src="frames/{picture}" alt="{escape(panel["description"])}" loading="lazy" '
        f'width="900" height="{900 * panel["height"]:.0f}">'
        f"<figcaption><output>{escape(readout)}</output><small>{note}</small></figcaption></figure>"
    )


def _control(control: dict[str, Any], start: int) -> str:
    names = [escape(name) for name in control["steps"]]
    if control["slider"]:
        field = (
            f'<input type="range" max="{len(names) - 1}" value="{start}" '
            f'data-steps="{"|".join(names)}"><b>{names[start]}</b>'
        )
    else:
        options = (f"<option{' selected' * (k == start)}>{n}</option>" for k, n in enumerate(names))
        field = f"<select>{''.join(options)}</select>"
    return f"<label><span>{with_formulae(control['label'])}</span>{field}</label>"


def _fenced(kind: str, text: str) -> str:
    return f"`````{kind}\n{text}\n`````"
