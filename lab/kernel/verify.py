"""Runs in a lesson's kernel after its last cell, and reports what running it does not show."""

import warnings
from collections.abc import Iterator
from typing import Any

from .. import registry
from ..checks.exercises import Exercise, Question
from ..checks.problem import Problem
from ..panels.panel import Panel, Study
from . import mutants


def settings(panel: Panel) -> Iterator[dict[str, Any]]:
    """The defaults, each control at each of its ends, and then all low and all high."""
    yield {}
    ends = {name: control.extremes() for name, control in panel.controls.items()}
    for name, values in ends.items():
        yield from ({name: value} for value in values if value != panel.controls[name].value)
    if len(ends) > 1 and not isinstance(panel, Study):
        for side in (0, -1):
            yield {name: values[side] for name, values in ends.items()}


def problems(solved: bool) -> list[tuple[int, str]]:
    """Each problem, with the run number of the cell that holds it."""
    found = []
    for panel, cell in registry.panels.values():
        found += [(cell, problem) for problem in _panel_problems(panel, solved)]
        if solved:
            found += [(cell, problem) for problem in _step_problems(panel)]
    for task, cell in registry.exercises.values():
        found += [(cell, f"{task.title}: {problem}") for problem in _task_problems(task, solved)]
    return found


def advice() -> list[tuple[int, str]]:
    """Where a solved exercise's check may be weak. A changed solution can be just as right."""
    return [
        (cell, f"{task.title}: the check is weak: {weakness}")
        for task, cell in registry.exercises.values()
        if isinstance(task, Exercise) and task.verdict.kind == "good"
        for weakness in mutants.weaknesses(task)
    ]


def packed() -> list[tuple[int, str, str]]:
    """Each check as data: the run number of its cell, its class, and its text."""
    tasks = [entry for entry in registry.exercises.values() if not isinstance(entry[0], Problem)]
    return [(cell, type(task).__name__, task.pack()) for task, cell in tasks]


def _panel_problems(panel: Panel, solved: bool) -> Iterator[str]:
    if not solved and isinstance(panel, Study):
        return
    for values in settings(panel) if solved else [{}]:
        where = ", ".join(f"{k}={v!r}" for k, v in values.items()) or "its defaults"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", DeprecationWarning)  # as a student's Python does
                panel.render(**values)
        except Exception as error:
            yield f"panel {panel.name} fails at {where}: {type(error).__name__}: {error}"
            return
        if solved and panel._note:
            yield f"panel {panel.name} cannot use the solution at {where}"
            return


def _step_problems(panel: Panel) -> Iterator[str]:
    for number, step in enumerate(panel.steps, 1):
        where = f"panel {panel.name}, step {number}"
        try:
            readout = panel.render(**step.settings)[1]
        except Exception as error:
            yield f"{where} fails: {type(error).__name__}: {error}"
            continue
        for quote in step.misquoted(readout):
            yield f"{where} quotes {quote!r}, but the readout is {readout!r}"


def _fixed_answer_passes(problem: Problem) -> bool:
    """Whether the solution's result for the case on show does for the other cases too."""
    result = problem.answer(*vars(problem.given).values())
    return problem.mark(lambda *given: result).kind == "good"


def _task_problems(task: Any, solved: bool) -> Iterator[str]:
    if not solved:
        if task.verdict.kind != "open":
            yield f"with no answer written, the check says: {task.verdict.text}"
        return
    if task.verdict.kind != "good":
        yield f"the solution fails its own check: {task.verdict.text}\n{task.verdict.detail}"
    variants = task.cases[0].wrong if isinstance(task, Question) else getattr(task, "mistakes", {})
    for message, variant in variants.items():
        verdict = task.mark(variant)
        if verdict.kind == "good":
            yield f"the check accepts the mistake {message!r}"
        elif verdict.mistake != message:
            yield f"the mistake {message!r} is answered with: {verdict.text}\n{verdict.detail}"
    if isinstance(task, Problem):
        if task.verdict.kind == "good" and _fixed_answer_passes(task):
            yield "a fixed answer passes. Let the cases differ more"
        return
    try:
        task.pack()
    except ValueError as error:
        yield str(error)
