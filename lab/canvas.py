"""One figure, redrawn fast from ordinary matplotlib code.

Most of the time of a redraw goes into axes, ticks and labels. So the drawing function runs anew
for each picture, but only what it plots is painted, over a stored image of the frame. The frame is
painted again when its limits, labels or legend change.
"""

from __future__ import annotations

import os
import struct
import threading
import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache
from io import BytesIO
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure

from . import style

Draw = Callable[..., str | None]
D = TypeVar("D", bound=Draw)

_WIDTH = 9.0  # inches of 100 pixels: fits a 1280-pixel window
_DPI = int(os.environ.get("TRACKKIT_DPI", "100"))  # more for a projector
_SHARP_DPI = 200
# matplotlib's settings and font cache are global, and a front end may call widgets on a thread.
_DRAWING = threading.RLock()


class _Layout(NamedTuple):
    columns: int = 1
    rows: int = 1
    height: float = 3.6
    widths: Sequence[float] | None = None


def picture(
    columns: int = 1, rows: int = 1, *, height: float = 3.6, widths: Sequence[float] | None = None
) -> Callable[[D], D]:
    """Give a drawing function several axes, as a list in reading order, or another height.

    ``height`` is in inches, of a figure 9 wide; ``widths`` are the columns' relative widths.
    """

    def decorate(draw: D) -> D:
        vars(draw)["layout"] = _Layout(columns, rows, height, widths)
        return draw

    return decorate


