"""What can be said of a wrong answer without knowing the exercise."""

from __future__ import annotations

import ast
import copy
import inspect
import linecache
import re
import sys
import textwrap
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .. import registry
from .compare import call, count, numbers, same

_LIBRARIES = ("numpy", "scipy", "sympy", "trackkit")
_MISFIT = "matmul|broadcast|shape|dimension"
# What Python or numpy says, and what that means. The first that fits is told.
_ERRORS = {
    "truth value of an array": (
        "`if`, `and` and `or` need one truth value, and yours is an array of them. "
        "Use `np.where(condition, a, b)`, `&` and `|`, with each comparison in brackets."
    ),
    "does not have enough dimensions|for @: '(float|int|numpy.float64)'": (
        "`@` needs an array on each side, and one of yours is a plain number. "
        "A number multiplies with `*`."
    ),
    r"of type (Add|Mul|Pow|Symbol|Float|Integer|Rational) which has no callable": (
        "A numpy function was given a SymPy expression. Put in a number for each symbol with "
        "`.subs`, and then take `float(...)` of it."
    ),
    r"(list|tuple) indices must be .* not tuple|multiply sequence|operand type.*'list'"
    r"|only concatenate list|'list' object has no attribute '(T|shape|mean|sum)'": (
        "A list is being used as an array. Turn it into one with `np.array(...)`."
    ),
    r"only integers, slices|must be (of )?integer|cannot be interpreted as an integer": (
        "An index or a count must be a whole number. `/` gives a float; use `//` or `int(...)`."
    ),
    r"index to scalar|too many indices|'(float|int|numpy.float64)' object is not subscriptable": (
        "There are more indices than the value has axes; a plain number has none."
    ),
    r"missing \d+ required positional": (
        "A call lacks arguments. To hand over the parts of a tuple, put a star before it."
    ),
    "values to unpack": "The names left of `=` must be as many as the results on its right.",
    "empty sequence|iterable argument is empty|zero-size array": (
        "An array is empty, and has no smallest or largest entry. Test its length first."
    ),
    "out of bounds .* with size 1$": (
        "An index is out of range in an array with a single entry. Is that a plain number, "
        "where you need one for each plane? Or is the index too high: two planes have one gap."
    ),
    "out of (bounds|range)": (
        "An index is out of range. The last of n entries is n − 1, so a loop that looks at k + 1 "
        "must stop one early; and n planes have only n − 1 gaps."
    ),
    "object is not callable": (
        "Brackets after a value call it like a function. Is a `*` missing before them, "
        "or should they be square?"
    ),
}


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
        if line := _on_missing_entries(got, expected, tolerance):
            return line
        if count(got) is not None and count(expected) is not None and max(a.ndim, e.ndim) == 1:
            return f"\nThe number of entries should be {e.size}, and yours has {a.size}."
        if count(expected) is None:
            return f"\nGive one result, and not {a.size}: yours has the shape {np.shape(got)}."
        return f"\nThe shape should be {np.shape(expected)}, and yours is {np.shape(got)}."
    if np.isnan(a).any() and not np.isnan(e).any():
        return "\nYour result holds NaN where it should not: 0/0, a negative root, a missing hit?"
    with np.errstate(all="ignore"):
        near_misses = list(_near_misses(e))
    for text, wrong in near_misses:
        # Under a loose tolerance, a guess would too often be half or twice the answer by chance.
        if same(a, wrong, min(tolerance, 0.01)):
            return f"\n{text}"
    for size, wrong in (("large", e * 1000), ("small", e / 1000)):
        if same(a, wrong, tolerance):
            return f"\nYours is a factor 1000 too {size}: check the units."
    if np.asarray(got).dtype.kind == "i" and a.ndim and np.array_equal(a, np.trunc(e)):
        return (
            "\nYour array holds integers, so the fractions that you put into it were cut off. "
            "Make it with `np.zeros`, or with `dtype=float`."
        )
    if 1e-3 <= tolerance <= 0.05 and same(a, e, 3 * tolerance):
        return (
            f"\nYours is near, but not within {100 * tolerance:g} %. Is a small term missing, "
            "a number rounded early, or a search stopped too soon?"
        )
    return _on_entries(a, e, tolerance) if np.shape(got) == a.shape else ""


def on_exception(error: Exception, names: Sequence[str], inputs: Sequence[Any]) -> str:
    """A line on the commonest exceptions, with the shapes of the arrays that took part."""
    cause = next((text for words, text in _ERRORS.items() if re.search(words, str(error))), "")
    if not cause and isinstance(error, ValueError) and re.search(_MISFIT, str(error)):
        cause = "Two arrays do not fit together. Take sizes from the arguments."
    if not cause:
        return ""
    if not isinstance(error, IndexError) and not re.search(_MISFIT, str(error)):
        return f"\n{cause}"
    line, values = _failing_line(error)
    if shapes := _shapes(values):
        return f"\n{cause}\nIn `{line}` the shapes are: {shapes}."
    shapes = _shapes(dict(zip(names, inputs, strict=False)))
    return f"\n{cause} Here the shapes are: {shapes}." if shapes else f"\n{cause}"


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
    """A line on a mistake in the Python, found in the function or else in the running cell."""
    try:
        text = inspect.getsource(answer) if callable(answer) else registry.cell_text()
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
    return _on_flow(nodes) or _on_luck(answer, nodes, inputs)


