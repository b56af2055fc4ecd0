"""A lesson's checks: finding their cells, turning them into data, and moving them into files.

A check's file is named after its content. So a newer edition never replaces the file that an older
notebook loads, and a notebook's text tells which version of each check it had.
"""

import ast
import copy
import hashlib
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from nbformat import NotebookNode

from ..checks import packing
from . import editions

OWN_CELL = "give a check a cell of its own, as `name = lab.Exercise(...)`."
PROGRESS_CODE = "import trackkit_lab as lab\n\nlab.summary(course=True)"
VALIDATION_ID = "trackkit-validation"  # of the cell that a handout adds for nbgrader's button
LOADING = re.compile(
    r"""(?m)^(?P<names>[\w, ]+?) *= *lab\.load_check\(\s*["'](?P<file>[^"']*)["']\s*\)"""
    r"(?: *# seed (?P<seed>.*))?"
)


class Stamp(NamedTuple):
    """What a student's notebook notes of a check, so that a later change to it can be told."""

    title: str | None  # which the numbers are drawn from, together with the seed
    digest: str  # of its cell in the source


def statements(cell: NotebookNode) -> list[ast.stmt]:
    """The statements of a cell; none if it is not plain Python."""
    try:
        return ast.parse(cell.source).body if cell.cell_type == "code" else []
    except (SyntaxError, ValueError, RecursionError):
        return []


def definitions(cell: NotebookNode) -> dict[str, ast.expr]:
    """The checks that a cell sets up: each one's name, and the call that makes it."""
    if not editions.defines_check(cell):
        return {}
    return {
        ast.unparse(statement.targets[0]): statement.value
        for statement in statements(cell)
        if isinstance(statement, ast.Assign)
        and editions.DEFINITION.search(ast.unparse(statement.value))
    }


def is_problem(call: ast.expr) -> bool:
    """Whether one of the `definitions` makes a `lab.Problem`."""
    return isinstance(call, ast.Call) and ast.unparse(call.func) == "lab.Problem"


def is_progress_cell(cell: NotebookNode) -> bool:
    """Whether this is the code of a work folder's page of progress."""
    return cell.source == PROGRESS_CODE


def title(call: ast.expr) -> ast.Constant | None:
    """The title in one of the `definitions`, if it is written out."""
    if not isinstance(call, ast.Call):
        return None
    given = [*call.args[:1], *(word.value for word in call.keywords if word.arg == "title")]
    return next((node for node in given if isinstance(node, ast.Constant)), None)


def stamps(source: NotebookNode) -> dict[str, Stamp]:
    """The stamp of each check of a lesson, by its name."""
    found = {}
    for cell in source.cells:
        for name, call in definitions(cell).items():
            node = title(call)
            # The code as Python reads it: a comment or a line break is no change.
            code = "\n".join(map(ast.unparse, statements(cell)))
            found[name] = Stamp(None if node is None else str(node.value), _digest(code))
    return found


def read_stamps(noted: Mapping[str, Any]) -> dict[str, Stamp]:
    """The stamps in a notebook's metadata under "trackkit". Version 0.1.0 wrote none."""
    with suppress(AttributeError, TypeError, ValueError):
        pairs = noted.get("checks", {}).items()
        return {name: Stamp(text and str(text), str(digest)) for name, (text, digest) in pairs}
    return {}


def with_titles(source: NotebookNode, noted: Mapping[str, Stamp]) -> NotebookNode:
    """The lesson with the titles that a student's notebook has noted, and so with its numbers."""
    source = copy.deepcopy(source)
    for cell in source.cells:
        for name, call in definitions(cell).items():
            node = title(call)
            old = noted[name].title if name in noted else None
            if node is not None and old is not None and old != node.value:
                cell.source = cell.source.replace(_text_of(node, cell), repr(old), 1)
                break  # the other calls' places have moved
    return source


def _text_of(node: ast.expr, cell: NotebookNode) -> str:
    return ast.get_source_segment(cell.source, node) or ast.unparse(node)


