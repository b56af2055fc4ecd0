"""A button that takes a file from the student's computer."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, ClassVar

import ipywidgets as widgets

from trackkit.files import read_text

from .checks import display
from .notices import notice

_NEXT = "Now run the cells below."
_NONE = "No file is uploaded."
# Jupyter's server drops a larger message, and the kernel never hears of it.
_LIMIT = (
    "If you choose a file and its name does not appear, it is over 10 MB. Run this cell again, "
    "press “Forget the file”, and read the large file by its name."
)
_NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d*)?")


class Upload:
    """End a cell with one to show it. ``content`` holds the file's bytes, or None.

    The file stays in the kernel's memory, not on the disk. A new `Upload` starts with the latest
    file, so that "Run All Cells" does not lose it; a restart of the kernel does. A file that is
    refused never replaces the one before it.

    Parameters
    ----------
    read
        ``read(content)`` raises a `ValueError` for a file that is to be refused. By default, any
        text that is mostly rows of numbers is taken.

    Examples
    --------
    >>> from trackkit_lab.upload import Upload
    >>> upload = Upload(tk.read_hits)
    >>> hits = tk.read_hits(upload.content or b"track,z,x\\n1,0,0.5")
    """

    _files: ClassVar[list[tuple[str, bytes]]] = []  # the latest, if there is one

    def __init__(self, read: Callable[[bytes], object] | None = None) -> None:
        self._read = read or _require_rows_of_numbers
        self._button = widgets.FileUpload(description="Upload", layout={"width": "140px"})
        self._button.observe(self._received, "value")
        forget = widgets.Button(description="Forget the file", layout={"width": "auto"})
        forget.on_click(self._forget)
        self._message = widgets.HTML(self._describe())
        buttons = widgets.HBox([self._button, forget])
        self._box = widgets.VBox([buttons, self._message, widgets.HTML(_LIMIT)])
        self._box.add_class("trackkit-upload")

    @property
    def name(self) -> str | None:
        """The file's name on the student's computer."""
        return self._files[0][0] if self._files else None

    @property
    def content(self) -> bytes | None:
        """The file's bytes, as `trackkit.read_hits` takes them."""
        return self._files[0][1] if self._files else None

    def choose(self, file_name: str | None, example: str) -> str | bytes:
        """The file that is named, or else the upload, or else the example. It shows which."""
        if file_name:
            unused = f" The upload {self.name} is not used." if self.name else ""
            display.show_html(notice("good", f"The cells below use {file_name}.{unused}"))
            return file_name
        if self.content is not None:
            display.show_html(notice("good", f"The cells below use your upload, {self.name}."))
            return self.content
        warning = (
            f"The cells below use the course's example, {example}, and not a file of yours.\n"
            "If you had uploaded one, upload it again: a restart of the kernel forgets it."
        )
        display.show_html(notice("open", warning))
        return example

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        bundle = self._box._repr_mimebundle_(**options)
        return {**bundle, "text/plain": "With a running kernel, an upload button appears here."}

    def _received(self, change: Any) -> None:
        if not change.new:
            return
        name = change.new[0].name
        content = bytes(change.new[0].content)
        start = ""
        try:
            start = _first_lines(content)
            self._read(content)
        except Exception as error:  # an exception in a widget's callback would show nowhere
            kept = f"{self.name} is still the uploaded file." if self.name else _NONE
            self._message.value = notice("bad", f"{name} was not taken: {error}\n{kept}", start)
            return
        self._files[:] = [(name, content)]
        self._message.value = self._describe()

    def _forget(self, _: object) -> None:
        self._files.clear()
        self._button.value = ()
        self._message.value = notice("open", f"{_NONE} {_NEXT}")

    def _describe(self) -> str:
        if not self._files:
            return notice("open", f"{_NONE} A restart of the kernel forgets an upload.")
        name, content = self._files[0]
        text = f"{name}, {len(content):,} bytes, begins like this. {_NEXT}"
        return notice("good", text, _first_lines(content))


def _filled_lines(content: bytes) -> list[str]:
    return [line for line in read_text(content, None)[0] if line.strip()]


def _first_lines(content: bytes) -> str:
    lines = _filled_lines(content)
    if not lines:
        raise ValueError("the file is empty.")
    return "\n".join(line[:120] for line in lines[:5])


def _require_rows_of_numbers(content: bytes) -> None:
    """Ask no more than this, since a table may need options of the reader that are unknown here."""
    last = _filled_lines(content)[-100:]
    rows = [line for line in last if len(_NUMBER.findall(line)) >= 2]
    if 3 * len(rows) < len(last):
        raise ValueError("expected a table of numbers, got other text.")
