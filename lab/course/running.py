"""Running a lesson in a kernel of its own, and finding what is broken in it."""

import json
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode, v4

from . import check_cells, editions, lessons
from .lessons import CourseError

_CELL_SECONDS = 600
# Copies of released lessons rightly assume 2 T, so this warning must not stop their editions.
_ASSUMED_FIELD = "UserWarning: field: none given"


class Run(NamedTuple):
    """A notebook with its outputs, what went wrong, and the value of the closing expression."""

    notebook: NotebookNode
    problems: list[str]
    report: Any


def run(
    notebook: NotebookNode,
    lesson: Path,
    closing: str = "None",
    env: Mapping[str, str] = {},
    files: Mapping[Path, bytes] = {},
) -> Run:
    """Run an edition of ``lesson`` in a scratch copy of its folder, and then evaluate ``closing``.

    That expression may use the modules ``verify`` and ``grade``, and must give something that
    JSON can hold. ``files`` are added to the scratch folder.
    """
    code = (
        "import json as _json\nfrom trackkit_lab.kernel import grade, verify\n"
        f"_report = _json.dumps({closing})\ndisplay({{'text/x-report': _report}}, raw=True)"
    )
    notebook = NotebookNode({**notebook, "cells": [*notebook.cells, v4.new_code_cell(code)]})
    try:
        execute(NotebookClient(notebook, timeout=_CELL_SECONDS), lesson, env, files)
    except (CellTimeoutError, DeadKernelError) as error:
        raise CourseError(f"{lesson.name} did not run to its end: {error}") from None
    last = notebook.cells.pop()
    problems = [
        f"{locate(lesson, cell)}: {trouble}"
        for cell in notebook.cells
        for trouble in _troubles(cell)
    ]
    problems += [f"{lesson.name}, after its last cell: {trouble}" for trouble in _troubles(last)]
    reports = [
        out.data["text/x-report"] for out in last.outputs if "text/x-report" in out.get("data", {})
    ]
    return Run(notebook, problems, json.loads(reports[0]) if reports else None)


def run_sound(
    notebook: NotebookNode, lesson: Path, closing: str = "None", env: Mapping[str, str] = {}
) -> Run:
    """As `run`, but raise if anything goes wrong."""
    result = run(notebook, lesson, closing, env)
    if problems := [problem for problem in result.problems if _ASSUMED_FIELD not in problem]:
        raise CourseError(f"{problems[0]}\nMend that first; `trackkit verify` shows more.")
    return result


def execute(
    client: NotebookClient,
    lesson: Path,
    env: Mapping[str, str] = {},
    files: Mapping[Path, bytes] = {},
) -> None:
    """Run the client's notebook, errors and all, in a scratch copy of the lesson's folder."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        lessons.create_all(Path(scratch), {**dict(lessons.data_files(lesson.parent)), **files})
        # With no kernel folders, "python3" is this interpreter and not one registered elsewhere.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if sys.platform != "win32":
            manager.transport, manager.ip = "ipc", str(Path(scratch, ".kernel"))
        client.km, client.allow_errors = manager, True
        client.store_widget_state = client.record_timing = False
        client.execute(cwd=scratch, env={**os.environ, **env}, cleanup_kc=True)


def verify(lesson: Path, solved: bool) -> list[str]:
    """Everything that is broken in one edition of a lesson, each with its cell."""
    notebook = editions.source(lesson)
    files: dict[Path, bytes] = {}
    if not solved:
        notebook, files = check_cells.stowed(editions.student(notebook), lesson.name)
    result = run(notebook, lesson, f"verify.problems({solved})", files=files)
    return result.problems + [
        f"{locate(lesson, result.notebook.cells[cell_index(result.notebook, number)])}: {problem}"
        for number, problem in result.report or []
    ]


def checks_as_data(
    notebook: NotebookNode, lesson: Path, seed: str, closing: str = "verify.packed()"
) -> dict[str, str]:
    """Run the solved lesson, and give for each check's name the code that makes it from data."""
    result = run_sound(notebook, lesson, closing, {"TRACKKIT_SEED": seed})
    found: dict[int, list[str]] = {}
    for number, kind, text in result.report:
        index = cell_index(result.notebook, number)
        found.setdefault(index, []).append(f"lab.{kind}.unpack({text!r})")
    code: dict[str, str] = {}
    for index, cell in enumerate(notebook.cells):
        names, made = list(check_cells.definitions(cell)), found.get(index, [])
        if len(names) != len(made) or (names and editions.role(cell)):
            advice = check_cells.OWN_CELL if made else "give this check a title of its own."
            raise CourseError(f"{locate(lesson, cell)}: {advice}")
        code |= dict(zip(names, made, strict=True))
    return code


def cell_index(notebook: NotebookNode, run_number: int) -> int:
    """The index of the cell that ran as number ``run_number``."""
    return [cell.get("execution_count") for cell in notebook.cells].index(run_number)


def locate(lesson: Path, cell: NotebookNode) -> str:
    """Where a cell of any edition stands in the source."""
    ids = [original.id for original in editions.source(lesson).cells]
    return editions.place(lesson.name, ids.index(cell.id) + 1, cell)


def _troubles(cell: NotebookNode) -> list[str]:
    errors = [f"{o.ename}: {o.evalue}" for o in cell.get("outputs", []) if o.output_type == "error"]
    texts = [o.text for o in cell.get("outputs", []) if o.get("name") == "stderr"]
    return errors + [match for text in texts for match in re.findall(r"\w*Warning: .*", text)]
