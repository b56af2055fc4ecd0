"""Running a notebook's cells without Jupyter, one statement at a time, and without its pictures."""

import ast
import os
from types import CodeType
from typing import Any

from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config


class _Shell(InteractiveShell):
    """IPython for the sake of its magics. A line like `!pip install` must not touch the grader."""

    def enable_gui(self, gui: str | None = None) -> None:
        """There is no window."""

    def system(self, command: str) -> None:  # type: ignore[override]
        """Commands of the shell are not run."""


class Notebook:
    """The names that a notebook's cells share."""

    def __init__(self) -> None:
        config = Config({"HistoryManager": {"enabled": False}})
        os.environ["IPYTHONDIR"] = os.path.abspath(".ipython")
        self._shell = _Shell.instance(config=config)
        self.names: dict[str, Any] = self._shell.user_ns

    def statements(self, cell: str) -> list[CodeType]:
        """A cell's statements, so that one which fails need not take the others with it."""
        code = self._shell.transform_cell(cell)
        file_name = self._shell.compile.cache(code)  # tracebacks and hints find the text by it
        statements: list[ast.stmt] = []
        for statement in ast.parse(code, file_name).body:
            if isinstance(statement, ast.Import):
                singles = (ast.Import([module]) for module in statement.names)
                statements += [ast.copy_location(single, statement) for single in singles]
            elif not _shows_panel(statement):
                statements.append(statement)
        return [compile(ast.Module([one], []), file_name, "exec") for one in statements]

    def run(self, statement: CodeType) -> None:
        """Run one of them."""
        with self._shell.builtin_trap:
            exec(statement, self.names)


def _shows_panel(statement: ast.stmt) -> bool:
    is_call = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call)
    return is_call and ast.unparse(statement).startswith(("lab.Panel(", "lab.Study("))
