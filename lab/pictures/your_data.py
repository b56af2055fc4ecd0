"""Lesson 14: your own data. Every scale comes from the hits, since the file may be anyone's."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import trackkit as tk

from .. import style
from ..canvas import picture
from . import shapes

_SHOWN = 2000  # tracks: enough for a distribution, and few enough to follow a slider
_DRAWN = 25
_ZOOM = 3  # the least magnification that is worth limits of its own
_DOTS = {**style.HITS, "marker": ".", "markersize": 3, "markeredgewidth": 0}


def _span(values: Any, tail: float = 0.0) -> tuple[float, float]:
    """Limits with a margin, which leave out ``tail`` per cent at each end."""
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [tail, 100 - tail]) if values.size else (0.0, 0.0)
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def _by_plane(statistic: Callable[[Any], Any], values: Any) -> Any:
    """A statistic of what each column holds; NaN for an empty one."""
    columns = (column[np.isfinite(column)] for column in values.T)
    return np.array([statistic(column) if column.size else np.nan for column in columns])


def _core_width(values: Any) -> Any:
    return 1.4826 * np.median(np.abs(values - np.median(values)))


def _some(tracks: int) -> slice:
    return slice(None, None, -(-tracks // _SHOWN))


@lru_cache(maxsize=2)
def _deviations(hits: tk.Hits, axis: str) -> Any:
    """Some tracks' hits minus their unweighted straight lines, in µm; NaN under three hits."""
    measured = getattr(hits, axis)[_some(hits.tracks)]
    fit = tk.fit(tk.line(hits.z, 1.0, 0.0), measured)
    return np.where(fit.ndf[:, None] > 0, 1e3 * (measured - fit.state[..., 0]), np.nan)


@lru_cache(maxsize=4)
def _limits(hits: tk.Hits, axis: str, centred: bool) -> tuple[float, float]:
    """The limits of one view of the deviations.

    New limits mean a new frame, which is slow to paint. So the views share theirs, unless this one
    would fill too little of them, as when the planes are millimetres off.
    """
    spans = {}
    for name in "x" if hits.y is None else "xy":
        deviations = _deviations(hits, name)
        spans[name, False] = _span(deviations, 1.0)
        spans[name, True] = _span(deviations - _by_plane(np.median, deviations), 1.0)
    own = spans[axis, centred]
    ends = np.ravel(list(spans.values()))
    return own if np.ptp(ends) > _ZOOM * np.ptp(own) else (ends.min(), ends.max())


@picture(columns=2, widths=(2, 3))
def first_look(axes: Sequence[Axes], hits: tk.Hits, plane: int, axis: str, centred: bool) -> str:
    """Where the beam crosses one plane, and how some tracks deviate from straight lines."""
    left, right = axes
    some = _some(hits.tracks)
    x = hits.x[some]
    if hits.y is None:
        edges = np.linspace(*_span(x), 41)
        tallest = np.nanmax(_by_plane(lambda v: np.histogram(v, edges)[0].max() / v.size, x))
        shapes.histogram(left, x[:, plane], edges, style.HITS)
        left.set(ylim=(0, 1.1 * tallest / (edges[1] - edges[0])), ylabel="density (1/mm)")
    else:
        left.plot(x[:, plane], hits.y[some, plane], **_DOTS)
        low, high = _span(hits.y[some])
        left.set(ylim=(low, high + 0.06 * (high - low)), ylabel="y (mm)")  # room for the note
    left.set(xlim=_span(x), xlabel="x (mm)")
    shapes.note(left, f"plane {plane}")

    deviations = _deviations(hits, axis)
    median = _by_plane(np.median, deviations)
    shown = deviations - median if centred else deviations
    drawn = shown[np.isfinite(shown).any(axis=1)][:_DRAWN]
    points = np.stack(np.broadcast_arrays(np.r_[hits.z, np.nan], np.c_[drawn, drawn[:, 0]]), -1)
    points = points[~np.isnan(points[..., 1]) | np.isnan(points[..., 0])]  # step over the holes
    shapes.planes(right, hits.z)
    right.plot(*points.T, color=style.GREY, linewidth=0.8, marker=".", label="some tracks")
    right.plot(hits.z, median * (not centred), **style.WRONG, label="median of the tracks")
    right.set(xlim=_span(hits.z), ylim=_limits(hits, axis, centred), xlabel="z (mm)")
    right.set_ylabel("hit − straight line (µm)")

    share = 100 * np.isfinite(getattr(hits, axis)[:, plane]).mean()
    readout = f"Plane {plane} at z = {hits.z[plane]:g} mm: {share:.1f} % of tracks have a hit."
    if np.isnan(median[plane]):
        return readout
    width = _by_plane(_core_width, deviations[:, [plane]])[0]
    return f"{readout} Deviation in {axis}: median {median[plane]:+.1f} µm, spread {width:.1f} µm."


@picture(columns=2)
def pulls_by_plane(
    axes: Sequence[Axes],
    models: Mapping[str, tk.Model],
    samples: Mapping[str, Mapping[str, Any]],
    sample: str,
    axis: str,
    sigma_factor: float,
    scatter_factor: float,
    yours: Callable[..., Any] | None = None,
) -> str:
    """The median and the core width of each plane's pulls, and the tracks' χ² probabilities.

    The hits are ``samples[sample][axis]``, and the factors scale the widths of ``models[axis]``.
    """
    left, right = axes
    some = _some(len(samples[sample][axis]))
    hits = samples[sample][axis][some]
    model = models[axis].select(some)
    model = replace(model, sigma=sigma_factor * model.sigma, kicks=scatter_factor * model.kicks)
    pull, prob = tk.residuals(model, hits).pull, tk.fit(model, hits).prob
    plane = np.arange(model.planes)
    width = _by_plane(_core_width, pull)
    median = _by_plane(np.median, pull)

    ends = (-0.5, model.planes - 0.5)
    left.plot([*ends, np.nan, *ends], [1, 1, np.nan, 0, 0], **style.THEORY, label="expected")
    left.plot(plane, width.clip(max=2.4), **style.SMOOTHED, marker="o", label="core width")
    left.plot(plane, median.clip(-0.9, 2.4), **style.PREDICTED, marker="D", label="median")
    left.set(xlim=ends, ylim=(-1, 2.5), xlabel="plane", ylabel="pulls (standard deviations)")
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    shapes.probabilities(right, prob, "χ² probability")
    if np.isnan(prob).all():
        return "No track has a hit to spare, so there is nothing to test."
    filled = np.isfinite(width)
    if yours is not None and (own := yours(pull[:, filled])) is not None:
        left.plot(plane[filled], np.minimum(own, 2.4), **style.YOURS, label="yours")
    poor = 100 * np.mean(prob[np.isfinite(prob)] < 0.01)
    return (
        f"Core widths from {np.nanmin(width):.2f} to {np.nanmax(width):.2f}. "
        f"{poor:.1f} % of the tracks have a probability under 1 %."
    )


@picture(columns=2)
def pulls(
    axes: Sequence[Axes],
    yours: Callable[..., Any],
    models: Mapping[str, tk.Model],
    samples: Mapping[str, Mapping[str, Any]],
    sample: str,
    axis: str,
    sigma_factor: float,
    scatter_factor: float,
) -> str:
    """The median and the core width of each plane's pulls, and the tracks' χ² probabilities.

    This is `pulls_by_plane` as older lessons call it. A deck cannot leave out its ``yours``.
    """
    return pulls_by_plane(axes, models, samples, sample, axis, sigma_factor, scatter_factor, yours)
