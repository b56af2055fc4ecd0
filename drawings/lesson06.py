"""Lesson 06: the question, the proof as a triangle, and good and bad hits in strips."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from trackkit_lab import style
from trackkit_lab.pictures import shapes

from .pen import arrow, drawing, label, span


@drawing("06-question", height=2.7, columns=2)
def question(axes: Sequence[Axes]) -> None:
    left, right = axes
    z = np.arange(7.0)
    errors = np.array([0.55, 0.14, 0.55, 0.55, 0.55, 0.14, 0.55])
    noise = errors * [0.7, -0.4, -0.9, 0.6, -0.5, 0.4, -0.8]
    left.vlines(z, -0.5, 2.7, color="#dddddd", linewidth=3)
    arrow(left, (-0.7, 0.26), (7, 1.8), style.GREY)
    shapes.bars(left, z, 0.4 + 0.2 * z + noise, errors, style.HITS)
    label(left, (6.75, 2.1), "track", style.GREY)
    label(left, (3, 3.15), "the same hits for everyone")
    left.set(xlim=(-0.8, 7.4), ylim=(-1, 3.5))

    for edge in np.linspace(6, 11, 14):  # the wall's place is still unknown
        right.add_patch(Rectangle((0, 0), edge, 7.5, color=style.RED, alpha=0.02, linewidth=0))
    arrow(right, (0, 0), (24.5, 0))
    label(right, (3.4, 4.2), "out of\nreach", style.RED)
    label(right, (0, -1.1), "0")
    for x, height, name, colour in (
        (8, 5.6, "possible?", style.RED),
        (12, 3.8, "a colleague", style.GREEN),
        (20, 2.2, "your fit", style.BLUE),
    ):
        right.plot([x, x], [0, height - 0.8], color=colour, linewidth=1.2)
        right.plot(x, 0, "o", color=colour, markersize=9, zorder=5)
        label(right, (x - 0.6, height), name, colour, ha="left")
        label(right, (x, -1.1), str(x), colour)
    label(right, (12, -2.7), "error of the slope (µrad)")
    label(right, (12, 9.1), "where is the wall?")
    right.set(xlim=(-0.6, 24.6), ylim=(-3.6, 10.2))


@drawing("06-triangle", height=2.5)
def triangle(ax: Axes) -> None:
    base, top = (6, 0), (6, 2.4)
    ax.fill([0, 6, 6], [0, 0, 2.4], color=style.SKY, alpha=0.12, linewidth=0)
    ax.plot([5.7, 5.7, 6], [0, 0.3, 0.3], color=style.GREY, linewidth=1)
    for start, end, colour in (
        ((0, 0), base, style.GREEN),
        (base, top, style.RED),
        ((0, 0), top, style.BLUE),
    ):
        arrow(ax, start, end, colour, linewidth=2.2, mutation_scale=16)
    label(
        ax,
        (3.3, 1.9),
        "the estimation error $\\varepsilon$:\nlength² = variance",
        style.BLUE,
        ha="right",
    )
    label(ax, (3, -0.4), "$U/J$, the same for all: length² = $1/J$", style.GREEN)
    label(ax, (6.25, 1.2), "what is left:\nzero for an\nefficient estimator", style.RED, ha="left")
    ax.set(xlim=(-1.6, 9.4), ylim=(-0.75, 2.55))


@drawing("06-strips", height=2.6)
def strips(ax: Axes) -> None:
    signals = {1: 0.55, 2: 0.45, 5: 1.0}
    for k in range(7):
        fired = k in signals
        colour = style.SKY if fired else "#e6e6e6"
        ax.add_patch(Rectangle((2 * k + 0.04, 0), 1.92, 0.4, color=colour, linewidth=0))
        if fired:
            ax.bar(2 * k + 1, 1.3 * signals[k], 0.5, 0.5, color=style.BLUE)
    for true, x, error, name in ((3.95, 3.95, 0.1, "good hit"), (10.6, 11, 0.5, "bad hit")):
        arrow(ax, (true, 2.2), (true, -0.55), style.GREY)
        ax.plot([x - error, x + error], [-0.85] * 2, "|-", color=style.BLACK, linewidth=1.4, ms=9)
        ax.plot(x, -0.85, **style.HITS)
        label(ax, (x, -1.35), name)
    label(ax, (3.95, 2.5), "near a border: two signals")
    label(ax, (10.6, 2.5), "near a centre: one signal")
    label(ax, (2.6, 0.9), "signal", style.BLUE, ha="right")
    span(ax, (6, -0.3), (8, -0.3), "one strip, 63 µm", (0, -0.4))
    ax.set(xlim=(-0.1, 14.1), ylim=(-1.65, 2.8))
