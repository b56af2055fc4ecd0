"""Testing a check: change its solution in one small way at a time, and see that each is refused."""

import ast
import copy
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..checks.compare import call, same
from ..checks.exercises import Exercise

FREE = "# any will do"  # ends a line whose changed forms are as right as the line itself

_OTHER: dict[type, type] = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.MatMult: ast.Mult,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.Lt: ast.Gt,
    ast.LtE: ast.GtE,
    ast.Gt: ast.Lt,
    ast.GtE: ast.LtE,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}


def weaknesses(exercise: Exercise) -> Iterator[str]:
    """Each way in which a wrong answer could pass an exercise that has just been solved."""
    for place, name in enumerate(exercise.names):
        values = [case.inputs[place] for case in exercise.cases if place < len(case.inputs)]
        if values and all(same(value, values[0], 0.0) for value in values):
            yield f"the argument {name} is the same in all its inputs"
    name = getattr(exercise.answer, "__name__", "")
    started = time.process_time()
    _passes(exercise, exercise.answer, np.inf)
    patience = 0.05 + 5 * (time.process_time() - started)
    for change, tree in mutants(exercise.answer_cell):
        names = dict(getattr(exercise.answer, "__globals__", {}))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(compile(tree, "<mutant>", "exec"), names)
            if name in names and _passes(exercise, names[name], patience):
                yield f"it accepts the solution with {change}. Add an input, or `{FREE}`"


def mutants(cell: str) -> Iterator[tuple[str, ast.Module]]:
    """The functions of a solution's cell with one change each, and what the change is."""
    lines = _solution_lines(cell)
    try:
        tree = ast.Module([n for n in ast.parse(cell).body if isinstance(n, ast.FunctionDef)], [])
    except SyntaxError:  # the cell holds one of IPython's magics
        return
    for place, node in enumerate(ast.walk(tree)):
        for change, new in _changes(node, lines):
            twin = copy.deepcopy(tree)
            target = list(ast.walk(twin))[place]
            _replace_in_place(target, new)
            yield change, ast.fix_missing_locations(twin)


def _replace_in_place(node: ast.AST, new: ast.AST) -> None:
    """A node does not know its parent, so it becomes the new one."""
    node.__class__ = new.__class__
    node.__dict__ = new.__dict__


def _solution_lines(cell: str) -> set[int]:
    lines = set()
    inside = False
    for number, line in enumerate(cell.splitlines(), 1):
        inside = "BEGIN SOLUTION" in line or (inside and "END SOLUTION" not in line)
        if inside and FREE not in line:
            lines.add(number)
    return lines


def _changes(node: Any, lines: set[int]) -> Iterator[tuple[str, ast.AST]]:
    within = lambda n: hasattr(n, "lineno") and {n.lineno, n.end_lineno} <= lines
    if within(node):
        for new in _other_forms(copy.deepcopy(node)):
            yield f"`{ast.unparse(new)}` for `{ast.unparse(node)}`", new
    body = node.body if isinstance(node, ast.FunctionDef | ast.For | ast.While | ast.If) else []
    for k, (a, b) in enumerate(zip(body, body[1:], strict=False)):
        if within(a) and within(b) and _depend(a, b):
            new = copy.deepcopy(node)
            new.body[k : k + 2] = new.body[k + 1], new.body[k]
            first, second = (ast.unparse(line).partition("\n")[0] for line in (a, b))
            yield f"`{second}` before `{first}`", new


def _other_forms(node: Any) -> Iterator[ast.AST]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        yield node.left
        if isinstance(node.right, ast.Constant) and node.right.value == 2:
            yield ast.BinOp(node.left, ast.Pow(), ast.Constant(3))
    elif isinstance(node, ast.BinOp | ast.AugAssign | ast.BoolOp) and type(node.op) in _OTHER:
        node.op = _OTHER[type(node.op)]()
        yield node
    elif isinstance(node, ast.Compare) and type(node.ops[0]) in _OTHER:
        node.ops[0] = _OTHER[type(node.ops[0])]()
        yield node
    elif isinstance(node, ast.UnaryOp) and not isinstance(node.operand, ast.Constant):
        yield node.operand
    elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("sqrt") and node.args:
        yield node.args[0]


def _depend(a: ast.stmt, b: ast.stmt) -> bool:
    """Whether one statement sets a name that the other uses, so that their order may matter."""
    if isinstance(a, ast.AugAssign) and isinstance(b, ast.AugAssign) and type(a.op) is type(b.op):
        return bool(_set(a) & _used(b.value) or _set(b) & _used(a.value))
    if isinstance(a, ast.FunctionDef) or isinstance(b, ast.FunctionDef):
        return False
    return bool(_set(a) & _used(b) or _set(b) & _used(a))


def _set(statement: ast.AST) -> set[str]:
    """The names that a statement assigns, apart from the counters of its own loops."""
    assigning = (n for n in ast.walk(statement) if isinstance(n, ast.Assign | ast.AugAssign))
    targets = (
        t for n in assigning for t in (n.targets if isinstance(n, ast.Assign) else [n.target])
    )
    parts = (part for t in targets for part in (t.elts if isinstance(t, ast.Tuple) else [t]))
    return {ast.unparse(part) for part in parts}


def _used(node: ast.AST) -> set[str]:
    parts = (n for n in ast.walk(node) if isinstance(n, ast.Name | ast.Subscript))
    return {ast.unparse(part) for part in parts}


def _passes(exercise: Exercise, function: Callable[..., Any], seconds: float) -> bool:
    """Whether a function is right on every input. A changed loop may never end, so it is timed."""
    deadline = time.process_time() + seconds
    before = sys.gettrace()

    def watch(frame: Any, event: str, _: Any) -> Any:
        if frame.f_code.co_filename != "<mutant>":
            return None
        if time.process_time() > deadline:
            raise TimeoutError
        return watch

    sys.settrace(watch)
    try:
        with np.errstate(all="ignore"):
            return all(
                same(call(function, case.inputs), case.expected, exercise.tolerance)
                for case in exercise.cases
            )
    except Exception:
        return False
    finally:
        sys.settrace(before)
