"""Lesson 05: a decay, the perigee, and the arrow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from trackkit_lab import style

from .pen import angle, arrow, drawing, label, span


def _unit(phi: Any) -> Any:
    return np.stack([np.cos(phi), np.sin(phi)], axis=-1)


def _arc(start: Any, phi: float, curvature: float, s: Any) -> Any:
    """Points at the path lengths ``s`` along a circle."""
    return start + (_unit(phi + curvature * s - np.pi / 2) - _unit(phi - np.pi / 2)) / curvature


def _track(ax: Axes, points: Any, colour: str, width: float = 2.0) -> None:
    ax.plot(*points[:-1].T, color=colour, linewidth=width)
    arrow(ax, points[-3], points[-1], colour, mutation_scale=16)


@drawing("05-decay", height=3.7)
def decay(ax: Axes) -> None:
    origin, vertex = np.zeros(2), np.array([3.6, 0.0])
    for phi, c, length in ((1.9, 0.1, 2.2), (2.7, -0.1, 2.8), (3.4, 0.08, 2.8), (1.0, -0.08, 2.6)):
        _track(ax, _arc(origin, phi, c, np.linspace(0, length, 60)), style.GREY, 1.5)
    layers = (7.2, 8.0, 8.8)
    for radius in layers:
        reach = np.arcsin(2.35 / radius)
        ax.plot(*(radius * _unit(np.linspace(-reach, reach))).T, color="#dddddd", linewidth=5)
    for phi, c in ((0.42, -0.035), (-0.3, -0.01)):
        points = _arc(vertex, phi, c, np.linspace(0, 6.1, 300))
        _track(ax, points, style.BLUE)
        hits = [points[np.argmax(np.hypot(*points.T) > radius)] for radius in layers]
        ax.plot(*np.transpose(hits), **{**style.HITS, "markersize": 7})

    back = _arc(vertex, 0.42, -0.035, np.linspace(-4.0, 0, 400))
    ax.plot(*back.T, color=style.BLUE, linestyle=":", linewidth=1.6)
    span(ax, origin, back[np.hypot(*back.T).argmin()], "$d_0$", (0.35, 0.1), style.RED)
    ax.plot([0, vertex[0]], [0, 0], **style.THEORY)
    ax.plot([0, vertex[0]], [0, 0], "o", color=style.GREEN, markersize=11, zorder=5)
    label(ax, (1.95, 0.25), "unseen flight")
    label(ax, (-1.0, -1.35), "collision:\nprimary vertex", style.GREEN)
    label(ax, (3.6, -1.05), "decay:\nsecondary vertex", style.GREEN)
    label(ax, (2.0, -1.9), "followed back", style.BLUE)
    label(ax, (7.3, -2.65), "detector, really much further out", style.GREY)
    ax.set(xlim=(-3.0, 10.0), ylim=(-2.85, 2.5))


@drawing("05-perigee", height=3.8, columns=2)
def perigee(axes: Sequence[Axes]) -> None:
    across, along = axes
    for ax, names, title in ((across, "xy", "seen along the beam"), (along, "zs", "unrolled")):
        for start, end, name in zip(((-2, 0), (0, -0.6)), ((3.6, 0), (0, 3.4)), names, strict=True):
            arrow(ax, start, end, style.GREY, linewidth=1.1)
            label(ax, np.add(end, 0.2 * np.sign(end)), f"${name}$", style.GREY)
        label(ax, (0.9, 4.15), title)
        ax.set(xlim=(-2.2, 4.0), ylim=(-0.8, 4.4))

    phi, d0 = 0.7, 1.45
    foot = d0 * _unit(phi + np.pi / 2)
    s = np.linspace(0, 4.7, 100)
    vertex = _arc(foot, phi, -0.13, np.array(2.4))
    across.plot(*_arc(foot, phi, -0.13, np.linspace(-1.2, 2.4)).T, ":", color=style.BLUE)
    _track(across, _arc(foot, phi, -0.13, s[s >= 2.4]), style.BLUE, 2.4)
    across.plot(*np.c_[foot, foot + 3.2 * _unit(phi)], color=style.BLACK, linewidth=1)
    across.plot(*np.c_[foot, foot + (2.3, 0)], color=style.BLACK, linewidth=1)
    angle(across, foot, 1.45, 0, phi, r"$\phi_0$", style.RED, 1.2)
    span(across, (0, 0), foot, "$d_0$", (-0.28, -0.18), style.RED)
    corner = foot + 0.2 * np.array([[1, 0], [1, 1], [0, 1]]) @ _unit(phi - np.array([0, np.pi / 2]))
    across.plot(*corner.T, color=style.BLACK, linewidth=0.9)
    label(across, foot + (-0.2, 0.3), "perigee", ha="right")
    label(across, vertex + (0.35, -0.35), "vertex", style.GREEN)

    theta, z0 = 0.95, 1.0
    nearest = np.array([z0, 0])
    born = nearest + 2.4 * _unit(theta)
    along.plot(*np.c_[nearest - 0.7 * _unit(theta), born], ":", color=style.BLUE)
    _track(along, born + np.linspace(0, 1.7)[:, None] * _unit(theta), style.BLUE, 2.4)
    angle(along, nearest, 1.0, 0, theta, r"$\theta$", style.RED)
    span(along, (0, 0.25), (z0, 0.25), "$z_0$", (0, 0.27), style.RED)
    label(along, (z0 + 0.1, -0.35), "perigee", ha="left")
    label(along, born + (0.25, -0.1), "vertex", style.GREEN, ha="left")
    label(
        along, (-0.15, 2.3), "path length\nas seen\nalong the beam", style.GREY, ha="right", size=11
    )
    for ax, first, second in ((across, foot, vertex), (along, nearest, born)):
        ax.plot(*first, "o", color=style.BLACK, markersize=7, zorder=5)
        ax.plot(*second, "o", color=style.GREEN, markersize=10, zorder=5)


@drawing("05-arrow", height=3.2)
def normal_equations(ax: Axes) -> None:
    def block(column: float, row: float, text: str, colour: str) -> None:
        corner = (column + 0.04, -row - 0.96)
        ax.add_patch(Rectangle(corner, 0.92, 0.92, facecolor=colour, alpha=0.28, linewidth=0))
        label(ax, (column + 0.5, -row - 0.5), f"${text}$")

    ax.add_patch(Rectangle((0, -5), 5, 5, fill=False, edgecolor=style.GREY, linewidth=1))
    block(0, 0, r"\Sigma E_i", style.GREEN)
    block(5.3, 0, r"\delta\mathbf{v}", style.GREEN)
    block(7.1, 0, r"\Sigma\mathbf{b}_i", style.GREEN)
    for i in range(1, 5):
        block(i, 0, f"M_{i}", style.ORANGE)
        block(0, i, f"M_{i}^T", style.ORANGE)
        block(i, i, f"N_{i}", style.BLUE)
        block(5.3, i, rf"\delta\mathbf{{p}}_{i}", style.BLUE)
        block(7.1, i, rf"\mathbf{{u}}_{i}", style.BLUE)
    for at in ((3.75, -1.75), (1.75, -3.75)):
        label(ax, np.add(at, (0.1, -0.1)), "0", style.GREY, size=18)
    label(ax, (6.7, -2.5), "=")

    arrow(ax, (8.5, -2.5), (10.7, -2.5), mutation_scale=16)
    label(ax, (9.6, -1.85), "eliminate\nthe momenta", size=12)
    block(11.1, 2, "G", style.GREEN)
    block(12.3, 2, r"\delta\mathbf{v}", style.GREEN)
    label(ax, (13.65, -2.5), "=")
    block(14.0, 2, r"\Sigma\mathbf{g}_i", style.GREEN)
    label(ax, (13.05, -3.5), "3 equations", style.GREY)
    ax.set(xlim=(-0.1, 15.1), ylim=(-5.1, 0.1))
