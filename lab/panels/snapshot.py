"""The picture that a saved notebook shows where a panel was.

JupyterLab prefers a widget's view to any picture in the same output, even when the kernel that held
the widget is gone. So the picture is an output of its own. The live panel carries a style that
hides it, and it carries one that hides JupyterLab's complaint about a widget that is not there.
"""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from typing import Any

from .steps import Step
from .steps import html as step_html

_WAKE = "This panel is asleep. To wake it, choose Run ▸ Run All Cells."
_ASLEEP = (
    ".trackkit-panel.jupyter-widgets-disconnected>*{opacity:0.5}"
    f'.trackkit-panel.jupyter-widgets-disconnected::before{{content:"{_WAKE}";'
    "font:italic var(--jp-content-font-size1) var(--jp-content-font-family);padding:6px}"
)
_NO_COMPLAINT = (
    ".jp-OutputArea-child:not(:has(.trackkit-panel)):has(+ .jp-OutputArea-child .trackkit-still)"
    "{display:none}"
)


def hider(name: str) -> str:
    """HTML that hides a panel's still picture for as long as the panel stands on the page.

    A restart of the kernel leaves the panel standing, and then this style says that it is asleep.
    """
    return f"<style>.trackkit-still-{name}{{display:none}}{_ASLEEP}</style>"


def bundle(
    name: str,
    pictures: tuple[bytes, bytes] | None,
    description: str,
    readout: str,
    steps: Sequence[Step] = (),
) -> dict[str, Any]:
    """The output for a panel's plain and sharp PNG; a study that has not run has none."""
    plain, sharp = (b64encode(picture).decode() for picture in pictures or (b"", b""))
    image = (
        f'<img src="data:image/png;base64,{sharp}" alt="{escape(description)}" width="900" '
        'style="max-width:100%;height:auto">'
    )
    items = "".join(f"<li>{step_html(step.text)}</li>" for step in steps)
    things_to_try = f"<ol>{items}</ol>" if steps else ""
    html = (
        f'<div class="trackkit-still trackkit-still-{name}"><style>{_NO_COMPLAINT}</style>'
        f"{image if sharp else ''}<p>{escape(readout)}</p>{things_to_try}"
        f"<p><em>{_WAKE}</em></p></div>"
    )
    return {"text/html": html, "text/plain": readout, **({"image/png": plain} if plain else {})}
