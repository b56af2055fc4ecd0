"""Lesson 11: a track as a wire on springs."""

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style

from .pen import angle, arrow, drawing, label, span


@drawing("11-wire", height=3.3)
def wire(ax: Axes) -> None:
    z = np.array([0.0, 2.0, 4.2, 6.6, 8.6])
    offsets = np.array([1.0, 1.15, 1.8, 1.6, 1.05])
    hits = offsets + np.array([0.6, -0.65, 0.85, -0.7, 0.65])
    names = ["i-2", "i-1", "i", "i+1", "i+2"]
    part = np.linspace(0, 1, 200)
    coil = 0.08 * np.sin(10 * np.pi * ((part - 0.15) / 0.7).clip(0, 1))
    for at, u, m, name in zip(z, offsets, hits, names, strict=True):
        ax.plot([at, at], [-0.1, 2.9], color="#e2e2e2", linewidth=3, zorder=0)
        ax.plot(at + coil, u + (m - u) * part, color=style.ORANGE, linewidth=1.5)
        label(ax, (at, -0.3), f"${name}$", style.GREY)
    arrow(ax, (-0.5, 0), (9.3, 0), style.GREY, linewidth=1)
    label(ax, (9.15, 0.22), "$z$", style.GREY)
    ax.plot(z, offsets, **style.SMOOTHED, marker="o", markersize=7)
    ax.plot(z, hits, **{**style.HITS, "markersize": 7})

    corner, (before, after) = (
        np.array([z[2], offsets[2]]),
        np.arctan2(np.diff(offsets), np.diff(z))[1:3],
    )
    onward = corner + 2.1 * np.array([np.cos(before), np.sin(before)])
    ax.plot(*np.c_[corner, onward], color=style.GREEN, linewidth=1, linestyle="--")
    angle(ax, corner, 1.35, after, before, r"kink $\eta_i$", style.RED, beyond=1.35)
    span(
        ax,
        (z[2] + 0.22, 0),
        (z[2] + 0.22, offsets[2] - 0.05),
        "offset $u_i$",
        (0.58, 0),
        style.GREEN,
    )
    label(ax, (z[2] - 0.15, hits[2] + 0.05), "hit $m_i$", ha="right")
    label(ax, (0.2, 1.5), "spring", style.ORANGE, ha="left")
    label(ax, (7.6, 1.58), "wire", style.GREEN)
    ax.set(xlim=(-0.7, 9.7), ylim=(-0.5, 3))
