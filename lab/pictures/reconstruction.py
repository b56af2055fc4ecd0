"""Lesson 15: seeds, the choice of a hit, and what the cuts cost."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trackkit.physics import BENDING

from .. import style
from ..canvas import picture
from ..worked import event as worked
from . import shapes
from .frames import reach

# ACTS on each whole sample, with its time for an event in ms: see data/README.md.
ACTS = {
    "quiet": {"wanted": 2067, "found": 2066, "tracks": 2242, "fakes": 0, "clones": 0, "time": 5},
    "busy": {"wanted": 1037, "found": 1035, "tracks": 1135, "fakes": 0, "clones": 0, "time": 98},
}
_EVENTS = 15  # in a study


def true_tracks(truth: Any, events: int = 12) -> tuple[Any, Any]:
    """One hit a layer ``(n, 10, 2)`` and q/pT ``(n,)``, of the particles that cross all layers."""
    points = []
    q_over_pt = []
    for k, event in enumerate(truth.events[:events]):
        for row in truth.rows(k, truth.wanted(k)):
            own = event.particle == row["particle"]
            layers, first = np.unique(event.layer[own], return_index=True)
            if len(layers) == 10:
                points.append(event.points[own][first, :2])
                q_over_pt.append(row["q"] / np.hypot(row["px"], row["py"]))
    return np.array(points), np.array(q_over_pt)


@picture(columns=2, height=3.7, widths=(1, 1.1))
def three_hits(axes: Sequence[Axes], tracks: Any, outer: int, yours: Any = None) -> str:
    """On the left, the circle through three hits of one particle, beside its other hits. On the
    right, by how much such circles are off in momentum, for many particles.
    """
    (points, true) = tracks
    layers = [0, outer // 2, outer]
    field = 2.0
    three = points[:, layers].transpose(1, 0, 2)
    seed = worked.seed_momentum(three[0], three[1], three[2], field)
    error = 100 * (seed / true - 1)

    k = int(np.argmin(np.abs(true - 1.1)))
    along = points[k, 0] / np.hypot(*points[k, 0])
    hits = points[k] @ np.array([along, [-along[1], along[0]]]).T  # turned to start to the right
    bend, chord = -BENDING * field * seed[k], hits[outer] - hits[0]
    start = np.arctan2(chord[1], chord[0]) - np.arcsin(bend * np.hypot(*chord) / 2)
    phi = start + bend * np.linspace(0, 1010, 60)
    circle = hits[0] + np.c_[np.sin(phi) - np.sin(start), np.cos(start) - np.cos(phi)] / bend
    left, right = axes
    left.plot(*circle.T, **style.PREDICTED, label="circle through three hits")
    left.plot(*hits.T, **style.HITS, label="hits")
    left.plot(*hits[layers].T, **{**style.HITS, "color": style.ORANGE, "markersize": 9}, zorder=1)
    left.set(xlim=(0, 1080), ylim=(-420, 80), xlabel="along the start (mm)", ylabel="across (mm)")

    pt = 1 / np.abs(true)
    dots = {**style.HITS, "color": style.ORANGE, "markersize": 3.5}
    right.plot([0.5, 12], [0, 0], **style.TRUTH)
    right.plot(pt, error, **dots)
    if yours is not None and np.shape(own := yours(*three[:, ::8], field)) == true[::8].shape:
        right.plot(pt[::8], 100 * (own / true[::8] - 1), **style.YOURS, label="yours")
    shapes.log_axes(right, "x")
    limit = reach(error, 40)
    right.set(xlim=(0.5, 12), ylim=(-limit, limit), xticks=[0.5, 1, 2, 5, 10])
    right.set(xlabel="true $p_T$ (GeV)", ylabel="error of $q/p_T$ (%)")
    lever = np.hypot(*(three[2] - three[0]).T).mean()
    return (
        f"Layers 0, {layers[1]} and {outer} span {lever:.0f} mm. "
        f"They give the momentum to {np.sqrt(np.mean(error**2)):.1f} %."
    )


@picture(height=3.3)
def window(ax: Axes, along: float, gate: float, correlation: float) -> str:
    """Seven hits near a predicted crossing, each with its chi-square. An ellipse marks the gate.
    The hit that is nearest in millimetres is often not the one with the lowest chi-square.
    """
    hits = np.array(
        [[0.3, 1.5], [-3.4, 0.2], [5.4, -0.9], [-7.6, -1.6], [8.6, 1.9], [-1.8, -2.6], [-5.5, 2.7]]
    )
    across = 0.5
    cov = np.outer([along, across], [along, across]) * [[1, correlation], [correlation, 1]]
    covs = np.tile(cov, (len(hits), 1, 1))
    chi2 = worked.choose(hits, covs, np.inf)
    best = chi2.argmin()
    nearest = np.hypot(*hits.T).argmin()
    shapes.ellipse(ax, (0, 0), gate * cov, style.PREDICTED, "gate")
    ax.plot(0, 0, "+", color=style.ORANGE, markersize=12, markeredgewidth=2, label="prediction")
    ax.plot(*hits.T, **style.HITS, label="hits")
    link = np.c_[[0, 0], hits[best]] if chi2[best] <= gate else np.empty((2, 0))
    ax.plot(*link, **style.FILTERED, label="cheapest")
    for hit, value in zip(hits, chi2, strict=True):
        ax.text(hit[0] + 0.35, hit[1] + 0.15, f"{value:.1f}", fontsize=11)
    ax.set(xlim=(-14, 14), ylim=(-3.6, 3.6), aspect="equal")
    ax.set(xlabel="residual in z (mm)", ylabel="in r·φ (mm)")
    return (
        f"Hits in the gate: {np.sum(chi2 <= gate)}. "
        f"The nearest is {np.hypot(*hits[nearest]):.1f} mm away, with χ² = {chi2[nearest]:.1f}; "
        f"the cheapest {np.hypot(*hits[best]):.1f} mm, with χ² = {chi2[best]:.1f}."
    )


@picture(columns=3, height=2.9)
def trade(
    axes: Sequence[Axes],
    chain: Callable[..., Any],
    truths: Mapping[str, Any],
    runs: dict[str, Any],
    sample: str,
    progress: Callable[[float], None],
    **cuts: Any,
) -> str:
    """Three bar charts: the particles that were found, the tracks that are neither fakes nor
    clones, and the time for an event. Each compares these cuts with the usual ones, and with ACTS.

    ``chain(event, **cuts)`` gives seeds, candidates and tracks, and its defaults are the usual
    cuts. ``runs`` remembers their result for each sample.
    """
    now = _run(chain, truths[sample], cuts, progress)
    usual = inspect.signature(chain).parameters
    if all(name in usual and usual[name].default == cut for name, cut in cuts.items()):
        runs[sample] = now
    elif sample not in runs:
        runs[sample] = _run(chain, truths[sample], {}, progress)
    rows = [now, runs[sample], ACTS[sample]]

    found = [100 * run["found"] / run["wanted"] for run in rows]
    times = [run["time"] for run in rows]
    _bars(axes[0], "particles found (%)", found, ".2f", 100)
    _bars(axes[1], "genuine tracks (%)", [_percent_genuine(run) for run in rows], ".2f", 100)
    _bars(axes[2], "time for an event (ms)", times, ".0f", reach(times, 50))
    axes[0].set_yticklabels(["these cuts", "the usual cuts", "ACTS"])
    return (
        f"{now['events']} {sample} events, with {now['seeds']:,.0f} seeds each: {now['found']:,} "
        f"of {now['wanted']:,} particles found. Among {now['tracks']:,} tracks, "
        f"the fakes number {now['fakes']:,} and the clones {now['clones']:,}."
    )


def _run(
    chain: Callable[..., Any],
    truth: Any,
    cuts: Mapping[str, Any],
    progress: Callable[[float], None],
) -> dict[str, Any]:
    """The counts of one run, with its seeds and its time (ms) for an event."""
    events = truth.events[:_EVENTS]
    found = []
    start = time.process_time()
    for event in events:
        found.append(chain(event, **cuts))
        progress(len(found) / len(events))
    return {
        "events": len(events),
        "time": 1e3 * (time.process_time() - start) / len(events),
        "seeds": np.mean([len(seeds) for seeds, _, _ in found]),
        **truth.count([tracks for _, _, tracks in found]),
    }


def _bars(ax: Axes, name: str, values: Sequence[float], form: str, most: float) -> None:
    ax.barh(range(3), values, 0.6, color=[style.GREEN, style.SKY, style.GREY])
    for y, value in enumerate(values):
        ax.text(value + 0.03 * most, y, f"{value:{form}}", va="center")
    ax.set(xlim=(0, 1.5 * most), xticks=[0, most / 2, most], xlabel=name)
    ax.set(ylim=(2.6, -0.6), yticks=range(3), yticklabels=[""] * 3)


def _percent_genuine(run: Mapping[str, float]) -> float:
    return 100 * (run["tracks"] - run["fakes"] - run["clones"]) / max(run["tracks"], 1)
