"""Lesson 01: the flea."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import chdtrc, gammaln

import trackkit as tk

from .. import style
from ..canvas import picture
from . import shapes
from .frames import reach

_TIME, _POSITION = "time step k", "position (mm)"


def _walk(n: int, sigma: float, jump: float, seed: int) -> tuple[tk.Model, Any, Any]:
    """A model, its hits and their truth, centred so that the axes can stay still."""
    model = tk.flea(n, sigma, jump)
    sample = tk.simulate(model, 0.0, seed=seed)
    centre = (sample.truth.max() + sample.truth.min()) / 2
    return model, sample.hits - centre, sample.truth[:, 0] - centre


def _hold(ax: Axes, values: Any, least: float, factor: float = 1.5) -> None:
    """Make room for the values, above and below zero."""
    top = reach(values, least, factor)
    ax.set_ylim(-top, top)


def _scene(ax: Axes, hits: Any, truth: Any, least: float, margin: float = 0.0) -> None:
    ax.plot(truth, **style.TRUTH, label="the flea")
    ax.plot(hits, **style.HITS, label="hits", zorder=3)
    ax.set(xlim=(-0.7, len(hits) - 0.3), xlabel=_TIME, ylabel=_POSITION)
    _hold(ax, np.r_[np.abs(hits) + margin, np.ravel(truth)], least)


@picture(columns=2)
def weights(axes: Sequence[Axes], ratio: float, fade: float, reveal: bool, seed: int) -> str:
    """A flea's twelve hits, and how much each counts towards its start: a guess, and the best.

    The guessed coefficients are in proportion to ``fade**k``.
    """
    left, right = axes
    n = 12
    jump = 1 / ratio
    k = np.arange(n)
    model = tk.flea(n, 1.0, jump)
    sample = tk.simulate(model, 0.0, seed=seed)
    cov = np.eye(n) + jump**2 * np.minimum.outer(k, k)
    guess = fade**k / np.sum(fade**k)
    best = tk.fit(model, np.eye(n)).state[:, 0, 0]  # a unit hit gives its own coefficient
    guess_error, best_error = np.sqrt(guess @ cov @ guess), np.sqrt(best @ cov @ best)

    _scene(left, sample.hits, sample.truth, 8, guess_error)
    left.set_xlim(-2, n - 0.3)
    left.set_xticks(k[::2])
    shapes.bars(left, -0.7, guess @ sample.hits, guess_error, {"color": style.PURPLE})
    right.plot(k, guess, **style.YOURS, label="fading coefficients")
    right.plot(k, best if reveal else k * np.nan, **style.SMOOTHED, marker="o", label="the best")
    right.set(xlim=(-0.7, n - 0.3), ylim=(-0.05, 1.07), xlabel=_TIME, ylabel="coefficient of hit k")
    readout = f"Error of the start with fading coefficients: {guess_error:.2f} mm."
    if not reveal:
        return readout
    shapes.bars(left, -1.4, best @ sample.hits, best_error, style.SMOOTHED)
    return f"{readout} With the best: {best_error:.2f} mm."


@picture(columns=2, widths=(3, 2))
def steps(axes: Sequence[Axes], k: int, view: str, sigma: float, jump: float, seed: int) -> str:
    """A flea's path with the band of a filter or the smoother, and the densities at one step."""
    left, right = axes
    model, hits, truth = _walk(20, sigma, jump, seed)
    time = np.arange(20)
    forward = tk.forward(model, hits)
    backward = tk.backward(model, hits)
    ahead, behind = forward.filtered, backward.filtered
    _scene(left, hits, truth, 7.8, sigma)
    x = np.linspace(*left.get_ylim(), 400)
    left.set_xticks(time[::5])
    shapes.planes(left, [k])

    def trace(belief: tk.Gaussian, shown: Any, role: style.Role, label: str) -> None:
        state, error = belief.state[shown, 0], belief.error[shown, 0]
        shapes.ribbon(left, time[shown], state, error, role, label)
        if len(state) == 1:  # a band of one step has no width
            shapes.bars(left, k, state, error, {"color": role["color"]})

    def density(belief: tk.Gaussian, role: style.Role, label: str | None = None) -> str:
        mean, error = belief.state[0], belief.error[0]
        right.plot(shapes.bell(x, mean, error), x, **role, label=label)
        return "nothing" if np.isnan(mean) else f"{mean:.2f} ± {error:.2f}"

    sharpest = (ahead * backward.predicted).error.min()
    right.set_xlim(0, reach(shapes.bell(0, 0, sharpest), 0.95))
    right.set(ylim=left.get_ylim(), xlabel="density at step k (1/mm)")
    if view == "smoothed":
        both = ahead * backward.predicted
        trace(both, time >= 0, style.SMOOTHED, "smoothed")
        past = density(ahead[k], style.FILTERED, "forward, with hit k")
        future = density(backward.predicted[k], style.BACKWARD, "backward, without it")
        result = density(both[k], style.SMOOTHED)
        return f"Forward says {past}, backward says {future}. Together: {result} mm."
    if view == "forward":
        run = forward
        role = style.FILTERED
        trace(ahead, time <= k, role, "filtered")
    else:
        run = backward
        role = style.BACKWARD
        trace(behind, time >= k, role, "filtered backward")
    right.plot(shapes.bell(x, hits[k], sigma), x, color=style.BLACK, linewidth=1.2, label="hit k")
    before = density(run.predicted[k], style.PREDICTED, "predicted")
    after = density(run.filtered[k], role)
    return f"Predicted: {before}. Hit: {hits[k]:.2f} ± {sigma:.2f}. Filtered: {after} mm."


