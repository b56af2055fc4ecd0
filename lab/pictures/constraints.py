"""Lesson 13: constraints and nested fits, and the toy events that they are tried on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import chdtrc

import trackkit as tk
from trackkit.constraints import K0, LAMBDA, Mass, Parallel, Pointing

from .. import style
from ..canvas import picture
from ..worked import constraints as worked
from . import finale, frames, shapes

ERRORS = np.array([0.05, 0.05, 1e-3, 1e-3, 0.01])  # of the toy detector's perigees
TIMES = np.arange(0.0, 100.0, 4.0)  # ns
TANKS = 1500 * np.array(  # m
    [[i + j / 2, j * 0.75**0.5] for i in range(-2, 3) for j in range(-2, 3) if abs(i + j) <= 2]
)

_FIELD = 2.0  # tesla
_FREE = style.FILTERED
_CONSTRAINT: style.Role = {**style.THEORY, "linestyle": "-"}


def _daughters(parent: Mass, momentum: float, cosine: float, azimuth: float) -> Any:
    """Phi, theta and q/p for a parent that flies along x. The angles are in its rest frame."""
    M, (a, b) = parent.parent, parent.daughters
    k = np.array([1, -1]) * np.sqrt((M**2 - (a + b) ** 2) * (M**2 - (a - b) ** 2)) / (2 * M)
    x = (np.hypot(momentum, M) * k * cosine + momentum * np.hypot(k, [a, b])) / M
    y, z = np.outer([np.cos(azimuth), np.sin(azimuth)], k * np.sqrt(1 - cosine**2))
    return np.c_[
        np.arctan2(y, x), np.arctan2(np.hypot(x, y), z), [1, -1] / np.sqrt(x**2 + y**2 + z**2)
    ]


def toy_momenta(parent: Mass, rng: np.random.Generator) -> Any:
    """The daughters' phi, theta and q/p ``(2, 3)``, for a parent of 2 to 4 GeV along x."""
    return _daughters(parent, *rng.uniform([2, -1, -np.pi], [4, 1, np.pi]))


def toy_decay(parent: Mass, seed: int) -> Any:
    """The two measured perigees, positive first, of a parent of 2 to 4 GeV that flies 50 mm."""
    rng = np.random.default_rng(seed)
    exact = tk.vertex.perigee([50, 0, 0], toy_momenta(parent, rng), field=_FIELD)
    return exact + ERRORS * rng.normal(size=(2, 5))


def toy_pulses(n: int, seed: int) -> Any:
    """Signals ``(n, len(TIMES))`` in mV, with errors of 2 mV."""
    rng = np.random.default_rng(seed)
    true = tk.nested.Pulses(TIMES)([0.05, 0.25], rng.uniform([50, 8], [150, 40], (n, 2)))[0]
    return true + 2.0 * rng.normal(size=true.shape)


def toy_showers(n: int, seed: int) -> tuple[Any, Any]:
    """Signals ``(n, len(TANKS))`` and their errors: counting, and 5 % from the calibration."""
    local = np.random.default_rng(seed).uniform([-900, -900, 100], [900, 900, 400], (n, 3))
    true = tk.nested.Showers(TANKS)([2.0, 1.0], local)[0]
    sigma = np.sqrt(true + (0.05 * true) ** 2)
    return true + sigma * np.random.default_rng([seed, 1]).normal(size=true.shape), sigma


def _energies(ax: Axes, measured: Any, cov: Any, result: Any) -> None:
    """A measurement, its ellipse blown up until it touches the constraint, and the result."""
    shapes.ellipse(ax, measured, cov, _FREE, "measured ± σ")
    shapes.ellipse(ax, measured, result.chi2 * cov, style.PREDICTED, "blown up", filled=False)
    ax.plot(*np.c_[measured, result.state], color=style.GREY, linewidth=1)
    ax.plot(*measured, **style.HITS)
    shapes.ellipse(ax, result.state, result.cov, {**style.SMOOTHED, "linewidth": 5}, filled=False)
    ax.plot(*result.state, **shapes.FIT_POINT, markeredgecolor="white", label="constrained ± σ")
    centre, half = np.array([7.0, 5.0]), np.array([7.0, 5.0])
    ends = np.abs(measured - centre) + np.sqrt(max(1, result.chi2) * np.diag(cov))
    xlim, ylim = centre[:, None] + frames.reach(ends / half, 1, 1.3) * np.outer(half, [-1, 1])
    ax.set(xlim=xlim, ylim=ylim, xlabel="$x_1$ (GeV)", ylabel="$x_2$ (GeV)", aspect="equal")


