"""The base of every result: frozen, named, and readable in a notebook."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Subclass as ``@dataclass(frozen=True, eq=False, repr=False)``.

    Arrays become read-only, and those with no axes become plain Python numbers.
    """

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.ndim:
                value = value.view()
                value.flags.writeable = False
            elif isinstance(value, np.ndarray | np.generic):
                value = value.item()
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        shown = [f.name for f in fields(self) if f.repr and not f.name.startswith("_")]
        width = max(map(len, shown))
        rows = [f"  {name:<{width}}  {_describe(getattr(self, name))}" for name in shown]
        return "\n".join([type(self).__name__, *rows])


def _describe(value: object) -> str:
    if isinstance(value, np.ndarray):
        if value.size > 9:
            return f"array of shape {value.shape}"
        return " ".join(np.array2string(value, precision=5).split())
    if isinstance(value, float):
        return f"{value:.6g}"
    return type(value).__name__ if "\n" in repr(value) else repr(value)
