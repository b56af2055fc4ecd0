"""Lesson 10: breakpoints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import chdtrc

import trackkit as tk
from trackkit.physics import BENDING, ELECTRON

from .. import style
from ..canvas import picture
from . import frames, shapes

_PLANE, _OFF = "plane k", "hit − closest parabola (mm)"
_D = r"$\mathscr{D}$"  # the signed significance; a plain D is the transport
_SAMPLE = 2000  # tracks behind a histogram or an efficiency


def _effect(model: tk.Model, start: Any, plane: Any, kink: Any, loss: float) -> Any:
    """What a kink (mrad) and a loss of momentum (%) after ``plane`` add to the positions."""
    beyond = (model.z - model.z[plane][..., None]).clip(0)
    return kink / 1000 * beyond + start[2] * loss / (100 - loss) * beyond**2 / 2


def _hits(model: tk.Model, start: Any, plane: int, kink: float, loss: float, seed: int) -> Any:
    return tk.simulate(model, start, seed=seed).hits + _effect(model, start, plane, kink, loss)


def _magnified(ax: Axes, model: tk.Model, hits: Any) -> Any:
    """Plot the hits minus their least-squares parabola, and return that."""
    plain = np.polynomial.Polynomial.fit(model.z, hits, 2)(model.z)
    ax.plot(hits - plain, **style.HITS, label="hits", zorder=3)
    top = frames.reach(hits - plain, 2, 1.5)
    ax.set(xlim=(-1, model.planes), ylim=(-top, top), xlabel=_PLANE, ylabel=_OFF)
    return plain


def _mark(ax: Axes, x: float, role: style.Role, label: str | None = None) -> None:
    ax.plot([x, x], [0, 1], **role, transform=ax.get_xaxis_transform(), label=label, zorder=1)


@picture(columns=2)
def hidden(
    axes: Sequence[Axes], model: tk.Model, start: Any, kink: float, loss: float, seed: int
) -> str:
    """A track that breaks in the middle, as it is and magnified."""
    left, right = axes
    middle = model.planes // 2
    hits = _hits(model, start, middle, kink, loss, seed)
    fit = tk.fit(model, hits)
    plain = _magnified(right, model, hits)
    right.plot(fit.state[:, 0] - plain, **style.SMOOTHED, label="fit with no break")
    left.plot(hits, **style.HITS, zorder=3)
    left.plot(fit.state[:, 0], **style.SMOOTHED)
    left.set(xlim=(-1, model.planes), ylim=(-5, 105), xlabel=_PLANE, ylabel="y (mm)")
    for ax in axes:
        _mark(ax, middle, style.TRUTH, "the break")
    error = 100 * (start[2] / fit.state[0, 2] - 1)
    return (
        f"χ² = {fit.chi2:.1f} for {fit.ndf}, probability {fit.prob:.2g}. "
        f"The starting momentum is off by {error:+.0f} %."
    )


def _overhang(hits: int) -> int:
    """How many planes a half's fit is drawn beyond its hits. A short half soon swings far away."""
    return min(5, max(1, hits // 3))


@picture(columns=2)
def halves(
    axes: Sequence[Axes], model: tk.Model, start: Any, k: int, kink: float, seed: int
) -> str:
    """The two halves of a track cut after plane k, and the three parts of its chi-square."""
    left, right = axes
    plane = np.arange(model.planes)
    middle = model.planes // 2
    hits = _hits(model, start, middle, kink, 0.0, seed)
    plain = _magnified(left, model, hits)
    fits = tk.fit(model, np.where([plane <= k, plane > k], hits, np.nan))
    curves = fits.state[..., 0] - plain
    early = plane <= k + _overhang(k + 1)
    late = plane > k - _overhang(model.planes - k - 1)
    left.plot(plane[early], curves[0, early], **style.FILTERED, label="fit up to k")
    left.plot(plane[late], curves[1, late], **style.BACKWARD, label="fit after k")
    reach = frames.reach(np.r_[hits - plain, curves[0, early], curves[1, late]], 2, 1.5)
    left.set_ylim(-reach, reach)

    forward, backward = tk.forward(model, hits).chi2, tk.backward(model, hits).chi2
    total = forward[-1]
    low = forward
    high = forward[-1] - np.r_[backward[1:], 0]
    for bottom, top, role in [
        (0 * low, low, style.FILTERED),
        (high, total + 0 * low, style.BACKWARD),
        (low, high, style.WRONG),
    ]:
        shapes.fill(right, np.r_[np.c_[plane, bottom], np.c_[plane, top][::-1]], role, alpha=0.5)
    right.plot([k, k], [low[k], high[k]], **style.WRONG, label="mismatch")
    top = frames.reach(total, 130, 1.5)
    right.set(xlim=(-1, model.planes), ylim=(0, top), xlabel="cut after plane k", ylabel="χ²")
    shapes.planes(left, [k])
    return (
        f"Forward {low[k]:.1f} + mismatch {high[k] - low[k]:.1f} + backward "
        f"{total - high[k]:.1f} = {total:.1f}."
    )


@picture(columns=2, rows=2, height=4.8)
def statistics(
    axes: Sequence[Axes],
    model: tk.Model,
    start: Any,
    plane: int,
    kink: float,
    loss: float,
    kind: str,
    seed: int,
) -> str:
    """The mismatch, the F ratio and the significances of the jumps in curvature and slope, for a
    trial break after each plane of one track, as in figure 6 of Astier et al.
    """
    scan = tk.breakpoints.scan(model, _hits(model, start, plane, kink, loss, seed), kind)
    signed = dict(zip(scan.free, scan.significance.T, strict=True))
    top = frames.reach(scan.significance, 11, 1.5)
    curves = [
        (scan.mismatch, "mismatch", (0, frames.reach(scan.mismatch, 140, 1.5))),
        (scan.f_ratio, "F", (0, 1.15)),
        (signed.get("curvature"), f"{_D} of curvature", (-top, top)),
        (signed.get("slope"), f"{_D} of slope", (-top, top)),
    ]
    for ax, (values, name, limits) in zip(axes, curves, strict=True):
        ax.set(xlim=(-1, model.planes), ylim=limits, ylabel=name)
        _mark(ax, plane, style.TRUTH, "the break")
        _mark(ax, scan.plane, style.THEORY, "least F")
        if values is None:
            shapes.note(ax, "not free")
        else:
            ax.plot(values, **style.WRONG)
    for ax in axes[2:]:
        shapes.shade(ax, [-1, model.planes], -3, 3, style.TRUTH)
        ax.set_xlabel("trial break after plane k")
    k = scan.plane
    jumps = ", ".join(f"{values[k]:+.1f} for the {name}" for name, values in signed.items())
    return f"Least F: {scan.f_ratio[k]:.2f}, after plane {k}. There 𝒟 is {jumps}."


def own_scan(
    ax: Axes, yours: Callable[..., Any], model: tk.Model, start: Any, loss: float, seed: int
) -> str:
    """A student's significance of a jump in curvature, on top of the library's."""
    middle = model.planes // 2
    hits = _hits(model, start, middle, 0.0, loss, seed)
    scan = tk.breakpoints.scan(model, hits, "I")
    shapes.shade(ax, [-1, model.planes], -3, 3, style.TRUTH)
    _mark(ax, middle, style.TRUTH, "the photon")
    ax.plot(scan.significance[:, 0], **style.WRONG, label="type I scan")
    past, future = tk.forward(model, hits).filtered, tk.backward(model, hits).predicted
    k = np.arange(2, model.planes - 3)
    d, S = (future.state - past.state)[k], (past.cov + future.cov)[k]
    plain = d[:, 2] / np.sqrt(S[:, 2, 2])
    ax.plot(k, plain, **style.PREDICTED, label="difference of the two filters alone")
    shown = np.r_[scan.significance[:, 0], plain]
    limits = -frames.reach(shown.clip(max=0), 4, 1.5), frames.reach(shown, 14, 1.5)
    ax.set(xlim=(-1, model.planes), ylim=limits, xlabel=_PLANE, ylabel=f"{_D} of curvature")
    readout = (
        f"At the photon, 𝒟 is {scan.significance[middle, 0]:.1f} with the halves joined, "
        f"and {plain[middle - 2]:.1f} without."
    )
    own = []
    for difference, cov in zip(d, S, strict=True):
        if (result := yours(difference, cov, [2])) is None:
            return readout
        own.append(np.ravel(result[0])[0] / np.sqrt(np.abs(np.ravel(result[1])[0])))
    ax.plot(k, own, **style.YOURS, label="yours")
    return readout


@lru_cache(maxsize=2)
def _unbroken_drops(model: tk.Model) -> Any:
    hits = tk.simulate(model, np.zeros(model.dim), 2 * _SAMPLE, seed=1).hits
    return tk.breakpoints.scan(model, hits, "III").drop


def elsewhere(ax: Axes, model: tk.Model, searched: int, threshold: float) -> str:
    """The largest type III drop among some planes in the middle of unbroken tracks."""
    first = (model.planes - searched) // 2
    drops = _unbroken_drops(model)[:, first : first + searched]
    largest = np.fmax.reduce(drops, axis=1)
    x = np.linspace(0, 18, 100)
    edges = np.linspace(0, 18, 37)
    shapes.histogram(ax, largest.clip(max=18), edges, style.FILTERED, "tracks with no break")
    ax.plot(x, np.exp(-x / 2) / 2, **style.THEORY, label="χ² with 2 degrees of freedom")
    _mark(ax, threshold, style.WRONG, "threshold")
    ax.set(xlim=(0, 18), ylim=(0, 0.5), ylabel="density")
    ax.set_xlabel("largest drop in χ² (the last bin holds all that are larger)")
    return (
        f"False alarms: {100 * np.mean(largest > threshold):.1f} %. "
        f"The χ² table promises {100 * chdtrc(2, threshold):.1f} %."
    )


_LOSSES, _KINKS = np.linspace(0, 25, 11), np.linspace(0, 5, 11)
_TESTS: dict[str, style.Role] = {
    "χ²": style.THEORY,
    "mismatch": style.PREDICTED,
    "F, type I": style.FILTERED,
    "F, type II": style.BACKWARD,
    f"signed {_D}, type I": style.SMOOTHED,
}


@lru_cache(maxsize=2)
def _responses(model: tk.Model, start: tuple[float, ...]) -> Any:
    """The statistics ``(photon or kink, size, test, track)``, with the same noise at each size."""
    hits = tk.simulate(model, start, _SAMPLE, seed=1).hits
    plane = np.random.default_rng(1).integers(model.planes // 4, 3 * model.planes // 4, _SAMPLE)

    side = np.resize([1, -1], (_SAMPLE, 1))  # a kink goes either way

    def tests(kink: float, loss: float) -> list[Any]:
        broken = hits + _effect(model, start, plane, kink * side, loss)
        one, two = (tk.breakpoints.scan(model, broken, kind) for kind in ("I", "II"))
        signed = np.nanmax(one.significance[..., 0] * np.sign(start[2]), axis=1)
        least = (-scan.at_best(scan.f_ratio) for scan in (one, two))
        return [one.unbroken_chi2, one.mismatch.max(axis=1), *least, signed]

    return np.array([[tests(0, loss) for loss in _LOSSES], [tests(kink, 0) for kink in _KINKS]])


@picture(columns=2)
def power(axes: Sequence[Axes], model: tk.Model, start: Any, false_alarms: float) -> str:
    """The efficiency of five tests against the size of a photon, and of a kink."""
    values = _responses(model, tuple(start))
    thresholds = np.quantile(values[0, 0], 1 - false_alarms / 100, axis=-1)
    found = 100 * np.mean(values > thresholds[:, None], axis=-1)
    labels = "momentum lost to a photon (%)", "kink (mrad)"
    for ax, sizes, curves, label in zip(axes, (_LOSSES, _KINKS), found, labels, strict=True):
        for (name, role), curve in zip(_TESTS.items(), curves.T, strict=True):
            ax.plot(sizes, curve, **role, label=name)
        ax.set(xlim=(0, sizes[-1]), ylim=(0, 102), xlabel=label, ylabel="efficiency (%)")
    chi2, mismatch, one, two, signed = found[0, 4]
    return (
        f"A loss of {_LOSSES[4]:.0f} % is found by χ² in {chi2:.0f} % of tracks, by the mismatch "
        f"in {mismatch:.0f} %, by F of type I in {one:.0f} % and of type II in {two:.0f} %, "
        f"by signed 𝒟 in {signed:.0f} %."
    )


@picture(columns=2, height=3.9)
def pions(
    axes: Sequence[Axes],
    tracks: int,
    momentum: Any,
    seed: int,
    progress: Callable[[float], None],
    planes: int = 132,
    veto: float | None = None,
    hard_scatters: float = 0,
) -> str:
    """Pions with and without a decay, by their F ratio and their fall in momentum, and the
    efficiencies of six tests beside NOMAD's: Astier et al.'s figure 9 and table 1.
    """
    left, right = axes
    tracks = tracks * 132 // planes  # more of the shorter tracks fit into the same time
    table = tk.breakpoints.pion_table(
        tracks,
        momentum,
        seed,
        progress,
        planes=planes,
        veto=veto,
        hard_scatters=hard_scatters / 100,
    )
    samples = [(table.unbroken, style.BLUE, "no decay"), (table.broken, style.RED, "decay")]
    for (values, colour, label), signed in zip(samples, table.signed, strict=True):
        left.plot(signed.clip(-11.7, 11.7), -values[:, 4], ".", color=colour, ms=4, label=label)
    left.set(
        xlim=(-12, 12), ylim=(0, 1.25), xlabel=f"{_D}: fall in momentum", ylabel="least F, type III"
    )
    x = np.arange(6)
    shapes.bars(right, x, 100 * table.efficiency, 100 * table.error, style.SMOOTHED, "this chamber")
    right.plot(x, 100 * table.paper, **{**style.HITS, "marker": "s"}, label="NOMAD")
    right.set_xticks(x, ["χ²/ndf", "mis-\nmatch", "F I", "F II", "F III", f"F III\nand {_D}"])
    right.set(xlim=(-0.5, 5.5), ylim=(0, 102), ylabel="efficiency (%)")
    distance = np.quantile(np.abs(table.miss[table.passed[:, 4], 1]), 0.68)
    vetoed = f" The veto took out {100 * table.vetoed[1]:.0f} % of all decays." if veto else ""
    return (
        f"At 10 % false alarms F III finds {100 * table.efficiency[4]:.0f} % of {tracks} decays, "
        f"and places 68 % of those within {distance:.0f} mm.{vetoed}"
    )


@picture(columns=2)
def electron(
    axes: Sequence[Axes], first: float, second: float, plane: int, most: int, seed: int
) -> str:
    """An electron of 3 GeV radiates twice: its path, and its true and fitted momenta."""
    left, right = axes
    chamber = tk.helix.drift_chamber()
    curvature = BENDING * chamber.field[0] / 3
    photons = [tk.helix.Break(40, keep=1 - first / 100), tk.helix.Break(plane, 1 - second / 100)]
    start = [0, 0, curvature, 0, -0.1, 0]
    z = chamber.position
    sample = tk.helix.simulate(chamber, start, seed=seed, mass=ELECTRON, breaks=photons)
    options: dict[str, Any] = {"side": sample.side, "mass": ELECTRON}
    found = tk.breakpoints.search(chamber, sample.hits, "I", threshold=14, most=most, **options)

    k = np.arange(chamber.planes)
    piece = np.searchsorted(found.plane, k)
    own = np.where(piece == np.arange(found.count + 1)[:, None], sample.hits, np.nan)
    sides = np.broadcast_to(sample.side, own.shape)
    momenta = tk.helix.fit(chamber, own, side=sides, mass=ELECTRON).momentum[piece, k]
    whole = tk.helix.fit(chamber, sample.hits, **options)

    left.plot(z, sample.truth[:, 1], **style.TRUTH, label="the electron")
    rays = np.full((most, 3, 2), np.nan)
    for ray, at, (_, y, _, _, phi, _) in zip(rays, z[found.plane], found.before, strict=False):
        ray[:2] = (at, y), (z[-1], y - np.tan(phi) * (z[-1] - at))
    left.plot(*rays.reshape(-1, 2).T, **style.PREDICTED, label="photons found")
    left.plot(z[found.plane], found.before[:, 1], "o", color=style.ORANGE)
    left.set(xlim=(0, z[-1]), ylim=(-300, 300), xlabel="z (mm)", ylabel="y (mm)")
    right.plot(z, sample.momentum, **style.TRUTH)
    right.plot(z, whole.momentum, **style.WRONG, label="one fit")
    right.plot(z, momenta, **style.SMOOTHED, label="a fit of each piece")
    right.set(xlim=(0, z[-1]), ylim=(0, 3.6), xlabel="z (mm)", ylabel="momentum (GeV)")
    lost = 100 * (1 - found.before[:, 2] / found.after[:, 2])
    breaks = [f"{y:.0f} % after plane {i}" for i, y in zip(found.plane, lost, strict=True)]
    return (
        f"Losses found: {', '.join(breaks) or 'none'}. "
        f"Starting momentum: {momenta[0]:.2f} GeV; one fit says {whole.momentum[0]:.2f}."
    )