@picture(height=4.2)
def projection(ax: Axes, sigma: float, correlation: float, second: float) -> str:
    """The error ellipse of two measured energies, blown up until it touches the line on which
    they add up to 10 GeV. The constrained estimate lies there, with an error along the line only.
    """
    measured = np.array([7.0, second])
    cov = np.array([[sigma**2, correlation * sigma], [correlation * sigma, 1.0]])
    result = tk.constraints.impose(measured, cov, lambda x: (x.sum() - 10, [1, 1]))
    ax.plot([-20, 30], [30, -20], **_CONSTRAINT, label="x₁ + x₂ = 10")
    _energies(ax, measured, cov, result)
    (x1, x2), (e1, e2) = result.state, result.error
    return f"x₁ = {x1:.2f} ± {e1:.2f} GeV, x₂ = {x2:.2f} ± {e2:.2f} GeV.   χ² = {result.chi2:.1f}."


def _rounds(
    ax: Axes, project: Callable[..., Any], rounds: int, sigma: float
) -> tuple[Any, Any | None]:
    """Draw the curve x₁ x₂ = 12, a measurement, and the last tangent that it is projected on.

    Returns the library's answer, and each round's point, or None if ``project`` returns that.
    """
    measured = np.array([7.0, 5.5])
    cov = np.diag([sigma**2, 1.0])
    x = np.geomspace(1, 14, 60)
    ax.plot(x, 12 / x, **_CONSTRAINT, label="x₁ x₂ = 12")
    best = tk.constraints.impose(measured, cov, lambda x: (x[0] * x[1] - 12, x[::-1]))
    _energies(ax, measured, cov, best)
    path = [measured]
    for _ in range(rounds):
        A = path[-1][None, ::-1]
        g = path[-1].prod() - 12 + A @ (measured - path[-1])
        if (result := project(measured, cov, g, A)) is None:
            return best.state, None
        path.append(np.reshape(np.asarray(result[0], dtype=float), 2))
    line = measured[1] - (g[0] + A[0, 0] * (x - measured[0])) / A[0, 1]
    ax.plot(x, line, color=style.PURPLE, linewidth=1, label="last tangent")
    return best.state, np.array(path[1:])


@picture(height=4.2)
def tangents(ax: Axes, rounds: int, sigma: float) -> str:
    """An error ellipse, the curve on which two energies have the product 12, and the points
    that are reached by projecting on one tangent after another.
    """
    best, path = _rounds(ax, worked.project, rounds, sigma)
    assert path is not None
    ax.plot(*path.T, "x", color=style.BLACK, markersize=8, zorder=5, label="rounds")
    return (
        f"Round {rounds}: x₁ x₂ = {path[-1].prod():.4f}, at "
        f"{np.linalg.norm(path[-1] - best):.4f} GeV from where the ellipse touches."
    )


@picture(height=4.2)
def curved(ax: Axes, yours: Callable[..., Any], steps: int, sigma: float) -> str:
    """An error ellipse, the curve on which two energies have the product 12, and the points
    that your function reaches by projecting on one tangent after another.
    """
    best, path = _rounds(ax, yours, steps, sigma)
    if path is None:
        return f"The library's answer: x₁ = {best[0]:.3f}, x₂ = {best[1]:.3f} GeV."
    ax.plot(*path.T, **style.YOURS, label="yours")
    return (
        f"Your x₁ x₂ is {path[-1].prod():.4f}, and your point is "
        f"{np.linalg.norm(path[-1] - best):.4f} GeV from the library's."
    )


def _kaon_errors(decay: Any) -> Any:
    """Errors of the vertex along and across the flight, and of the kaon's momentum and azimuth."""
    phi, theta, q_over_p = decay.momenta.T
    p = 1 / np.abs(q_over_p)
    (cos, sin) = (np.cos(phi), np.sin(phi))
    pt, pz = p * np.sin(theta), p * np.cos(theta)
    along = np.r_[0, 0, 0, np.c_[-pt * sin, pz * cos, -pt * cos / q_over_p].ravel()]
    across = np.r_[0, 0, 0, np.c_[pt * cos, pz * sin, -pt * sin / q_over_p].ravel()]
    rows = np.vstack([np.eye(2, 9), along, across])
    return np.sqrt(np.diag(rows @ decay.full_cov() @ rows.T))


