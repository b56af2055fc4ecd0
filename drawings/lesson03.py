"""Lesson 03: the sagitta."""

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style

from .pen import arrow, drawing, label, span


@drawing("03-sagitta", height=3.5)
def sagitta(ax: Axes) -> None:
    half, depth, planes = 5.0, 1.7, np.linspace(-5, 5, 6)
    radius = (half**2 + depth**2) / (2 * depth)

    def arc(z: np.ndarray, radius: float) -> np.ndarray:
        return np.sqrt(radius**2 - half**2) - np.sqrt(radius**2 - z**2)

    for z in planes:
        ax.plot([z, z], [-2.25, 1.0], color="#dddddd", linewidth=5, solid_capstyle="butt")
    label(ax, (-5, -2.55), "planes", style.GREY)

    z = np.linspace(-5.7, 5.9, 200)
    for r, colour, name in ((radius, style.GREY, "low $p$"), (3.2 * radius, "#aaaaaa", "high $p$")):
        y = arc(z, r)
        ax.plot(z[:-2], y[:-2], color=colour, linewidth=2.4 if r == radius else 1.5)
        arrow(ax, (z[-4], y[-4]), (z[-1], y[-1]), colour, mutation_scale=18)
        label(ax, (6.0, y[-1]), name, style.GREY, ha="left")
    ax.plot(planes, arc(planes, radius), **{**style.HITS, "markersize": 7})
    label(ax, (3.15, -1.45), "hit", ha="left")

    ax.plot([-half, half], [0, 0], **style.THEORY)
    span(ax, (-half, 1.3), (half, 1.3), r" lever arm $\ell$ ")
    span(ax, (0, 0), (0, -depth), "$h$", (0.25, -0.2), style.BLUE)
    label(ax, (0, -2.05), "sagitta", style.BLUE)

    foot = np.array([-3.9, arc(np.array(-3.9), radius)])
    inward = np.array([0, radius - depth]) - foot
    arrow(ax, foot + 0.235 * inward, foot, style.BLUE, linewidth=1.1)
    label(ax, (-2.85, 0.6), "radius $1/c$", style.BLUE, ha="left", backgroundcolor="white")

    ax.plot(6.4, -1.3, marker="o", markersize=17, color=style.BLACK, markerfacecolor="white")
    ax.plot(6.4, -1.3, marker="x", markersize=11, color=style.BLACK)
    label(ax, (6.4, -1.7), "field $B$,\ninto the page", va="top")
    for step, name in (((0.9, 0), "$z$"), ((0, 0.9), "$y$")):
        corner = np.array([-7.0, -2.2])
        arrow(ax, corner, corner + step, linewidth=1.1)
        label(ax, corner + 1.25 * np.array(step), name)
    ax.set(xlim=(-7.3, 7.5), ylim=(-2.9, 1.7))
