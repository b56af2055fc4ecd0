"""Which cells the answers depend on. The lesson's other cells earn nothing, and take the time."""

import ast
import re
import symtable
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple


class Names(NamedTuple):
    """The notebook's names that some code needs, those it may change, and those it imports."""

    read: frozenset[str]
    changed: frozenset[str]
    imported: frozenset[str]


def needed(sources: Sequence[str], wanted: Collection[int], tests: Sequence[str] = ()) -> set[int]:
    """The places of the ``wanted`` cells, and of all that set a name which those or a test read."""
    cells = [names(source) for source in sources]
    modules = {name for cell in cells for name in cell.imported}
    kept = set(wanted) | {place for place, cell in enumerate(cells) if "*" in cell.imported}
    while True:
        readers = [cells[place] for place in kept] + [names(test) for test in tests]
        read = {name for cell in readers for name in cell.read}
        # A call such as `np.sum(...)` or `lab.agree(...)` does not change its module.
        more = {
            place
            for place, cell in enumerate(cells)
            if read & (cell.imported | (cell.changed - modules))
        }
        if more <= kept:
            return kept
        kept |= more


@lru_cache(maxsize=4096)
def names(source: str) -> Names:
    """The names of a cell. If it is not plain Python, any of its words may be one."""
    try:
        return _names(ast.parse(source).body)
    except (SyntaxError, ValueError, RecursionError):
        words = frozenset(re.findall(r"\w+", source))
        return Names(words, words, frozenset())


def _names(statements: list[ast.stmt]) -> Names:
    read: set[str] = set()
    changed: set[str] = set()
    imported: set[str] = set()
    assigned: set[str] = set()  # for certain, by the statements so far
    for statement in statements:
        scope = symtable.symtable(ast.unparse(statement), "<cell>", "exec")
        symbols = scope.get_symbols()
        bound = {symbol.get_name() for symbol in symbols if symbol.is_assigned()}
        updated = set(_updated(statement))
        read |= {*_globals(scope), *updated} - assigned
        changed |= bound | updated
        imported |= {symbol.get_name() for symbol in symbols if symbol.is_imported()}
        if isinstance(statement, ast.ImportFrom) and statement.names[0].name == "*":
            imported.add("*")
        if isinstance(statement, ast.Assign | ast.FunctionDef):
            assigned |= bound
    return Names(frozenset(read), frozenset(changed), frozenset(imported))


def _globals(scope: symtable.SymbolTable) -> Iterator[str]:
    for symbol in scope.get_symbols():
        if symbol.is_referenced() and symbol.is_global():
            yield symbol.get_name()
    for inner in scope.get_children():
        yield from _globals(inner)


def _updated(statement: ast.stmt) -> Iterator[str]:
    """The ``x`` of ``x += 1``, ``x[0] = 1``, ``x.a = 1`` and ``x.append(1)``."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return
    for node in ast.walk(statement):
        target: ast.expr
        if isinstance(node, ast.AugAssign):
            target = node.target
        elif isinstance(node, ast.Subscript | ast.Attribute) and isinstance(node.ctx, ast.Store):
            target = node
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            target = node.value.func
            if isinstance(target, ast.Name):
                continue
        else:
            continue
        while isinstance(target, ast.Subscript | ast.Attribute):
            target = target.value
        if isinstance(target, ast.Name):
            yield target.id