@picture(columns=2, widths=(2, 3), height=3.8)
def gains(
    axes: Sequence[Axes],
    used: Sequence[bool],
    flight: float,
    resolution: float,
    seed: int,
    collision: float = 0.0,
) -> str:
    """The error ellipse of a kaon's two pion momenta, free and constrained, and bars that show
    how far the constraints shrink the errors of its vertex, momentum and direction.

    The kaon has 2 GeV and flies along x. ``collision`` is the error of its origin, in µm.
    """
    left, right = axes
    errors = np.r_[ERRORS[:4], resolution]
    momenta = _daughters(K0, 2.0, 0.3, 0.9)
    rng = np.random.default_rng(seed)
    vertex = [flight, 0, 0]
    spread = collision / 1000
    pair = tk.vertex.perigee(vertex, momenta, field=_FIELD) + errors * rng.normal(size=(2, 5))
    pointing = Pointing(spread * rng.normal(size=3), spread**2 * np.eye(3) if spread else None)
    chosen: list[Any] = [c for c, on in zip([K0, pointing], used, strict=True) if on]
    free, tied = (
        tk.constraints.fit(pair, np.diag(errors**2), c, field=_FIELD, start=vertex)
        for c in ([], chosen)
    )

    scale = -np.sign(momenta[:, 2]) / resolution  # from q/p to p, in units of its measured error
    edges = []
    for decay, role, label in ((free, _FREE, "free"), (tied, style.SMOOTHED, "constrained")):
        block = decay.full_cov()[5::3, 5::3] * np.outer(scale, scale)
        centre = scale * (decay.momenta - momenta)[:, 2]
        shapes.ellipse(left, centre, block, role, label)
        edges.append(np.abs(centre) + np.sqrt(np.diag(block)))
    left.plot(0, 0, **shapes.TRUE_POINT, label="truth")
    reach = frames.reach(edges, 1.5, 1.25)
    left.set(xlim=(-reach, reach), ylim=(-reach, reach))
    left.set(xlabel="(p₁ − true) / σ", ylabel="(p₂ − true) / σ")

    ratios = _kaon_errors(tied) / _kaon_errors(free)
    for row, ratio in enumerate(ratios):
        outline = np.c_[[0, ratio, ratio, 0], row + np.array([-0.3, -0.3, 0.3, 0.3])]
        shapes.fill(right, outline, style.SMOOTHED, alpha=0.6)
        right.text(0.02, row, f"{ratio:.2f}", va="center")
    right.plot([1, 1], [-1, 4], **_FREE)
    names = ["vertex, along", "vertex, across", "kaon's momentum", "kaon's direction"]
    right.set(xlim=(0, 1.1), ylim=(3.5, -0.5), yticks=range(4), yticklabels=names)
    right.set_xlabel("constrained error / free error")
    before, after = (f"χ² = {decay.chi2:.1f} for {decay.ndf}" for decay in (free, tied))
    return (
        f"Free: {before}.   Constrained: {after}.   "
        f"The shortest bar: {names[ratios.argmin()]}, {ratios.min():.2f}."
    )


