"""The book's Sphinx extension: formulae as MathML, and the index that its search reads."""

import json
import re
from collections.abc import Iterator
from html import unescape
from pathlib import Path
from typing import Any, NamedTuple

from docutils import nodes
from sphinx import addnodes

from ..typesetting import mathml

_FORMULAE = (nodes.math, nodes.math_block)
_NO_BREAK = "\N{WORD JOINER}"  # between a formula and the comma after it
_APART = (nodes.section, addnodes.desc)  # each has an entry of its own


class _Entry(NamedTuple):
    """What a search can find: a section, or a call of the reference with its full ``name``."""

    address: str
    page: str
    title: str
    name: str
    text: str


def setup(app: Any) -> dict[str, Any]:
    """Sphinx calls this."""
    entries: list[_Entry] = []

    def collect(app: Any, tree: Any, page: str) -> None:
        entries.extend(_entries(tree, page))

    def write(app: Any, error: Exception | None) -> None:
        if error is None:  # this takes the place of Sphinx's own index, which has no excerpts
            index = json.dumps([entry._asdict() for entry in entries], ensure_ascii=False)
            Path(app.outdir, "searchindex.js").write_text(f"const INDEX = {index};\n", "utf-8")

    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.connect("doctree-resolved", collect)
    app.connect("build-finished", write)
    return {"parallel_read_safe": True}


def _inline(writer: Any, node: Any) -> None:
    writer.body.append(f'<span class="inline-formula">{mathml(node.astext())}{_NO_BREAK}</span>')
    raise nodes.SkipNode


def _block(writer: Any, node: Any) -> None:
    writer.body.append(f'<span class="formula">{mathml(node.astext(), display=True)}</span>')
    raise nodes.SkipNode


def _entries(tree: Any, page: str) -> Iterator[_Entry]:
    heading = next((_words(title) for title in tree.findall(nodes.title)), page)
    for section in tree.findall(nodes.section):
        address = f"{page}.html#{section['ids'][0]}"
        yield _Entry(address, heading, _words(section[0]), "", _open_text(section[1:]))
    for call in tree.findall(addnodes.desc):
        for name in call[0]["ids"][:1]:
            yield _Entry(f"{page}.html#{name}", heading, name, name, _open_text(call[-1]))


def _open_text(parts: Any) -> str:
    """The text outside folds, so that no excerpt gives a hint or a solution away."""
    texts = []
    folds = 0
    for part in parts:
        if isinstance(part, nodes.raw):
            folds += part.astext().count("<details") - part.astext().count("</details")
        elif folds <= 0 and not isinstance(part, _APART):
            texts.append(_words(part))
    return " ".join(" ".join(texts).split())


def _words(node: Any) -> str:
    if isinstance(node, nodes.Text):
        return node.astext()
    if isinstance(node, _FORMULAE):
        return unescape(re.sub("<.*?>", "", mathml(node.astext())))
    if isinstance(node, nodes.raw):
        return ""
    gap = "" if isinstance(node, nodes.TextElement) else " "
    return gap.join(map(_words, node.children))
