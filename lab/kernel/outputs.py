"""What a cell prints and shows in the reader's browser, in its order."""

import io
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from typing import Any, Self

from ..checks import display
from ..checks.task import Task

_MOST_LETTERS = 20_000  # a loop that prints must not fill the page and the browser's storage
_CUT = "\n… The rest of what was printed is left out.\n"


class Outputs(io.StringIO):
    """Inside its ``with``, this gathers them as ``shown``: each is {"text": …} or {"html": …}."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: list[dict[str, str]] = []
        self._room = _MOST_LETTERS
        self._undo = ExitStack()

    def __enter__(self) -> Self:
        self._undo.enter_context(redirect_stdout(self))
        self._undo.enter_context(redirect_stderr(self))
        self._undo.callback(setattr, display, "output", display.output)
        display.output = self._show
        return self

    def __exit__(self, *error: object) -> None:
        self._undo.close()

    def write(self, text: str) -> int:
        """Take what is printed."""
        if text and self._room >= 0:
            if not self.shown or "text" not in self.shown[-1]:
                self.shown.append({"text": ""})
            self.shown[-1]["text"] += text if len(text) <= self._room else text[: self._room] + _CUT
            self._room -= len(text)
        return len(text)

    def show_value(self, value: Any) -> None:
        """Show the last line of a cell: a check's case, a SymPy formula, or else plain text."""
        if isinstance(value, Task):
            display.show_value(value)
        elif type(value).__module__.startswith("sympy.") and hasattr(value, "_repr_latex_"):
            display.equation(value)
        elif value is not None:
            self.write(f"{value!r}\n")

    def _show(self, kind: str, text: str) -> None:
        if kind == "text/html":
            self.shown.append({"html": text})
        elif kind == "text/latex":
            from ..course.typesetting import mathml  # few checks need it, and it is slow to load

            self.shown.append({"html": f'<span class="formula">{mathml(text, True)}</span>'})
        else:
            self.write(f"{text}\n")