@picture(columns=2)
def hypotheses(axes: Sequence[Axes], masses: dict[str, Any], assumed: str, cut: float) -> str:
    """Histograms for true kaons and true Lambdas: of the free mass under one hypothesis, and of
    the rise in χ² that its mass constraint costs, with a cut.

    ``masses[assumed]`` is (mass, error) for each decay: first true kaons, then true Lambdas.
    """
    left, right = axes
    known = {"K0": K0, "Lambda": LAMBDA}[assumed].parent
    kept = []
    edges = np.linspace(-150, 150, 61)
    decades = np.linspace(-2, 5, 15)
    for sample, role, label in zip(
        np.split(np.asarray(masses[assumed]), 2),
        ({"color": style.BLUE}, {"color": style.ORANGE}),
        ("true kaons", "true Lambdas"),
        strict=True,
    ):
        excess = sample[:, 0] - known
        error = sample[:, 1]
        rise = (excess / error) ** 2
        for ax, values, bins in (
            (left, 1000 * excess, edges),
            (right, np.log10(rise.clip(0.011, 9e4)), decades),
        ):
            counts = np.histogram(values, bins)[0]
            outline = np.c_[np.repeat(bins, 2), np.r_[0, np.repeat(counts, 2), 0]]
            shapes.fill(ax, outline, role)
            ax.plot(*outline.T, color=role["color"], linewidth=1.6, label=label)
        kept.append(100 * np.mean(rise < cut))
    right.plot(np.log10([cut, cut]), [0, 150], **style.THEORY, label="cut")
    left.set(xlim=(-150, 150), ylim=(0, 85), xlabel="free mass − assumed mass (MeV)")
    right.set(xlim=(-2, 5), ylim=(0, 125), xlabel="Δχ² of the mass constraint")
    right.set(xticks=[-2, 0, 2, 4], xticklabels=["0.01", "1", "100", "10,000"])
    left.set_ylabel("decays")
    return f"The cut keeps {kept[0]:.0f} % of the kaons and {kept[1]:.0f} % of the Lambdas."


@picture(columns=3, height=3.4)
def kaons(
    axes: Sequence[Axes], before: Any, after: Any, pulls: Any, chi2: Any, quantity: str
) -> str:
    """Histograms of a kaon mass fit: the estimation errors of one quantity before and after it,
    the pulls of both tracks beside a unit Gaussian, and the χ² probability.

    ``before``, ``after`` and ``pulls`` are ``(kaons, 6)``. ``quantity`` is "φ", "θ" or "q/p".
    """
    errors, pull, probability = axes
    column = ["φ", "θ", "q/p"].index(quantity)
    unit, reach = ("1/GeV", 0.04) if quantity == "q/p" else ("rad", 0.005)
    old, new = (np.reshape(values, (-1, 3))[:, column] for values in (before, after))
    edges = np.linspace(-reach, reach, 26)
    shapes.histogram(errors, old, edges, _FREE, "without the mass", filled=False)
    shapes.histogram(errors, new, edges, style.SMOOTHED, "the fits")
    errors.set(xlim=(-reach, reach), xlabel=f"{quantity} − truth ({unit})", ylabel="density")
    errors.set(ylim=(0, None), xticks=[-reach, 0, reach], yticks=[])

    summary = finale.pulls([pull], np.reshape(pulls, (-1, 3))[:, [column]], [quantity])
    shapes.histogram(probability, chdtrc(1, np.ravel(chi2)), np.linspace(0, 1, 11), style.SMOOTHED)
    probability.plot([0, 1], [1, 1], **{**style.THEORY, "linestyle": ":"}, label="uniform")
    probability.set(xlim=(0, 1), ylim=(0, None), xlabel="χ² probability")
    ratio = np.linalg.norm(new) / np.linalg.norm(old)
    return (
        f"With the mass, the rms error of {quantity} is {ratio:.2f} times that without. "
        f"Pull of {summary} Mean χ² = {np.mean(chi2):.2f} for 1."
    )


@picture(columns=3, height=3.4)
def mass_trials(
    axes: Sequence[Axes], trials: dict[str, dict[str, Any]], mass: str, quantity: str
) -> str:
    """Histograms of a kaon mass fit with a right or a wrong mass: the estimation errors of one
    quantity before and after it, its pulls beside a unit Gaussian, and the χ² probability.

    ``trials[mass]`` holds the arrays that `kaons` takes, by name.
    """
    return kaons(axes, **trials[mass], quantity=quantity)


def _chi2_along(pair: Any, x: Any, columns: list[int], start: Any) -> Any:
    """The best chi-square with the vertex held at each x.

    ``columns`` says which free parameter is y, z, and each track's phi, theta and q/p.
    """
    spread = np.eye(len(start))[columns]

    def model(_: Any, local: Any) -> tuple[Any, Any, Any]:
        state = local @ spread.T
        position = np.c_[x, state[:, :2]][:, None]
        momenta = state[:, 2:].reshape(-1, 2, 3)
        by_vertex, E = tk.vertex.perigee_derivatives(position, momenta, field=_FIELD)
        A = np.concatenate([by_vertex[..., 1:], E * [[[1]], [[0]]], E * [[[0]], [[1]]]], axis=-1)
        expected = tk.vertex.perigee(position, momenta, field=_FIELD).reshape(-1, 10)
        return expected, np.zeros((10, 0)), A.reshape(-1, 10, 8) @ spread

    measured, starts = (np.tile(np.ravel(row), (len(x), 1)) for row in (pair, start))
    return tk.nested.fit(model, measured, np.tile(ERRORS, 2), [], starts).item_chi2


