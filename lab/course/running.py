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

from . import check_cells, editions, lessons, scoring
from .lessons import CourseError
from .lint import Finding, Severity

_CELL_SECONDS = 600
_REPORT = "text/x-report"
# Copies of released lessons rightly assume 2 T, so this warning must not stop their editions.
_HARMLESS = {"AssumedFieldWarning"}
_WARNING = re.compile(r"(\w*Warning): (.*)")  # as Python prints one


class Trouble(NamedTuple):
    """An exception or a warning, by the name of its class, and where it came up."""

    place: str
    kind: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.kind}: {self.message}"


class Run(NamedTuple):
    """A notebook with its outputs, what went wrong, and the value of the closing expression."""

    notebook: NotebookNode
    troubles: list[Trouble]
    report: Any

    @property
    def problems(self) -> list[str]:
        """The troubles as text."""
        return [str(trouble) for trouble in self.troubles]


def run(
    notebook: NotebookNode,
    lesson: Path,
    closing: str = "None",
    env: Mapping[str, str] = {},
    files: Mapping[Path, bytes] = {},
) -> Run:
    """Run an edition of ``lesson`` in a scratch copy of its folder, and then evaluate ``closing``.

    That expression may use the module ``verify``, and must give something that JSON can hold.
    ``files`` are added to the scratch folder.
    """
    code = (
        "import json as _json\nfrom trackkit_lab.kernel import verify\n"
        f"_report = _json.dumps({closing})\ndisplay({{{_REPORT!r}: _report}}, raw=True)"
    )
    notebook = NotebookNode({**notebook, "cells": [*notebook.cells, v4.new_code_cell(code)]})
    try:
        _execute(NotebookClient(notebook, timeout=_CELL_SECONDS), lesson, env, files)
    except (CellTimeoutError, DeadKernelError) as error:
        raise CourseError(f"{lesson.name} did not run to its end: {error}") from None
    last = notebook.cells.pop()
    troubles = [
        Trouble(locate(lesson, cell), kind, message)
        for cell in notebook.cells
        for kind, message in _raised(cell)
    ]
    troubles += [Trouble(f"{lesson.name}, after its last cell", *found) for found in _raised(last)]
    reports = [out.data[_REPORT] for out in last.outputs if _REPORT in out.get("data", {})]
    return Run(notebook, troubles, json.loads(reports[0]) if reports else None)


def run_sound(
    notebook: NotebookNode, lesson: Path, closing: str = "None", env: Mapping[str, str] = {}
) -> Run:
    """As `run`, but raise if anything goes wrong."""
    result = run(notebook, lesson, closing, env)
    for trouble in result.troubles:
        if trouble.kind not in _HARMLESS:
            raise CourseError(f"{trouble}\nMend that first; `trackkit verify` shows more.")
    return result


def _execute(
    client: NotebookClient, lesson: Path, env: Mapping[str, str], files: Mapping[Path, bytes]
) -> None:
    """Run the client's notebook, errors and all, in a scratch copy of the lesson's folder."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        lessons.create_all(Path(scratch), {**dict(lessons.data_files(lesson.parent)), **files})
        # With no kernel folders, "python3" is this interpreter and not one registered elsewhere.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if sys.platform != "win32":
            manager.transport = "ipc"
            manager.ip = str(Path(scratch, ".kernel"))
        client.km = manager
        client.allow_errors = True
        client.store_widget_state = False
        client.record_timing = False
        client.execute(cwd=scratch, env={**os.environ, **env}, cleanup_kc=True)


def verify(lesson: Path, solved: bool) -> list[Finding]:
    """Everything that is broken or weak in one edition of a lesson, each with its cell."""
    notebook = editions.source(lesson)
    if solved:
        closing = "[verify.problems(True), verify.advice()]"
        result = run(scoring.with_wrong_answers(notebook), lesson, closing)
    else:
        notebook, files = check_cells.in_files(editions.student(notebook), lesson.name)
        result = run(notebook, lesson, "[verify.problems(False), []]", files=files)
    findings = [Finding(problem, Severity.FAULT) for problem in result.problems]
    if result.report is None:  # the closing cell has failed, which is among the problems
        return findings
    problems, advice = result.report
    for found, severity in [(problems, Severity.FAULT), (advice, Severity.ADVICE)]:
        for run_number, text in found:
            cell = result.notebook.cells[cell_index(result.notebook, run_number)]
            findings.append(Finding(f"{locate(lesson, cell)}: {text}", severity))
    return findings


def checks_as_data(notebook: NotebookNode, lesson: Path, seed: str) -> dict[str, str]:
    """Run the solved lesson, and give for each check's name the code that makes it from data.

    Problems are left out, since they have no such form.
    """
    result = run_sound(notebook, lesson, "verify.packed()", {"TRACKKIT_SEED": seed})
    found: dict[int, list[str]] = {}
    for run_number, kind, data in result.report:
        index = cell_index(result.notebook, run_number)
        found.setdefault(index, []).append(check_cells.unpacking(kind, data))
    code: dict[str, str] = {}
    for index, cell in enumerate(notebook.cells):
        calls = check_cells.definitions(cell)
        names = [name for name, call in calls.items() if not check_cells.is_problem(call)]
        made = found.get(index, [])
        if len(names) != len(made) or (calls and editions.role(cell)):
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


def _raised(cell: NotebookNode) -> list[tuple[str, str]]:
    """The class and the message of each exception and warning in a cell's outputs."""
    outputs = cell.get("outputs", [])
    errors = [(out.ename, out.evalue) for out in outputs if out.output_type == "error"]
    printed = "\n".join(out.text for out in outputs if out.get("name") == "stderr")
    return errors + _WARNING.findall(printed)