@picture(columns=2, widths=(3, 2))
def own_filter(
    axes: Sequence[Axes], yours: Callable[..., Any], sigma: float, jump: float, seed: int
) -> str:
    """Your filter as rings on the library's: the estimates, and an error that levels off."""
    left, right = axes
    model, hits, truth = _walk(20, sigma, jump, seed)
    time = np.arange(20)
    filtered = tk.forward(model, hits).filtered
    state, error = filtered.state[:, 0], filtered.error[:, 0]
    _scene(left, hits, truth, 6, sigma)
    shapes.ribbon(left, time, state, error, style.FILTERED, "filtered")
    right.plot(time, error / sigma, **style.FILTERED)
    right.set(xlim=(-0.7, 19.7), ylim=(0, 1.1), xlabel=_TIME, ylabel="filtered error / σ")
    for ax in axes:
        ax.set_xticks(time[::5])
    readout = f"After 20 hits the error is {error[-1] / sigma:.3f} σ."
    if (result := yours(hits, sigma, jump)) is None:
        return readout
    own_state, own_variance = np.asarray(result, dtype=float)
    left.plot(time, own_state, **style.YOURS, label="yours")
    right.plot(time, np.sqrt(np.abs(own_variance)) / sigma, **style.YOURS)
    return f"{readout} Your estimates are at most {np.abs(own_state - state).max():.3f} mm off."


@lru_cache(maxsize=8)
def _innovation_pulls(assumed_jump: float, seed: int) -> Any:
    """For 2000 fleas with σ = 1 mm and τ = 0.5 mm, the pulls of 39 innovations each."""
    hits = tk.simulate(tk.flea(40, 1.0, 0.5), 0.0, tracks=2000, seed=seed).hits
    innovations = tk.forward(tk.flea(40, 1.0, assumed_jump), hits).residual
    return innovations.value[:, 1:] / innovations.sigma[:, 1:]


def _chi2_density(chi2: Any, ndf: int) -> Any:
    half = ndf / 2
    return np.exp((half - 1) * np.log(chi2 / 2) - chi2 / 2 - gammaln(half)) / 2


@picture(columns=2, widths=(2, 3))
def chi_square(axes: Sequence[Axes], hits: int, seen: float, assumed_jump: float, seed: int) -> str:
    """Histograms of 2000 fleas' pulls and of their χ², beside the curves of a right model.

    The tail beyond the χ² that was ``seen`` is shaded. The fleas really jump by 0.5 mm.
    """
    left, right = axes
    ndf = hits - 1
    pulls = _innovation_pulls(assumed_jump, seed)[:, :ndf]
    chi2 = np.sum(pulls**2, axis=1)

    x = np.linspace(-5, 5, 201)
    shapes.histogram(left, pulls.ravel(), np.linspace(-5, 5, 41), style.FILTERED, "2000 fleas")
    left.plot(x, shapes.bell(x), **style.THEORY, label="if the model is right")
    left.set(xlim=(-5, 5), ylim=(0, 0.75), xlabel="pull of an innovation", ylabel="density")

    end = reach([ndf + 5 * np.sqrt(2 * ndf), seen], 20, 2)
    edges = np.linspace(0, end, 41)
    x = np.linspace(end / 400, end, 400)
    shapes.histogram(right, chi2, edges, style.FILTERED)
    right.plot(x, _chi2_density(x, ndf), **style.THEORY)
    tail = np.linspace(seen, end, 200)
    outline = np.c_[np.r_[seen, tail, end], np.r_[0, _chi2_density(tail, ndf), 0]]
    shapes.fill(right, outline, style.WRONG, alpha=0.6)
    tallest = np.histogram(chi2, edges)[0].max() / len(chi2) / edges[1]
    top = reach([1.1 * tallest, _chi2_density(max(ndf - 2, 0.5), ndf)], 0.07, 1.5)
    right.plot([seen, seen], [0, 0.6 * top], **style.WRONG, label="the χ² seen, and its tail")
    right.set(xlim=(0, 1.03 * end), ylim=(0, top), xlabel="χ² of a flea", ylabel="density")
    right.set_xticks(edges[::10])
    return (
        f"Degrees of freedom: {ndf}. Mean χ²: {chi2.mean():.1f}. "
        f"A χ² of {seen:g} has the probability {chdtrc(ndf, seen):.2g}."
    )


