"""Showing a derived formula, and holding it against the library's numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
from IPython.display import HTML, Math, display

from ..notices import notice


def equation(*sides: Any) -> None:
    """Show ``a = b = ...``. A side is a SymPy expression, or a string of LaTeX."""
    from sympy import latex

    display(Math(" = ".join(side if isinstance(side, str) else latex(side) for side in sides)))


def agree(what: str, derived: Any, computed: Any, tolerance: float = 1e-8) -> None:
    """Say that two numbers or arrays agree, or raise if they do not.

    ``tolerance`` is relative to each element, or to a millionth of the largest where that is more.
    """
    a, b = (np.squeeze(np.array(x, dtype=float)) for x in (derived, computed))
    if a.shape != b.shape:
        raise AssertionError(f"{what}: the shapes {a.shape} and {b.shape} differ")
    size = np.maximum(np.abs(a), np.abs(b))
    if not np.all(np.isfinite(size) & (np.abs(a - b) <= tolerance * size.clip(1e-6 * size.max()))):
        raise AssertionError(f"{what}: {a} and {b} differ by more than {tolerance:g} of their size")
    several = "both numbers" if a.size == 2 else f"all {a.size} numbers"
    values = f"{a:.6g} and {b:.6g}" if a.ndim == 0 else several
    display(HTML(notice("good", f"✓ {what}: {values} agree.")))
