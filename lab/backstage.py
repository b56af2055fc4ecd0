"""Runs several lessons in a lecture's one kernel, each with names of its own."""

import ast
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from IPython import get_ipython
from IPython.display import HTML, display
from IPython.utils.capture import capture_output

from .notices import describe, notice

_NAMES: dict[str, dict[str, Any]] = defaultdict(
    lambda: {"__name__": "__main__", "display": display, "get_ipython": get_ipython}
)


def show(lesson: str, cells: Sequence[str]) -> None:
    """Run a lesson's next cells out of sight, and show what the last one ends with."""
    for cell in cells:
        value = None
        try:
            with capture_output():
                value = _run(cell, _NAMES[lesson])
        except Exception as error:
            text = f"A cell of {lesson} failed. `trackkit verify` says which."
            display(HTML(notice("bad", text, describe(error))))
    if value is not None:
        display(value)


def _run(cell: str, names: dict[str, Any]) -> Any:
    shell = get_ipython()
    tree = ast.parse(cell if shell is None else shell.transform_cell(cell))
    last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "<lesson>", "exec"), names)
    if isinstance(last, ast.Expr):
        return eval(compile(ast.Expression(last.value), "<lesson>", "eval"), names)
    return None
