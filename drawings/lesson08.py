"""Lesson 08: a helix in space, one flight, scattering in space, and a tilted sensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style

from .pen import angle, arrow, drawing, label, project3d, span

_PLANE: style.Role = {"color": "#c8c8c8", "linewidth": 3, "zorder": 0}
_GUIDE: style.Role = {"color": style.GREY, "linewidth": 1, "linestyle": "--"}
_TRACK: style.Role = {**style.TRUTH, "color": "#555555", "linewidth": 2.4}


def _direction(phi: Any, dip: Any) -> Any:
    """Unit vectors ``(..., 3)``, with the field along the last axis."""
    parts = np.cos(dip) * np.cos(phi), np.cos(dip) * np.sin(phi), np.sin(dip)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


@drawing("08-helix", height=4.4)
def helix(ax: Axes) -> None:
    def seen(points: Any) -> Any:
        return project3d(points, azimuth=0.0, elevation=0.42)

    radius, dip, first = 1.0, 0.36, 0.3
    floor = seen([[-1.5, -1.6, 0], [1.9, -1.6, 0], [1.9, 4.0, 0], [-1.5, 4.0, 0]])
    floor[:, 0] += [0.25, -0.25, -0.25, 0.25]
    ax.fill(*floor.T, color="#f1f1f1", zorder=0)
    label(ax, floor[1] + [0.75, 0.16], "bending plane", style.GREY)

    turn = np.linspace(0, 7.6, 300)
    shadow = radius * _direction(first + turn, 0)
    points = shadow + np.outer(radius * turn * np.tan(dip), [0, 0, 1])
    ax.plot(*seen(shadow[turn < 6.3]).T, **_GUIDE)
    for top, bottom in zip(points[:240:10], shadow[:240:10], strict=True):
        ax.plot(*seen([top, bottom]).T, color="#dcdcdc", linewidth=0.8, zorder=1)
    ax.plot(*seen(points).T, **_TRACK)
    arrow(ax, seen(points[-4]), seen(points[-1]), "#555555", mutation_scale=22)
    arrow(ax, (0, 0), seen([0, 0, 3.3]), style.GREEN, linewidth=2)
    label(ax, seen([0, -0.4, 3.2]), "field $B$", style.GREEN)
    span(ax, (0, 0), seen(radius * _direction(-1.0, 0)), "$R$", (0.02, -0.14))

    start, phi = points[0], first + np.pi / 2
    tip, foot = start + 2.7 * _direction(phi, dip), start + 2.7 * np.cos(dip) * _direction(phi, 0)
    ax.plot(*seen([tip, foot]).T, **_GUIDE)
    arrow(ax, seen(start), seen(tip), style.BLUE, linewidth=2.2)
    arrow(ax, seen(start), seen(foot), style.BLUE, linewidth=1.4)
    ax.plot(*seen(start), **style.HITS)
    label(ax, seen(tip) + [0.05, 0.13], r"momentum $\mathbf{p}$", style.BLUE)
    label(ax, seen(foot) + [0.1, 0], r"$p_T = p\,\cos\lambda$", style.BLUE, ha="left")
    part = np.linspace(0, 1, 31)
    rise = seen(start + 1.7 * _direction(phi, dip * part))
    ax.plot(*rise.T, color=style.RED, linewidth=1.5)
    label(ax, rise[15] + [0.08, 0.05], r"dip $\lambda$", style.RED, ha="left")
    zero = 1.05
    ax.plot(*seen([start, start + 1.6 * _direction(zero, 0)]).T, **_GUIDE)
    sweep = seen(start + 1.1 * _direction(zero + (phi - zero) * part, 0))
    ax.plot(*sweep.T, color=style.RED, linewidth=1.5)
    label(ax, sweep[15] + [0.14, -0.02], r"$\phi$", style.RED)
    ax.set(xlim=(-2.2, 4.6), ylim=(-0.85, 3.1))


@drawing("08-flight", height=2.9)
def flight(ax: Axes) -> None:
    before, after, radius = 0.25, 0.8, 8.0
    phi = np.linspace(before - 0.08, after + 0.04, 80)
    arc = radius * np.c_[np.sin(phi) - np.sin(before), np.cos(before) - np.cos(phi)]
    end = radius * np.array([np.sin(after) - np.sin(before), np.cos(before) - np.cos(after)])
    ax.plot(*arc.T, **_TRACK)
    for point, direction, name in ((np.zeros(2), before, r"$\phi$"), (end, after, r"$\phi'$")):
        ax.plot([point[0]] * 2, [-0.7, 3.1], **_PLANE)
        ax.plot(*np.c_[point, np.add(point, [1.7, 0])], **_GUIDE)
        arrow(ax, point, point + 1.7 * _direction(direction, 0)[:2], style.BLUE)
        angle(ax, point, 1.2, 0, direction, name, style.BLUE, beyond=1.18)
        ax.plot(*point, **style.HITS)
    label(ax, (1.75, 1.2), "path $s$")
    span(ax, (0, -0.45), (end[0], -0.45), r"$\Delta z$")
    ax.plot([1.7, end[0] + 0.5], [0, 0], **_GUIDE)
    span(ax, (end[0] + 0.35, 0), np.add(end, [0.35, 0]), r"$\Delta y$", (0.32, 0))
    for tip, name in (((-1.7, 0), "$z$"), ((-2.5, 0.8), "$y$")):
        arrow(ax, (-2.5, 0), tip)
        label(ax, np.add(tip, [0.17, 0.12]), name)
    label(ax, (-2.7, 2.3), "the field is along $x$,\ninto the page", style.GREEN, ha="left")
    ax.set(xlim=(-3, 6), ylim=(-0.75, 3.5))


@drawing("08-scattering", height=3.6, columns=2)
def scattering(axes: Sequence[Axes]) -> None:
    layer, globe = axes
    psi, half = 0.75, 0.45
    along = _direction(psi, 0)[:2]
    inside = np.outer([-1, 1], along) * half / np.cos(psi)
    layer.fill([-half, half, half, -half], [-1.15, -1.15, 1.15, 1.15], color="#e6e6e6")
    arrow(layer, -1.6 * along, 1.7 * along, "#555555", linewidth=2)
    layer.plot(*inside.T, color=style.RED, linewidth=4, zorder=5)
    layer.plot(*np.c_[inside[1], inside[1] + [1, 0]], **_GUIDE)
    angle(layer, inside[1], 0.5, 0, psi, r"$\psi$", beyond=1.3)
    label(layer, inside[1] + [0.65, -0.13], "normal", style.GREY)
    label(layer, (-0.08, 0.14), r"$\ell\,/\cos\psi$", style.RED, rotation=np.degrees(psi))
    span(layer, (-half, -0.9), (half, -0.9), r"$\ell$", (0, 0.13))
    layer.set(xlim=(-1.6, 1.7), ylim=(-1.25, 1.4))

    def seen(phi: Any, dip: Any) -> Any:
        return project3d(_direction(phi, dip), azimuth=0.0, elevation=0.3)

    dip, phi, east, north = 0.65, 0.25, 0.6, 0.42
    ring, centre = np.linspace(0, 2 * np.pi, 121), np.zeros(2)
    faint: style.Role = {"color": "#c8c8c8", "linewidth": 1}
    globe.plot(np.cos(ring), np.sin(ring), **faint)
    globe.plot(*seen(ring, 0).T, **faint)
    globe.plot(*seen(ring, dip).T, **_GUIDE)
    for meridian in (phi, phi + east):
        globe.plot(*seen(meridian, np.linspace(0, np.pi / 2, 41)).T, **faint)
        globe.plot(*np.c_[centre, seen(meridian, 0)], **faint)
    arrow(globe, centre, (0, 1.3), style.GREEN)
    label(globe, (-0.3, 1.22), "field $B$", style.GREEN)
    arrow(globe, centre, seen(phi, dip), "#555555", linewidth=2)
    part = np.linspace(0, 1, 21)
    for path, colour, name, offset in (
        (seen(phi + east * part, dip), style.BLUE, r"$\theta_1$", (0.03, -0.13)),
        (seen(phi, dip + north * part), style.ORANGE, r"$\theta_2$", (0.14, 0.03)),
        (seen(phi + east * part, 0), style.BLUE, r"$\delta\phi$", (0.03, -0.14)),
        (seen(phi, dip * part), style.RED, r"$\lambda$", (0.1, 0.03)),
    ):
        globe.plot(*path.T, color=colour, linewidth=2.6, zorder=4)
        label(globe, path[10] + offset, name, colour)
    edge = seen(-np.pi / 2, dip)
    span(globe, (0, edge[1]), edge, r"$\cos\lambda$")
    globe.set(xlim=(-1.3, 1.3), ylim=(-1.05, 1.35))


@drawing("08-tilt", height=2.8)
def tilt(ax: Axes) -> None:
    gamma, phi, y = 0.55, 0.3, 1.6
    up, flight = np.array([np.sin(gamma), np.cos(gamma)]), _direction(phi, 0)[:2]
    hit, crossing = up * y / (np.cos(gamma) - np.tan(phi) * np.sin(gamma)), np.array([0, y])
    ax.plot([0, 0], [-0.3, 2.7], **_PLANE)
    ax.plot(*np.outer([-0.3, 3], up).T, color=style.BLUE, linewidth=3)
    arrow(ax, crossing - 2.4 * flight, crossing + 3 * flight, "#555555", linewidth=2)
    start = crossing - 2.2 * flight
    ax.plot(*np.c_[start, start + [1.4, 0]], **_GUIDE)
    angle(ax, start, 1.0, 0, phi, r"$\phi$", beyond=1.15)
    angle(ax, (0, 0), 0.8, np.pi / 2 - gamma, np.pi / 2, r"$\gamma$")
    aside = 0.25 * np.array([up[1], -up[0]])
    span(ax, aside, hit + aside, "$m$", aside * 0.8, style.BLUE)
    span(ax, (-0.2, 0), (-0.2, y), "$y$", (-0.16, -0.1))
    ax.plot(*np.c_[hit, [0, 0]], **style.HITS)
    label(ax, (-0.1, 2.55), "plane", style.GREY, ha="right")
    label(ax, 3 * up + [0.12, 0.1], "sensor", style.BLUE, ha="left")
    ax.set(xlim=(-2.6, 3.2), ylim=(-0.35, 2.8))
