"""Which names a cell takes from the cells before it, and which it gives to those after it."""

import dis
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import NamedTuple


class Names(NamedTuple):
    """``gives_any`` is for ``from module import *``, whose names show only when it runs."""

    takes: frozenset[str]
    gives: frozenset[str]
    gives_any: bool = False


@lru_cache(maxsize=1024)
def of(source: str) -> Names:
    """The names of a piece of code; none if it is not Python."""
    try:
        with warnings.catch_warnings(action="ignore"):  # they come again when the cell runs
            return of_code(compile(source, "<cell>", "exec"))
    except (SyntaxError, ValueError):
        return Names(frozenset(), frozenset())


def of_code(code: CodeType) -> Names:
    """As `of`, for code that has been compiled."""
    takes: set[str] = set()
    gives: set[str] = set()
    gives_any = False
    # Instructions stand in the order in which they run: `x = x + 1` reads x before it sets it.
    for instruction in dis.get_instructions(code):
        if instruction.opname == "STORE_NAME":
            gives.add(instruction.argval)
        elif instruction.opname == "LOAD_NAME" and instruction.argval not in gives:
            takes.add(instruction.argval)
        elif instruction.opname == "LOAD_CONST" and instruction.argval == ("*",):
            gives_any = True
    takes |= set(_read_by_functions(code)) - gives
    return Names(frozenset(takes), frozenset(gives), gives_any)


def _read_by_functions(code: CodeType) -> Iterator[str]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            for instruction in dis.get_instructions(inner):
                if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    yield instruction.argval
            yield from _read_by_functions(inner)
