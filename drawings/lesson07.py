"""Lesson 07: edges that move, the slivers at a boundary, and the gaps between uniform hits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle

from trackkit_lab import style

from .pen import arrow, drawing, label, span


@drawing("07-cliffs", height=2.8, columns=2)
def edges(axes: Sequence[Axes]) -> None:
    left, right = axes
    for k in range(3):
        colour = style.SKY if k == 1 else "#e6e6e6"
        left.add_patch(Rectangle((2.6 * k + 0.04, 1), 2.52, 0.5, color=colour, linewidth=0))
    arrow(left, (3.1, 3.3), (3.1, 0.5), style.GREY)
    label(left, (2.9, 2.7), r"particle at $\theta$", style.GREY, ha="right")
    left.plot(3.9, 1.25, **{**style.HITS, "markersize": 8})
    label(left, (3.75, 1.95), "hit $m$: the strip's centre", ha="left")
    span(left, (2.6, 0.2), (5.2, 0.2), "the noise is at most half of this", (0, -0.45))
    left.set(xlim=(-0.1, 7.9), ylim=(-0.9, 3.6))

    w = np.linspace(-2, 2, 81)
    x, y = np.r_[-2, w, 2], np.r_[0, 2.7 * np.exp(-(w**2) / 6), 0]
    right.fill(x, y, color=style.SKY, alpha=0.25, linewidth=0)
    right.plot(x, y, color=style.BLUE)
    right.plot(x + 0.6, y, color=style.BLUE, linestyle="--", linewidth=1.1)
    arrow(right, (-3.4, 0), (4, 0), linewidth=1.1)
    for at, name in ((-2, r"$\theta - a$"), (0, r"$\theta$"), (2, r"$\theta + a$"), (3.8, "$m$")):
        label(right, (at, -0.4), name)
    right.plot([0, 0], [0, 2.7], **style.TRUTH)
    for edge in (-2, 2):
        arrow(right, (edge, 0.65), (edge + 0.6, 0.65), style.RED, linewidth=2)
    label(right, (-2.15, 0.65), "edge", style.RED, ha="right")
    label(right, (2.75, 0.65), "edge", style.RED, ha="left")
    label(right, (0.3, 3.2), r"the density of $m$ moves with $\theta$", style.BLUE)
    right.set(xlim=(-3.7, 4.3), ylim=(-0.9, 3.6))


@drawing("07-boundary", height=3.3)
def boundary(ax: Axes) -> None:
    radius, shift, turn = 2.0, np.array([0.6, 0]), 0.75
    for x, colour in ((shift[0], style.ORANGE), (0, style.SKY)):
        ax.add_patch(Circle((x, 0), radius, color=colour, alpha=0.55, linewidth=0))
    both = Circle((0, 0), radius, color="white", linewidth=0)
    ax.add_patch(both)
    both.set_clip_path(Circle((shift[0], 0), radius, transform=ax.transData))
    ax.add_patch(Circle((0, 0), radius, fill=False, color=style.BLACK, linewidth=1.4))
    ax.add_patch(Circle((shift[0], 0), radius, fill=False, color=style.GREY, linestyle="--"))

    normal, piece = np.array([np.cos(turn), np.sin(turn)]), turn + np.linspace(-0.13, 0.13, 9)
    point = radius * normal
    ax.plot(radius * np.cos(piece), radius * np.sin(piece), color=style.BLACK, linewidth=5)
    arrow(ax, (0, 0), 0.97 * point, style.BLUE)
    arrow(ax, point, point + 1.15 * normal)
    arrow(ax, point, point + shift, style.RED, linewidth=2)
    ax.plot(0, 0, "o", color=style.GREY)
    label(ax, (0, -0.3), r"$\theta$", style.GREY)
    label(ax, (0.8, 0.45), r"$\varepsilon$", style.BLUE, ha="left")
    label(ax, (0.85, 1.4), r"$d\Gamma$")
    label(ax, point + 1.15 * normal + (0.1, 0), r"outward normal $\mathbf{n}$", ha="left")
    moved = r"the piece moves by $\delta\;\partial\mathbf{m}/\partial\theta_i$"
    label(ax, point + (0.85, 0), moved, style.RED, ha="left")
    label(ax, (2.8, -0.2), "gained: the boundary\nmoves outwards", "#a87400", ha="left")
    label(ax, (-2.2, -0.2), "lost: the boundary\nmoves inwards", style.BLUE, ha="right")
    label(ax, (0.3, -1.1), "support")
    ax.set(xlim=(-5.4, 6.8), ylim=(-2.1, 2.4))


@drawing("07-gaps", height=2.2)
def gaps(ax: Axes) -> None:
    hits = np.array([2.3, 3.3, 4.4, 6.7, 7.6, 9.1])
    midrange = (hits[0] + hits[-1]) / 2
    ax.fill([0, 0, 10, 10], [0, 1, 1, 0], color=style.SKY, alpha=0.25, linewidth=0)
    ax.plot([-0.7, 0, 0, 10, 10, 10.7], [0, 0, 1, 1, 0, 0], color=style.BLUE)
    ax.plot(hits, 0 * hits, **{**style.HITS, "markersize": 8})
    span(ax, (0, 0.35), (hits[0], 0.35), "$x$", (0, 0.25))
    span(ax, (hits[-1], 0.35), (10, 0.35), "$y$", (0, 0.25))
    for x, colour in ((5, style.GREY), (midrange, style.GREEN)):
        ax.plot([x, x], [-0.5, 1], color=colour, linewidth=1.8)
    label(ax, (4.9, 0.65), r"truth $\theta$", style.GREY, ha="right")
    label(ax, (midrange + 0.1, 0.65), "midrange", style.GREEN, ha="left")
    span(ax, (5, -0.35), (midrange, -0.35), r"$\varepsilon = (x - y)/2$", (0, -0.42))
    label(ax, (hits[0], -0.35), "smallest hit")
    label(ax, (hits[-1], -0.35), "largest hit")
    span(ax, (0, 1.35), (10, 1.35), "one pitch")
    ax.set(xlim=(-0.8, 10.8), ylim=(-1, 1.6))
