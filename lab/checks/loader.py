"""Loading a check from its file, so that its cell in a student's lesson gives nothing away."""

from __future__ import annotations

import ast
import sys
from pathlib import Path
from typing import Any

from . import display, packing
from .task import Task

_helpers: dict[str, Any] = {}  # what the checks so far have defined, for later ones

_MISSING = (
    "The file {path} is not in {folder}. The folder checks/ must stand beside this notebook. If "
    "you have moved the notebook, move it back, and restart its kernel. If this is a handout, copy "
    "checks/ from the original. Otherwise start the course again, which puts the file back; if it "
    "does not, `trackkit reset {number}` gives you a fresh lesson and keeps this one."
)


def load_check(path: str) -> Any:
    """Set up the check that a file holds. Student editions call this in place of its code.

    Parameters
    ----------
    path
        A file in ``checks/``, as the `trackkit` command wrote it. It holds code, which is run.

    Returns
    -------
    The check. A question also shows what is given.
    """
    file = Path(path)
    if not file.is_file():
        raise FileNotFoundError(_MISSING.format(path=path, folder=Path.cwd(), number=file.name[:2]))
    try:
        target, code = packing.unpack(file.read_text(encoding="ascii", errors="replace"))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    notebook = sys._getframe(1).f_globals
    names = {**_helpers, **notebook}  # a copy: the check changes none of the student's names
    if (shown := run(code, names)) is not None:
        display.show_value(shown)
    _helpers.update({name: value for name, value in names.items() if name not in notebook})
    loaded = eval(target, names)
    for task in loaded if isinstance(loaded, tuple) else [loaded]:
        if isinstance(task, Task):
            task.file = file.name
    return loaded


def run(code: str, names: dict[str, Any]) -> Any:
    """Run code as a cell would, and return the value of its closing expression, if it has one."""
    tree = ast.parse(code)
    last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "<check>", "exec"), names)
    if isinstance(last, ast.Expr):
        return eval(compile(ast.Expression(last.value), "<check>", "eval"), names)
    return None
