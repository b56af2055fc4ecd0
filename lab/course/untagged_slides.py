"""Slides for a lesson without tags, picked by its English phrases and its boxed formulae."""

import re
from collections.abc import Iterator

from nbformat import NotebookNode

from . import editions
from .slide import Slide, summary_pages

_FORMULA = re.compile(r"\$\$.+?\$\$|\A\|.*\$[^$|]+ = [^$|]+\$ \|", re.DOTALL)
_FOLD = re.compile(r"<details>.*?</details>", re.DOTALL)


def slides(notebook: NotebookNode, further: bool = False) -> list[Slide]:
    """The slides of a lesson's main path, and of "Going further" if that is asked for."""
    deck: list[Slide] = []
    for heading, parts in _sections(notebook, further):
        made = list(_slides_of(heading, parts))
        if not deck:  # the title goes above the first drawing
            first = made.pop(0).text if made and made[0].kind == "drawing" else ""
            deck.append(Slide("title", heading, first))
        elif not made:
            made = [
                Slide("words", heading, p) for p in parts if isinstance(p, str) and _is_prose(p)
            ]
            made = made[:1]
        deck += made
    return deck


def _sections(
    notebook: NotebookNode, further: bool
) -> list[tuple[str, list[str | tuple[str, ...]]]]:
    """Under each heading, its paragraphs, and for each panel the code since the last panel."""
    sections: list[tuple[str, list[str | tuple[str, ...]]]] = []
    code: list[str] = []
    beyond = False
    for cell in notebook.cells:
        if cell.cell_type == "code" and editions.role(cell) != editions.TESTS:
            code.append(cell.source)
        parts: list[str | tuple[str, ...]] = []
        if editions.shows_panel(cell):
            parts = [tuple(code)]
            code = []
        elif cell.cell_type == "markdown":
            parts += _paragraphs(cell.source)
        for part in parts:
            found = re.match("#{1,3} (.*)" if beyond else "##? (.*)", str(part))
            if found and found[1].lower().startswith("going further"):
                if not further:
                    return sections
                beyond = True
            elif found and not found[1].startswith("Exercise"):
                sections.append((found[1], []))
            else:
                sections = sections or [("", [])]
                sections[-1][1].append(part)
    return sections


def _paragraphs(text: str) -> list[str]:
    text = re.sub(r"^(#+ .*)\n", r"\1\n\n", _FOLD.sub("", text), flags=re.MULTILINE)
    return [part.strip() for part in re.split(r"\n\s*\n", text) if part.strip()]


def _slides_of(heading: str, parts: list[str | tuple[str, ...]]) -> Iterator[Slide]:
    """A section's boxed formulae are its results. Else its last formula or table of them is."""
    formulae = [p for p in parts if isinstance(p, str) and _FORMULA.search(p)]
    results = [p for p in formulae if r"\boxed" in p] or formulae[-1:]
    above = ["", ""]
    for part in parts:
        if isinstance(part, tuple):
            yield Slide("panel", heading, cells=part)
            continue
        if part.startswith("!["):
            yield Slide("drawing", heading, part)
        elif re.match(r"> *\*\*Guess", part):
            yield Slide("question", heading, part)
        elif part in results:
            yield Slide("formula", heading, f"{_lead_in(above[-2], above[-1], part)}\n\n{part}")
        elif heading.lower().startswith("what to remember") and part.startswith("- "):
            yield from (Slide("remember", heading, page) for page in summary_pages(part))
        above.append(part)


def _lead_in(step: str, prose: str, formula: str) -> str:
    """The last sentences above a formula, and the step of the derivation that they speak of."""
    if not formula.startswith("$$") or not _is_prose(prose):
        return ""
    sentences = re.split(r"(?<=[a-z$)][.?]) (?=[A-Z])", prose)
    while len(sentences) > 1 and len(" ".join(sentences)) > 300:
        sentences.pop(0)
    return f"{step if step.startswith('$$') else ''}\n\n{' '.join(sentences)}"


def _is_prose(paragraph: str) -> bool:
    return bool(re.match(r"[A-Za-z*]", paragraph)) and "$$" not in paragraph
