"""A lesson's checks: finding their cells, turning them into data, and moving them into files.

A check's file is named after its content. So a newer edition never replaces the file that an older
notebook loads.
"""

import ast
import copy
import hashlib
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

from nbformat import NotebookNode

from ..checks import packing
from . import editions

OWN_CELL = "give a check a cell of its own, as `name = lab.Exercise(...)`."


def statements(cell: NotebookNode) -> list[ast.stmt]:
    """The statements of a cell; none if it is not plain Python."""
    try:
        return ast.parse(cell.source).body if cell.cell_type == "code" else []
    except (SyntaxError, ValueError):
        return []


def definitions(cell: NotebookNode) -> dict[str, ast.expr]:
    """The checks that a cell sets up: each one's name, and the call that makes it."""
    return {
        ast.unparse(statement.targets[0]): statement.value
        for statement in (statements(cell) if editions.defines_check(cell) else [])
        if isinstance(statement, ast.Assign)
        and editions.DEFINITION.search(ast.unparse(statement.value))
    }


def stowed(notebook: NotebookNode, lesson: str) -> tuple[NotebookNode, dict[Path, bytes]]:
    """The notebook with one line in place of each check's code, and the files that those load."""
    notebook, files = copy.deepcopy(notebook), {}
    for cell in notebook.cells:
        if not (target := ", ".join(definitions(cell))) or not _is_only_a_check(cell):
            continue
        digest = hashlib.sha256(cell.source.encode()).hexdigest()[:10]
        path = Path("checks", f"{lesson[:2]}-{digest}.txt")
        files[path] = (textwrap.fill(packing.pack([target, cell.source]), 96) + "\n").encode()
        comment = [line for line in cell.source.splitlines()[:1] if line.startswith("#")]
        cell.source = "\n".join([*comment, f'{target} = lab.load_check("{path.as_posix()}")'])
        cell.metadata.pop("jupyter", None)
        cell.metadata["deletable"] = False
    return notebook, files


def with_data(notebook: NotebookNode, code: Mapping[str, str]) -> NotebookNode:
    """Replace each check by the ``code`` that unpacks it: no function that gives it away stays."""
    notebook = copy.deepcopy(notebook)
    for cell in notebook.cells:
        if names := list(definitions(cell)):
            parts = [line for line in cell.source.splitlines()[:1] if line.startswith("#")]
            parts += [f"{name} = {code[name]}" for name in names]
            cell.source = "\n".join([*parts, *_uses(cell, names)])
    return notebook


def _uses(cell: NotebookNode, names: Sequence[str]) -> list[str]:
    """The lines that show a check."""
    texts = [ast.unparse(part) for part in statements(cell) if isinstance(part, ast.Expr)]
    return [text for text in texts if text.partition(".")[0] in names]


def _is_only_a_check(cell: NotebookNode) -> bool:
    return editions.role(cell) is None and "# YOUR CODE HERE" not in cell.source