def in_files(
    notebook: NotebookNode, lesson: str, seed: str | None = None
) -> tuple[NotebookNode, dict[Path, bytes]]:
    """The notebook with one line in place of each check's code, and the files that those load.

    A handout's ``seed`` is noted in those lines too, since some editors drop the metadata.
    """
    notebook = copy.deepcopy(notebook)
    files = {}
    for cell in notebook.cells:
        target = ", ".join(definitions(cell))
        if not target or not _is_only_a_check(cell):
            continue
        path = file_of(cell, lesson)
        files[path] = (textwrap.fill(packing.pack([target, cell.source]), 96) + "\n").encode()
        line = f'{target} = lab.load_check("{path.as_posix()}")'
        line += f"  # seed {seed!r}" if seed else ""
        cell.source = "\n".join([*_opening_comment(cell), line])
        cell.metadata.pop("jupyter", None)
        cell.metadata["deletable"] = False
    return notebook, files


def file_of(cell: NotebookNode, lesson: str) -> Path:
    """The file in which a student gets a check's cell."""
    return Path("checks", f"{lesson[:2]}-{_digest(cell.source)}.txt")


def loaded_files(cells: Iterable[NotebookNode]) -> dict[str, Path]:
    """For each check of a student's notebook, the file that it is loaded from."""
    return {
        name.strip(): Path(line["file"])
        for cell in cells
        for line in LOADING.finditer(cell.source)
        for name in line["names"].split(",")
    }


def noted_seed(cells: Iterable[NotebookNode]) -> str | None:
    """The seed that `in_files` noted."""
    for cell in cells:
        for line in LOADING.finditer(cell.source):
            with suppress(SyntaxError, ValueError):
                return str(ast.literal_eval(line["seed"] or ""))
    return None


def unpacking(kind: str, data: str) -> str:
    """The call that makes a check of this class from its data."""
    return f"lab.{kind}.unpack({data!r})"


def with_data(notebook: NotebookNode, code: Mapping[str, str]) -> NotebookNode:
    """Replace each check by the ``code`` that unpacks it: no function that gives it away stays.

    A problem has no such form. It keeps its code, without its mistakes.
    """
    notebook = copy.deepcopy(notebook)
    for cell in notebook.cells:
        made = definitions(cell)
        if any(map(is_problem, made.values())):
            cell.source = "\n".join([*_opening_comment(cell), without_mistakes(cell)])
        elif made:
            lines = [f"{name} = {code[name]}" for name in made]
            cell.source = "\n".join([*_opening_comment(cell), *lines, *_uses(cell, list(made))])
    return notebook


def without_mistakes(cell: NotebookNode) -> str:
    """A problem's code without its mistakes, nor the helpers that only those use.

    A mistake is often a sound method with one fault, so it would give much of the answer away.
    """
    kept = statements(cell)
    for node in (node for statement in kept for node in ast.walk(statement)):
        if isinstance(node, ast.Call) and is_problem(node):
            node.keywords = [word for word in node.keywords if word.arg != "mistakes"]
    while unused := [statement for statement in kept if _is_unused_helper(statement, kept)]:
        kept = [statement for statement in kept if statement not in unused]
    return "\n".join(map(ast.unparse, kept))


def _is_unused_helper(statement: ast.stmt, cell: list[ast.stmt]) -> bool:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        name = statement.name
    elif isinstance(statement, ast.Assign) and not is_problem(statement.value):
        name = ast.unparse(statement.targets[0])
    else:
        return False
    others = (node for other in cell if other is not statement for node in ast.walk(other))
    is_used = any(isinstance(node, ast.Name) and node.id == name for node in others)
    return name.isidentifier() and not is_used


def _opening_comment(cell: NotebookNode) -> list[str]:
    return [line for line in cell.source.splitlines()[:1] if line.startswith("#")]


def _uses(cell: NotebookNode, names: Sequence[str]) -> list[str]:
    """The lines that show a check."""
    texts = [ast.unparse(part) for part in statements(cell) if isinstance(part, ast.Expr)]
    return [text for text in texts if text.partition(".")[0] in names]


def _is_only_a_check(cell: NotebookNode) -> bool:
    return editions.role(cell) is None and "# YOUR CODE HERE" not in cell.source


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]
