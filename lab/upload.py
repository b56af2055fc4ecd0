"""A button that takes a file from the student's computer."""

from __future__ import annotations

from itertools import islice
from typing import Any, ClassVar

import ipywidgets as widgets

from trackkit.files import read_text

from .notices import notice

_NEXT = "Now run the cells below."
# Jupyter's server drops a larger message, and the kernel never hears of it.
_LIMIT = (
    "If you choose a file and its name does not appear, it is over 10 MB: "
    "run this cell again, and read the file by its name."
)


class Upload:
    """End a cell with one to show it. ``content`` holds the file's bytes, or None.

    The file stays in the kernel's memory, not on the disk. A new `Upload` starts with the latest
    file, so that "Run All Cells" does not lose it; a restart of the kernel does.

    Examples
    --------
    >>> from trackkit_lab.upload import Upload
    >>> upload = Upload()
    >>> hits = tk.read_hits(upload.content or b"track,z,x\\n1,0,0.5")
    """

    _files: ClassVar[list[tuple[str, bytes]]] = []  # the latest, if there is one

    def __init__(self) -> None:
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

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        bundle = self._box._repr_mimebundle_(**options)
        return {**bundle, "text/plain": "With a running kernel, an upload button appears here."}

    def _received(self, change: Any) -> None:
        if change.new:
            self._files[:] = [(change.new[0].name, bytes(change.new[0].content))]
            self._message.value = self._describe()

    def _forget(self, _: object) -> None:
        self._files.clear()
        self._button.value = ()
        self._message.value = notice("open", f"No file is uploaded. {_NEXT}")

    def _describe(self) -> str:
        if not self._files:
            return notice("open", "No file is uploaded.")
        name, content = self._files[0]
        try:
            lines = read_text(content, None)[0]
        except ValueError as error:
            return notice("bad", f"{name}: {error}")
        start = "\n".join(line[:120] for line in islice(filter(str.strip, lines), 5))
        if not start:
            return notice("bad", f"{name} is empty.")
        return notice("good", f"{name}, {len(content):,} bytes, begins like this. {_NEXT}", start)
