"""Runs in the reader's browser, in Pyodide, and checks an answer with the lesson's own code.

There is no "run all". An answer needs the cells that give it its names, and those need others in
turn. Only these run, each in a namespace of its own, and each only once while nothing that it
needs has changed. A cell may draw, or import what is not here: that costs just the names which the
failing statement would have given.
"""

import ast
import json
import linecache
import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import count
from types import CodeType
from typing import Any

from .. import registry
from ..checks import display
from ..checks.pieces import Kit
from ..checks.task import Task
from ..checks.verdict import Verdict
from ..notices import describe, notice
from . import names, packages
from .outline import Cell, Outline
from .outputs import Outputs

_ELSEWHERE = "Download your notebook at the end of the lesson, and go on in JupyterLab."
_FAILURES = (Exception, SystemExit, KeyboardInterrupt)
_DERIVATION_SECONDS = 60.0
_numbers = count(1)


@dataclass(eq=False)
class _Run:
    """A cell's names after it ran, and why each of those that it could not give is ``lacking``."""

    source: str
    after: list["_Run"]
    names: dict[str, Any] = field(default_factory=lambda: {"__name__": "__main__"})
    lacking: dict[str, str] = field(default_factory=dict)
    reusable: bool = True

    def reason_to_skip(self, taken: Collection[str]) -> str:
        return next((self.lacking[name] for name in sorted(taken) if name in self.lacking), "")


class Session:
    """One lesson's Python. ``cells`` is JSON: the fields of each `Cell`."""

    def __init__(self, cells: str) -> None:
        self._cells = [Cell(**cell) for cell in json.loads(cells)]
        self._runs: dict[int, _Run] = {}
        packages.watch_imports()

    def reply(self, request: str) -> str:
        """`check`, from JSON and to JSON. Or the reply names a ``wanted`` package."""
        try:
            return json.dumps(self.check(**json.loads(request)))
        except packages.Wanted as wanted:
            return json.dumps({"wanted": wanted.name})

    def check(
        self,
        cell: str,
        sources: dict[str, str],
        absent: Collection[str] = (),
        only_prepare: bool = False,
    ) -> dict[str, Any]:
        """Run an answer. Returns its verdict's ``kind`` and ``outputs``, or why it is ``unable``.

        ``sources`` has the reader's code by the id of its cell, and ``absent`` the packages that
        could not be loaded. With ``only_prepare``, just the cells before the answer run.
        """
        cells = [old._replace(source=sources.get(old.id, old.source)) for old in self._cells]
        outline = Outline(cells)
        number = [own.id for own in cells].index(cell)
        for earlier in outline.needed_by(number):
            self._prepare(outline, earlier, absent)
            _allow_for_a_slow_device()
        if only_prepare:
            return {}
        run = self._new_run(outline, number)
        if reason := run.reason_to_skip(outline.takes(number)):
            return {"unable": f"{reason} {_ELSEWHERE}"}
        try:
            result = _answer(cells[number], run)
        except packages.Wanted as wanted:
            if wanted.name not in absent:
                raise
            return {"unable": f"{wanted} {_ELSEWHERE}"}
        self._runs[number] = run
        return result

    def _new_run(self, outline: Outline, number: int) -> _Run:
        """A cell before it runs, with the names that it takes from the others."""
        run = _Run(outline.cells[number].source, [self._runs[k] for k in outline.after(number)])
        for name, giver in outline.givers(number).items():
            given = self._runs[giver]
            if name in given.lacking:
                run.lacking[name] = given.lacking[name]
            elif name in given.names:
                run.names[name] = given.names[name]
        return run

    def _prepare(self, outline: Outline, number: int, absent: Collection[str]) -> None:
        """Run an earlier cell in silence, unless it has run on the same names before."""
        run = self._new_run(outline, number)
        old = self._runs.get(number)
        if old and old.reusable and old.source == run.source and old.after == run.after:
            return
        cell = outline.cells[number]
        if cell.role == "answer":
            _forget_verdicts(cell, run)
        with Outputs():
            for statement in _statements(run.source):
                own = names.of_code(statement)
                reason = run.reason_to_skip(own.takes) or _attempt(statement, run, absent)
                if not reason:
                    run.lacking = {k: v for k, v in run.lacking.items() if k not in own.gives}
                elif cell.role == "plain":
                    run.lacking |= dict.fromkeys(own.gives, reason)
                else:  # as in a notebook, a check or an answer goes no further
                    lost = names.of(run.source).gives if cell.role == "check" else ()
                    run.lacking |= dict.fromkeys(lost, reason)
                    break
        self._runs[number] = run


