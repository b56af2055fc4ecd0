"""Shapes that several lessons draw. ``role`` is one of the dicts in `style`."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from numpy.typing import ArrayLike

from .. import style
from ..style import Role

TRUE_POINT: Role = {**style.TRUTH, "linestyle": "none", "marker": "X", "markersize": 9}
FIT_POINT: Role = {**style.SMOOTHED, "linestyle": "none", "marker": "o", "markersize": 8}


def bell(x: ArrayLike, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0) -> Any:
    """The Gaussian density."""
    return np.exp(-0.5 * (np.subtract(x, mean) / sigma) ** 2) / np.multiply(
        sigma, (2 * np.pi) ** 0.5
    )


def joined(x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
    """Curves ``(curves, points)`` as one line with gaps, which draws much faster than many."""
    xs, ys = np.broadcast_arrays(x, y)
    gap = np.full((len(xs), 1), np.nan)
    return np.c_[xs, gap].ravel(), np.c_[ys, gap].ravel()


def shade(ax: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, role: Role) -> None:
    """Fill between two curves, where both are finite."""
    x, low, high = np.broadcast_arrays(x, low, high)
    keep = np.isfinite(low) & np.isfinite(high)
    if keep.any():
        fill(ax, np.r_[np.c_[x, low][keep], np.c_[x, high][keep][::-1]], role)


def fill(ax: Axes, outline: Any, role: Role, alpha: float = 0.18) -> None:
    """Tint the inside of an outline ``(points, 2)``."""
    ax.add_artist(Polygon(outline, facecolor=role["color"], alpha=alpha, linewidth=0))


def ribbon(ax: Axes, x: Any, y: Any, error: Any, role: Role, label: str | None = None) -> None:
    """A curve with its band of one standard deviation."""
    shade(ax, x, y - error, y + error, role)
    ax.plot(x, y, **role, label=label)


def bars(ax: Axes, x: Any, y: Any, error: Any, role: Role, label: str | None = None) -> None:
    """Points with error bars; several times faster than ``ax.errorbar``."""
    x, y, error = np.broadcast_arrays(np.atleast_1d(x), y, error)
    ax.plot(*joined(x[:, None], np.c_[y - error, y + error]), color=role["color"], linewidth=1.2)
    ax.plot(x, y, **{"marker": "o", "markersize": 6, **role, "linestyle": "none"}, label=label)


def ellipse(
    ax: Axes, centre: Any, cov: Any, role: Role, label: str | None = None, filled: bool = True
) -> None:
    """The contour of one standard deviation of a 2 x 2 covariance, which may be singular."""
    angle = np.linspace(0, 2 * np.pi, 121)
    variances, directions = np.linalg.eigh(cov)
    axes = directions * np.sqrt(variances.clip(0))
    outline = np.asarray(centre) + np.c_[np.cos(angle), np.sin(angle)] @ axes.T
    if filled:
        fill(ax, outline, role)
    ax.plot(*outline.T, **role, label=label)


def band(
    ax: Axes, projection: Any, value: float, sigma: float, role: Role, label: str | None = None
) -> None:
    """The band where ``projection · (x, y)`` is ``value ± sigma``. Set the limits first."""
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    centre = limits.mean(axis=1)
    size = limits[:, 1] - limits[:, 0]
    normal = np.asarray(projection) * size  # in units of the axes, where a length of 1 spans them
    along = np.array([-normal[1], normal[0]]) / np.hypot(*normal)
    edges = [
        centre + size * (normal * (level - centre @ projection) / (normal @ normal) + end * along)
        for level, ends in ((value - sigma, (-1, 1)), (value + sigma, (1, -1)))
        for end in ends
    ]
    fill(ax, edges, role, alpha=0.12)
    lines = np.insert(edges, 2, np.nan, axis=0)
    ax.plot(*lines.T, color=role["color"], linewidth=1.2, label=label)


def histogram(
    ax: Axes, values: Any, edges: Any, role: Role, label: str | None = None, filled: bool = True
) -> None:
    """A density that counts the values outside the edges too; much faster than ``ax.hist``."""
    values = np.asarray(values)[np.isfinite(values)]
    density = np.histogram(values, edges)[0] / np.diff(edges) / max(values.size, 1)
    outline = np.c_[np.repeat(edges, 2), np.r_[0, np.repeat(density, 2), 0]]
    if filled:
        fill(ax, outline, role)
    ax.plot(*outline.T, color=role["color"], linewidth=1.6, label=label)


def probabilities(ax: Axes, prob: Any, xlabel: str) -> None:
    """The density of χ² probabilities, beside the flat one of a right model.

    Its 20 bins can reach 20 at most. The scale is linear up to 2 and logarithmic above, so one
    frame shows both a slight slope and the tallest spike.
    """
    histogram(ax, prob, np.linspace(0, 1, 21), style.FILTERED)
    ax.plot([0, 1], [1, 1], **style.THEORY)
    if ax.get_yscale() != "symlog":
        ax.set_yscale("symlog", linthresh=2)
        ax.set_yticks([0, 1, 2, 5, 10, 20])
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(-0.02, 1.02), ylim=(0, 23), xlabel=xlabel, ylabel="density (log scale above 2)")


def planes(ax: Axes, z: Any) -> None:
    """Faint vertical lines, for detector planes."""
    lines = joined(np.reshape(z, (-1, 1)), [0, 1])
    ax.plot(*lines, color="#dddddd", linewidth=1, transform=ax.get_xaxis_transform(), zorder=0)


def note(ax: Axes, text: str, colour: str = style.BLACK, ground: float = 0.0) -> None:
    """A few words in the top left corner. Unlike a title, they can change at no cost.

    ``ground`` is the opacity of a white patch behind them, for where curves or dots pass.
    """
    patch = {"facecolor": "white", "alpha": ground, "linewidth": 0, "pad": 1} if ground else None
    ax.text(
        0.02, 0.97, text, color=colour, va="top", fontsize=11, transform=ax.transAxes, bbox=patch
    )


def log_axes(ax: Axes, which: str = "xy") -> None:
    """Logarithmic scales with plain labels, which draw much faster than powers of ten."""
    for name in which:
        axis = getattr(ax, f"{name}axis")
        if axis.get_scale() != "log":
            getattr(ax, f"set_{name}scale")("log")
            axis.set_major_formatter("{x:g}")
            axis.set_ticks([], minor=True)
