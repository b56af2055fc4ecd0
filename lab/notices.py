"""Short coloured messages that read on a light page and on a dark one."""

from __future__ import annotations

import traceback
from html import escape

from . import colours

SIGNS = {"good": "✓", "bad": "✗", "open": "○"}
_COLOURS = {"good": colours.GREEN, "bad": colours.RED, "open": colours.GREY}


def notice(kind: str, text: str, detail: str = "") -> str:
    """HTML for a "good", "bad" or "open" message. Both texts stay text, whatever they hold."""
    colour = _COLOURS[kind]
    box = f"border-left:5px solid {colour};background:{colour}1f;padding:6px 12px;line-height:1.5"
    code = "margin:6px 0 0;padding:0;background:none;white-space:pre-wrap;line-height:1.35"
    body = escape(text).replace("\n", "<br>")
    more = f'<pre style="{code}">{escape(detail)}</pre>' if detail else ""
    return f'<div class="trackkit-{kind}" style="{box}">{body}{more}</div>'


def describe(error: BaseException) -> str:
    """An exception in a line or two: what it says, and the last line of notebook code it met."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if "ipykernel" in f.filename or "ipython-input" in f.filename]
    where = f"\nin line {own[-1].lineno}: {own[-1].line}" if own else ""
    return f"{type(error).__name__}: {error}{where}"
