"""The data of a check as one block of text, for student editions: JSON, compressed, in base 64.

This keeps answers out of plain view. It is no secret from a student who sets out to read it.
"""

from __future__ import annotations

import json
import zlib
from base64 import b64decode, b64encode
from typing import Any

import numpy as np

FORMAT = 1


def pack(value: Any) -> str:
    """Numbers, strings, arrays, and tuples, lists and dicts of them, as text."""
    return b64encode(zlib.compress(json.dumps([FORMAT, _plain(value)]).encode())).decode()


def unpack(text: str) -> Any:
    """What `pack` was given."""
    try:
        version, value = json.loads(zlib.decompress(b64decode(text)), object_hook=_restore)
    except (ValueError, zlib.error):
        raise ValueError(
            "This check has been changed. Copy it from a fresh handout. In a work folder, delete "
            "its file and start the course again."
        ) from None
    if version != FORMAT:
        raise ValueError("This handout was made by a newer trackkit. Update yours.")
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"array": value.ravel().tolist(), "dtype": value.dtype.str, "shape": value.shape}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple):
        return {"tuple": _plain(list(value))}
    if isinstance(value, dict):
        return {"dict": [_plain(list(item)) for item in value.items()]}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(
        "a check's inputs and results must be numbers, strings, arrays, or tuples, lists and "
        f"dicts of them; got a {type(value).__name__}"
    )


def _restore(entry: dict[str, Any]) -> Any:
    if "array" in entry:
        return np.array(entry["array"], dtype=entry["dtype"]).reshape(entry["shape"])
    return tuple(entry["tuple"]) if "tuple" in entry else dict(entry["dict"])
