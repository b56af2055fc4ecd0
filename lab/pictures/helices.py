"""Lesson 08: helices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import trackkit as tk
from trackkit import helix
from trackkit.physics import BENDING, ELECTRON, MUON, PROTON, highland

from .. import style
from ..canvas import picture
from . import frames, shapes

_RADII = np.array([40.0, 110.0, 200.0, 300.0, 400.0, 500.0])
_Z = np.linspace(0.0, 900.0, 7)
_SURFACE: style.Role = {"color": "#dddddd", "linewidth": 1, "zorder": 0}
_TRUTH = {**style.TRUTH, "linewidth": 5, "alpha": 0.45}  # shows on both sides of a good fit
_ROUNDS = 5
_DRIFT = 0.05  # mm/ns


@picture(columns=2, height=4.2, widths=(2, 3))
def event(axes: Sequence[Axes], pt: float, dip: float, field: float, charge: int, seed: int) -> str:
    """One particle from the centre of a barrel, seen along the field and from the side."""
    end, side = axes
    barrel = helix.cylinders(_RADII, field, 0.1, thickness=0.01)
    start = helix.from_vertex(barrel, pt, eta=np.arcsinh(dip), phi=np.pi / 2, charge=charge)
    sample = helix.simulate(barrel, start, 1, seed)
    assumed = None if field else pt * np.hypot(1, dip)
    fit = helix.fit(barrel, sample.hits, momentum=assumed)

    angle = np.linspace(0, 2 * np.pi, 61)
    end.plot(
        *shapes.joined(np.outer(_RADII, np.cos(angle)), np.outer(_RADII, np.sin(angle))), **_SURFACE
    )
    true, fitted = helix.curve(barrel, np.r_[sample.truth, fit.state])
    far = frames.reach(np.r_[true, fitted][:, 2], 900, 1.5)
    side.plot(*shapes.joined([[-far, far]], _RADII[:, None]), **_SURFACE)
    z = sample.hits[0, :, 0]
    azimuth = sample.hits[0, :, 1] / _RADII
    hits = np.c_[_RADII * np.cos(azimuth), _RADII * np.sin(azimuth), z]
    for xyz, role, label in (
        (np.r_[[[0, 0, 0]], true], _TRUTH, "the particle"),
        (fitted, style.SMOOTHED, "fit"),
        (hits, style.HITS, "hits"),
    ):
        end.plot(xyz[:, 0], xyz[:, 1], **role, label=label)
        side.plot(xyz[:, 2], np.hypot(xyz[:, 0], xyz[:, 1]), **role)
    end.set(xlim=(-530, 530), ylim=(-530, 530), xlabel="x (mm)", ylabel="y (mm)", aspect=1)
    side.set(xlim=(-far, far), ylim=(0, 530), xlabel="z (mm), along the field", ylabel="r (mm)")
    end.set_title("the bending plane")
    side.set_title("from the side")

    reach = f"{sample.reached.sum()} of 6 cylinders reached."
    if not np.isfinite(fit.chi2[0]):
        return f"{reach} No fit: {fit.status[0]}."
    if not fit.ok[0]:
        return f"{reach} The fit cannot be trusted: {fit.status[0]}."
    if not field:
        return f"{reach} With no field the momentum is not measured: four parameters are left."
    kappa, error = fit.state[0, 0, 4], fit.error[0, 0, 4]
    return f"{reach} Fitted q/pT = {kappa:+.3f} ± {error:.3f} per GeV ({100 * error * pt:.1f} %)."


@lru_cache(64)
def _rounds(momentum: float, seed: int) -> tuple[Any, list[helix.HelixFit]]:
    """Hits, and their fit after 1, 2, ... iterations from a straight reference."""
    detector = helix.planes(_Z, 1.0, 0.1)
    hits = helix.simulate(detector, [0, 0, 0, 0, 1 / momentum], seed=seed).hits
    fits = [helix.fit(detector, hits, start=np.zeros(5), iterations=1)]
    while len(fits) < _ROUNDS:
        last = fits[-1]
        again = last if last.ok else helix.fit(detector, hits, start=last.state[0], iterations=1)
        fits.append(again)
    return hits, fits


@picture(columns=2, widths=(3, 2))
def iteration(axes: Sequence[Axes], momentum: float, number: int, seed: int) -> str:
    """Hits on a curved track, with the reference and the fitted helix of one iteration, and χ²
    after each iteration.

    ``number`` is from 1 to 5. The first reference is a straight line.
    """
    left, right = axes
    detector = helix.planes(_Z, 1.0, 0.1)
    (hits, fits) = _rounds(momentum, seed)
    fit = fits[number - 1]
    shapes.planes(left, _Z)
    after = fits[number].reference if number < _ROUNDS else fit.state
    old, new = helix.curve(detector, [fit.reference, after])
    left.plot(new[:, 2], new[:, 1], **style.SMOOTHED, label="helix of the fitted parameters")
    left.plot(old[:, 2], old[:, 1], **style.PREDICTED, label="reference")
    left.plot(_Z, hits[:, 1], **style.HITS, label="hits")
    left.set(xlim=(-20, 920), ylim=(-30, 560), xlabel="z (mm)", ylabel="y (mm)")

    numbers = np.arange(1, _ROUNDS + 1)
    chi2 = [each.chi2 for each in fits]
    shapes.log_axes(right, "y")
    right.plot([0, _ROUNDS + 1], [fit.ndf] * 2, **style.THEORY, label="degrees of freedom")
    right.plot(numbers, chi2, color=style.GREY, linewidth=1.2, marker="o", markersize=4)
    right.plot(number, fit.chi2, **style.SMOOTHED, marker="o", markersize=10)
    right.set(xlim=(0.7, _ROUNDS + 0.3), ylim=(1, 1e5), xlabel="iteration", ylabel="χ²")
    right.set_xticks(numbers)
    pull = (fit.state[0, 4] - 1 / momentum) / fit.error[0, 4]
    return (
        f"p = {fit.momentum[0]:.4f} GeV; q/pT is {abs(pull):.1f} errors off. "
        f"χ² = {fit.chi2:.1f} for {fit.ndf}. Status: {fit.status}."
    )


@picture(columns=2, height=4.0)
def stereo(
    axes: Sequence[Axes], angle: float, sigma: float, yours: Callable[..., Any] | None = None
) -> str:
    """The bands of two crossing strips with their error ellipse, and the errors of x and y against
    the stereo angle.

    ``angle`` is in degrees. ``yours(hits, angles, sigma)`` returns a point and a covariance,
    drawn as rings.
    """
    left, right = axes
    angles = np.radians([angle, -angle])
    H = np.c_[np.sin(angles), np.cos(angles)]
    cov = sigma**2 * np.linalg.inv(H.T @ H)
    errors = np.sqrt(np.diag(cov))
    half = np.array([1.6, 1.25])
    half *= 3 ** np.ceil(np.log(max(1, *errors / half)) / np.log(3))  # zoom out for a long ellipse
    left.set(xlim=(-half[0], half[0]), ylim=(-half[1], half[1]), aspect=1)
    left.set(xlabel="x (mm), along the field", ylabel="y (mm)")
    shapes.band(left, H[0], 0.0, sigma, style.FILTERED, "strips at +α")
    shapes.band(left, H[1], 0.0, sigma, style.PREDICTED, "strips at −α")
    shapes.ellipse(left, [0, 0], cov, style.SMOOTHED, "both")

    alpha = np.linspace(1, 89, 177)
    shapes.log_axes(right, "y")
    right.plot(alpha, 0.5**0.5 / np.sin(np.radians(alpha)), **style.THEORY, label="error of x")
    dotted = {**style.THEORY, "linestyle": ":", "linewidth": 1.8}
    right.plot(alpha, 0.5**0.5 / np.cos(np.radians(alpha)), **dotted, label="error of y")
    right.plot([angle] * 2, errors / sigma, **{**style.HITS, "color": style.GREEN, "markersize": 8})
    right.set(xlim=(0, 90), ylim=(0.5, 50), xlabel="stereo angle α (degrees)", ylabel="error / σ")
    right.set_yticks([0.5, 1, 2, 5, 10, 20, 50])
    result = yours(np.zeros(2), angles, sigma) if yours else None
    if result is not None:
        point, own = (np.asarray(part, dtype=float) for part in result)
        turn = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        ring = np.linalg.cholesky(own) @ [np.cos(turn), np.sin(turn)]
        left.plot(*(ring + point[:, None]), **style.YOURS, label="yours")
        right.plot([angle] * 2, np.sqrt(np.diag(own)) / sigma, **{**style.YOURS, "markersize": 14})
    return f"Error of x: {errors[0]:.3f} mm. Error of y: {errors[1]:.3f} mm."


@picture(columns=2, widths=(3, 2), height=3.8)
def scattering(axes: Sequence[Axes], dip: float, phi: float, seed: int) -> str:
    """The kinks of 500 pions in a thin plane: a cloud in φ and λ that widens with the dip, and a
    line along which q/pT changes with λ.

    ``dip`` and ``phi`` are in degrees. The momentum is 1 GeV.
    """
    left, right = axes
    lam, direction = np.radians([dip, phi])
    layer = helix.planes([0, 1e-6], 1.0, 0.1, thickness=0.01)
    sample = helix.simulate(layer, [0, 0, direction, np.tan(lam), 1 / np.cos(lam)], 500, seed)
    after = sample.truth[:, 1]
    turn, rise = 1e3 * (after[:, 2] - direction), 1e3 * (np.arctan(after[:, 3]) - lam)
    dots = {**style.TRUTH, "linestyle": "none", "marker": "o", "markersize": 2, "alpha": 0.55}
    left.plot(turn, rise, **dots, label="simulated")
    right.plot(rise, 100 * (after[:, 4] * np.cos(lam) - 1), **dots)

    longer = 1 / (np.cos(lam) * np.cos(direction))
    square_on, width = 1e3 * highland(1.0, 0.01 * np.array([1, longer]))
    for spread, role, label in (
        ([square_on, square_on], style.THEORY, "2σ for a track along z"),
        ([width / np.cos(lam), width], style.PREDICTED, "2σ for this track, from Q"),
    ):
        shapes.ellipse(left, [0, 0], 4 * np.diag(spread) ** 2, role, label, filled=False)
    ends = 2 * width * np.array([-1, 1])
    right.plot(ends, ends * np.tan(lam) / 10, **style.PREDICTED)
    tall = frames.reach(3 * width, 5.2, 1.5)
    left.set(xlim=(-1.7 * tall, 1.7 * tall), ylim=(-tall, tall), aspect=1)
    left.set(xlabel="δφ (mrad)", ylabel="δλ (mrad)")
    right.set(xlim=(-tall, tall), ylim=(-tall / 6, tall / 6))
    right.set(xlabel="δλ (mrad)", ylabel="change of q/pT (%)")
    return (
        f"The path is {longer:.2f} thicknesses, so θ₀ = {width:.2f} mrad. "
        f"Simulated widths: {turn.std():.2f} mrad in φ, {rise.std():.2f} mrad in λ."
    )


@picture(columns=3, height=3.4)
def hypothesis(axes: Sequence[Axes], momentum: float, mass: float, seed: int) -> str:
    """The energy loss of protons beside that of the assumed particle, and the pulls and χ²
    probabilities of protons in a silicon barrel that are fitted with its mass.
    """
    loss, pull, probability = axes
    barrel = helix.cylinders(_RADII, 2.0, 0.02, thickness=0.01, material=helix.SILICON)
    sample = helix.simulate(barrel, [0, 0, 0, 0, 1 / momentum], 2000, seed, mass=PROTON)
    fit = helix.fit(barrel, sample.hits, mass=mass)
    pulls = fit.pulls(sample.truth)[fit.ok, 0, 4]
    role = style.SMOOTHED if mass == PROTON else style.WRONG

    p = np.geomspace(0.2, 10, 100)
    shapes.log_axes(loss, "x")
    shapes.planes(loss, [momentum])
    loss.plot(p, 1e3 * helix.bethe_bloch(p, helix.SILICON, PROTON), **_TRUTH, label="protons")
    loss.plot(p, 1e3 * helix.bethe_bloch(p, helix.SILICON, mass), **role, label="the hypothesis")
    loss.set(xlim=(0.2, 10), ylim=(0, 5), xlabel="p (GeV)", ylabel="loss in silicon (MeV/mm)")
    loss.set_xticks([0.2, 0.5, 1, 2, 5, 10])
    x = np.linspace(-8, 20, 225)
    shapes.histogram(pull, pulls, x[::4], role)
    pull.plot(x, shapes.bell(x), **style.THEORY, label="if the model is right")
    pull.set(xlim=(-8, 20), ylim=(0, 0.5), xlabel="pull of q/pT", ylabel="density")
    pull.set_xticks([-5, 0, 5, 10, 15, 20])
    shapes.histogram(probability, fit.prob, np.linspace(0, 1, 11), role)
    probability.plot([0, 1], [1, 1], **style.THEORY)
    probability.set(xlim=(0, 1), ylim=(0, 10), xlabel="χ² probability", ylabel="density")
    return (
        f"Pull: mean {pulls.mean():+.2f}, width {pulls.std():.2f}. "
        f"{100 * np.mean(fit.prob[fit.ok] < 0.01):.0f} % have a probability below 0.01."
    )


def fit_quality(ax: Axes, chi2: Any, ndf: Any, momentum: Any) -> str:
    """The χ² per degree of freedom of each track, against its fitted momentum."""
    ratio = chi2 / ndf
    shapes.log_axes(ax, "y")
    ax.plot(momentum, ratio, **{**style.HITS, "markersize": 3}, label="one track")
    ends = np.nanpercentile(momentum, [1, 99]) * [0.9, 1.1]
    ax.plot(ends, [1, 1], **style.THEORY, label="the mean, if the description is right")
    ax.set(xlim=ends, ylim=(0.1, frames.reach(ratio, 100, 10)))
    ax.set(xlabel="fitted momentum (GeV)", ylabel="χ² / ndf")
    return f"The mean χ² per degree of freedom is {np.nanmean(ratio):.1f}."


_MOMENTA = np.geomspace(1, 300, 30)


@lru_cache(256)
def _resolution(field: float, sigma: float, calorimeter: float | None) -> Any:
    """The error of the momentum (%) on the first plane, for electrons without noise."""
    detector = helix.planes(_Z, field, sigma, thickness=0.005, calorimeter=calorimeter)
    start = np.outer(1 / _MOMENTA, [0, 0, 0, 0, 1])
    hits = helix.propagate(detector, start).state[..., :2]
    energy = None if calorimeter is None else _MOMENTA
    fit = helix.fit(detector, hits, mass=ELECTRON, energy=energy, iterations=1)
    return 100 * fit.error[:, 0, 4] * _MOMENTA


def calorimeter(ax: Axes, field: float, sigma: float, stochastic: float) -> str:
    """The momentum resolution against momentum: of a tracker, of a calorimeter, and of both.

    The calorimeter has the error ``stochastic`` % at 1 GeV.
    """
    tracker, both = _resolution(field, sigma, None), _resolution(field, sigma, stochastic / 100)
    alone = stochastic / np.sqrt(_MOMENTA)
    shapes.log_axes(ax)
    ax.plot(_MOMENTA, tracker, **style.FILTERED, label="tracker alone")
    ax.plot(_MOMENTA, alone, **style.PREDICTED, label="calorimeter alone")
    ax.plot(_MOMENTA, both, **style.SMOOTHED, label="one fit of both")
    ax.set(xlim=(1, 300), ylim=(0.05, 3000), xlabel="p (GeV)", ylabel="error on p (%)")
    if tracker[0] > alone[0] or tracker[-1] < alone[-1]:
        return f"The {'calorimeter' if tracker[0] > alone[0] else 'tracker'} is better throughout."
    even = np.exp(np.interp(0, np.log(tracker / alone), np.log(_MOMENTA)))
    each, together = np.exp(
        [np.interp(np.log(even), np.log(_MOMENTA), np.log(y)) for y in (alone, both)]
    )
    return f"The two are equal at {even:.1f} GeV: {each:.2f} % each, and {together:.2f} % together."


@picture(columns=2, widths=(3, 2))
def left_right(axes: Sequence[Axes], stagger: float, height: float, seed: int) -> str:
    """Four drift wires, each with a hit on either side, the lines through the two best choices of
    sides, and the χ² of all sixteen choices.

    The wires are ``stagger`` mm above and below the axis in turn. The track starts at ``height``.
    """
    left, right = axes
    z = 30.0 * np.arange(4)
    wires = stagger * np.array([1, -1, 1, -1])
    sigma = 0.2
    truth = height + 0.03 * z
    distance = np.abs(truth - wires + sigma * np.random.default_rng(seed).normal(size=4))
    choices = wires + np.array(list(product([1, -1], repeat=4))) * distance
    fits = tk.fit(tk.line(z, sigma, 0.0), choices)
    order = np.argsort(fits.chi2.round(6), kind="stable")
    chi2 = fits.chi2[order]

    shapes.planes(left, z)
    left.plot(z, truth, **_TRUTH, label="the particle")
    shapes.log_axes(right, "y")
    shown = chi2.clip(0.012)
    right.plot(np.arange(1, 17), shown, **{**style.HITS, "color": style.GREY})
    for rank, role, label in ((0, style.SMOOTHED, "best"), (1, style.WRONG, "second best")):
        left.plot(z, fits.state[order[rank], :, 0], **role, label=label)
        right.plot(rank + 1, shown[rank], **{**shapes.FIT_POINT, "color": role["color"]})
    left.plot(z, wires, **{**style.HITS, "marker": "+", "markersize": 10}, label="wires")
    left.plot(np.r_[z, z], np.r_[choices[0], choices[-1]], **style.HITS, label="possible hits")
    left.set(xlim=(-8, 98), ylim=(-13, 13), xlabel="z (mm)", ylabel="y (mm)")
    right.set(xlim=(0, 17), ylim=(0.01, 2e4), xlabel="choice of sides, best first", ylabel="χ²")
    right.set_xticks([1, 4, 8, 12, 16])
    return (
        f"χ² = {chi2[0]:.1f} for the best choice of sides, and {chi2[1]:.1f} for the second best."
    )


@picture(columns=2)
def chamber(axes: Sequence[Axes], momentum: float, delay: float, seed: int) -> str:
    """A muon's track through a drift chamber with its fit, and the hits' residuals, which split
    by the side of the wire.

    The muon is positive, and comes ``delay`` ns after the trigger.
    """
    bending, wires = axes
    whole = helix.drift_chamber(drift_speed=_DRIFT)
    dip = 0.15
    curvature = -BENDING * whole.field[0] * np.hypot(1, dip) / momentum
    start = [-200, -1300, curvature, dip, -0.5, delay]
    # The same seed each time: see where it turns back, and then where it leaves the chamber.
    onward = np.flatnonzero(helix.simulate(whole, start, seed=seed, mass=MUON).reached)
    crossed = onward if len(onward) == whole.planes else np.r_[onward, onward[::-1]]
    y = helix.simulate(whole.select(crossed), start, seed=seed, mass=MUON).truth[:, 1]
    crossed = crossed[np.logical_and.accumulate(np.abs(y) < 1500)]
    detector = whole.select(crossed)
    sample = helix.simulate(detector, start, seed=seed, mass=MUON)
    fit = helix.fit(detector, sample.hits, side=sample.side, mass=MUON)

    true, fitted = helix.curve(detector, [sample.truth, fit.state])
    shapes.planes(bending, whole.position[::3])
    bending.plot(true[:, 2], true[:, 1], **_TRUTH, label="the particle")
    bending.plot(fitted[:, 2], fitted[:, 1], **style.SMOOTHED, label="fit")
    bending.set(xlim=(-50, 4000), ylim=(-1500, 1500), xlabel="z (mm)", ylabel="y (mm)", aspect=1)

    alpha = detector.stereo[:, 0]
    number = np.arange(detector.planes)
    offset = sample.hits - fit.state[:, 0] * np.sin(alpha) - fit.state[:, 1] * np.cos(alpha)
    for side, marks, label in (
        (1, {"marker": "^"}, "above its wire"),
        (-1, {"marker": "v", "markerfacecolor": "white"}, "below its wire"),
    ):
        own = sample.side == side
        wires.plot(number, side * fit.state[:, 5] * _DRIFT, **{**style.SMOOTHED, "linewidth": 1.2})
        wires.plot(number[own], offset[own], **{**style.HITS, **marks}, label=label)
    wires.set(xlim=(-2, len(number) + 1), ylim=(-2.5, 2.5), xlabel="hit, in order of time")
    wires.set_ylabel("hit − fitted position (mm)")
    count = f"{len(crossed)} hits on {len(set(crossed))} planes."
    if not fit.ok:
        return f"{count} The fit cannot be trusted: {fit.status}."
    error = fit.momentum[0] * fit.error[0, 2] / abs(fit.state[0, 2])
    return (
        f"{count} p = {fit.momentum[0]:.3f} ± {error:.3f} GeV, "
        f"t = {fit.state[0, 5]:.1f} ± {fit.error[0, 5]:.1f} ns. χ² = {fit.chi2:.0f} for {fit.ndf}."
    )