def _both_ways(model: tk.Model, hits: Any, sigma: float) -> tuple[Any, tk.Gaussian, Any, Any]:
    """Innovations, smoothed beliefs, and the pulls of hits and jumps.

    `tk.fit`, `tk.residuals` and `tk.log_likelihood` would each run their own filters, which is
    too slow for a slider on a hundred steps.
    """
    forward = tk.forward(model, hits)
    future = tk.backward(model, hits).predicted
    past = forward.filtered
    others = forward.predicted * future
    pulls = (hits - others.state[:, 0]) / np.hypot(sigma, others.error[:, 0])
    jumps = (future.state - past.state)[:-1, 0] / np.hypot(past.error, future.error)[:-1, 0]
    return forward.residual, past * future, pulls, jumps


def _alarms(ax: Axes, time: Any, pulls: Any, jumps: Any) -> None:
    """Plot the pull of each hit, and of the jump after it."""
    shapes.shade(ax, [time[0] - 1, time[-1] + 1], -3, 3, style.TRUTH)
    diamonds = {**style.HITS, "marker": "D", "markersize": 4}
    ax.plot(time, pulls, **diamonds, label="pull of the hit")
    ax.plot(time[:-1] + 0.5, jumps, **style.WRONG, label="pull of the jump")


def _largest(pulls: Any) -> int:
    return int(np.argmax(np.abs(pulls)))


@picture(columns=2)
def faults(axes: Sequence[Axes], bad_hit: float, leap: float, jump: float, seed: int) -> str:
    """A path with a wrong hit at step 8 and a leap after step 20; the pulls of hits and jumps."""
    left, right = axes
    model, hits, truth = _walk(30, 1.0, jump, seed)
    time = np.arange(30)
    moved = leap * ((time > 20) - 0.5)
    hits, truth = hits + moved + bad_hit * (time == 8), truth + moved
    fit = tk.fit(model, hits)
    _scene(left, hits, truth, 10)
    shapes.ribbon(left, time, fit.state[:, 0], fit.error[:, 0], style.SMOOTHED, "smoothed")
    _, _, pulls, jumps = _both_ways(model, hits, 1.0)
    _alarms(right, time, pulls, jumps)
    right.set(xlim=(-0.7, 29.7), xlabel=_TIME, ylabel="pull (standard deviations)")
    _hold(right, np.r_[pulls, jumps], 10)
    i, j = _largest(pulls), _largest(jumps)
    return (
        f"χ² = {fit.chi2:.1f} for {fit.ndf}, probability {fit.prob:.2g}. Worst hit: {i} "
        f"({pulls[i]:+.1f}). Worst jump: {j} → {j + 1} ({jumps[j]:+.1f})."
    )


@picture(columns=3, rows=2, height=4.4)
def records(axes: Sequence[Axes], hits: Any) -> str:
    """Six records of hits against time, each on a scale of its own."""
    for number, (ax, record) in enumerate(zip(axes, hits, strict=True)):
        ax.plot(record, **{**style.HITS, "markersize": 3})
        ax.set_title(f"record {number}")
    for ax in axes[3:]:
        ax.set_xlabel(_TIME)
    for ax in axes[::3]:
        ax.set_ylabel(_POSITION)
    return f"Each record has {len(hits[0])} hits. The vertical scales differ."


@picture(rows=2, height=4.8)
def nile(axes: Sequence[Axes], year: Any, flow: Any, sigma: float, jump: float) -> str:
    """The Nile's yearly flow with its smoothed level, above the pulls of its hits and jumps."""
    top, bottom = axes
    innovations, fit, pulls, jumps = _both_ways(tk.flea(len(flow), sigma, jump), flow, sigma)
    top.plot(year, flow, **style.HITS, label="measured flow")
    shapes.ribbon(top, year, fit.state[:, 0], fit.error[:, 0], style.SMOOTHED, "smoothed level")
    _alarms(bottom, year, pulls, jumps)
    span = (year[0] - 1, year[-1] + 1)
    top.set(xlim=span, ylim=(400, 1500), ylabel="flow (10⁸ m³)")
    bottom.set(xlim=span, xlabel="year", ylabel="pull")
    _hold(bottom, np.r_[pulls, jumps], 5, 2)
    r = innovations.value[1:]
    S = innovations.sigma[1:] ** 2
    chi2 = np.sum(r**2 / S)
    log_likelihood = -(chi2 + np.log(2 * np.pi * S).sum()) / 2
    return f"log L = {log_likelihood:.2f}.   χ² = {chi2:.1f} for {len(r)}."
