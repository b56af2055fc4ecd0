"""Lesson 14: from a table of hits to tracks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style

from .pen import arrow, drawing, label, span


@drawing("14-project", height=3.0, columns=2, widths=(3.9, 7.6))
def project(axes: Sequence[Axes]) -> None:
    table, ax = axes
    rows = ["track    z      x", "    0    0  10.47", "    0  150  10.51", "    0  300  10.62"]
    rows += ["    1    0   7.21", "    1  150   7.19", "  ...  ...    ..."]
    table.fill([0, 2.9, 2.9, 0], [-1.45, -1.45, 1.45, 1.45], color="#f2f2f2")
    label(table, (1.45, 0), "\n".join(rows), family="monospace", fontsize=12, linespacing=1.5)
    label(table, (1.45, 1.85), "what you have", weight="bold")
    arrow(table, (3.1, 0), (3.8, 0), linewidth=2.5)
    table.set(xlim=(-0.1, 3.8), ylim=(-1.8, 2.1))

    z = np.array([0.0, 1.2, 2.4, 4.4, 5.6, 6.8])
    x = np.array([-0.55, -0.35, -0.25, 0.45, 0.6, 0.55])
    for at, shift in zip(z, [0, 0.3, -0.1, 0.1, -0.2, 0], strict=True):
        ax.plot([at, at], shift + np.array([-1.1, 1.1]), color=style.SKY, linewidth=6)
    ax.plot([3.4, 3.4], [-0.6, 0.8], color=style.ORANGE, linewidth=6)
    label(ax, (3.4, 1.2), "a device\nunder test", style.ORANGE)
    ax.plot(z, x, **style.SMOOTHED)
    ax.errorbar(z, x + [0.08, -0.1, 0.1, -0.08, 0.12, -0.05], 0.22, **style.HITS, capsize=5)
    span(ax, (1.2, -1.3), (1.2, -0.88), "", colour=style.RED)
    label(ax, (1.1, -1.55), "where is each plane?", style.RED)
    for text, at, tip in [
        (r"kink width $\theta_0$?", (3.6, -1.55), (2.5, -0.35)),
        (r"hit error $\sigma$?", (6.1, -1.55), (5.72, 0.45)),
    ]:
        label(ax, at, text, style.RED)
        arrow(ax, (at[0], at[1] + 0.2), tip, style.RED, linewidth=1)
    label(ax, (3.4, 1.85), "what you want to know", weight="bold")
    ax.set(xlim=(-0.4, 7.2), ylim=(-1.8, 2.1))