def _allow_for_a_slow_device() -> None:
    """A derivation's time limit is meant for a laptop's own Python.

    Pyodide is several times slower, a tablet slower again, and its clock runs on while it waits for
    the processor. Right lines must not be refused for that, and the reader has a button "Stop".
    """
    if sys.platform == "emscripten" and "trackkit_lab.checks.lines" in sys.modules:
        from ..checks import lines

        lines._SECONDS = _DERIVATION_SECONDS


def _attempt(statement: CodeType, run: _Run, absent: Collection[str]) -> str:
    """Run a statement. Returns why it failed, or nothing."""
    try:
        exec(statement, run.names)
    except packages.Wanted as wanted:
        if wanted.name not in absent:
            raise
        run.reusable = False  # the download may succeed next time
        return str(wanted)
    except ModuleNotFoundError as error:
        return f"This needs {error.name}, which the book's Python does not have."
    except _FAILURES as error:
        return f"A cell that this needs cannot run in the book ({type(error).__name__}: {error})."
    return ""


def _answer(cell: Cell, run: _Run) -> dict[str, Any]:
    """Run the cell that the reader has written, and gather all that it shows."""
    unchecked = _forget_verdicts(cell, run)
    with Outputs() as outputs:
        try:
            _run_as_a_cell(run, outputs)
        except _FAILURES as error:
            text = "✗ Your code stopped with an error."
            display.show_html(notice("bad", text, _described(error)))
            return {"kind": "bad", "outputs": outputs.shown}
        verdicts = [task.verdict for task in _tasks(cell, run)]
        if not cell.checks:
            display.show_html(notice("open", "○ Your code ran. This exercise has no check."))
        elif len(verdicts) < len(cell.checks) or any(v is unchecked for v in verdicts):
            text = "○ Your code ran, but did not call its check. See the code as it was at first."
            display.show_html(notice("open", text))
        elif pieces := _pieces_used(run):
            outputs.write(f"This ran with {' and '.join(pieces)}.\n")
    kinds = {verdict.kind for verdict in verdicts}
    passed = kinds == {"good"} and len(verdicts) == len(cell.checks)
    kind = "good" if passed else "bad" if "bad" in kinds else "open"
    return {"kind": kind, "outputs": outputs.shown}


def _run_as_a_cell(run: _Run, outputs: Outputs) -> None:
    file = _enter(run.source)
    tree = ast.parse(run.source, file)
    last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, file, "exec"), run.names)
    if isinstance(last, ast.Expr):
        outputs.show_value(eval(compile(ast.Expression(last.value), file, "eval"), run.names))


def _statements(source: str) -> Iterator[CodeType]:
    """A cell's statements, one by one; none if it is not Python."""
    file = _enter(source)
    try:
        body = ast.parse(source).body
        yield from [compile(ast.Module([part], []), file, "exec") for part in body]
    except (SyntaxError, ValueError):
        return


def _enter(source: str) -> str:
    """Make this the running cell, and return a file name under which hints find its lines."""
    file = f"<ipython-input-{next(_numbers)}>"
    linecache.cache[file] = (len(source), None, f"{source}\n".splitlines(keepends=True), file)
    registry.running_cell = source
    return file


def _tasks(cell: Cell, run: _Run) -> list[Task]:
    return [task for name in cell.checks if isinstance(task := run.names.get(name), Task)]


def _forget_verdicts(cell: Cell, run: _Run) -> Verdict:
    """An answer that fails before its check must not leave the verdict of the one before it."""
    unchecked = Verdict("open", "not checked yet.")
    for task in _tasks(cell, run):
        task.verdict = unchecked
    return unchecked


def _pieces_used(run: _Run) -> list[str]:
    """Each function of the kit that the code names, as "your predict" or "the worked update"."""
    nodes = ast.walk(ast.parse(run.source))
    used = {
        node.attr: f"{kit.whose(node.attr)} {node.attr}"
        for node in nodes
        if isinstance(node, ast.Attribute) and node.attr in registry.pieces
        if isinstance(kit := run.names.get(ast.unparse(node.value)), Kit)
    }
    return list(used.values())


def _described(error: BaseException) -> str:
    if isinstance(error, SyntaxError) and error.text:
        return f"{type(error).__name__}: {error.msg}\nin line {error.lineno}: {error.text.strip()}"
    if isinstance(error, ModuleNotFoundError):
        return f"{describe(error)}\nThe book's Python has no {error.name}. {_ELSEWHERE}"
    return describe(error)
