"""Lesson 05: vertices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import trackkit as tk
from trackkit.core.angles import wrap
from trackkit.physics import BENDING

from .. import style
from ..canvas import picture
from . import shapes
from .finale import pulls as pulls
from .frames import reach

_FIELD = 2.0  # T
_ERRORS = np.array([0.05, 0.05, 1e-3, 1e-3, 0.01])  # of the toy detector's perigees
_COV = np.diag(_ERRORS**2)
_TRACK: style.Role = {"color": style.BLACK, "linewidth": 1.1}
_OFF: style.Role = {"color": style.GREY, "linewidth": 1.8, "linestyle": ":"}
_COLOURS = (style.BLUE, style.GREEN, style.SKY)


def _view(ax: Axes, half: float, centre: Any = (0, 0)) -> None:
    """Square axes in x and y."""
    x, y = np.add.outer(centre, [-half, half])
    ax.set(xlim=x, ylim=y, xlabel="x (mm)", ylabel="y (mm)", aspect="equal")


def _tracks(ax: Axes, perigees: Any, arcs: Any, role: style.Role, label: str | None = None) -> None:
    """Tracks seen along the field, as one line with gaps."""
    points = tk.vertex.trajectory(perigees[:, None], arcs, field=_FIELD)[..., :2]
    ax.plot(*shapes.joined(points[..., 0], points[..., 1]), **role, label=label)


def _event(rng: np.random.Generator, position: Any, phi: Any) -> Any:
    """Measured perigees of particles that leave ``position`` in the directions ``phi``."""
    n = len(phi)
    momenta = np.c_[phi, rng.uniform(1.0, 2.1, n), rng.choice([-1, 1], n) * rng.uniform(0.3, 1, n)]
    true = tk.vertex.perigee(position, momenta, field=_FIELD)
    return true + _ERRORS * rng.normal(size=(n, 5))


def _fan(opening: Any, tracks: int) -> Any:
    """Directions that share out ``opening`` degrees about the x axis."""
    return np.multiply.outer(np.radians(opening), np.linspace(-0.5, 0.5, tracks))


def _normals(phi: Any) -> Any:
    return np.stack([-np.sin(phi), np.cos(phi)], axis=-1)


def _bands(ax: Axes, d0: Any, phi: Any, sigma: Any, view: Any) -> tuple[Any, Any]:
    """Draw straight tracks and their vertex; return its position and covariance.

    The axes reach as far as ``view`` (x, y), or further if the vertex's ellipse needs it.
    """
    belief = tk.Gaussian.unknown(2)
    tracks = list(zip(d0, sigma, _normals(phi), strict=True))
    for track in tracks:
        belief = belief.measure(*track)
    x, y = np.multiply(view, reach((np.abs(belief.state) + belief.error) / view, 1.0))
    ax.set(xlim=(-x, x), ylim=(-y, y), xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    for value, error, normal in tracks:
        shapes.band(ax, normal, value, error, {"color": style.BLUE}, "tracks ± σ")
    shapes.ellipse(ax, belief.state, belief.cov, style.SMOOTHED, "fitted vertex")
    ax.plot(0, 0, **shapes.TRUE_POINT, label="true vertex")
    return belief.state, belief.cov


@picture(columns=2, widths=(3, 2))
def crossing(axes: Sequence[Axes], opening: float, tracks: int, seed: int) -> str:
    """A fan of straight tracks with errors of 50 µm, and the vertex errors against its opening."""
    left, right = axes
    sigma = np.full(tracks, 0.05)
    d0 = sigma * np.random.default_rng(seed).normal(size=tracks)
    _, cov = _bands(left, d0, _fan(opening, tracks), sigma, (0.8, 0.4))
    along, across = 1000 * np.sqrt(np.diag(cov))

    angles = np.geomspace(4, 130, 50)
    errors = 50 / np.linalg.norm(_normals(_fan(angles, tracks)), axis=1)
    right.plot(angles, errors[:, 0], **style.THEORY, label="along (x)")
    right.plot(angles, errors[:, 1], **{**style.THEORY, "linestyle": ":"}, label="across (y)")
    right.plot([opening, opening], [along, across], **shapes.FIT_POINT)
    shapes.log_axes(right)
    right.set(xlim=(4, 130), ylim=(10, 1200), xticks=[5, 10, 30, 90])
    right.set(xlabel="opening angle (degrees)", ylabel="vertex error (µm)")
    return f"Error along the fan: {along:.0f} µm. Across it: {across:.0f} µm."


def own_vertex(
    ax: Axes, yours: Callable[..., Any] | None, phi: float, sigma: float, seed: int
) -> str:
    """A student's vertex in the plane, for two fixed tracks and a third that can be changed."""
    angles = np.radians([-8, 8, phi])
    errors = np.array([0.05, 0.05, sigma / 1000])
    d0 = errors * np.random.default_rng(seed).normal(size=3)
    position, cov = _bands(ax, d0, angles, errors, (0.8, 0.25))
    readout = "Errors: {:.0f} µm in x, {:.0f} µm in y.".format(*1000 * np.sqrt(np.diag(cov)))
    if yours is None or (result := yours(d0, angles, errors)) is None:
        return readout
    own, own_cov = (np.squeeze(part).astype(float) for part in result)
    shapes.ellipse(ax, own, own_cov, {**style.YOURS, "markevery": 12}, "yours", filled=False)
    return f"{readout} Yours is {1000 * np.linalg.norm(own - position):.1f} µm from the fitted one."


