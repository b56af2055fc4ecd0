"""Whose function a check was given: the one just written, an earlier one, or the worked one."""

from __future__ import annotations

import ast
from typing import Any

from .. import registry

WORKED = (
    "this is the course's worked function, not yours. Is the name after `def` the same as the "
    "name that you give to the check?"
)


def unwrapped(function: Any) -> Any:
    """The function that a kit's piece runs, or the function itself."""
    return getattr(function, "_trackkit_piece", function)


def is_worked(function: Any, stand_in: Any = None) -> bool:
    """Whether a function is one of the course's worked ones, or an exercise's ``stand_in``."""
    function = unwrapped(function)
    if not callable(function):
        return False
    module = getattr(function, "__module__", None) or ""
    return function is stand_in or module.startswith("trackkit_lab.worked")


def doubt(answer: Any, stand_in: Any = None) -> str:
    """Why a function is not the one that the student has just written; empty if it may be."""
    if is_worked(answer, stand_in):
        return WORKED
    code = getattr(unwrapped(answer), "__code__", None)
    if code is None:
        return ""
    try:
        cell = ast.parse(registry.cell_text())
    except SyntaxError:  # the cell holds one of IPython's magics
        return ""
    defined = [node.name for node in cell.body if isinstance(node, ast.FunctionDef)]
    names = [node for node in ast.walk(cell) if isinstance(node, ast.Name)]
    assigned = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    used = {name.id for name in names} | set(code.co_names)
    checked = _checked_names(cell)
    unused = [name for name in defined if name not in used]
    if not unused or len(checked) != 1 or checked[0] in {*defined, *assigned}:
        return ""
    return (
        f"this cell defines `{unused[0]}`, but checks `{checked[0]}`, which is left over from "
        f"an earlier run. Name your function `{checked[0]}`."
    )


def _checked_names(cell: ast.Module) -> list[str]:
    """Each ``name`` in a call ``something.check(name)``."""
    calls = [node for node in ast.walk(cell) if isinstance(node, ast.Call)]
    checks = [call for call in calls if getattr(call.func, "attr", "") == "check"]
    return [name.id for call in checks for name in call.args if isinstance(name, ast.Name)]
