"""Lesson 00: a detector and a track."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from trackkit_lab import style

from .pen import arrow, drawing, label


@drawing("00-detector", height=3.5)
def detector(ax: Axes) -> None:
    z = np.array([-1.9, 0, 2, 4, 6, 8, 9.7])
    y = np.cumsum(np.r_[-0.55, np.diff(z) * [0.12, 0.26, 0.08, -0.17, 0.05, 0.2]])
    noise = [0.3, -0.3, 0.32, -0.3, 0.33]
    corners = np.array([[-0.42, -1.55], [0.42, -1.05], [0.42, 1.55], [-0.42, 1.05]])
    for k, (place, hit) in enumerate(zip(z[1:-1], y[1:-1] + noise, strict=True)):
        sheet = corners + np.array([place, 0])
        ax.add_patch(Polygon(sheet, facecolor="#e6eff5", edgecolor="#9db4c4", linewidth=1.2))
        for share in np.linspace(0, 1, 13)[1:-1]:
            ends = (1 - share) * sheet[[0, 1]] + share * sheet[[3, 2]]
            ax.plot(*ends.T, color="#cddbe5", linewidth=0.7)
        ax.plot(place, hit, "o", color=style.BLACK, markersize=22, alpha=0.12, markeredgewidth=0)
        ax.plot(place, hit, **{**style.HITS, "markersize": 7})
        label(ax, (place, -1.85), f"plane {k}")
    ax.plot(z[:-1], y[:-1], **{**style.TRUTH, "linewidth": 2.4})
    arrow(ax, (z[-2], y[-2]), (z[-1], y[-1]), style.GREY, linewidth=2.4, mutation_scale=20)
    ax.plot(z[0], y[0], "o", color=style.GREY, markersize=10)
    label(ax, (z[0], y[0] - 0.5), "a particle")

    pointer: style.Role = {"arrowstyle": "-", "linewidth": 0.9}
    label(ax, (-0.6, 2.15), "a hit: where a plane\nsays that it passed")
    arrow(ax, (-0.75, 1.7), (-0.08, y[1] + noise[0] + 0.14), **pointer)
    label(ax, (4.4, 2.15), "a kink: the plane's\nmatter deflects it")
    arrow(ax, (5.0, 1.7), (5.96, y[4] + 0.07), **pointer)
    label(ax, (8.9, 2.15), "the track: its true path,\nwhich nobody sees")
    arrow(ax, (9.0, 1.7), (9.0, y[5] + 0.28), **pointer)
    ax.set(xlim=(-2.7, 10.7), ylim=(-2.15, 2.65))
