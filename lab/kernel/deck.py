"""Runs several lessons in a lecture's one kernel, each with names of its own.

A lesson's cells run only when the page asks for a panel that needs them. So a deck opens at once,
and a reload in the middle of a lecture runs no lesson but the one on show.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display
from IPython.utils.capture import capture_output

from .. import registry
from ..checks.loader import run
from ..notices import describe, notice
from ..panels.panel import Panel


class _Lesson:
    """One lesson's names and checks, and its panels that have not been made yet."""

    def __init__(self) -> None:
        self.names = {"__name__": "__main__", "display": display, "get_ipython": get_ipython}
        self.exercises: dict[str, Any] = {}
        self.pieces: dict[str, Any] = {}
        self.waiting: list[tuple[Any, Sequence[str]]] = []  # each panel's place, and its cells

    def run_up_to(self, place: Any, name: str) -> None:
        """Fill a panel's place, and before it those of the panels that come earlier."""
        registry.exercises = self.exercises
        registry.pieces = self.pieces
        while any(place is waiting for waiting, _ in self.waiting):
            box, cells = self.waiting.pop(0)
            box.children = self._run(cells, name)

    def _run(self, cells: Sequence[str], name: str) -> list[Any]:
        """Run cells out of sight. Returns a widget for each failure, and the last one's value."""
        shown = []
        value = None
        for cell in cells:
            try:
                with capture_output():
                    value = run(get_ipython().transform_cell(cell), self.names)
            except Exception as error:
                value = None
                text = f"A cell of {name} failed. `trackkit verify` says which."
                shown.append(widgets.HTML(notice("bad", text, describe(error))))
        if isinstance(value, Panel):
            shown.append(value._for_a_room())
        elif value is not None:
            shown.append(output := widgets.Output())
            output.append_display_data(value)
        return shown


_LESSONS: dict[str, _Lesson] = defaultdict(_Lesson)


def show(lesson: str, cells: Sequence[str]) -> None:
    """Show the place of a lesson's next panel. The page presses its button to have it filled."""
    button = widgets.Button(description="The panel is on its way…", layout={"width": "auto"})
    place = widgets.VBox([button.add_class("trackkit-fetch")])
    button.on_click(lambda _: _LESSONS[lesson].run_up_to(place, lesson))
    _LESSONS[lesson].waiting.append((place, cells))
    display(place)