class Canvas:
    """The figure of one panel."""

    def __init__(self, draw: Draw) -> None:
        self._draw = draw
        self._layout = getattr(draw, "layout", _Layout())
        self._axes: list[Axes] = []
        self._frame: object = None  # what the stored image shows
        self.frames_painted = 0

    def render(self, arguments: dict[str, Any]) -> tuple[bytes, str]:
        """Call the drawing function; return the picture as a PNG, and the readout."""
        with _DRAWING, matplotlib.rc_context(style.RC):
            self._wipe()
            readout = self._draw(self._axes if len(self._axes) > 1 else self._axes[0], **arguments)
            self._paint()
            return _png(self._agg.buffer_rgba()), readout if isinstance(readout, str) else ""

    def sharp(self) -> bytes:
        """The current picture again, as a PNG for dense screens. This paints everything."""
        with _DRAWING, matplotlib.rc_context(style.RC):
            self.figure.set_dpi(_SHARP_DPI)
            try:
                renderer = _renderer(*(round(side) for side in self.figure.bbox.size))
                renderer.clear()
                self.figure.draw(renderer)
            finally:
                self.figure.set_dpi(_DPI)
            return _png(renderer.buffer_rgba())

    def save(self, path: Path) -> None:
        """Write the current picture to a new file, in the format of its suffix."""
        with _DRAWING, matplotlib.rc_context(style.RC):
            self.figure.savefig(content := BytesIO(), format=path.suffix[1:], dpi=200)
        with path.open("xb") as file:
            file.write(content.getvalue())
        self._frame = None

    def _new_figure(self) -> None:
        columns, rows, height, widths = self._layout
        self.figure = Figure(figsize=(_WIDTH, height), dpi=_DPI, layout="constrained")
        self._agg = FigureCanvasAgg(self.figure)
        self._axes = list(
            self.figure.subplots(rows, columns, squeeze=False, width_ratios=widths).flat
        )
        self._frame = None
        self._words: object = None  # the legend and titles that the layout has made room for
        self._room: Any = 0  # and the sizes of the ticks' labels
        self._legend: Artist | None = None

    def _wipe(self) -> None:
        """Remove what was plotted. Start afresh if the function added axes or figure text."""
        if not self._axes or self.figure.axes != self._axes or self.figure.texts:
            self._new_figure()
        for ax in self._axes:
            for artist in _plotted(ax):
                artist.remove()
            ax.containers.clear()
            ax.set_prop_cycle(style.RC["axes.prop_cycle"])
            ax.relim()
            ax.set_autoscale_on(True)

    def _paint(self) -> None:
        entries: dict[str, Artist] = {}
        for ax in self.figure.axes:
            if ax.get_legend() is None:
                for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
                    entries.setdefault(label, handle)
        plotted = [artist for ax in self.figure.axes for artist in _plotted(ax)]
        if self._describe(entries) != self._frame:
            self._paint_frame(entries, plotted)
            self._frame = self._describe(entries)  # the layout may have changed the ticks
        self._agg.restore_region(self._background)
        for artist in plotted:
            self.figure.draw_artist(artist)

    def _describe(self, entries: dict[str, Artist]) -> list[Any]:
        return [list(entries), *map(_frame_of, self.figure.axes)]

    def _paint_frame(self, entries: dict[str, Artist], plotted: list[Artist]) -> None:
        self.frames_painted += 1
        # New limits alone need no new layout, which would take most of the time.
        words = [list(entries), *map(_titles, self.figure.axes)]
        room = np.array([_label_sizes(ax) for ax in self.figure.axes])
        if words != self._words or (room > self._room).any():
            self._words, self._room = words, room
            self._place_legend(entries)
            self.figure.set_layout_engine("constrained")
        visible = [artist for artist in plotted if artist.get_visible()]
        for artist in visible:
            artist.set_visible(False)
        self._agg.draw()
        self.figure.set_layout_engine("none")
        self._background = self._agg.copy_from_bbox(self.figure.bbox)
        for artist in visible:
            artist.set_visible(True)

    def _place_legend(self, entries: dict[str, Artist]) -> None:
        """One legend for all labelled artists, above the axes, where it hides no data."""
        if self._legend is not None:
            self._legend.remove()
            self._legend = None
        for rows in range(1, len(entries) + 1):
            legend = self.figure.legend(
                list(entries.values()),
                list(entries),
                loc="outside upper center",
                ncols=-(-len(entries) // rows),
            )
            if legend.get_window_extent().width < self.figure.bbox.width or rows == len(entries):
                self._legend = legend
                return
            legend.remove()


@lru_cache(maxsize=8)
def _renderer(width: int, height: int) -> RendererAgg:
    """Figures of one size share their pixels, since each would otherwise keep megabytes."""
    return RendererAgg(width, height, _SHARP_DPI)


def _png(pixels: memoryview) -> bytes:
    """A PNG without row filters: no larger for a plot, and twice as fast as Pillow makes one."""
    rgba = np.asarray(pixels)
    height, width, _ = rgba.shape
    rows = np.insert(rgba.reshape(height, -1), 0, 0, axis=1)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
        b"IDAT" + zlib.compress(rows.data, 1),
        b"IEND",
    )
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def _plotted(ax: Axes) -> list[Artist]:
    """What a drawing function put on the axes, in the order of painting."""
    content = {*ax.lines, *ax.collections, *ax.patches, *ax.texts, *ax.images, *ax.artists}
    content |= {*ax.tables, *ax.child_axes, *filter(None, [ax.get_legend()])}
    found = [artist for artist in ax.get_children() if artist in content]
    return sorted(found, key=lambda artist: artist.get_zorder())


def _frame_of(ax: Axes) -> list[Any]:
    """Everything about the axes that the stored image depends on."""
    ticks = [(axis.get_scale(), *_ticks(axis)) for axis in (ax.xaxis, ax.yaxis)]
    return [ax.get_xlim(), ax.get_ylim(), ticks, _titles(ax)]


def _label_sizes(ax: Axes) -> tuple[int, int]:
    """The most lines in a tick's label below the axes, and the most letters in one beside them."""
    lines = [label.count("\n") + 1 for label in _ticks(ax.xaxis)[1]]
    return max(lines, default=0), max(map(len, _ticks(ax.yaxis)[1]), default=0)


def _titles(ax: Axes) -> list[Any]:
    titles = [ax.get_title(side) for side in ("left", "center", "right")]
    return [*titles, ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect(), ax.axison]


def _ticks(axis: Axis) -> tuple[list[float], list[str]]:
    """The places and labels of the ticks within the limits."""
    places = axis.get_majorticklocs()
    (low, high) = sorted(axis.get_view_interval())
    labels = axis.get_major_formatter().format_ticks(list(places))
    inside = np.abs(np.subtract(places, (low + high) / 2)) <= 0.500001 * (high - low)
    return list(compress(places, inside)), list(compress(labels, inside))
