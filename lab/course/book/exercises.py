"""A lesson's exercises in the book: their editors, and the code that the browser needs for them."""

import ast
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from IPython.core.inputtransformer2 import TransformerManager
from nbformat import NotebookNode

from ...kernel.outline import Cell
from .. import check_cells, editions

CLOSING = """<div class="your-work"><div class="passed"></div>
<p>Your answers are kept in this browser only. To keep them for good, or to hand them in, download
this lesson as a notebook with your answers in it. In a work folder, <code>trackkit lab</code>
opens it.</p><p><button type="button">Download my notebook</button></p></div>"""

_KEYS = "Shift+Enter checks. Esc and then Tab leaves the editor."
_CASES = (
    "<p><small>To work with the case, use <code>{0}.given</code> in your code, and print what you "
    "like. With the line <code>{0}.another()</code>, each check goes on to the next case; "
    "<code>{0}.another(1)</code> goes back to the one on this page.</small></p>"
)
_OUTDATED = "The code or its check has changed since this verdict."


class Answer(NamedTuple):
    """A cell that the reader writes. ``edition`` changes with its check, and is empty without one.

    ``packages`` are worth loading at once, ``numbers`` are the right ones for a question, and
    ``problems`` are the names of those among its checks.
    """

    id: str
    title: str
    edition: str
    optional: bool
    packages: list[str]
    numbers: list[str]
    problems: list[str]

    def for_scripts(self) -> dict[str, Any]:
        """What the page's scripts need to know."""
        names = ("id", "title", "edition", "optional", "packages")
        return {name: getattr(self, name) for name in names}


def answers(
    source: NotebookNode, checks: Mapping[str, Sequence[Mapping[str, Any]]]
) -> list[Answer]:
    """Each answer of a lesson. ``checks`` has what the kernel made, by the id of its cell."""
    main_path = {cell.id for cell in editions.main_path(source)}
    known: dict[str, tuple[Mapping[str, Any], str]] = {}
    found = []
    for cell in source.cells:
        for name, check in zip(
            check_cells.definitions(cell), checks.get(cell.id, []), strict=False
        ):
            known[name] = check, cell.source
        if editions.role(cell) != editions.SOLUTION or editions.has_tag(
            cell, editions.NOTEBOOK_ONLY
        ):
            continue
        names = [name for name in _called(cell) if name in known]
        own = [known[name] for name in names]
        code = "".join(code for _, code in own).encode()
        answer = Answer(
            id=cell.id,
            title=" and ".join(check["title"] for check, _ in own) or "An exercise",
            edition=hashlib.sha256(code).hexdigest()[:10] if own else "",
            optional=cell.id not in main_path,
            packages=["numpy", *["sympy"] * any(check["symbolic"] for check, _ in own)],
            numbers=[check["number"] for check, _ in own if check["number"]],
            problems=[name for name in names if known[name][0]["problem"]],
        )
        found.append(answer)
    return found


def code_cells(student: NotebookNode, answered: Sequence[Answer]) -> Iterator[Cell]:
    """The student's edition as `trackkit_lab.kernel.browser` runs it."""
    ids = {answer.id for answer in answered}
    checks: set[str] = set()
    for cell in student.cells:
        if cell.cell_type != "code":
            continue
        own = list(check_cells.definitions(cell))
        checks.update(own)
        if cell.id in ids:
            yield Cell(cell.id, "answer", cell.source, [n for n in _called(cell) if n in checks])
        elif own:
            yield Cell(cell.id, "check", cell.source, own)
        else:
            yield from _plain(cell)


def lends_pieces(cell: NotebookNode) -> bool:
    """Whether the cell chooses between the student's functions and the worked ones."""
    return "lab.Kit(" in cell.source or "lab.pieces(" in cell.source


def editor(cell: NotebookNode, answer: Answer) -> str:
    """The text box of an answer, with its buttons. exercises.js brings it to life."""
    is_code = cell.cell_type == "code"
    text = escape(cell.source)
    for_code = 'wrap="off" spellcheck="false" autocapitalize="off" autocorrect="off" translate="no"'
    actions = (
        f'<div class="actions"><button type="button" class="check">'
        f"{'Check' if answer.edition else 'Run'}</button>"
        '<button type="button" class="stop">Stop</button><progress aria-hidden="true"></progress>'
        f'<small class="keys" id="keys-{cell.id}">{_KEYS}</small></div>'
    )
    described = f'aria-describedby="keys-{cell.id}"'
    first = (
        '<details class="first" hidden><summary>The code as it was at first</summary>'
        f'<pre class="output">{text}</pre></details>'
    )
    return (
        f'<div class="exercise" id="answer-{cell.id}" data-cell="{cell.id}">'
        f"{''.join(map(_CASES.format, answer.problems))}"
        f'<textarea aria-label="Your answer: {escape(answer.title)}" autocomplete="off" '
        f'rows="{len(cell.source.splitlines()) + 1}" {f"{for_code} {described}" * is_code}>\n'
        f"{text}</textarea>{actions * is_code}"
        '<p class="status" role="status"></p><p class="unsaved" role="alert"></p>'
        f'<small class="outdated" hidden>{_OUTDATED}</small>'
        f'<div class="verdict" aria-live="polite"></div>{first * is_code}</div>'
    )


def as_data(name: str, value: Any) -> str:
    """A value for the page's scripts. With no "<" in it, nothing can end its element early."""
    text = json.dumps(value, ensure_ascii=False).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>'


def _called(cell: NotebookNode) -> list[str]:
    return list(dict.fromkeys(editions.callers(cell, "check")))


def _plain(cell: NotebookNode) -> Iterator[Cell]:
    """Each opening import stands alone, so that a check waits only for those that it needs."""
    source = TransformerManager().transform_cell(cell.source)  # a magic becomes a call that fails
    body = ast.parse(source).body
    while body and isinstance(body[0], ast.Import | ast.ImportFrom):
        yield Cell("", "plain", ast.unparse(body.pop(0)))
    if body:
        rest = ast.unparse(ast.Module(body, []))
        yield Cell("", "plain", rest, makes_kit="lab.Kit(" in rest)
