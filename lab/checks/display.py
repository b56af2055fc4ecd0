"""All that a check shows: notices, formulae, and numbers that agree."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import registry
from ..notices import notice

# Where no IPython runs, as in the book, this gets each output: its MIME type and its text.
output: Callable[[str, str], None] = lambda kind, text: None


def show_html(html: str) -> None:
    """Show HTML below the running cell."""
    if registry.shell() is None:
        output("text/html", html)
        return
    from IPython.display import HTML, display

    display(HTML(html))


def show_changing(html: str) -> Callable[[str], None]:
    """Show HTML, and return a function that replaces it where the page allows that."""
    if registry.shell() is None:
        output("text/html", html)
        return lambda new: None
    from IPython.display import HTML, display

    handle = display(HTML(html), display_id=True)
    return lambda new: handle.update(HTML(new))


def show_math(latex: str) -> None:
    """Show a formula, given as LaTeX without dollar signs."""
    if registry.shell() is None:
        output("text/latex", latex)
        return
    from IPython.display import Math, display

    display(Math(latex))


def show_value(value: Any) -> None:
    """Show a value as the last line of a cell would."""
    if registry.shell() is not None:
        from IPython.display import display

        display(value)
    elif hasattr(value, "_repr_html_"):
        output("text/html", value._repr_html_())
    else:
        output("text/plain", repr(value))


def equation(*sides: Any) -> None:
    """Show ``a = b = ...``. A side is a SymPy expression, or a string of LaTeX."""
    from sympy import latex

    show_math(" = ".join(side if isinstance(side, str) else latex(side) for side in sides))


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
    show_html(notice("good", f"✓ {what}: {values} agree."))
