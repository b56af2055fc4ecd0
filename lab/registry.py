"""What this kernel has made: panels, exercises and a lesson's kit, and the cell that is running."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# Each maps a name to the object and the run number of the cell that made it. Running a cell again
# replaces its entries.
panels: dict[str, tuple[Any, int]] = {}
exercises: dict[str, tuple[Any, int]] = {}
# For each function of the lesson's kit, the worked one and the exercise that asks for it.
pieces: dict[str, tuple[Callable[..., Any], Any]] = {}
# Where no IPython runs the cells, as in the book, whatever does puts the running one's text here.
running_cell = ""


def shell() -> Any:
    """IPython's shell, or None. This never loads IPython."""
    ipython = sys.modules.get("IPython")
    return None if ipython is None else ipython.get_ipython()


def enter(book: dict[str, tuple[Any, int]], name: str, item: Any) -> None:
    """Record ``item`` as made by the cell that is running."""
    book[name] = item, _run_number()


def enter_panel(panel: Any) -> list[Any]:
    """Record a panel. Returns, and forgets, those that an earlier run of the same cell made."""
    if shell() is None:
        return []
    request = getattr(shell(), "parent_header", None) or {}
    cell = f"{request.get('metadata', {}).get('cellId') or cell_text()}\0"
    own = [name for name in panels if name.startswith(cell)]
    old = [panels.pop(name)[0] for name in own if panels[name][1] != _run_number()]
    enter(panels, f"{cell}{len(own) - len(old)}", panel)
    return old


def cell_text() -> str:
    """The text of the cell that is running."""
    return running_cell if shell() is None else shell().history_manager.input_hist_raw[-1]


def note_form(function: Any, result: Any) -> None:
    """Keep, with a student's function, a result in the form that its check expects."""
    with suppress(AttributeError):
        function._trackkit_form = result


def form_of(function: Any) -> Any:
    """What `note_form` kept, or None."""
    return getattr(function, "_trackkit_form", None)


def _run_number() -> int:
    return 0 if shell() is None else len(shell().history_manager.input_hist_raw) - 1
