"""Packages that the browser downloads only when a check imports them.

An import cannot wait for a download. So it raises `Wanted`, the worker loads the package, and the
check starts again.
"""

import sys
import traceback
from typing import Any

_ON_DEMAND = {"sympy": "SymPy", "mpmath": "mpmath", "scipy": "SciPy"}


class Wanted(BaseException):
    """It is no `Exception`, so that a check does not take it for the student's error."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"This needs {_ON_DEMAND[name]}, which could not be loaded: the book's Python may "
            "not have it, or the download failed."
        )
        self.name = name


class _LastResort:
    """Python asks this for a module only when it has found it nowhere else."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        if name in _ON_DEMAND and not _is_only_probing():
            raise Wanted(name)


def watch_imports() -> None:
    """From now on, importing one of these packages while it is missing raises `Wanted`."""
    if _LastResort not in sys.meta_path:
        sys.meta_path.append(_LastResort)


def _is_only_probing() -> bool:
    """SymPy tries to import SciPy here and there, and does as well without it."""
    callers = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(None))
    importer = next(name for name in callers if "importlib" not in name and name != __name__)
    return importer.partition(".")[0] in _ON_DEMAND