@picture(columns=2)
def conversion(axes: Sequence[Axes], gap: float, energy: float) -> str:
    """The two touching tracks of a photon that converts at x = 40 mm, and χ² along them: flat
    for a free vertex, and a narrow parabola when the tracks must be parallel.

    The only noise is a ``gap`` (µm) between the two tracks.
    """
    left, right = axes
    bend = 2 / energy
    pair = tk.vertex.perigee(
        [40, 0, 0], [[0, np.pi / 2, bend], [0, np.pi / 2, -bend]], field=_FIELD
    )
    pair[:, 0] += np.array([-gap, gap]) / 2000
    for track, label in zip(pair, ("the two tracks ± σ", None), strict=True):
        arcs = np.linspace(-1, 82, 40)
        x, y, _ = tk.vertex.trajectory(track, arcs, field=_FIELD).T
        error = np.hypot(ERRORS[0], ERRORS[2] * arcs)
        shapes.ribbon(left, x, y, error, {"color": style.BLACK, "linewidth": 1.2}, label)
    tied = tk.constraints.fit(pair, np.diag(ERRORS**2), Parallel(), field=_FIELD, start=[40, 0, 0])
    left.set(xlim=(0, 80), ylim=(-0.5, 0.5), xlabel="x (mm)", ylabel="y (mm), magnified")

    x = 40 + 40 * np.sinh(np.linspace(-2.5, 2.5, 49)) / np.sinh(2.5)
    straight = [0, np.pi / 2]
    free = _chi2_along(pair, x, list(range(8)), [0, 0, *straight, bend, *straight, -bend])
    both = _chi2_along(pair, x, [0, 1, 2, 3, 4, 2, 3, 5], [0, 0, *straight, bend, -bend])
    right.plot(x, free, **_FREE, label="tracks meet")
    right.plot(x, both, **style.SMOOTHED, label="and are parallel")
    left.plot(*tied.position[:2], **shapes.FIT_POINT, label="constrained vertex")
    right.set(xlim=(0, 80), ylim=(-0.3, 12), xlabel="x of the vertex (mm)", ylabel="χ²")
    fine = np.linspace(0, 80, 801)
    allowed = fine[np.interp(fine, x, free) < free.min() + 1]
    return (
        f"Free: x may be as low as {allowed[0]:.0f} or as high as {allowed[-1]:.0f} mm."
        f"   Parallel: x = {tied.position[0]:.1f} ± {tied.error[0]:.1f} mm."
    )


@lru_cache(maxsize=8)
def _best_shape(seed: int) -> tuple[Any, Any]:
    model = tk.nested.Pulses(TIMES)
    signals = toy_pulses(12, seed)
    return signals, tk.nested.fit(model, signals, 2.0, [0.05, 0.25], model.guess)


