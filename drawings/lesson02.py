"""Lesson 02: a track's state at a plane, its kink and its flight."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from trackkit_lab import style

from .pen import angle, arrow, drawing, label, span


@drawing("02-planes", height=3.7)
def planes(ax: Axes) -> None:
    gap, y, before, after = 5.5, 1.35, 0.2, 0.37
    landing = y + after * gap
    guide = {"color": style.GREY, "linestyle": (0, (4, 3)), "linewidth": 1.0}
    arrow(ax, (-3.9, 0), (8.3, 0), linewidth=1.1)
    label(ax, (8.55, 0), "$z$")
    for z, name, hit in ((0, "k", y + 0.62), (gap, "k+1", landing + 0.45)):
        ax.add_patch(Rectangle((z - 0.07, -0.2), 0.14, 4.65, facecolor="#cddbe5", zorder=0))
        label(ax, (z, 4.7), f"plane ${name}$")
        ax.errorbar(z, hit, 0.42, **{**style.HITS, "markersize": 7}, capsize=4, elinewidth=1.3)
        label(ax, (z - 0.25, hit + 0.1), rf"hit $m_{{{name}}} \pm \sigma$", ha="right")

    ax.plot([-3.7, 0, gap], [y - 3.7 * before, y, landing], **{**style.TRUTH, "linewidth": 2.4})
    arrow(ax, (gap, landing), (8.0, landing + 0.4), style.GREY, linewidth=2.4, mutation_scale=20)
    corner = np.array([-3.7, y - 3.7 * before])
    ax.plot([-3.7, -1.3], [corner[1]] * 2, **guide)
    angle(ax, corner, 1.9, 0, np.arctan(before), "", style.BLUE)
    label(ax, (-2.7, 1.25), "slope $t_k$", style.BLUE)
    span(ax, (0.3, 0), (0.3, y), "position $y_k$", (0.9, 0), style.BLUE)

    ax.plot([0, 3.2], [y, y + 3.2 * before], **guide)
    angle(ax, np.array([0, y]), 2.7, np.arctan(before), np.arctan(after), "", style.ORANGE)
    label(ax, (2.85, 2.17), r"kink, of size $\theta_0$", ha="left")
    span(ax, (gap + 0.3, 0), (gap + 0.3, landing), "$y_{k+1}$", (0.5, 0), style.BLUE)
    span(ax, (0, -0.5), (gap, -0.5), r"gap $\Delta z$")
    ax.set(xlim=(-4.2, 9.0), ylim=(-0.8, 5.0))
