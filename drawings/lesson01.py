"""Lesson 01: the flea on its ruler, and the two passes of a smoother."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Ellipse

from trackkit_lab import style

from .pen import arrow, drawing, label, span


def _flea(ax: Axes, x: float, y: float) -> None:
    """A flea that stands at (x, y)."""
    ax.add_patch(Ellipse((x - 0.02, y + 0.2), 0.36, 0.22, angle=12, color=style.GREY))
    ax.add_patch(Circle((x + 0.18, y + 0.26), 0.06, color=style.GREY))
    for leg in ([-0.08, -0.27, -0.17], [0.0, -0.06, 0.0], [0.08, 0.16, 0.12]):
        ax.plot(np.add(x, leg), np.add(y, [0.15, 0.1, 0]), color=style.GREY, linewidth=1.2)


@drawing("01-flea", height=3.7)
def flea(ax: Axes) -> None:
    truth, hits = [2.6, 5.6, 4.0, 7.2], [1.3, 6.9, 3.1, 8.0]
    ticks = np.arange(0, 9.01, 0.2)
    for k, (x, m) in enumerate(zip(truth, hits, strict=True)):
        y = -1.15 * k
        ax.plot([0, 9], [y, y], color="#bbbbbb", linewidth=1.2)
        ax.vlines(ticks, y - np.where(np.arange(len(ticks)) % 5, 0.05, 0.1), y, "#bbbbbb", lw=0.8)
        label(ax, (-0.3, y), f"step {k}", ha="right")
        _flea(ax, x, y)
        label(ax, (x, y - 0.28), f"$x_{k}$")
        ax.plot(m, y, **{**style.HITS, "markersize": 8})
        label(ax, (m, y - 0.28), f"$m_{k}$")
        if k < 3:
            way = np.sign(truth[k + 1] - x)
            start, end = (x + 0.32 * way, y + 0.3), (truth[k + 1] - 0.08 * way, y - 0.75)
            arrow(ax, start, end, style.ORANGE, connectionstyle=f"arc3,rad={-0.35 * way}")
    span(
        ax, (hits[0], 0.48), (truth[0], 0.48), r"noise $\varepsilon_0$, of size $\sigma$", (0, 0.27)
    )
    label(ax, (5.4, 0.6), r"jump $\eta_0$, of size $\tau$")
    label(ax, (9.3, -1.15), "the hit,\nwhich we see", ha="left")
    arrow(ax, (9.2, -0.95), (hits[1] + 0.12, -1.08), arrowstyle="-", linewidth=0.9)
    label(ax, (9.3, -2.7), "the flea,\nwhich we don't", ha="left")
    arrow(ax, (9.2, -2.7), (truth[3] + 0.3, -3.15), arrowstyle="-", linewidth=0.9)
    ax.set(xlim=(-1.3, 11.3), ylim=(-3.95, 1.0))


@drawing("01-smoother", height=2.7)
def smoother(ax: Axes) -> None:
    for k in range(4):
        x = 2.4 * k
        label(ax, (x, 1.35), f"$m_{k}$", fontsize=15)
        arrow(ax, (x, 1.1), (x, 0.36))
        filtered, smoothed = rf"$\hat x_{k},\ V_{k}$", rf"$\tilde x_{k},\ \tilde V_{k}$"
        for y, text, colour in ((0, filtered, style.BLUE), (-1.5, smoothed, style.GREEN)):
            box = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": colour}
            label(ax, (x, y), text, bbox=box)
        arrow(ax, (x, -0.36), (x, -1.14), style.GREEN)
        if k < 3:
            arrow(ax, (x + 0.62, 0), (x + 1.78, 0), style.BLUE)
            arrow(ax, (x + 1.78, -1.5), (x + 0.62, -1.5), style.GREEN)
    label(ax, (1.2, 0.25), "predict")
    label(ax, (0.1, 0.78), "update", ha="left")
    label(ax, (7.35, -0.75), "the same", ha="left")
    label(ax, (6.0, -1.25), "smooth")
    for y, text, colour in ((1.35, "hits", style.BLACK), (0, "filtered", style.BLUE)):
        label(ax, (-1.0, y), text, colour, ha="right")
    label(ax, (-1.0, -1.5), "smoothed", style.GREEN, ha="right")
    ax.set(xlim=(-2.6, 9.0), ylim=(-1.95, 1.65))
