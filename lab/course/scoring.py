"""A lesson's hidden tests, as `trackkit grade` scores them and `trackkit verify` tries them."""

import ast
import copy

from nbformat import NotebookNode

from ..kernel.hidden_tests import Test
from . import check_cells, dependencies, editions

_GRADED_AS = {"check": "grade", "steps": "grade_steps"}


def parts(test: NotebookNode, answer: NotebookNode | None) -> list[Test]:
    """A test's cell as tests. If it only calls checks, each call earns an equal share."""
    key = test.metadata.nbgrader.grade_id
    points = test.metadata.nbgrader.points
    lines = check_cells.statements(test)
    calls = [call for call in map(_method_call, lines) if call and call[1] in _GRADED_AS.values()]
    if not calls or len(calls) != len(lines):
        return [Test(key, test.source, points)]
    own_calls = map(_method_call, check_cells.statements(answer) if answer else [])
    checked = {(call[0], _GRADED_AS.get(call[1]), call[2]) for call in own_calls if call}
    tests = []
    for number, call in enumerate(calls):
        check, method, arguments = call
        code = f"{check}.{method}({arguments})"
        # What the student gives a check stands for the test's argument only if there is one such.
        is_same = call in checked and [other[0] for other in calls].count(check) == 1
        share = points / len(calls)
        tests.append(Test(f"{key}.{number}", code, share, check, method if is_same else None))
    return tests


def with_wrong_answers(source: NotebookNode) -> NotebookNode:
    """The lesson, in which each test that does more than repeat a check meets wrong answers."""
    source = copy.deepcopy(source)
    for answer, cells in editions.exercises(source.cells):
        if all(part.method for cell in cells for part in parts(cell, answer)):
            continue
        tests = [(cell.source, cell.metadata.nbgrader.points) for cell in cells]
        read = {name for cell in cells for name in dependencies.names(cell.source).read}
        answers = sorted(read & _set_by_solution(answer))
        cells[-1].source += (
            "\nfrom trackkit_lab.kernel import hidden_tests as _hidden_tests"
            f"\n_hidden_tests.try_wrong_answers({tests!r}, {answers!r}, globals())"
        )
    return source


def _set_by_solution(answer: NotebookNode) -> set[str]:
    """The names that an answer's cell sets, from its first solution marker on."""
    lines = answer.source.splitlines()
    begin = next(number for number, line in enumerate(lines, 1) if editions.MARKER.fullmatch(line))
    statements = check_cells.statements(answer)
    later = [ast.unparse(part) for part in statements if (part.end_lineno or 0) >= begin]
    names = dependencies.names("\n".join(later) or answer.source)
    return set(names.changed) - {*editions.callers(answer, "check"), "np", "sp", "tk", "lab"}


def _method_call(statement: ast.stmt) -> tuple[str, str, str] | None:
    """The name, the method and the arguments of a statement like ``exercise_1.grade(gain)``."""
    match statement:
        case ast.Expr(ast.Call(ast.Attribute(ast.Name(name), method), arguments, [])):
            return name, method, ", ".join(map(ast.unparse, arguments))
    return None
