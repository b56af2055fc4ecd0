"""Lesson 15: the masses of pairs of tracks. All masses are in GeV."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Polygon

from .. import style
from ..canvas import picture
from ..worked.truth import JPSI, KAON
from . import shapes
from .frames import reach


class _Particle(NamedTuple):
    name: str
    symbol: str
    code: int
    mass: float
    edges: Any
    axis: str


_CUT_AWAY = "#c4c4c4"
_K0 = _Particle(
    "kaons", r"$\mathrm{K^0_S}$", KAON, 0.497611, np.linspace(0.4, 0.6, 51), "mass as π⁺π⁻ (GeV)"
)
_JPSI = _Particle("J/ψ", "J/ψ", JPSI, 3.0969, np.linspace(2.6, 3.6, 51), "mass as μ⁺μ⁻ (GeV)")


@picture(columns=2, height=3.3)
def spectrum(axes: Sequence[Axes], mass: Any, pt: Any, least: float) -> str:
    """The masses of all pairs of opposite charge, taken for muons: on the left from 0 to 8 GeV,
    and on the right around 3.1 GeV, where a peak rises as the soft pairs are cut away.
    """
    kept = mass[pt >= least]
    for ax, edges in zip(axes, (np.linspace(0, 8, 161), _JPSI.edges), strict=True):
        # The uncut pairs set the frame, so that it stays still while the cut moves.
        _frame(ax, edges, _counts(ax, mass, edges, _CUT_AWAY, "cut away"), _JPSI.axis)
        _counts(ax, kept, edges, style.BLUE, "kept")
    return f"{len(kept):,} of {len(mass):,} pairs are kept. {_standing(kept, _JPSI.mass, 0.06)}"


@picture(columns=2, height=3.4)
def kaons(
    axes: Sequence[Axes], masses: Any, flight: Any, used: Sequence[bool], least: float
) -> str:
    """On the left, each pair's flight against its mass as two pions: chance pairs lie along zero,
    and kaons form a column above them. On the right, the masses of the pairs that are kept.

    ``masses`` holds those from the momenta at the perigee, and those at the vertex.
    """
    mass = masses[used[0]]
    kept = (flight > least) | (not used[1])
    left, right = axes
    near = (mass > 0.4) & (mass < 0.6)
    for own, colour in ((near & ~kept, _CUT_AWAY), (near & kept, style.BLUE)):
        dots = {**style.HITS, "color": colour, "markersize": 3}
        left.plot(mass[own], flight[own].clip(-9.7, 19.7), **dots)
    if used[1]:
        left.plot([0.4, 0.6], [least, least], **style.THEORY)
    left.set(xlim=(0.4, 0.6), ylim=(-10, 20), xlabel=_K0.axis, ylabel="flight (mm)")
    _counts(right, mass[kept], _K0.edges, style.BLUE)
    _frame(right, _K0.edges, np.histogram(masses[1], _K0.edges)[0], _K0.axis)
    return _standing(mass[kept], _K0.mass, 0.01)


@picture(columns=2, height=3.8)
def two_peaks(axes: Sequence[Axes], kaon: Any, jpsi: Any) -> str:
    """Two histograms of mass, with the peak of the kaon on the left and that of the J/ψ on the
    right. Each has a fitted Gaussian on a flat background, and a line at the known mass.
    """
    readouts = []
    for ax, mass, particle in zip(axes, (kaon, jpsi), (_K0, _JPSI), strict=True):
        edges = particle.edges
        counts = _counts(ax, mass, edges, style.BLUE, "selected pairs")
        ax.axvline(particle.mass, **{**style.THEORY, "linewidth": 0.8}, label="known mass")
        ax.text(0.04, 0.95, particle.symbol, fontsize=26, va="top", transform=ax.transAxes)
        inside = mass[(mass > edges[0]) & (mass < edges[-1])]
        if peak := fit_peak(inside, edges):
            share, mean, width, error = peak
            x = np.linspace(edges[0], edges[-1], 600)
            density = share * shapes.bell(x, mean, width) + (1 - share) / np.ptp(edges)
            curve = len(inside) * (edges[1] - edges[0]) * density
            ax.plot(x, curve, **{**style.SMOOTHED, "linewidth": 2}, label="fit")
            counts = np.r_[counts, curve]
            readouts.append(
                f"{share * len(inside):.0f} {particle.name} at {1e3 * mean:.1f} ± "
                f"{1e3 * error:.1f} MeV, {1e3 * width:.1f} wide (known: {1e3 * particle.mass:.1f})."
            )
        else:
            readouts.append(f"No peak of {particle.name} to fit.")
        _frame(ax, edges, counts, particle.axis)
    return "   ".join(readouts)


def fit_peak(mass: Any, edges: Any) -> tuple[float, float, float, float] | None:
    """The share, mean and width of a Gaussian on a flat background, and the error of the mean.

    They maximise the likelihood of the masses between the outer edges. The bins only give the
    start. There is no result if fewer than five masses make the peak.
    """
    step, flat = edges[1] - edges[0], 1 / np.ptp(edges)
    share = 0.5
    mean = edges[np.histogram(mass, edges)[0].argmax()] + step / 2
    width = step
    for _ in range(300):  # expectation and maximisation
        peak = share * shapes.bell(mass, mean, width)
        belongs = peak / (peak + (1 - share) * flat + 1e-300)
        if belongs.sum() < 5 or width < 1e-3 * step:
            return None
        share = belongs.mean()
        mean = np.average(mass, weights=belongs)
        width = np.sqrt(np.average((mass - mean) ** 2, weights=belongs))
    information = np.sum((belongs * (mass - mean) / width**2) ** 2)  # the score, squared
    return share, mean, width, information**-0.5


@picture(columns=2, height=3.4)
def scoreboard(
    axes: Sequence[Axes], chosen: Any, masses: Any, parents: Any, event: Any, half: int
) -> str:
    """The masses of the pairs that are selected as kaons and as J/ψ, with the right ones in green
    and the wrong ones on top of them in red.

    ``half`` is 0 for the even events, and 1 for the odd ones.
    """
    if not isinstance(chosen, tuple | list) or len(chosen) != 2:
        raise ValueError("select: expected two results, as in `return is_kaon, is_jpsi`")
    parts = []
    total = 0
    for ax, mask, mass, particle in zip(axes, chosen, masses, (_K0, _JPSI), strict=True):
        if np.shape(mask) != event.shape or np.asarray(mask).dtype != bool:
            raise ValueError(
                f"select: expected True or False for each of the {len(event):,} pairs, got "
                f"{np.asarray(mask).dtype} of shape {np.shape(mask)}. Join comparisons with &."
            )
        mine = mask & (event % 2 == half)
        edges = particle.edges
        right = mine & (parents == particle.code)
        shown = mass.clip(edges[0], edges[-1])
        counts = _counts(ax, shown[mine], edges, style.RED, "wrong")
        _counts(ax, shown[right], edges, style.GREEN, "right")
        _frame(ax, edges, counts, particle.axis)
        good = right.sum()
        bad = mine.sum() - right.sum()
        parts.append(f"{particle.name}: {good} right, {bad:,} wrong.")
        total += good - bad
    return f"Score: {total:,} of 100.   {'   '.join(parts)}".replace("-", "−")


def _counts(ax: Axes, mass: Any, edges: Any, colour: str, label: str | None = None) -> Any:
    counts = np.histogram(mass[np.isfinite(mass)], edges)[0]
    tint = 0.7 * np.array(to_rgb(colour)) + 0.3  # opaque, to stack
    outline = np.c_[np.repeat(edges, 2), np.r_[0, np.repeat(counts, 2), 0]]
    # `stairs` and `add_patch` walk along the outline to find limits, which are set here anyway.
    ax.add_artist(Polygon(outline, facecolor=tuple(tint), linewidth=0, label=label))
    return counts


def _frame(ax: Axes, edges: Any, counts: Any, name: str) -> None:
    ax.set(xlim=edges[[0, -1]], ylim=(0, reach(counts, 10, 1.5)), xlabel=name)
    ax.locator_params(axis="x", nbins=5)
    ax.set_ylabel(f"pairs in {1e3 * (edges[1] - edges[0]):.0f} MeV")


def _standing(mass: Any, centre: float, half: float) -> str:
    """The count in a window, against the background that the bands on both sides promise."""
    distance = np.abs(mass - centre) / half
    inside = np.sum(distance < 1)
    beside = np.sum((distance > 2) & (distance < 8)) / 6
    return (
        f"{inside} pairs lie within {1e3 * half:.0f} MeV of {centre:.3f} GeV; "
        f"the sidebands promise {beside:.0f}."
    )
