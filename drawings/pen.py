"""A sheet without axes, and the marks of a technical drawing. Points are (x, y) on the sheet."""

import pkgutil
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from trackkit_lab import style

_DRAWINGS: dict[str, "Drawing"] = {}


class Drawing(NamedTuple):
    """A function that draws, and the form of its sheet."""

    draw: Callable[[Any], None]
    height: float
    columns: int
    widths: Sequence[float] | None

    def save(self, path: Path) -> None:
        """Write an SVG or a PNG. The same drawing gives the same file."""
        with matplotlib.rc_context({**style.RC, "font.size": 13, "svg.hashsalt": "trackkit"}):
            figure = Figure(figsize=(9, self.height), layout="constrained")
            axes = figure.subplots(1, self.columns, width_ratios=self.widths)
            for ax in figure.axes:
                ax.set_aspect("equal")
                ax.set_axis_off()
            self.draw(axes)
            figure.savefig(path, metadata={"Date": None, "Creator": None})


def drawing(
    name: str, height: float = 3.0, columns: int = 1, widths: Sequence[float] | None = None
) -> Callable[[Callable[[Any], None]], Callable[[Any], None]]:
    """Enter a function as figures/NAME.svg, 9 inches wide. It gets one axes, or one per column."""

    def enter(draw: Callable[[Any], None]) -> Callable[[Any], None]:
        _DRAWINGS[name] = Drawing(draw, height, columns, widths)
        return draw

    return enter


def every_drawing(lessons: Sequence[str] = ()) -> dict[str, Drawing]:
    """The drawings of these lessons, or of all, by name."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.name.startswith("lesson") and (not lessons or module.name[6:] in lessons):
            import_module(f".{module.name}", __package__)
    return {name: one for name, one in _DRAWINGS.items() if not lessons or name[:2] in lessons}


def label(ax: Axes, at: Any, text: str, colour: str = style.BLACK, **options: Any) -> None:
    """Text, centred on a point unless ``ha`` or ``va`` says otherwise."""
    ax.text(at[0], at[1], text, **{"color": colour, "ha": "center", "va": "center", **options})


def arrow(ax: Axes, start: Any, end: Any, colour: str = style.BLACK, **options: Any) -> None:
    """An arrow. ``options`` are those of matplotlib's FancyArrowPatch."""
    look = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.5, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", end, start, arrowprops=look | options, annotation_clip=False)


def span(
    ax: Axes, start: Any, end: Any, text: str, offset: Any = (0, 0), colour: str = style.BLACK
) -> None:
    """A length: an arrow with two heads, and its name at ``offset`` from the middle."""
    arrow(ax, start, end, colour, arrowstyle="<|-|>", linewidth=1.1, mutation_scale=10)
    ground = None if np.any(offset) else {"facecolor": "white", "linewidth": 0, "pad": 2}
    label(ax, np.add(start, end) / 2 + offset, text, colour, bbox=ground)


def angle(
    ax: Axes,
    centre: Any,
    radius: float,
    start: float,
    end: float,
    text: str,
    colour: str = style.BLACK,
    beyond: float = 1.25,
) -> None:
    """An arc between two directions (rad), with its name at ``beyond`` times the radius."""
    turn = np.linspace(start, end, 41)
    rim = radius * np.c_[np.cos(turn), np.sin(turn)]
    ax.plot(*(centre + rim).T, color=colour, linewidth=1.2)
    label(ax, centre + beyond * rim[20], text, colour)


def project3d(points: ArrayLike, azimuth: float = 0.6, elevation: float = 0.35) -> Any:
    """Points ``(..., 3)`` as seen from far away in a direction (rad), with z upright."""
    right = [-np.sin(azimuth), np.cos(azimuth), 0]
    up = np.r_[-np.sin(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.cos(elevation)]
    return np.asarray(points) @ np.c_[right, up]
