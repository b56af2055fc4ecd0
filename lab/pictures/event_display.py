"""Lesson 15: the event display."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

import trackkit as tk
from trackkit.core.helix import curvature

from .. import style
from ..canvas import picture

STAGES = ("hits", "seeds", "candidates", "tracks", "vertices")
_LENS = (190, 190, 190, 45, 24)  # mm: the radius of the close-up at each stage
_OUTERMOST = 1020.0
_PALE = "#dcdcdc"
_COLLISIONS = (style.GREEN, style.SKY, style.ORANGE, style.BLUE)


class _Window(NamedTuple):
    """A view of the points in space, at some place and scale on the sheet."""

    ax: Axes
    camera: Any  # (3, 2), in sheet units per mm
    origin: Any  # where (0, 0, 0) falls
    rim: Circle | None

    def draw(self, points: Any, **look: Any) -> None:
        """Points ``(n, 3)``, or curves ``(curves, n, 3)``."""
        flat = points @ self.camera + self.origin
        if flat.ndim == 3:
            flat = np.pad(flat, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2)
        (line,) = self.ax.plot(*flat.T, scalex=False, scaley=False, **look)
        if self.rim is not None:
            line.set_clip_path(self.rim)


@picture(height=4.5)
def stages(
    ax: Axes, events: Mapping[str, Any], event: str, stage: int, turn: float, field: float = 2.0
) -> str:
    """An event display, with the whole barrel on the left and a close-up of its middle on the
    right. The stages show the hits, the seeds, the candidates, the fitted tracks and the vertices.

    Each of ``events`` holds the hits, the tracks found in them, and the tracks' vertices.
    """
    hits, found, vertices = events[event]
    ax.set(xlim=(0, 9), ylim=(0, 4.5), aspect="equal")
    ax.set_axis_off()
    angle = np.radians(turn)
    reach = _LENS[stage]
    camera = _camera(angle)
    z = [vertex.position[2] for vertex in vertices.vertices]
    middle = np.array([0, 0, z[np.argmin(vertices.on_beam)] if z else 0])  # at a decay, if any
    centre = np.array([2.7, 2.15])
    lens = np.array([7.2, 2.15])
    scale = 1.68e-3
    radius = 1.75
    rim = Circle(tuple(lens), radius, fill=False, color=style.GREY, linewidth=1.2, zorder=5)
    ax.add_artist(rim)
    whole = _Window(ax, camera * scale, centre, None)
    close = _Window(ax, camera * radius / reach, lens - middle @ camera * radius / reach, rim)

    radii = np.array(
        [np.hypot(*hits.points[hits.layer == k, :2].T).mean() for k in set(hits.layer)]
    )
    whole.draw(_barrel(radii, angle), color=_PALE, linewidth=0.8, zorder=0)
    close.draw(_barrel(radii[radii < reach], angle) + middle, color=_PALE, linewidth=1, zorder=0)
    close.draw(np.array([[0, 0, -1e3], [0, 0, 1e3]]), color=_PALE, linewidth=1, zorder=0)
    crowded = len(hits.points) > 1500
    for window, size, out in ((whole, 1.0, _OUTERMOST), (close, 1.3, 1.6 * reach)):
        inside = np.hypot(*hits.points[:, :2].T) < 1.05 * out
        dots = {**style.HITS, "markersize": size * (1.3 if crowded else 3), "markeredgewidth": 0}
        window.draw(hits.points[inside], **dots, zorder=3)
        width = size * (0.45 if crowded else 1.2)
        if stage == 1:
            links = hits.points[_links(found.seeds.index)]
            window.draw(links, color=style.ORANGE, linewidth=0.15 if crowded else width)
        elif stage == 2:
            links = hits.points[_links(found.candidates.index)]
            window.draw(links, color=style.BLUE, linewidth=0.7 * width)
        elif stage == 3:
            window.draw(_curves(found, out, field), color=style.GREEN, linewidth=width)
        elif stage == 4:
            _vertices(window, _curves(found, out, field, vertices), vertices, width)

    view = {0: "end-on", 90: "from the side"}.get(round(turn) % 180, "in space")
    ax.text(0.05, 4.45, f"the barrel, {view}", va="top", color=style.GREY, fontsize=11)
    ax.text(
        lens[0],
        lens[1] - 1.95,
        f"close-up, {2 * reach} mm across",
        ha="center",
        va="center",
        color=style.GREY,
        fontsize=11,
    )
    colours = (style.BLACK, style.ORANGE, style.BLUE, style.GREEN, style.RED)
    for k, (name, x) in enumerate(zip(STAGES, (4.85, 5.4, 6.14, 7.34, 8.1), strict=True)):
        look: Any = {"color": colours[k] if k == stage else "#b5b5b5", "va": "top"}
        ax.text(x, 4.45, name, **look)
    return _readout(hits, found, vertices, stage)


def _camera(angle: float) -> Any:
    """Turn about the vertical, and look from a little above between the two plain views."""
    tilt = 0.16 * np.sin(2 * angle) ** 2
    right = np.array([np.cos(angle), 0, np.sin(angle)])
    up = np.cos(tilt) * np.array([0, 1, 0]) - np.sin(tilt) * np.cross(right, [0, 1, 0])
    return np.c_[right, up]


def _barrel(radii: Any, angle: float) -> Any:
    """Each layer as the rings at its ends, and its upper and lower edge."""
    phi, along = np.linspace(0, 2 * np.pi, 61), np.linspace(-1, 1, 61)
    curves: list[Any] = [np.empty((0, 61, 3))]
    for r in radii:
        half = 0.1 * _OUTERMOST + 1.05 * r  # as far as particles go
        curves += [[np.c_[r * np.cos(phi), r * np.sin(phi), 0 * phi + s * half]] for s in (-1, 1)]
        if abs(np.sin(angle)) > 0.01:
            curves += [[np.c_[0 * along, 0 * along + s * r, half * along]] for s in (-1, 1)]
    return np.concatenate(curves)


def _links(index: Any) -> Any:
    """Each pair of hits ``(n, 2)`` that follow each other on some track, once."""
    track, hit = np.nonzero(index >= 0)[0], index[index >= 0]
    return np.unique(np.c_[hit[:-1], hit[1:]][track[:-1] == track[1:]], axis=0)


def _curves(found: Any, out: float, field: float, vertices: Any = None) -> Any:
    """Each track, from its perigee or its vertex to its last hit or the radius ``out``."""
    end = np.minimum(np.nanmax(np.hypot(found.hits[..., 0], found.hits[..., 1]), axis=1), out)
    bend = np.abs(curvature(found.perigees, field)).clip(1e-9) / 2
    first = np.zeros(len(end))
    last = np.arcsin(np.minimum(end * bend, 1)) / bend
    for k, vertex in enumerate(vertices.vertices if vertices else ()):
        phi = found.perigees[vertices.labels == k, 2]
        first[vertices.labels == k] = vertex.position[:2] @ [np.cos(phi), np.sin(phi)]
    arc = np.linspace(np.minimum(first, last), last, 24, axis=1)
    return tk.vertex.trajectory(found.perigees[:, None], arc, field)


def _vertices(window: _Window, curves: Any, vertices: Any, width: float) -> None:
    """Neighbouring collisions get different colours, and a vertex off the beam is red."""
    places = np.reshape([vertex.position for vertex in vertices.vertices], (-1, 3))
    on_beam = vertices.on_beam
    rank = np.argsort(np.argsort(np.where(on_beam, places[:, 2], np.inf))) % len(_COLLISIONS)
    window.draw(curves[vertices.labels < 0], color=style.GREY, linewidth=width)
    groups = [(on_beam & (rank == k), colour, width) for k, colour in enumerate(_COLLISIONS)]
    for own, colour, weight in [*groups, (~on_beam, style.RED, max(1.8 * width, 1.4))]:
        if own.any():
            mine = np.isin(vertices.labels, np.flatnonzero(own))
            window.draw(curves[mine], color=colour, linewidth=weight)
            if window.rim is not None:
                dot = {"markersize": 9, "markeredgecolor": "white", "color": colour, "zorder": 4}
                window.draw(places[own], **{**style.HITS, **dot})


def _readout(hits: Any, found: Any, vertices: Any, stage: int) -> str:
    if stage == 4:
        off = [
            v.position for v, on in zip(vertices.vertices, vertices.on_beam, strict=True) if not on
        ]
        where = f", {np.hypot(*off[0][:2]):.1f} mm from it" if len(off) == 1 else ""
        return f"Vertices: {vertices.on_beam.sum()} on the beam, and {len(off)} off it{where}."
    return (
        f"{len(hits.points):,} hits. Which belong together?",
        f"{len(found.seeds):,} seeds: three hits that could begin a track.",
        f"{len(found.candidates):,} candidates: seeds that the filter could follow outward.",
        f"{len(found):,} tracks, which use {np.sum(found.index >= 0):,} of the hits.",
    )[stage]
