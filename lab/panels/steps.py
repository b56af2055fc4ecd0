"""The steps of "Try this": each names its settings once, for the lab, the deck and the book."""

from __future__ import annotations

import re
from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .controls import Control

_QUOTE = re.compile(r"\[\[(.+?)\]\]")
_FORMULA = re.compile(r"(\$.+?\$)")


class Step:
    """One thing to try in a panel: see `Panel.try_this`.

    Parameters
    ----------
    text
        What to do or to notice, with ``$LaTeX$``, ``*emphasis*`` and ``**bold**``. Words in
        ``[[double brackets]]`` quote the readout, and `trackkit verify` holds them to it.
    **settings
        A value for each control that changes from the step before, or a ``seed``. A `Choice`
        takes its option's name.

    Attributes
    ----------
    text, parts, quotes
        The text without the brackets; that as HTML, with each formula as a part of its own that
        keeps its dollar signs; and the quoted words.
    settings, label
        In `Panel.steps`: the value of every control, and the changes in words.
    """

    def __init__(self, text: str, /, **settings: Any) -> None:
        self._written = text
        self.text = _QUOTE.sub(r"\1", text)
        self.quotes: list[str] = _QUOTE.findall(text)
        self.settings = settings
        self.label = ""

    @property
    def parts(self) -> list[str]:
        return html_parts(self.text)

    def after(self, before: Mapping[str, Any], controls: Mapping[str, Control]) -> Step:
        """This step with all its settings, where the step before it left those ``before``."""
        if unknown := [name for name in self.settings if name not in before]:
            raise ValueError(
                f"Step {self.text[:30]!r}: expected settings among {list(before)}, got {unknown[0]}"
            )
        settings = dict(before)
        changes = []
        for name, wanted in self.settings.items():
            if name in controls:
                words, settings[name] = controls[name].offer(wanted)
                changes.append(f"{controls[name].label}: {words}")
            else:
                settings[name] = wanted
                changes.append("another random sample")
        step = Step(self._written, **settings)
        step.label = "; ".join(changes)
        return step

    def misquoted(self, readout: str) -> list[str]:
        """The quotes that a readout does not hold. 0.7 is not found in 0.79, 10.7 or -0.7."""
        plain = lambda text: " ".join(text.replace("−", "-").split())
        whole = r"(?<![\d.])(?<!(?<![\w)])-){}(?!\.?\d)"
        return [
            quote
            for quote in self.quotes
            if not re.search(whole.format(re.escape(plain(quote))), plain(readout))
        ]


def html_parts(text: str) -> list[str]:
    """Text as HTML. The parts with odd indices are formulae, which are left as they are."""
    parts = _FORMULA.split(text)
    # Emphasis may reach across a formula, so the words are marked up together.
    words = escape("\0".join(parts[::2]), quote=False)
    words = re.sub(r"\*\*(.+?)\*\*", r"<b>\1</b>", words)
    words = re.sub(r"\*(.+?)\*", r"<i>\1</i>", words)
    words = re.sub(r"`(.+?)`", r"<code>\1</code>", words)
    parts[::2] = words.split("\0")
    return parts


def html(text: str) -> str:
    """Text as HTML for a page that typesets what stands between dollar signs."""
    parts = html_parts(text)
    parts[1::2] = [escape(formula, quote=False) for formula in parts[1::2]]
    return "".join(parts)
