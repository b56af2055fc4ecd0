"""Lesson 13: the decay of a neutral kaon."""

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style

from .pen import angle, arrow, drawing, label


@drawing("13-decay", height=3.5)
def decay(ax: Axes) -> None:
    vertex, layers = np.array([3.2, 0.0]), np.array([6.6, 7.5, 8.4])
    for radius in layers:
        turn = np.arcsin(2.0 / radius) * np.linspace(-1, 1, 40)
        ax.plot(
            radius * np.cos(turn), radius * np.sin(turn), color="#e2e2e2", linewidth=3, zorder=0
        )
    for direction in (0.9, 1.7, 2.5, 3.4, 4.3, 5.3):
        ax.plot([0, 0.75 * np.cos(direction)], [0, 0.75 * np.sin(direction)], **style.TRUTH)
    ax.plot([0, vertex[0]], [0, 0], **{**style.TRUTH, "linestyle": "--"})
    label(ax, (1.7, 0.25), "$K^0_S$, unseen")
    label(ax, (0, -1.0), "collision")
    label(ax, vertex + [-0.55, -0.35], "decay vertex")

    path, across = np.linspace(0, 5.6, 400), 0.72
    for sign, along, bend, name, number in ((1, 1.7, -0.055, "π⁺", 1), (-1, 1.35, 0.075, "π⁻", 2)):
        momentum = np.array([along, sign * across])
        first = np.arctan2(momentum[1], momentum[0])
        phi = first + bend * path
        track = vertex + np.c_[np.sin(phi) - np.sin(first), np.cos(first) - np.cos(phi)] / bend
        ax.plot(*track.T, **style.TRUTH)
        ax.plot(*track[np.searchsorted(np.hypot(*track.T), layers)].T, **style.HITS)
        label(ax, track[-1] + [0.25, 0], name)
        arrow(ax, vertex, vertex + momentum, style.BLUE, linewidth=2)
        label(ax, vertex + momentum + [-0.25, sign * 0.2], rf"$\mathbf{{p}}_{number}$", style.BLUE)
    arrow(ax, vertex, vertex + [1.7 + 1.35, 0], style.GREEN, linewidth=2)
    label(ax, vertex + [2.5, 0.24], r"$\mathbf{p}_1 + \mathbf{p}_2$", style.GREEN)
    angle(ax, vertex, 0.85, -np.arctan2(across, 1.35), np.arctan2(across, 1.7), "", style.RED)
    label(ax, vertex + [1.05, 0.2], r"$\psi$", style.RED)
    ax.plot([0, vertex[0]], [0, 0], **{**style.HITS, "color": style.RED, "markersize": 8}, zorder=5)
    ax.set(xlim=(-1, 9.2), ylim=(-2.05, 2.05))
