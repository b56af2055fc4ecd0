"""Lesson 15: a cloud of hits and what it hides, and the circle through three points."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

import trackkit as tk
from trackkit_lab import style

from .pen import angle, arrow, drawing, label, span

_HITS = Path(__file__).parents[1] / "notebooks" / "data" / "quiet_hits.csv.gz"


@drawing("15-cloud", height=4.2, columns=2, widths=(1, 1.1))
def cloud(axes: Sequence[Axes]) -> None:
    left, right = axes
    event, turn = tk.read_events(_HITS)[10], np.linspace(0, 2 * np.pi, 91)
    ring = np.array([np.cos(turn), np.sin(turn)])
    for layer in range(10):
        radius = np.hypot(*event.points[event.layer == layer, :2].T).mean()
        left.plot(*radius * ring, color="#e2e2e2", linewidth=1)
    left.plot(*event.points[:, :2].T, **{**style.HITS, "markersize": 2.6})
    span(left, (-1020, -1130), (1020, -1130), "2 m")
    label(left, (0, 1130), "What the detector gives you")
    left.set(xlim=(-1150, 1150), ylim=(-1220, 1220))

    def track(start: np.ndarray, phi: float, bend: float, colour: str, width: float) -> np.ndarray:
        ahead = phi + bend * np.linspace(0, 45, 120)
        path = start + np.c_[np.sin(ahead) - np.sin(phi), np.cos(phi) - np.cos(ahead)] / bend
        path = path[np.hypot(*path.T) < 37]
        right.plot(*path.T, color=colour, linewidth=width)
        right.plot(*path[np.argmax(np.hypot(*path.T) > 32)], **style.HITS, zorder=4)
        return path[-1] * 1.11

    origin, decay = np.zeros(2), np.array([14.0, 5.5])
    right.plot(*32.2 * ring, color="#e2e2e2", linewidth=3, zorder=0)
    for k, phi in enumerate((1.2, 1.45, 1.95, 3.5, 3.75, 4.3, 4.55, 5.0, 5.55)):
        track(origin, phi, 0.006 * (-1) ** k, "#b9b9b9", 1.1)
    for phi, bend, name in ((2.3, -0.002, "μ⁺"), (3.1, 0.002, "μ⁻")):
        label(right, track(origin, phi, bend, style.BLUE, 2.2), name, style.BLUE)
    for phi, bend, name in ((0.85, -0.008, "π⁺"), (-0.15, 0.008, "π⁻")):
        label(right, track(decay, phi, bend, style.RED, 2.2), name, style.RED)
    right.plot(*np.c_[origin, decay], color=style.RED, linestyle=":", linewidth=2)
    for point, colour in ((origin, style.BLUE), (decay, style.RED)):
        right.plot(*point, **{**style.HITS, "color": colour, "markersize": 8}, zorder=5)
    label(right, (11, -0.5), r"$\mathrm{K^0_S}$", style.RED, fontsize=16)
    label(right, (-15, 7), "J/ψ", style.BLUE, fontsize=16)
    span(right, (-32, -40.8), (32, -40.8), "64 mm")
    label(right, (0, 40.8), "What happened inside the first layer")
    right.set(xlim=(-46, 46), ylim=(-44, 44))


@drawing("15-circle", height=3.3)
def circle(ax: Axes) -> None:
    radius, turns = 4.0, np.radians([218, 262, 322])

    def on_circle(turn: np.ndarray) -> np.ndarray:
        return radius * np.c_[np.cos(turn), np.sin(turn)]

    inner, middle, outer = points = on_circle(turns)
    ax.plot(*on_circle(np.radians(np.linspace(196, 344, 90))).T, **style.TRUTH)
    for point in points:
        ax.plot([0, point[0]], [0, point[1]], color="#c8c8c8", linewidth=1, zorder=0)
    ax.plot(*points.T, **{**style.HITS, "markersize": 8}, zorder=5)
    ax.plot(*points[[0, 2]].T, **style.THEORY)
    arrow(ax, inner, middle, style.BLUE, linewidth=2, shrinkB=4)
    arrow(ax, middle, outer, style.BLUE, linewidth=2, shrinkB=4)
    u, v = middle - inner, outer - middle
    ax.plot(*np.c_[middle, middle + 0.62 * u], color=style.BLUE, linestyle=":", linewidth=1.3)
    first, second = np.arctan2(u[1], u[0]), np.arctan2(v[1], v[0])
    angle(ax, middle, 1.25, first, second, "", style.RED)
    label(ax, middle + [1.5, -0.35], r"$\alpha$", style.RED)
    angle(ax, np.zeros(2), 0.8, turns[0], turns[1], r"$\beta_1$", style.GREEN, beyond=1.4)
    angle(ax, np.zeros(2), 0.9, turns[1], turns[2], r"$\beta_2$", style.GREEN, beyond=1.35)
    label(ax, inner + u / 2 + [0.2, 0.22], r"$\mathbf{u}$", style.BLUE)
    label(ax, middle + v / 2 + [-0.15, 0.22], r"$\mathbf{v}$", style.BLUE)
    label(ax, (0.7, inner[1] + 0.25), r"$\mathbf{u} + \mathbf{v}$")
    label(ax, outer / 2 + [0.2, 0.2], "$R$")
    label(ax, (0, 0.25), "centre", style.GREY)
    for point, name, shift in zip(
        points,
        ("inner hit", "middle hit", "outer hit"),
        ((-1, -0.1), (-0.7, -0.4), (1, -0.1)),
        strict=True,
    ):
        label(ax, point + shift, name)
    ax.set(xlim=(-6, 6), ylim=(-5, 0.5))
