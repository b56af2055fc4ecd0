"""Lesson 09: track finding."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.special import erf, erfcx

import trackkit as tk
from trackkit import finding

from .. import style
from ..canvas import picture
from ..worked.finding import vote
from . import frames, shapes

MakeEvent = Callable[..., finding.Event]

_PLANE, _Y = "plane k", "y (mm)"
_CLOSE_UP = "a close-up: the planes reach further"
_DOTS = {**style.HITS, "markersize": 3.2}
_CROSS = {**style.WRONG, "linestyle": "none", "marker": "x", "markersize": 9, "markeredgewidth": 2}


def _frame(ax: Axes, planes: int, reach: float, label: str = _Y) -> None:
    ax.set(xlim=(-0.5, planes - 0.5), ylim=(-reach, reach), xlabel=_PLANE, ylabel=label)
    ax.set_xticks(range(planes))


def _flat(hits: Sequence[Any]) -> tuple[Any, Any]:
    """The plane and the position of every hit of an event."""
    return np.repeat(np.arange(len(hits)), [len(plane) for plane in hits]), np.concatenate(hits)


def _whole(event: finding.Event) -> float:
    """A reach that holds all the hits and particles of an event."""
    return frames.reach(np.r_[_flat(event.hits)[1], event.truth[..., 0].ravel()], 42, 1.25)


def _lines(ax: Axes, y: Any, role: style.Role, label: str | None = None, **more: Any) -> None:
    """One line through each row of ``y``, straight across its holes; all as one artist."""
    y = np.c_[y, np.full(len(y), np.nan)]
    k = np.broadcast_to(np.arange(y.shape[1]), y.shape)
    drawn = np.isfinite(y) | (k == y.shape[1] - 1)
    ax.plot(k[drawn], y[drawn], **{**role, **more}, label=label)


def _windows(ax: Axes, k: Any, centre: Any, reach: Any) -> None:
    k, centre, reach = np.broadcast_arrays(np.atleast_1d(k), centre, reach)
    ends = np.c_[centre - reach, centre + reach]
    bar: style.Role = {
        "color": style.ORANGE,
        "linewidth": 9,
        "alpha": 0.55,
        "solid_capstyle": "butt",
    }
    ax.plot(*shapes.joined(k[:, None], ends), **bar, label="window", zorder=1)


def _predictions(model: tk.Model, beam: tk.Gaussian, hits: Any) -> tuple[Any, Any]:
    """Where each hit is expected, from the beam and the hits before it, and √S."""
    predicted = tk.gain_filter(model, hits, beam.state, beam.cov).predicted
    return predicted.state[..., 0], np.sqrt(predicted.cov[..., 0, 0] + model.sigma[:, 0] ** 2)


def _first_planes(model: tk.Model, n: int) -> tk.Model:
    return tk.line(model.z[:n], model.sigma[:n, 0], model.kicks[:n, 0, 1])


def _count(n: int, thing: str) -> str:
    return f"{n:,} {thing}{'' if n == 1 else 's'}"


@picture(columns=2)
def outlier(
    axes: Sequence[Axes], model: tk.Model, shift: float, plane: int, remove: str, seed: int
) -> str:
    """One wrong hit, the pulls of all hits, and two ways to remove outliers."""
    left, right = axes
    k = np.arange(model.planes)
    sample = tk.simulate(model, [0.0, 0.0], seed=seed)
    hits = sample.hits + shift * (k == plane)
    pulls = tk.residuals(model, hits).pull
    gone = np.zeros(model.planes, dtype=bool)
    if remove == "all":
        gone = np.abs(pulls) > 3
    elif remove == "worst":
        gone = finding.remove_outliers(model, hits, 1 - erf(3 / 2**0.5)).removed
    kept = np.where(gone, np.nan, hits)
    fit = tk.fit(model, kept[None])  # as a batch, which may have too few hits

    left.plot(k, sample.truth[:, 0], **style.TRUTH, label="truth")
    shapes.ribbon(left, k, fit.state[0, :, 0], fit.error[0, :, 0], style.SMOOTHED, "fit")
    shapes.bars(left, k, hits, model.sigma[:, 0], {**style.HITS, "markersize": 4.5}, "hits")
    left.plot(k[gone], hits[gone], **_CROSS, label="removed")
    shapes.shade(right, [-1, model.planes], -3, 3, style.TRUTH)
    right.plot(k, tk.residuals(model, kept).pull, **{**style.HITS, "marker": "D"})
    _frame(left, model.planes, frames.reach(hits, 5, 1.5))
    _frame(right, model.planes, frames.reach(pulls, 22, 1.5), "pull of the hits that remain")
    removed = ", ".join(map(str, k[gone])) or "none"
    if not fit.ok[0]:
        return f"Hits removed: {removed}. Too few are left for a fit."
    return (
        f"Hits removed: {removed}. χ² = {fit.chi2[0]:.1f} for {fit.ndf[0]}, "
        f"probability {fit.prob[0]:.2g}."
    )


@picture(height=4.2)
def puzzle(ax: Axes, make_event: MakeEvent, noise: int, reveal: bool, seed: int) -> str:
    """An event, with or without its truth."""
    event = make_event(4, noise, 0.95, seed)
    _lines(ax, event.truth[: 4 * reveal, :, 0], style.TRUTH, "particles")
    ax.plot(*_flat(event.hits), **_DOTS, label="hits")
    _frame(ax, len(event.hits), _whole(event))
    sizes = np.array([len(plane) for plane in event.hits], dtype=float)
    return f"{sizes.sum():.0f} hits. Ways to pick one in each plane: {sizes.prod():,.0f}."


@picture(columns=2, widths=(3, 2))
def window(
    axes: Sequence[Axes],
    model: tk.Model,
    beam: tk.Gaussian,
    k: int,
    scatter: float,
    noise: int,
    seen: Sequence[bool],
    seed: int,
) -> str:
    """The search window along one track, among noise hits, and its width plane by plane."""
    left, right = axes
    model = tk.line(model.z, model.sigma[:, 0], scatter / 1000)
    event = finding.simulate_event(model, [0.5, -1e-3], noise=noise, extent=(-40, 40), seed=seed)
    own = np.array([plane[i] for plane, i in zip(event.hits, event.index[0], strict=True)])
    own = np.where(seen, own, np.nan)
    at, others = _flat([np.delete(p, i) for p, i in zip(event.hits, event.index[0], strict=True)])
    centre, spread = _predictions(model, beam, own)
    reach = 3 * spread
    planes = np.arange(model.planes)
    inside = (np.abs(others - centre[at]) <= reach[at]) & (at <= k)

    _windows(left, planes[: k + 1], centre[: k + 1], reach[: k + 1])
    left.plot(planes, event.truth[0, :, 0], **style.TRUTH, label="particle")
    left.plot(planes, own, **style.HITS, label="its hits")
    left.plot(at, others, **{**_DOTS, "color": style.GREY}, label="noise")
    left.plot(at[inside], others[inside], **{**_CROSS, "markersize": 7}, label="noise in a window")
    _frame(left, model.planes, frames.reach(event.truth[0, :, 0], 8))
    left.set_title(_CLOSE_UP)
    right.plot(planes[: k + 1], reach[: k + 1], **style.PREDICTED, marker="o")
    right.plot(planes, 3 * model.sigma[:, 0], **style.THEORY, label="3σ")
    shapes.log_axes(right, "y")
    right.set(xlim=left.get_xlim(), ylim=(0.4, 70), xlabel=_PLANE, ylabel="half-width 3√S (mm)")
    right.set(xticks=planes, yticks=[0.5, 1, 2, 5, 10, 20, 50])
    return (
        f"Plane {k}: the window is ± {reach[k]:.2f} mm. "
        f"On average it holds {min(2 * reach[k] / 80, 1) * noise:.2f} noise hits."
    )


@picture(columns=2)
def gate(
    axes: Sequence[Axes],
    model: tk.Model,
    beam: tk.Gaussian,
    gate: float,
    density: float,
    k: int,
    seed: int,
) -> str:
    """What a gate lets in at one plane: formulae, and 4,000 simulated tracks."""
    left, right = axes
    rng = np.random.default_rng(seed)
    start = rng.multivariate_normal(beam.state, beam.cov, 4000)
    hits = tk.simulate(model, start, seed=rng).hits
    centre, spread = _predictions(model, beam, hits)
    pull, root_s = ((hits - centre) / spread)[:, k], spread[..., k].flat[0]
    crowding = 2 * density * root_s  # noise hits within one √S of the prediction
    noise = rng.uniform(-50, 50, (len(pull), 100)) / density  # mm from the prediction
    nearest_noise = np.abs(noise).min(axis=1) / root_s

    def formulae(g: Any) -> tuple[Any, Any, Any]:
        u = np.sqrt(g / 2)
        a = crowding / 2**0.5
        right_hit = erfcx(a) - erfcx(a + u) * np.exp(-u * (u + 2 * a))
        return erf(u), 1 - np.exp(-crowding * np.sqrt(g)), right_hit

    u = np.linspace(-5, 5, 200)
    shapes.shade(left, [-(gate**0.5), gate**0.5], 0, 1, style.PREDICTED)
    shapes.histogram(left, pull, np.linspace(-5, 5, 41), style.FILTERED, filled=False)
    left.plot(u, shapes.bell(u), **style.THEORY)
    left.plot([-5, 5], [crowding / 2] * 2, **style.WRONG)
    left.set(xlim=(-5, 5), ylim=(0, 0.8), xlabel="pull r / √S", ylabel="hits per unit of pull")

    g = np.linspace(0, 4.1, 120) ** 2
    marks = np.array([0.5, 1, 2, 4, 6, 9, 12, 16])
    true_in, noise_in = pull[:, None] ** 2 < marks, nearest_noise[:, None] ** 2 < marks
    simulated = (true_in, noise_in, true_in & (np.abs(pull) < nearest_noise)[:, None])
    roles = (style.FILTERED, style.WRONG, style.SMOOTHED)
    labels = ("true hit in the window", "noise in the window", "true hit inside and nearest")
    for curve, flags, role, label in zip(formulae(g), simulated, roles, labels, strict=True):
        right.plot(g, curve, **role, label=label)
        right.plot(marks, flags.mean(axis=0), **{**style.HITS, "color": role["color"]})
    right.plot([gate, gate], [0, 1.05], **style.PREDICTED)
    right.set(xlim=(0, 16.5), ylim=(0, 1.05), xlabel="gate g", ylabel="probability")
    true, false, nearest = (100 * p for p in formulae(gate))
    return (
        f"√S = {root_s:.2f} mm. True hit inside: {true:.1f} %. Noise inside: {false:.1f} %. "
        f"True hit inside and nearest: {nearest:.1f} %."
    )


@picture(height=4.2)
def own_follower(
    ax: Axes,
    yours: Callable[..., Any],
    model: tk.Model,
    make_event: MakeEvent,
    noise: int,
    gate: float,
    seed: int,
    per_plane: bool = False,
) -> str:
    """A student's greedy follower on top of the library's, from the true seeds of an event."""
    event = make_event(4, noise, np.r_[1, 1, np.full(model.planes - 2, 0.95)], seed)
    seeds, sigma = event.index[:, :2], model.sigma[0, 0]
    scatter = model.kicks[:, 0, 1] if per_plane else model.kicks[0, 0, 1]
    found = finding.follow(
        model, event.hits, gate=gate, branches=1, max_holes=model.planes - 2, seeds=seeds
    )
    _lines(ax, event.truth[..., 0], style.TRUTH, "particles")
    _lines(ax, found.hits, style.FILTERED, "the library's greedy follower")
    ax.plot(*_flat(event.hits), **_DOTS, label="hits")
    _frame(ax, model.planes, _whole(event))
    true = event.index[np.argmax(found.index[:, :1] == seeds[:, 0], axis=1)]  # by the first hit
    wrong = np.sum((found.index != true) & (found.index >= 0))
    readout = f"In all, {_count(wrong, 'wrong hit')} and {_count(found.holes.sum(), 'hole')}."
    own = [yours(model.z, list(event.hits), *row[:2], sigma, scatter, gate) for row in found.hits]
    if any(track is None for track in own):
        return readout
    _lines(ax, np.array(own, dtype=float), style.YOURS, "yours")
    same = np.isclose(own, found.hits, equal_nan=True).all(axis=1)
    return f"{readout} Yours agrees on {same.sum()} of 4."


class _Fork(NamedTuple):
    """All branches at one plane, cheapest first. In ``paths`` a hole stands at its prediction."""

    tracks: finding.Tracks
    paths: Any
    kept: Any


@lru_cache(maxsize=128)
def _forks(
    model: tk.Model,
    make_event: MakeEvent,
    branches: int,
    noise: int,
    seed: int,
    k: int | None = None,
) -> tuple[finding.Event, list[_Fork]]:
    """An event of one particle, and the branches of its true seed from plane 1 until none lives.

    They grow only as far as plane ``k``, if it is given.
    """
    k = model.planes - 1 if k is None else k
    if k == 0:
        return make_event(1, noise, 1.0, seed), []
    event, forks = _forks(model, make_event, branches, noise, seed, k - 1)
    seeds = forks[-1].tracks.index[forks[-1].kept] if forks else event.index[:, :2]
    if not len(seeds):
        return event, forks
    known = _first_planes(model, k + 1)
    tracks = finding.follow(known, event.hits[: k + 1], branches=None, max_holes=k, seeds=seeds)
    paths = tracks.hits.copy()
    if forks:
        parent = (tracks.index[:, None, :k] == forks[-1].tracks.index).all(axis=2).argmax(1)
        paths[:, :k] = forks[-1].paths[parent]
        paths = np.where(np.isnan(paths), tk.fit(known, tracks.hits).state[..., 0], paths)
    allowed = tracks.holes <= 2
    return event, [*forks, _Fork(tracks, paths, allowed & (np.cumsum(allowed) <= branches))]


@picture(columns=2, widths=(3, 2), height=3.9)
def branching(
    axes: Sequence[Axes],
    model: tk.Model,
    make_event: MakeEvent,
    k: int,
    branches: int,
    noise: int,
    seed: int,
) -> str:
    """The tree of candidates that has grown from one true seed by plane k, with each pruned branch
    ending in a red cross. On the right are the costs of that plane's branches, in order.
    """
    left, right = axes
    event, forks = _forks(model, make_event, branches, noise, seed, k)
    truth, own = event.truth[0, :, 0], event.index[0]
    tree = np.full((sum(len(fork.paths) for fork in forks), model.planes), np.nan)
    born = np.concatenate([np.full(len(fork.paths), j) for j, fork in enumerate(forks, 1)])
    for j, fork in enumerate(forks, 1):
        tree[born == j, : j + 1] = fork.paths - truth[: j + 1]
    lives = np.concatenate([fork.kept for fork in forks])
    hole = np.concatenate([fork.tracks.index[:, -1] < 0 for fork in forks])
    tips = tree[np.arange(len(tree)), born]
    last = len(forks)
    twigs = np.where(np.arange(model.planes) >= born[:, None] - 1, tree, np.nan)
    pruned = ~lives
    alive = tree[lives & (born == k)]

    at, y = _flat(event.hits)
    shapes.planes(left, [k])
    left.plot(0 * truth, **style.TRUTH)
    _lines(left, twigs, style.WRONG, linewidth=0.8, alpha=0.6)
    _lines(left, alive[1:], style.FILTERED, "kept", linewidth=1.6)
    _lines(left, alive[:1], style.SMOOTHED, "cheapest")
    left.plot(at, y - truth[at], **{**_DOTS, "color": style.GREY}, label="noise")
    mine = [plane[i] for plane, i in zip(event.hits, own, strict=True)]
    left.plot(mine - truth, **style.HITS, label="true hits")
    holes = hole & lives
    left.plot(born[holes], tips[holes], "s", color=style.BLUE, mfc="white", ms=5, label="hole")
    cross = {**_CROSS, "markersize": 6, "markeredgewidth": 1.5}
    left.plot(born[pruned], tips[pruned], **cross, label="pruned")
    _frame(left, model.planes, frames.reach(tips, 3.2), "y − true y (mm)")
    left.set_title(_CLOSE_UP)

    tracks, _, kept = forks[-1]
    rank = np.arange(1, len(tracks) + 1)
    first = kept & (np.cumsum(kept) == 1)
    for rows, role in ((kept, style.FILTERED), (first, style.SMOOTHED)):
        right.plot(rank[rows], tracks.cost[rows], "o", color=role["color"], markersize=7)
    right.plot(rank[~kept], tracks.cost[~kept], **cross)
    true = (tracks.index == own[: last + 1]).all(axis=1)
    ring = {**style.YOURS, "color": style.BLACK, "markersize": 14, "markeredgewidth": 1.2}
    right.plot(rank[true], tracks.cost[true], **ring, label="all true")
    shapes.log_axes(right, "x")
    right.set_xticks([1, 2, 5, 10, 20, 50])
    right.set(xlim=(0.75, frames.reach(rank, 55)), ylim=(-3, frames.reach(tracks.cost, 45)))
    right.set(xlabel="rank", ylabel="cost")
    if not kept.any():
        return f"No candidate is left: the last met a third hole at plane {last}."
    best = first.argmax()
    wrong = np.sum(tracks.index[best] != own[: k + 1]) - tracks.holes[best]
    return (
        f"{kept.sum()} kept, {np.sum(~kept)} pruned. The cheapest costs {tracks.cost[best]:.1f}, "
        f"with {_count(wrong, 'noise hit')} and {_count(tracks.holes[best], 'hole')}."
    )


@picture(height=4.2)
def whole_event(
    ax: Axes,
    model: tk.Model,
    beam: tk.Gaussian,
    make_event: MakeEvent,
    particles: int,
    noise: int,
    efficiency: float,
    gate: float,
    branches: int,
    max_holes: int,
    resolved: bool,
    seed: int,
) -> str:
    """Every seed of an event followed, and the tracks held against the truth."""
    event = make_event(particles, noise, efficiency, seed)
    rules: dict[str, Any] = {"gate": gate, "branches": branches, "max_holes": max_holes}
    candidates = finding.follow(model, event.hits, beam=beam, **rules)
    tracks = finding.resolve(candidates) if resolved else candidates
    score = finding.score(tracks, event)
    stride = 1 + len(tracks) // 120  # more lines would be slow, and show no more
    fake, shown = score.particle < 0, np.arange(len(tracks)) % stride == 0
    _lines(
        ax, event.truth[~score.found, :, 0], style.TRUTH, "missed particle", linewidth=5, alpha=0.5
    )
    _lines(ax, tracks.hits[fake & shown], style.WRONG, "fake", linewidth=1.2, linestyle="--")
    _lines(ax, tracks.hits[~fake & shown], style.SMOOTHED, "track of a particle", linewidth=1.8)
    ax.plot(*_flat(event.hits), **_DOTS, label="hits")
    _frame(ax, model.planes, _whole(event))
    return (
        f"{_count(len(candidates), 'candidate')}, {len(tracks):,} kept"
        f"{f' (1 in {stride} drawn)' if stride > 1 else ''}. "
        f"Found: {score.found.sum()} of {particles}. "
        f"Fakes: {fake.sum():,}. Clones: {score.clones}."
    )


@picture(columns=2)
def performance(
    axes: Sequence[Axes],
    model: tk.Model,
    beam: tk.Gaussian,
    make_event: MakeEvent,
    particles: int,
    gate: float,
    max_holes: int,
    scatter: float,
    seed: int,
    progress: Callable[[float], None],
) -> str:
    """Efficiency and fake rate against noise, for the greedy and the branching finder."""
    levels = np.array([0, 10, 20, 30])
    events = -(-200 // max(particles, 3))
    real = tk.line(model.z, model.sigma[:, 0], scatter / 1000)
    counts: Any = np.zeros((2, 2, 2, len(levels)))  # finder, figure, (these, out of), noise
    for i in range(events):
        for j, noise in enumerate(levels):
            event = make_event(particles, noise, 0.95, 1000 * seed + i, real)
            for finder, branches in zip(counts, (1, 5), strict=True):
                rules: dict[str, Any] = {"gate": gate, "branches": branches, "max_holes": max_holes}
                tracks = finding.resolve(finding.follow(model, event.hits, beam=beam, **rules))
                score = finding.score(tracks, event)
                finder[0, :, j] += np.count_nonzero(score.found), particles
                finder[1, :, j] += np.sum(score.particle < 0), len(tracks)
        progress((i + 1) / events)
    total = counts[:, :, 1].clip(1)
    share = counts[:, :, 0] / total
    error = np.sqrt(share * (1 - share) / total)
    finders = (("greedy", style.FILTERED), ("5 branches", style.SMOOTHED))
    for figure, (ax, name) in enumerate(zip(axes, ("efficiency", "fake rate"), strict=True)):
        for n, (label, role) in enumerate(finders):
            ax.plot(levels, 100 * share[n, figure], **role, label=label)
            shapes.bars(ax, levels, 100 * share[n, figure], 100 * error[n, figure], role)
        ax.set(xlim=(-1, 31), ylim=(-2, 102), xlabel="noise hits per plane", ylabel=f"{name} (%)")
    parts = [
        f"{label}: efficiency {100 * found:.0f} %, fake rate {100 * fake:.0f} %"
        for (label, _), (found, fake) in zip(finders, share[..., 2], strict=True)
    ]
    return f"At 20 noise hits, {'; '.join(parts)}."


@picture(columns=2, widths=(3, 2), height=3.9)
def seeding(
    axes: Sequence[Axes],
    model: tk.Model,
    beam: tk.Gaussian,
    make_event: MakeEvent,
    noise: int,
    cut: float,
    gap: int,
    triplets: bool,
    seed: int,
) -> str:
    """The true and false seeds of an event of five particles, drawn through their hits. On the
    right, how many combinations are left after each cut.
    """
    left, right = axes
    event = make_event(5, noise, 0.95, seed)
    planes = gap * np.arange(3)
    first, second, third = (event.hits[k] for k in planes)
    slope = (second - first[:, None]) / (model.z[gap] - model.z[0])
    away = np.abs(first[:, None] - beam.state[0]), np.abs(slope - beam.state[1])
    i, j = np.nonzero((away[0] <= cut * beam.error[0]) & (away[1] <= cut * beam.error[1]))
    pattern = np.where(np.isin(np.arange(model.planes), planes), 0.0, np.nan)
    window = 3 * tk.forward(model, pattern).residual.sigma[planes[2]]
    distance = np.abs(np.r_[third, np.inf] - (2 * second[j] - first[i])[:, None])
    confirmed = distance.min(axis=1) <= window
    index = np.c_[i, j, distance.argmin(axis=1)][confirmed] if triplets else np.c_[i, j]

    used = planes[: index.shape[1]]
    y = np.column_stack([event.hits[at][index[:, n]] for n, at in enumerate(used)])
    true = (index[:, None, :2] == event.index[:, used[:2]]).all(axis=2).any(axis=1)
    _lines(left, y[~true], style.WRONG, "false seed", linewidth=0.7, alpha=0.6)
    _lines(left, y[true], style.SMOOTHED, "true seed")
    left.plot(*_flat([first, second, third]), **_DOTS, label="hits")
    top = _whole(event)
    left.set(xlim=(-0.3, 2.3), ylim=(-top, top), xlabel="the seed's planes", ylabel=_Y)
    left.set_xticks(range(3), ["first", "second", "third"])

    counts = [slope.size, len(i), len(index)][: len(used)]
    for x, count in enumerate(counts):
        top = max(count, 0.7)
        outline = np.c_[x + np.array([-0.3, -0.3, 0.3, 0.3]), [0.7, top, top, 0.7]]
        shapes.fill(right, outline, style.FILTERED, alpha=0.7)
        right.text(x, 1.15 * top, f"{count:,}", ha="center")
    shapes.log_axes(right, "y")
    right.set_xticks(range(3), ["all\npairs", "from the\nbeam", "with a\nthird hit"])
    right.set(xlim=(-0.6, 2.6), ylim=(0.7, 6000), ylabel="combinations")
    return (
        f"Planes 0, {gap} and {2 * gap}: {_count(len(index), 'seed')}. "
        f"Particles with a true seed: {true.sum()} of 5."
    )


@picture(columns=2, height=4.2)
def hough(
    axes: Sequence[Axes],
    model: tk.Model,
    make_event: MakeEvent,
    planes: int,
    particles: int,
    noise: int,
    cell: float,
    threshold: int,
    scatter: float,
    seed: int,
) -> str:
    """An event, and its Hough accumulator over slope and position. Each hit draws a line there, and
    the lines of one particle cross in a dark spot. The tracks found at such spots are on the left.
    """
    left, right = axes
    real = tk.line(model.z, model.sigma[:, 0], scatter / 1000)
    event = make_event(particles, noise, 0.95, seed, real)
    z = model.z - model.z.mean()
    hits = [plane if k < planes else plane[:0] for k, plane in enumerate(event.hits)]
    truth = np.polyfit(z, event.truth[..., 0].T, 1)
    steepest, top = frames.reach(truth[0], 0.05, 1.25), frames.reach(truth[1], 40, 1.25)
    step = cell / np.ptp(z)  # to the next slope, the ends of a line move by half a cell
    slopes = step * np.arange(-np.ceil(steepest / step), np.ceil(steepest / step) + 1)
    edges = cell * np.arange(-np.ceil(top / cell), np.ceil(top / cell) + 1)
    votes = vote(z, hits, slopes, edges)

    row, column = np.nonzero(votes >= threshold)
    slope = slopes[row]
    middle = edges[column] + cell / 2
    tracks = _on_lines(model, hits, middle[:, None] + slope[:, None] * z, cell / 2)
    tracks = finding.resolve(tracks)
    score = finding.score(tracks, event)
    fake = score.particle < 0

    _lines(left, event.truth[..., 0], style.TRUTH, "particles")
    _lines(left, tracks.hits[fake], style.WRONG, "fake", linewidth=1.2, linestyle="--")
    _lines(left, tracks.hits[~fake], style.SMOOTHED, "found", linewidth=1.8)
    left.plot(*_flat(event.hits), **{**_DOTS, "color": "#cccccc"})
    left.plot(*_flat(hits), **_DOTS, label="hits that vote")
    _frame(left, model.planes, _whole(event))
    extent = (1000 * (slopes[0] - step / 2), 1000 * (slopes[-1] + step / 2), edges[0], edges[-1])
    shade = votes.T / max(votes.max(), 2)
    right.imshow(shade, "Blues", vmin=0, vmax=1, origin="lower", extent=extent, aspect="auto")
    ring = {**style.YOURS, "color": style.BLACK, "markersize": 16, "markeredgewidth": 1}
    right.plot(1000 * truth[0], truth[1], **ring, label="a particle's line")
    right.set(xlim=(-1000 * steepest, 1000 * steepest), ylim=(-top, top))
    right.set(xlabel="slope t (mrad)", ylabel="position in the middle (mm)")
    return (
        f"The darkest of {votes.size:,} cells has {_count(int(votes.max()), 'vote')}. "
        f"Found: {score.found.sum()} of {particles}. Fakes: {fake.sum()}."
    )


def _on_lines(model: tk.Model, hits: Sequence[Any], lines: Any, reach: float) -> finding.Tracks:
    """For each line ``(lines, planes)``, the nearest hits within reach; fullest tracks cheapest."""
    index, chosen = np.full(lines.shape, -1), np.full(lines.shape, np.nan)
    for k, plane in enumerate(hits):
        if len(plane):
            nearest = np.abs(plane - lines[:, k, None]).argmin(axis=1)
            near = np.abs(plane[nearest] - lines[:, k]) <= reach
            index[near, k], chosen[near, k] = nearest[near], plane[nearest[near]]
    chi2 = np.nansum(((chosen - lines) / model.sigma[:, 0]) ** 2, axis=1)
    return finding.Tracks(index, chosen, chi2, np.sum(index < 0, axis=1) + chi2 / (1 + chi2))
