"""Links between the book's pages."""

import os
import re
from collections.abc import Collection, Mapping
from html import escape
from pathlib import Path

GLOSSARY = Path("glossary.md")

_LINK = re.compile(r"(?<!!)\[([^\]\[]*)\]\(([\w./-]+\.(?:md|ipynb))(#[^)]*)?\)")
_ROW = re.compile(r"^(- \*\*(.+?)\*\*.*)\[([^\]]*)\]\(([\w-]+)\.ipynb\)$", re.MULTILINE)
# What cannot hold an anchor: code, formulae, folds, headings, links and pictures.
_NO_PROSE = re.compile(
    r"^(`{3,}).*?^\1$|<details.*?</details>|`[^`\n]*`|(\$\$?).+?\2|^#[^\n]*|\[[^\]]*\]\([^)]*\)"
    r"|<[a-z][^>]*>",
    re.DOTALL | re.MULTILINE,
)


def linked(page: Path, content: bytes, present: Collection[Path]) -> bytes:
    """Point a page's links at the book's own pages, and leave plain text where it has none."""

    def link(match: re.Match[str]) -> str:
        text, target, anchor = match.groups(default="")
        target = target.replace("../notebooks/", "../").replace(".ipynb", ".md")
        known = Path(os.path.normpath(page.parent / target)) in present
        return f"[{text}]({target}{anchor})" if known else text

    if page.suffix != ".md":
        return content
    return _LINK.sub(link, content.decode("utf-8-sig")).encode()


def to_terms(files: Mapping[Path, bytes]) -> dict[Path, bytes]:
    """The glossary and its lessons, with each row linked to the place where its term stands."""
    if GLOSSARY not in files:
        return {}
    pages: dict[Path, str] = {}

    def link(row: re.Match[str]) -> str:
        opening, term, text, stem = row.groups()
        page = Path(f"{stem}.md")
        if page not in files:
            return row[0]
        markdown = pages.get(page) or files[page].decode()
        if (place := _place_of(term, markdown)) is None:
            return row[0]
        anchor = "term-" + re.sub(r"\W+", "-", term.lower())
        mark = f'<span class="term" id="{anchor}"></span>'
        pages[page] = markdown[:place] + mark + markdown[place:]
        return f'{opening}<a href="{stem}.html#{anchor}">{escape(text)}</a>'

    glossary = _ROW.sub(link, files[GLOSSARY].decode("utf-8-sig").replace("\r\n", "\n"))
    return {page: text.encode() for page, text in (pages | {GLOSSARY: glossary}).items()}


def _place_of(term: str, markdown: str) -> int | None:
    """Where a term stands in bold; else its first mention; else the text under its heading."""
    prose = _NO_PROSE.sub(lambda match: " " * len(match[0]), markdown)
    word = re.escape(term)
    for pattern, text in (
        (rf"()\*\*{word}s?\*\*", prose),
        (rf"()(?<![\w*])\**{word}", prose),
        (rf"(?m)^#+ .*{word}.*\n+()(?=\w)", markdown),
    ):
        if found := re.search(pattern, text, re.IGNORECASE):
            return found.start(1)
    return None
