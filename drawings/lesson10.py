"""Lesson 10: the three types of breakpoint, and a track cut in two."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style

from .pen import arrow, drawing, label, span


@drawing("10-types", height=2.9, columns=3)
def types(axes: Sequence[Axes]) -> None:
    kinds = [
        ("I: a photon leaves", "the curvature jumps", "electron", 0.0, 0.75),
        ("II: a hard scatter", "the slope jumps", "pion", -0.5, 0.0),
        ("III: a decay", "both jump", "pion", -0.35, 0.4),
    ]
    z = np.linspace(-1.5, 1.5, 61)
    smooth, beyond = 0.15 * z - 0.09 * z**2, z.clip(0)
    for ax, (title, jumps, particle, kink, bend) in zip(axes, kinds, strict=True):
        y = smooth + kink * beyond - bend * beyond**2 / 2
        ax.plot(z[30:], smooth[30:], **style.TRUTH)
        ax.plot(z[:31], y[:31], color=style.BLUE, linewidth=2.2)
        ax.plot(z[30:], y[30:], color=style.RED, linewidth=2.2)
        ax.plot(z[2::7], y[2::7], **{**style.HITS, "markersize": 4.5})
        label(ax, (0, 1.2), title, fontweight="bold")
        label(ax, (0, -1.25), jumps)
        label(ax, (-0.95, -0.6), particle, style.BLUE)
        ax.set(xlim=(-1.7, 1.7), ylim=(-1.45, 1.4))
    ray = np.linspace(0, 1.45, 150)
    axes[0].plot(ray, 0.15 * ray + 0.04 * np.sin(30 * ray), color=style.ORANGE, linewidth=1.5)
    label(axes[0], (0.95, 0.48), "photon", style.ORANGE)
    axes[1].plot(0.03, 0.17, "o", color=style.ORANGE, markersize=11)
    label(axes[1], (0.03, 0.52), "nucleus", style.ORANGE)
    arrow(axes[2], (0, 0), (1.2, 0.7), style.ORANGE, linestyle=":")
    label(axes[2], (0.15, 0.62), "neutrino", style.ORANGE)
    label(axes[2], (0.5, -0.7), "muon", style.RED)


@drawing("10-halves", height=2.7)
def halves(ax: Axes) -> None:
    z, cut = np.arange(10.0), 4
    early, late = 0.55 + 0.06 * z, 1.4 + 0.13 * (z - cut)
    hits = np.where(z <= cut, early, late) + 0.07 * np.array([1, -1, 1, 0, -2, 1, -1, 1, -1, 0])
    for at in z:
        ax.plot([at, at], [0.1, 2.4], color="#e2e2e2", linewidth=3, zorder=0)
    ax.plot(z[: cut + 1], early[: cut + 1], **style.FILTERED)
    ax.plot(z[cut:], late[cut:], **style.BACKWARD)
    ax.plot(z, hits, **style.HITS)
    span(ax, (cut, early[cut]), (cut, late[cut]), r"$\mathbf{d}$", (0.22, 0), style.RED)
    ground = {"bbox": {"facecolor": "white", "linewidth": 0, "pad": 2}}
    label(ax, (3.7, 1.02), r"$\mathbf{x}_F$", style.BLUE)
    label(ax, (3.7, 1.5), r"$\mathbf{x}_B$", style.BLUE)
    label(ax, (1.6, 1.65), "forward filter:\nthe hits up to $k$", style.BLUE, **ground)
    arrow(ax, (0.6, 1.15), (2.6, 1.15), style.BLUE)
    label(ax, (7.2, 0.7), "backward filter:\nthe hits after $k$", style.BLUE, **ground)
    arrow(ax, (8.2, 1.22), (6.2, 1.22), style.BACKWARD["color"])
    label(ax, (cut, -0.12), "plane $k$", style.GREY)
    ax.set(xlim=(-0.4, 9.4), ylim=(-0.3, 2.45))
