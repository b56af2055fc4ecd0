"""What can be said of a wrong answer without knowing the exercise."""

import ast
import copy
import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from . import register
from .results import call, count, numbers, same


def is_rounded(got: Any, expected: Any, tolerance: float) -> bool:
    """Whether each number is right, or is the right one cut short."""
    if isinstance(expected, tuple):
        return count(got) == len(expected) and all(
            is_rounded(a, e, tolerance) for a, e in zip(got, expected, strict=True)
        )
    if same(got, expected, tolerance):
        return True
    a, e = numbers(got), numbers(expected)
    if a is None or e is None or a.shape != e.shape or np.array_equal(e, e.round()):
        return False
    cuts = [[float(f"{x:.{digits}g}") for x in e.flat] for digits in range(1, 8)]
    fits = np.isclose(a.ravel(), cuts, rtol=1e-12, atol=0, equal_nan=True).any(axis=0)
    return bool(fits.all()) and np.allclose(a, e, rtol=0.1, atol=0, equal_nan=True)


def on_result(got: Any, expected: Any, tolerance: float) -> str:
    """A line or two on how a result differs from the right one."""
    if got is None:
        return "\nYour function returns nothing: is a `return` missing?"
    if isinstance(expected, tuple):
        if count(got) != len(expected):
            return f"\nReturn {len(expected)} results, separated by commas."
        if same(got[::-1], expected, tolerance):
            return "\nThe results are right, but in the opposite order."
        right = [same(a, e, tolerance) for a, e in zip(got, expected, strict=True)]
        k = right.index(False)
        which = f"\nResult {k + 1} of {len(right)} is the first that differs."
        return which + on_result(got[k], expected[k], tolerance)
    if names := _symbols_in(got):
        return (
            f"\nYour result still holds the SymPy symbol {names[0]}, and this check needs numbers. "
            "Work from the numbers that you are given, or put them in with `.subs`."
        )
    a, e = numbers(got), numbers(expected)
    if a is None or e is None:
        return ""
    if a.shape != e.shape:
        if count(got) is not None and count(expected) is not None and max(a.ndim, e.ndim) == 1:
            return f"\nThe number of entries should be {e.size}, and yours has {a.size}."
        if count(expected) is None:
            return f"\nGive one result, and not {a.size}: yours has the shape {np.shape(got)}."
        return f"\nThe shape should be {np.shape(expected)}, and yours is {np.shape(got)}."
    if np.isnan(a).any() and not np.isnan(e).any():
        return "\nYour result holds NaN where it should not: 0/0, a negative root, a missing hit?"
    with np.errstate(all="ignore"):
        slips = list(_slips(e))
    return next((f"\n{text}" for text, slip in slips if same(a, slip, tolerance)), "")


def on_exception(error: Exception, names: Sequence[str], inputs: Sequence[Any]) -> str:
    """A line on the exceptions that arrays of the wrong size cause, with the sizes that came in."""
    arrays = [(name, a) for name, a in zip(names, inputs, strict=False) if getattr(a, "ndim", 0)]
    shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays)
    given = f" Here the shapes are: {shapes}." if shapes else ""
    if isinstance(error, IndexError):
        return (
            f"\nAn index is out of range. Indices start at 0, and n planes have n − 1 gaps.{given}"
        )
    if "truth value of an array" in str(error):
        return (
            "\n`if`, `and` and `or` need one truth value, and yours is an array of them. "
            "Use `np.where(condition, a, b)`, `&` and `|`, with each comparison in brackets."
        )
    if isinstance(error, ValueError) and re.search("matmul|broadcast|shape|dimension", str(error)):
        return f"\nTwo arrays do not fit together. Take sizes from the arguments.{given}"
    return ""


def on_changed_inputs(answer: Callable[..., Any], names: Sequence[str], inputs: Any) -> str:
    """A line if a function overwrites an array that it is given."""
    own = copy.deepcopy(inputs)
    with suppress(Exception):
        answer(*own)
    for name, before, after in zip(names, inputs, own, strict=False):
        if isinstance(before, np.ndarray) and before.tobytes() != after.tobytes():
            return (
                f"\nBut your function overwrites its argument `{name}`, which the caller may still "
                f"need. Begin with `{name} = {name}.copy()`."
            )
    return ""


def on_code(answer: Any, inputs: Sequence[Any] = ()) -> str:
    """A line on a slip of Python's, found in the function or else in the running cell."""
    try:
        text = inspect.getsource(answer) if callable(answer) else register.cell_text()
        nodes = list(ast.walk(ast.parse(textwrap.dedent(text))))
    except (OSError, TypeError, SyntaxError):
        return ""
    operations = [node for node in nodes if isinstance(node, ast.BinOp)]
    if any(isinstance(node.op, ast.BitXor) for node in operations):
        return "\nIn Python a power is written `**`; `^` means something else."
    if not inspect.isfunction(answer):
        return ""
    own = _local_values(answer, inputs)
    for name in (node.id for node in nodes if isinstance(node, ast.Name)):
        if name in answer.__code__.co_names and _symbols_in(answer.__globals__.get(name)):
            return (
                f"\nYour function uses `{name}` from another cell, where it holds "
                "SymPy symbols. Make it from numbers inside your function."
            )
    for node in operations:
        sides = [ast.unparse(side) for side in (node.left, node.right)]
        names = [side.removesuffix(".T") for side in sides]
        flat = all(getattr(own.get(name), "ndim", 0) == 1 for name in names)
        if isinstance(node.op, ast.MatMult) and flat and names != sides:
            return (
                f"\n`.T` does nothing to a flat array, so `{ast.unparse(node)}` is one number. "
                f"If you meant a matrix, write `np.outer({names[0]}, {names[1]})`."
            )
    return ""


def _slips(e: Any) -> Iterator[tuple[str, Any]]:
    yield "The sign is reversed.", -e
    yield "Yours is the square of the right result: a variance for a standard deviation?", e * e
    yield (
        "Yours is the root of the right result: a standard deviation for a variance?",
        abs(e) ** 0.5,
    )
    yield "Yours is the transpose of the right matrix.", e.T
    yield "Yours is one over the right result.", 1 / e
    if e.ndim == 2 and len(e) == len(e.T):
        with suppress(np.linalg.LinAlgError):
            yield "Yours is the inverse of the right matrix.", np.linalg.inv(e)
    for factor, hint in (2, "."), (4, "."), (1000, ": check the units."):
        yield f"Yours is a factor {factor} too large{hint}", e * factor
        yield f"Yours is a factor {factor} too small{hint}", e / factor


def _symbols_in(value: Any) -> list[str]:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return [name for part in value for name in _symbols_in(part)]
    symbols = getattr(value, "free_symbols", None)
    return sorted(map(str, symbols)) if isinstance(symbols, set) else []


def _local_values(function: Callable[..., Any], inputs: Sequence[Any]) -> dict[str, Any]:
    """A function's variables as it ends, whether it returns or fails."""
    values: dict[str, Any] = {}

    def watch(frame: Any, event: str, _: Any) -> None:
        if event == "return" and frame.f_code is function.__code__:
            values.update(frame.f_locals)

    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        with suppress(Exception):
            call(function, inputs)
    finally:
        sys.setprofile(before)
    return values