@picture(columns=2)
def pulses(axes: Sequence[Axes], fall: float, rise: float, reveal: bool, seed: int) -> str:
    """Twelve pulses, each of which fits its amplitude and time to a shape that the student sets."""
    left, right = axes
    (signals, best) = _best_shape(seed)
    model = tk.nested.Pulses(TIMES)
    shape, local, chi2 = best.shared, best.local, best.chi2
    if not reveal:
        shape = np.array([fall, rise])

        def fixed(_: Any, local: Any) -> tuple[Any, Any, Any]:
            expected, by_shared, by_local = model(shape, local)
            return expected, by_shared[..., :0], by_local

        inner = tk.nested.fit(fixed, signals, 2.0, [], model.guess(signals, shape))
        local, chi2 = inner.local, inner.chi2

    fine = np.linspace(-10, 100, 221)
    shown = np.argsort(best.local[:, 1])[[0, 5, 11]]
    curves = tk.nested.Pulses(fine)(shape, np.vstack([local[shown], [1, 0]]))[0]
    for signal, curve, marker in zip(signals[shown], curves, "os^", strict=False):
        left.plot(fine, curve, **{**style.SMOOTHED, "linewidth": 1.5})
        left.plot(TIMES, signal, **{**style.HITS, "marker": marker})
    ages, scaled = TIMES - local[:, 1:], signals / local[:, :1] / curves[3].max()
    right.plot(ages.ravel(), scaled.ravel(), **{**style.HITS, "markersize": 3}, label="samples")
    right.plot(fine, curves[3] / curves[3].max(), **style.SMOOTHED, label="the shape")
    left.set(xlim=(0, 100), ylim=(-8, 95), xlabel="time t (ns)", ylabel="signal (mV)")
    top = frames.reach(scaled, 1.55, 1.3)
    right.set(xlim=(-10, 80), ylim=(-top / 7, top))
    right.set(xlabel="t − a (ns)", ylabel="signal / fitted peak")
    left.set_title("three of the pulses")
    right.set_title("all twelve, shifted and scaled")
    errors = [f" ± {error:.3f}" if reveal else "" for error in best.error]
    return (
        f"κ₁ = {shape[0]:.3f}{errors[0]}, κ₂ = {shape[1]:.3f}{errors[1]} per ns.   "
        f"χ² = {chi2:.0f} for {signals.size} samples."
    )


@picture(columns=3, height=3.7)
def showers(axes: Sequence[Axes], n: int, seed: int) -> str:
    """One shower on the ground, the common profile, and the errors of its two exponents."""
    ground, profile, exponents = axes
    model = tk.nested.Showers(TANKS)
    (signals, sigma) = toy_showers(n, seed)
    fit = tk.nested.fit(model, signals, sigma, [1.5, 1.5], model.guess)
    x, y = TANKS.T / 1000
    ground.scatter(x, y, s=6 * np.sqrt(signals[0].clip(1)), color=style.BLACK)
    ground.plot(*fit.local[0, :2] / 1000, **shapes.FIT_POINT)
    ground.set(xlim=(-3.5, 3.5), ylim=(-3.5, 3.5), xlabel="x (km)", ylabel="y (km)", aspect="equal")
    ground.set_title("one shower, and its core")

    shown = slice(50)
    r = np.geomspace(100, 5000, 40)
    distances = np.linalg.norm(TANKS - fit.local[shown, None, :2], axis=-1) / 1000
    scaled = (signals[shown] / fit.local[shown, 2:]).clip(1e-9)
    profile.plot(distances.ravel(), scaled.ravel(), **{**style.HITS, "markersize": 2})
    curve = tk.nested.Showers(np.c_[r, 0 * r])(fit.shared, [[0, 0, 1]])[0][0]
    profile.plot(r / 1000, curve, **{**style.SMOOTHED, "linewidth": 1.5})
    shapes.log_axes(profile)
    profile.set(xlim=(0.1, 5), ylim=(0.003, 300), xlabel="r (km)", ylabel="signal / size")
    profile.set_title("the profile")

    A = (model(fit.shared, fit.local)[1] / sigma[..., None]).reshape(-1, 2)
    naive = np.linalg.inv(A.T @ A)
    shear = np.array([[1, 0], [1, 2 / 3]])  # in β and γ themselves, both ellipses are needles
    for cov, role, label in (
        (fit.cov, style.SMOOTHED, "nested fit"),
        (naive, style.WRONG, "cores and sizes taken as exact"),
    ):
        shapes.ellipse(exponents, shear @ fit.shared, shear @ cov @ shear.T, role, label)
    exponents.plot(*shear @ [2, 1], **shapes.TRUE_POINT, label="truth")
    exponents.set(xlim=(0.8, 3.2), ylim=(2.6, 2.73), xlabel="β", ylabel="β + 2γ/3")
    exponents.set_title("its exponents")
    (p, q), (dp, dq) = fit.shared, fit.error
    return (
        f"{2 + 3 * n} unknowns. β = {p:.2f} ± {dp:.2f}, γ = {q:.2f} ± {dq:.2f}.   "
        f"The red ellipse claims ± {naive[0, 0] ** 0.5:.2f} and ± {naive[1, 1] ** 0.5:.2f}."
    )
