"""From a path, bytes or a data frame to lines of text."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import os
import zlib
from typing import Any

Source = str | os.PathLike[str] | bytes | bytearray | memoryview | Any  # or a pandas DataFrame

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000

_MARKS = {  # UTF-32 first: its mark begins like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_NOT_TEXT = {
    _ZIP: "a workbook (.xlsx, .ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook (.xls)",
    b"root\x00": "a ROOT file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a numpy array",
    b"%PDF": "a PDF document",
    b"{\\rtf": "rich text",
    b"<?xml": "an XML document or workbook",
}
_TYPOGRAPHY = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\xa0": " ", "\u2212": "-"}


def read_text(source: Source, encoding: str | None) -> tuple[list[str], bool]:
    """A file's lines, and whether its code page was guessed. A mark overrules ``encoding``."""
    data = _content(source)
    if data.startswith(_GZIP):
        try:
            data = _content(gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1))
        except (OSError, EOFError, zlib.error):
            raise ValueError(
                "expected a whole gzip file, got a damaged one. Copy it again."
            ) from None
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            advice = "Save the table as CSV"
            if start == _ZIP:
                advice += ", or unpack the archive"
            raise ValueError(f"expected a table as plain text, got {kind}. {advice}.")
    text, guessed = _decode(data, encoding)
    for typed, plain in _TYPOGRAPHY.items():
        text = text.replace(typed, plain)
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ValueError(f"line {line}: expected text, got binary data. Save the table as CSV.")
    _require_few_enough(text.count("\n"))
    return text.rstrip("\x1a").split("\n"), guessed  # DOS ended its files with \x1a


def _content(source: Any) -> bytes:
    if isinstance(source, str) and "\n" in source:
        raise ValueError("source: expected a path, got lines of text. Pass text.encode().")
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            source = file.read(MAX_BYTES + 1)
    elif hasattr(source, "columns") and hasattr(source, "to_csv"):
        source = _as_csv(source)
    if not isinstance(source, bytes | bytearray | memoryview):
        got = type(source).__name__
        raise ValueError(f"source: expected a path, a file's bytes or a DataFrame, got {got}")
    if memoryview(source).nbytes > MAX_BYTES:
        raise ValueError(f"expected at most {MAX_BYTES // 10**6} MB of text, got more. Split it.")
    return bytes(source)


def _as_csv(frame: Any) -> bytes:
    """A DataFrame's CSV, with its index if that has names that are no columns."""
    _require_few_enough(len(frame))
    with_index = any(frame.index.names) and not set(frame.index.names) <= set(frame)
    frame = frame.rename(columns=lambda name: name if isinstance(name, str) else f"column {name}")
    # The quotes keep a name that begins with # from being a comment.
    return frame.to_csv(index=with_index, quoting=csv.QUOTE_NONNUMERIC).encode()


def _require_few_enough(lines: int) -> None:
    if lines > MAX_LINES:
        raise ValueError(f"expected at most {MAX_LINES:,} lines, got more. Split the file.")


def _decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data[:4000])
    if not known and any(unit.encode() in data for unit in ("\xb5m", "\u03bcm")):
        known = "utf-8"  # a stray byte further down must not garble the unit
    try:
        return data.decode(known or "utf-8"), False
    except LookupError:
        raise ValueError(f"encoding: expected a name such as 'cp1251', got {encoding!r}") from None
    except UnicodeDecodeError as error:
        if known:
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            advice = "Save the table again, as CSV in UTF-8."
            raise ValueError(
                f"line {line}: expected {known} text, got other bytes. {advice}"
            ) from None
    # The Windows code pages 1250 to 1258 agree on digits, Latin letters and the micro sign.
    return data.decode("cp1252", "backslashreplace"), True


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16, every other byte of a table is zero."""
    zeros_first = head[0::2].count(0) > len(head) / 4
    zeros_second = head[1::2].count(0) > len(head) / 4
    if zeros_first == zeros_second:
        return None
    return "utf-16-be" if zeros_first else "utf-16-le"
