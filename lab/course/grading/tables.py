"""Reading and writing the tables that an instructor opens in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence


def read(content: bytes) -> list[list[str]]:
    """The rows that are not empty. Many spreadsheets save in cp1252, or with semicolons."""
    try:
        text = content.decode("utf-16" if content.startswith(b"\xff\xfe") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    return [[field.strip().removeprefix("'") for field in row] for row in rows if any(row)]


def write(rows: Iterable[Sequence[str | float | None]]) -> bytes:
    """A table with a byte-order mark, so that a spreadsheet reads it as UTF-8."""
    table = io.StringIO()
    csv.writer(table).writerows([_field(value) for value in row] for row in rows)
    return table.getvalue().encode("utf-8-sig", errors="replace")


def _field(value: str | float | None) -> str:
    """An apostrophe keeps a spreadsheet from reading a formula, a date, or 007 as 7."""
    if value is None:
        return ""
    if not isinstance(value, str):
        return f"{round(value, 2):g}"
    is_plain = not value or value[0].isalpha() or re.match(r"\d\d-[^\W\d]", value)
    return value if is_plain else f"'{value}"
