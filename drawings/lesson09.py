"""Lesson 09: a seed, its search windows, and a fork."""

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style

from .pen import arrow, drawing, label


@drawing("09-following", height=3.5)
def following(ax: Axes) -> None:
    z = 1.6 * np.arange(6)
    track = np.array([0.75, 1.0, 1.12, 1.36, 1.6, 1.8])
    noise = [[1.7, 2.6], [0.3, 2.2], [0.2, 1.72, 2.75], [0.45, 2.9], [0.6, 2.2], [0.3, 1.0, 2.7]]
    for k, (at, others) in enumerate(zip(z, noise, strict=True)):
        ax.plot([at, at], [0, 3.1], color="#e2e2e2", linewidth=3, zorder=0)
        ax.plot([at] * len(others), others, "o", color=style.GREY, markersize=5.5)
        label(ax, (at, -0.2), f"plane {k}" if k == 0 else str(k), style.GREY)
    windows = [(2, 1.25, 0.6), (3, 1.33, 0.38), (4, 1.55, 0.3), (5, 1.76, 0.36), (3, 2.2, 0.38)]
    for k, centre, reach in windows:
        ends = [centre - reach, centre + reach]
        bar: style.Role = {"linewidth": 11, "alpha": 0.5, "solid_capstyle": "butt", "zorder": 1}
        ax.plot([z[k]] * 2, ends, color=style.ORANGE, **bar)
    ax.plot(z[1:4], [track[1], 1.72, 2.2], color=style.RED, linewidth=1.5, linestyle="--")
    ax.plot(z[3], 2.2, "x", color=style.RED, markersize=10, markeredgewidth=2.2)
    ax.plot(z, track, **style.SMOOTHED)
    ax.plot(z[:2], track[:2], color=style.BLUE, linewidth=4)
    ax.plot(np.delete(z, 4), np.delete(track, 4), **{**style.HITS, "markersize": 7})
    ax.plot(z[4], track[4], "o", color=style.GREEN, markerfacecolor="white", markersize=8)

    label(ax, (0.8, 0.6), "seed", style.BLUE)
    label(ax, (z[2] + 0.15, 0.75), "window", style.ORANGE, ha="left")
    label(ax, (z[3] + 0.15, 2.55), "pruned\nbranch", style.RED, ha="left")
    label(ax, (z[4] + 0.15, 1.3), "hole", style.GREEN, ha="left")
    label(ax, (z[5] + 0.15, 1.8), "track", style.GREEN, ha="left")
    label(ax, (0.8, 2.85), "noise hits", style.GREY)
    arrow(ax, (0.45, 2.72), (0.1, 2.62), style.GREY, linewidth=1)
    arrow(ax, (1.05, 2.68), (1.52, 2.27), style.GREY, linewidth=1)
    ax.set(xlim=(-0.5, 8.9), ylim=(-0.4, 3.15))