@picture(columns=2, height=4.0)
def helix(axes: Sequence[Axes], x: float, phi: float, theta: float, q_over_p: float) -> str:
    """A particle's helix in a field of 2 T, followed back to its perigee: along z, and unrolled."""
    left, right = axes
    momentum = np.r_[np.radians([phi, theta]), q_over_p]
    d0, z0, phi0, *_ = q = tk.vertex.perigee([x, 0, 0], momentum, field=_FIELD)
    curvature = -BENDING * _FIELD * q_over_p / np.sin(momentum[1])
    turn = wrap(momentum[0] - phi0)
    born = turn / curvature if abs(curvature) > 1e-12 else x * np.cos(phi0)
    for arcs, role, label in (
        (np.linspace(min(born, 0) - 100, born, 40), _OFF, "followed back"),
        (np.linspace(born, born + 700, 90), {**_TRACK, "linewidth": 2}, "the particle"),
    ):
        points = tk.vertex.trajectory(q, arcs, field=_FIELD)
        left.plot(*points.T[:2], **role, label=label)
        right.plot(arcs, points[:, 2], **role)
    foot = tk.vertex.trajectory(q, 0.0, field=_FIELD)
    mark: style.Role = {"color": style.ORANGE, "marker": "o", "markersize": 7}
    left.plot([foot[0], 0], [foot[1], 0], **mark, markevery=[0], label="perigee, and d₀")
    left.plot(0, 0, "+", color=style.BLACK, markersize=12, label="z axis")
    left.plot(x, 0, **shapes.TRUE_POINT, label="vertex")
    right.plot(0, z0, **mark)
    right.plot(born, 0, **shapes.TRUE_POINT)
    _view(left, 350, (100, 0))
    right.set(xlim=(-350, 700), ylim=(-400, 400), ylabel="z (mm)")
    right.set_xlabel("arc s from the perigee (mm)")
    return f"Perigee: d₀ = {d0:+z.1f} mm, z₀ = {z0:+z.1f} mm, φ₀ = {np.degrees(phi0):z.1f}°."


