"""Runs several lessons in a lecture's one kernel, each with names of its own."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from IPython import get_ipython
from IPython.display import HTML, display
from IPython.utils.capture import capture_output

from ..checks.loader import run
from ..notices import describe, notice

_NAMES: dict[str, dict[str, Any]] = defaultdict(
    lambda: {"__name__": "__main__", "display": display, "get_ipython": get_ipython}
)


def show(lesson: str, cells: Sequence[str]) -> None:
    """Run a lesson's next cells out of sight, and show what the last one ends with."""
    for cell in cells:
        value = None
        try:
            with capture_output():
                value = run(get_ipython().transform_cell(cell), _NAMES[lesson])
        except Exception as error:
            text = f"A cell of {lesson} failed. `trackkit verify` says which."
            display(HTML(notice("bad", text, describe(error))))
    if value is not None:
        display(value)