def _on_flow(nodes: Sequence[ast.AST]) -> str:
    """A line on a loop that cannot repeat, or a test that cannot succeed."""
    for node in nodes:
        if isinstance(node, ast.For | ast.While) and _runs_once(node):
            return "\nYour `return` is inside the loop, so the loop ends in its first turn."
        if isinstance(node, ast.Compare) and re.search(r"[=!]= \w+\.nan$", ast.unparse(node)):
            return "\nNothing equals NaN, not even NaN. Test for it with `np.isnan(...)`."
    return ""


def _runs_once(loop: ast.For | ast.While) -> bool:
    skips = any(isinstance(node, ast.Continue) for node in ast.walk(loop))
    return isinstance(loop.body[-1], ast.Return) and not skips


def _on_luck(answer: Callable[..., Any], nodes: Sequence[ast.AST], inputs: Sequence[Any]) -> str:
    """A line if a function draws random numbers that change its result."""
    if any(isinstance(node, ast.Attribute) and node.attr == "random" for node in nodes):
        with suppress(Exception):
            if repr(call(answer, inputs)) != repr(call(answer, inputs)):
                return (
                    "\nYour function draws random numbers, and gives another result at each call. "
                    "The right result follows from the arguments alone."
                )
    return ""


def _on_missing_entries(got: Any, expected: Any, tolerance: float) -> str:
    """A line if a result is the right one with an end cut off."""
    if not count(got) or (count(expected) or 0) < 2:
        return ""
    parts = {
        "Your entries are right, but the first is missing.": expected[1:],
        "Your entries are right, but the last is missing.": expected[:-1],
    }
    fits = [text for text, part in parts.items() if same(got, part, tolerance)]
    return f"\n{fits[0]} There should be {len(expected)}." if len(fits) == 1 else ""


def _on_entries(a: Any, e: Any, tolerance: float) -> str:
    """A line on where an array of the right shape goes wrong."""
    if e.ndim >= 2 and e.shape[-1] == e.shape[-2]:
        symmetric = [same(m.swapaxes(-1, -2), m, 1e-3) for m in (e, a)]
        if symmetric == [True, False]:
            return (
                "\nThe right matrix is symmetric, and yours is not. "
                "Look at the transposes, and at the order of each product."
            )
    if e.ndim == 0:
        return ""
    entries = zip(a, e, strict=True)
    wrong = [k for k, (got, right) in enumerate(entries) if not same(got, right, tolerance)]
    if len(e) < 3 or len(wrong) in (0, len(e)):
        return ""
    if len(wrong) == 1:
        return f"\nOnly its part [{wrong[0]}] is wrong."
    return (
        f"\nOf its {len(e)} parts, {len(wrong)} are wrong, and the first of them is [{wrong[0]}]."
    )


def _failing_line(error: Exception) -> tuple[str, dict[str, Any]]:
    """The last line that ran outside the libraries, and the variables that it names."""
    for frame, number in reversed(list(traceback.walk_tb(error.__traceback__))):
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _LIBRARIES:
            line = linecache.getline(frame.f_code.co_filename, number).strip()
            known = {**frame.f_globals, **frame.f_locals}
            return line, {word: known[word] for word in re.findall(r"\w+", line) if word in known}
    return "", {}


def _shapes(values: dict[str, Any]) -> str:
    arrays = {name: a for name, a in values.items() if isinstance(a, np.ndarray) and a.ndim}
    return ", ".join(f"{name} {array.shape}" for name, array in arrays.items())


def _near_misses(e: Any) -> Iterator[tuple[str, Any]]:
    yield "The sign is reversed.", -e
    yield "Yours is the square of the right result: a variance for a standard deviation?", e * e
    yield (
        "Yours is the root of the right result: a standard deviation for a variance?",
        abs(e) ** 0.5,
    )
    yield "Yours is the transpose of the right matrix.", e.T
    if e.ndim:
        yield "Your entries are right, but run from the last to the first.", e[::-1]
    yield "Yours is one over the right result.", 1 / e
    if e.ndim == 2 and len(e) == len(e.T):
        with suppress(np.linalg.LinAlgError):
            yield "Yours is the inverse of the right matrix.", np.linalg.inv(e)
    for factor in (2, 4):
        yield f"Yours is a factor {factor} too large.", e * factor
        yield f"Yours is a factor {factor} too small.", e / factor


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