@picture(columns=2, height=4.0)
def event(axes: Sequence[Axes], perigees: Any, cov: Any, used: Sequence[bool]) -> str:
    """The vertex of the tracks that are switched on, and each track's chi-square against it."""
    left, right = axes
    on = np.array(used)
    numbers = np.arange(len(used))
    _view(left, 3.0, (0.5, 0.5))
    arcs = np.linspace(-0.7, 5.5, 6)
    _tracks(left, perigees[on], arcs, _TRACK, "in the fit")
    _tracks(left, perigees[~on], arcs, _OFF, "left out")
    ends = tk.vertex.trajectory(perigees[:, None], np.linspace(0, 6, 61), field=_FIELD)[..., :2]
    for number, path in enumerate(ends):
        x, y = path[np.argmax(np.abs(path - 0.5).max(axis=1) > 2.6)]
        left.text(x, y, str(number), ha="center", va="center", backgroundcolor="white")
    shapes.log_axes(right, "y")
    right.set(xlim=(-0.6, len(on) - 0.4), ylim=(0.05, 5000), xticks=numbers)
    right.set(xlabel="track", ylabel="Δχ² of the track")
    right.plot([-1, len(on)], [12, 12], **style.THEORY, label="Δχ² = 12")
    if on.sum() < 2:
        left.plot([], [], **shapes.FIT_POINT, label="fitted vertex")
        return "Switch on at least two tracks: one alone does not make a vertex."

    vertex = tk.vertex.fit(perigees[on], cov, field=_FIELD, start=[0, 0, 0])
    change = np.empty(len(on))
    change[on], change[~on] = vertex.chi2_to_remove(), vertex.chi2_to_add(perigees[~on], cov)
    left.plot(*vertex.position[:2], **shapes.FIT_POINT, label="fitted vertex")
    for chosen, face in ((on, style.BLACK), (~on, "white")):
        role = {**style.HITS, "markersize": 9, "markerfacecolor": face}
        right.plot(numbers[chosen], change[chosen].clip(0.06, 4000), **role)
    if small := np.sum(change < 0.06):
        shapes.note(right, f"{small} below 0.06, drawn at 0.06")
    (x, y, _), (dx, dy, _) = vertex.position, vertex.error
    return (
        f"x = {x:z.3f} ± {dx:.3f} mm, y = {y:z.3f} ± {dy:.3f} mm.   "
        f"χ² = {vertex.chi2:.1f}, degrees of freedom {vertex.ndf}, probability {vertex.prob:.2g}."
    )


@picture(columns=2, height=3.8)
def unsorted(axes: Sequence[Axes], perigees: Any) -> str:
    """The first millimetres of an event's tracks, seen along the beams and from the side."""
    along, side = axes
    arcs = np.linspace(0, 14, 8)
    _tracks(along, perigees, arcs, _TRACK)
    _view(along, 10.0)
    points = tk.vertex.trajectory(perigees[:, None], arcs, field=_FIELD)
    side.plot(*shapes.joined(points[..., 2], points[..., 1]), **_TRACK)
    middle = np.median(perigees[:, 1])
    side.set(xlim=(middle - 14, middle + 14), ylim=(-10, 10), aspect="equal")
    side.set(xlabel="z (mm)", ylabel="y (mm)", title="from the side")
    along.set_title("along the beams")
    return f"{len(perigees)} tracks, each drawn from its perigee on."


@lru_cache(maxsize=32)
def _free_fit(tracks: int, offset: float, seed: int) -> tuple[Any, Any]:
    phi = 0.6 + 2.4 * np.arange(30)  # well spread, however many are taken
    perigees = _event(np.random.default_rng(seed), [offset, 0, 0], phi)[:tracks]
    return perigees, tk.vertex.fit(perigees, _COV, field=_FIELD, start=[offset, 0, 0])


