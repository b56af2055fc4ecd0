"""One lesson for the book: running it, and gathering what its page holds."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from nbformat import NotebookNode

from .. import check_cells, editions, lessons, running
from ..lessons import CourseError
from . import exercises, pages

# With no seed, a check draws the same numbers here as in the reader's browser.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "TRACKKIT_SEED": "", "TRACKKIT_PROGRESS": ""}


class Written(NamedTuple):
    """A lesson's page in MyST, its answers, and what the instructor should know."""

    markdown: str
    answers: Sequence[exercises.Answer]
    warnings: list[str]


def write(
    path: Path, frames: Path, work_folder: Path, solutions: bool, addresses: Mapping[str, str]
) -> Written:
    """Run a lesson, and draw its ``frames``. ``addresses`` tell the page where Python is.

    The reader downloads the lesson as it stands in the ``work_folder``, or as a handout.
    """
    source = editions.source(path)
    student = editions.student(source, solutions)
    run = _run(source, student, path, frames, solutions)
    panels = _by_cell(run.report["panels"], run.notebook)
    answers = exercises.answers(source, _by_cell(run.report["checks"], run.notebook))
    if solutions:
        checked = student
        download = (work_folder / path.name).read_bytes()
    else:
        checked = _with_checks_as_data(source, student, path)
        download = lessons.encode(checked)
    data = {
        **addresses,
        "name": path.stem,
        "answers": [answer.for_scripts() for answer in answers],
        "cells": [cell._asdict() for cell in exercises.code_cells(checked, answers)],
        "notebook": json.loads(download),
    }
    ran = {cell.id: cell for cell in run.notebook.cells}
    markdown = pages.page(pages.Lesson(source, student, ran, panels, answers), data)
    warnings = [
        f"{running.locate(path, ran[cell])}: WARNING: a step quotes {quote!r}, which the readout "
        "does not hold before the exercises are solved"
        for cell, own in panels.items()
        for panel in own
        for quote in panel["misquoted"]
    ]
    return Written(markdown, answers, warnings)


def _run(
    source: NotebookNode, student: NotebookNode, path: Path, frames: Path, solutions: bool
) -> running.Run:
    """The lesson runs unsolved, so that no output shows a solution, or calls it the reader's."""
    closing = f"__import__('trackkit_lab.kernel.book').kernel.book.write({str(frames)!r})"
    try:
        return running.run_sound(student, path, closing, _ENVIRONMENT)
    except CourseError:
        if not solutions:
            raise
    return running.run_sound(source, path, closing, _ENVIRONMENT)  # its cells need the answers


def _with_checks_as_data(source: NotebookNode, student: NotebookNode, path: Path) -> NotebookNode:
    """The code of a check holds a solution. As in a handout, its results stand in for it."""
    notebook = check_cells.with_data(student, running.checks_as_data(source, path, seed=""))
    notebook.metadata["trackkit"] = {"seed": "", "checks": check_cells.stamps(source)}
    return notebook


def _by_cell(items: Sequence[Any], ran: NotebookNode) -> dict[str, list[Any]]:
    grouped = defaultdict(list)
    for item in items:
        grouped[ran.cells[running.cell_index(ran, item["cell"])].id].append(item)
    return grouped
