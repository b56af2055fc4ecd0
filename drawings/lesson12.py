"""Lesson 12: a telescope whose planes are out of place."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style

from .pen import angle, arrow, drawing, label, span

_NOMINAL = {"color": style.GREY, "linestyle": "--", "linewidth": 1.2}
_SENSOR = {"color": style.SKY, "linewidth": 6, "solid_capstyle": "butt"}
_HIT = {**style.HITS, "markersize": 7}


@drawing("12-telescope", height=3.2, columns=2)
def telescope(axes: Sequence[Axes]) -> None:
    real, believed = axes
    z, shift = np.arange(6.0), np.array([0, 0.1, 0.55, -0.3, 0.2, 0])
    track = lambda at: 0.16 * at - 0.35
    for ax, centres, title in [(real, shift, "what happens"), (believed, 0 * z, "what we record")]:
        for k in range(6):
            ax.plot([k, k], centres[k] + np.array([-1.1, 1.1]), **_SENSOR)
            ax.plot(k, centres[k], marker="_", color=style.BLUE, markersize=13, markeredgewidth=2)
            label(ax, (k, -1.7), str(k), style.GREY)
        ax.plot([-0.4, 5.4], [0, 0], **_NOMINAL, zorder=0)
        label(ax, (2.5, 2.1), title, weight="bold")
        ax.set(xlim=(-0.7, 5.8), ylim=(-1.95, 2.3))
    arrow(real, (-0.6, track(-0.6)), (5.7, track(5.7)), style.GREY)
    real.plot(z, track(z), **_HIT)
    arrow(real, (2.22, 1.1), (2.22, 1.65), style.RED)
    label(real, (2.32, 1.38), "shift $d_x$", style.RED, ha="left")
    label(real, (-0.45, -0.72), "track", style.GREY)
    believed.plot(z, track(z) - shift, color=style.RED, linewidth=1.5)
    believed.plot(z, track(z) - shift, **_HIT)
    label(believed, (2, -1.33), "reads too low", style.RED)


@drawing("12-sensor", height=3.7, columns=2)
def sensor(axes: Sequence[Axes]) -> None:
    _along_the_beam(axes[0])
    _from_the_side(axes[1])
    for ax, title in zip(axes, ["seen along the beam", "seen from the side"], strict=True):
        label(ax, (0.4, 2.75), title, weight="bold")
        ax.set(xlim=(-2.6, 3.4), ylim=(-1.75, 3.0))


def _along_the_beam(ax: Axes) -> None:
    corners = np.array([[-2, -1.1], [2, -1.1], [2, 1.1], [-2, 1.1], [-2, -1.1]])
    centre, turn = np.array([0.7, 0.55]), 0.25
    along, up = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    moved = centre + corners @ np.array([along, up])
    ax.plot(*corners.T, **_NOMINAL)
    ax.fill(*moved.T, color=style.SKY, alpha=0.25, linewidth=0)
    ax.plot(*moved.T, color=style.SKY)
    arrow(ax, (0, 0), (centre[0], 0), style.RED)
    arrow(ax, (centre[0], 0), centre, style.RED)
    label(ax, (0.3, -0.25), "$d_x$", style.RED)
    label(ax, (0.95, 0.2), "$d_y$", style.RED)
    ax.plot(*np.c_[centre, centre + [2.5, 0]], **_NOMINAL)
    for direction, length, name in [(along, 2.5, "$x$"), (up, 1.5, "$y$")]:
        arrow(ax, centre, centre + length * direction, style.BLUE, linewidth=1.2)
        label(ax, centre + (length + 0.18) * direction, name, style.BLUE)
    angle(ax, centre, 1.5, 0, turn, r"$\gamma$", style.RED, beyond=1.14)
    ax.plot(0, 0, marker="+", color=style.GREY, markersize=10)
    label(ax, (-0.15, 0.05), "$(x_c, y_c)$", style.GREY, ha="right")
    label(ax, (0, -1.4), "where it should be", style.GREY)


def _from_the_side(ax: Axes) -> None:
    """The beam runs to the right, and x is up."""
    origin, tilt, slope = np.array([-0.9, -0.6]), 0.4, 0.25
    centre = origin + [2.6, 0.6]
    along = np.array([-np.sin(tilt), np.cos(tilt)])
    hit = centre + 1.9 * along
    track = lambda z: np.array([z, hit[1] + slope * (z - hit[0])])
    ax.plot([origin[0]] * 2, [-1.2, 2.3], **_NOMINAL)
    label(ax, (origin[0], -1.4), "where it should be", style.GREY)
    arrow(ax, origin - [1.4, 0], (3.2, origin[1]), style.GREY, linewidth=1)
    label(ax, (3.2, origin[1] - 0.25), "$z$", style.GREY)
    ax.plot(*np.c_[centre - 1.1 * along, centre + 2.5 * along], **_SENSOR)
    arrow(ax, origin, (centre[0], origin[1]), style.RED)
    arrow(ax, (centre[0], origin[1]), centre, style.RED)
    label(ax, origin + [1.3, -0.25], "$d_z$", style.RED)
    label(ax, centre + [-0.27, -0.3], "$d_x$", style.RED)
    ax.plot(*np.c_[centre, centre + [0, 1.6]], **_NOMINAL)
    angle(ax, centre, 1.1, np.pi / 2, np.pi / 2 + tilt, r"$\beta$", style.RED, beyond=1.22)
    aside = 0.25 * np.array([-along[1], along[0]])
    span(ax, centre + aside, hit + aside, "$x$", aside, style.BLUE)
    arrow(ax, track(-2.3), track(3.1), style.GREY)
    label(ax, (2.5, 1.75), "slope $t_x$", style.GREY)
    ax.plot(*hit, **_HIT)
    label(ax, hit + [0.2, 0.35], "hit")
    ax.plot(*track(origin[0]), color=style.GREEN, marker="o", markersize=7)
    ends = origin - [0.22, 0], track(origin[0]) - [0.22, 0.1]
    span(ax, *ends, "$x'$", (-0.25, 0), style.GREEN)