@picture(height=4.2)
def beam(ax: Axes, tracks: int, width: float, offset: float, seed: int) -> str:
    """The ellipses of a beam spot, and of a vertex that is fitted with it and without it.

    The spot's ``width`` and the vertex's ``offset`` from it are in µm.
    """
    perigees, free = _free_fit(tracks, offset / 1000, seed)
    spot = np.diag([width / 1000, width / 1000, 50.0]) ** 2
    tied = tk.vertex.fit(perigees, _COV, field=_FIELD, beam_spot=(np.zeros(3), spot))
    shapes.ellipse(ax, [0, 0], 1e6 * spot[:2, :2], style.PREDICTED, "beam spot")
    for vertex, role, label in (
        (free, style.FILTERED, "tracks alone"),
        (tied, style.SMOOTHED, "both"),
    ):
        shapes.ellipse(ax, 1000 * vertex.position[:2], 1e6 * vertex.cov[:2, :2], role, label)
    ax.plot(offset, 0, **shapes.TRUE_POINT, label="true vertex")
    view = np.array([215, 90])  # about x = 85 µm
    needed = np.abs(1000 * free.position[:2] - [85, 0]) + 1000 * free.error[:2]
    x, y = view * reach(needed / view, 1.0, 1.5)
    ax.set(xlim=(85 - x, 85 + x), ylim=(-y, y), xlabel="x (µm)", ylabel="y (µm)", aspect="equal")
    (x0, _, z0), (x1, _, z1) = 1000 * free.error, 1000 * tied.error
    return (
        f"With the spot, the error goes from {x0:.0f} to {x1:.0f} µm in x and from {z0:.0f} to "
        f"{z1:.0f} µm in z. χ² rises by {tied.chi2 - free.chi2:.1f}."
    )


@picture(columns=2, widths=(3, 2), height=3.8)
def finder(axes: Sequence[Axes], collisions: int, flight: float, cut: float, seed: int) -> str:
    """Collisions of eight tracks each, a decay into three, and the vertices that are found."""
    left, right = axes
    rng = np.random.default_rng(seed)
    z = np.random.default_rng([seed, 1]).uniform(-25, 25, collisions)
    decay = np.array([0.8 * flight, 0.6 * flight, z[0]])
    parts = [_event(rng, decay, 0.64 + np.array([-0.5, 0.25, 0.6]))]
    parts += [_event(rng, [0, 0, height], rng.uniform(-np.pi, np.pi, 8)) for height in z]
    perigees = np.concatenate(parts)
    spot = np.diag([0.01, 0.01, 50.0]) ** 2
    found = tk.vertex.find(perigees, _COV, field=_FIELD, beam_spot=(np.zeros(3), spot), cut=cut)

    shapes.planes(left, z)
    left.plot([], [], color="#dddddd", label="true collisions")
    positions = np.reshape([vertex.position for vertex in found.vertices], (-1, 3))
    arcs = np.linspace(-0.3, 9, 6)
    for rank, label in enumerate(np.argsort(positions[:, 2])):
        colour = _COLOURS[rank % len(_COLOURS)] if found.on_beam[label] else style.RED
        own = perigees[found.labels == label]
        left.plot(own[:, 1], own[:, 0], **{**style.HITS, "color": colour})
        if not found.on_beam[label] or abs(positions[label, 2] - z[0]) < 0.5:
            _tracks(right, own, arcs, {**_TRACK, "color": colour})
    stray = perigees[found.labels < 0]
    left.plot(stray[:, 1], stray[:, 0], "x", color=style.BLACK, label="in no vertex")
    right.plot(*decay[:2], **{**shapes.TRUE_POINT, "markersize": 12}, label="true decay")
    off = positions[~found.on_beam]
    ring = {**shapes.FIT_POINT, "color": style.RED, "markersize": 18, "markerfacecolor": "none"}
    right.plot(*off.T[:2], **ring, markeredgewidth=2, label="found off the beam")
    left.set(xlim=(-29, 29), ylim=(-3.2, 3.2), xlabel="z₀ (mm)", ylabel="d₀ (mm)")
    _view(right, 4.0, (2, 2))
    return (
        f"Found on the beam: {found.on_beam.sum()}, for {collisions} true. Off the beam: "
        f"{len(off)}, for 1 true. Tracks in no vertex: {len(stray)}."
    )
