"""The broken-lines fit: hits, kinks and a seed as rows of one banded least-squares problem."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.fitting import Fit, Method
from ..core.fitting import fit as plain_fit
from ..core.gauss_newton import gauss_newton
from ..core.gaussian import Gaussian
from ..core.kalman import degrees_of_freedom
from ..core.model import Model, checked_hits, like_hits
from ..core.record import Record
from ..core.smoother import Smoothed
from ..core.stacks import Array, apply, diagonal, is_covariance, nan_unless
from .band import Linear, Solution, solve
from .layout import Layout, layout_of
from .points import root_of

# M-estimators: a hit's trust, from its residual over sigma. Each is 95 % efficient on Gaussians.
_ESTIMATORS: dict[str, Callable[[Array], Array]] = {
    "huber": lambda r: 1.345 / np.maximum(np.abs(r), 1.345),
    "tukey": lambda r: np.maximum(1 - (r / 4.6851) ** 2, 0.0) ** 2,
    "cauchy": lambda r: 1 / (1 + (r / 2.3849) ** 2),
}
_TOLERANCE = 1e-4  # the largest relative change of a trust at which refitting stops
_MOST_REFITS = 200
_MOST_DIM = 16  # finding the offsets and slopes tries about dim⁴ / 4 choices
_WORK_SPACE = 30  # floats for each plane of each track, in units of dim²
_CHUNK = 12_000_000  # floats of work space at a time, for `trackkit.fit`


@dataclass(frozen=True, eq=False, repr=False)
class Residuals(Record):
    """Residuals from a fit that used them: ``value``, its ``sigma``, and ``pull``, their ratio.

    ``sigma`` and ``pull`` are NaN where the rest of the track cannot test the value.
    """

    value: Array
    sigma: Array
    pull: Array


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Fit):
    """A `Fit`, and what else a broken line knows.

    Attributes
    ----------
    weights
        The factor on each hit's weight, shaped like the hits: 1 unless down-weighted, 0 if missing.
    converged, settled : (...,)
        Two names for one flag: false, after a warning, if 200 refits left the factors changing.

    Examples
    --------
    >>> track = tk.broken_lines.fit(tk.line([0, 100, 200], 0.01, 1e-3), [0.0, 0.1, 0.0])
    >>> track.kinks.pull[:, 1].round(2)
    array([  nan, -1.94,   nan])
    """

    weights: Array
    settled: Array
    _model: Model
    _hits: Array
    _layout: Layout
    _solution: Solution

    @property
    def converged(self) -> Array:
        """Whether the down-weighting converged, ``(...,)``."""
        return self.settled

    @cached_property
    def residuals(self) -> Residuals:
        """Each hit minus the fit, shaped like the hits. The pulls equal the unbiased ones."""
        model = self._model
        weights = np.reshape(self.weights, self._hits.shape)
        value = self._hits - apply(model.projection, self.state)
        fitted = diagonal(model.projection @ self.cov @ model.projection.mT)
        redundancy = 1 - weights * fitted / model.sigma**2  # one less the hit's leverage
        redundancy = nan_unless((redundancy > 1e-8) & ~np.isnan(value), redundancy)
        sigma = np.sqrt(redundancy * (redundancy * model.sigma**2 + fitted))
        return Residuals(*(like_hits(model, part) for part in (value, sigma, value / sigma)))

    @cached_property
    def kinks(self) -> Residuals:
        """The change of state in each plane, initial kink included; ``(..., planes, dim)``."""
        layout = self._layout
        solution = self._solution
        cov, rounding = solution.cov(layout.kinks)
        noise = np.sum(self._model.kicks[..., layout.scatterers, :, :] ** 2, axis=-2)
        variance = noise - diagonal(cov)  # of the fitted kink
        tested = layout.free & (variance > 1e-8 * noise + 1e3 * rounding)
        value = np.zeros((len(cov), self._model.planes, self._model.dim))
        sigma = np.full(value.shape, np.nan)
        value[:, layout.scatterers] = solution.value(layout.kinks) * (layout.free & (noise > 0))
        sigma[:, layout.scatterers] = np.sqrt(nan_unless(tested, variance))
        return Residuals(*(_tidy(part, self.ok) for part in (value, sigma, value / sigma)))

    @property
    def parameters(self) -> Array:
        """What was fitted, ``(..., size)``: the common curvature, then offsets along the track."""
        return _tidy(self._solution.parameters, self.ok)

    @property
    def labels(self) -> list[tuple[str, int]]:
        """The name and the plane of each of the `parameters`."""
        return [(self.names[i], plane) for i, plane in self._layout.places.tolist()]

    def full_cov(self) -> Array:
        """The covariance of the `parameters`, ``(..., size, size)``. Its cost grows as size²."""
        self._require_room("full_cov")
        return _tidy(self._solution.full_cov(), self.ok)

    def full_matrix(self) -> Array:
        """The bordered band matrix with all its zeros: the inverse of `full_cov`."""
        self._require_room("full_matrix")
        return _tidy(self._solution.full_matrix(), self.ok)

    def _require_room(self, name: str) -> None:
        tracks, size = self._solution.parameters.shape
        checks.room_for(name, tracks, 4 * size**2)


def fit(
    model: Model,
    hits: ArrayLike,
    *,
    downweight: str | None = None,
    initial_kinks: ArrayLike | None = None,
    external_seed: Gaussian | None = None,
    seed_plane: int = 0,
) -> Trajectory:
    """Fit a broken line, in time and memory that grow as the number of planes.

    Parameters
    ----------
    model, hits
        As for `trackkit.fit`, whose answer this gives unless an option is used.
    downweight
        "huber", "tukey" or "cauchy": refit with less weight on distant hits until the weights
        converge. The last two start from Huber's answer. Covariance and chi-square are those of
        the last weighted fit, and ``ndf`` still counts every hit.
    initial_kinks : (planes, dim) or (tracks, planes, dim)
        For a model of the deviations from a reference trajectory, the reference's own change of
        state in each plane. The sum of the two kinks is what scattering must explain.
    external_seed, seed_plane
        An independent belief about the state on arrival at that plane. It may be singular, and
        its rank adds to ``ndf``.

    Returns
    -------
    Trajectory
        A `Fit`, with ``state`` (..., planes, dim), and the residuals of hits and kinks.

    Raises
    ------
    ValueError
        For a single track with too few hits, or a model that no broken line can represent.
        For more than 16 components, or two million hits of lines (900,000 of parabolas).

    Examples
    --------
    >>> model = tk.line(100.0 * np.arange(6), 0.01, 1e-5)
    >>> tk.broken_lines.fit(model, [0, 0, 0, 0.5, 0, 0], downweight="tukey").weights
    array([1., 1., 1., 0., 1., 1.])
    """
    hits = checked_hits(model, hits)
    batch = hits.shape[:-2]
    checks.room_for("hits", batch[0] if batch else 1, _floats_for_a_track(model))
    hits = hits.copy()  # the result reads them later
    if downweight not in (None, *_ESTIMATORS):
        names = ", ".join(map(repr, _ESTIMATORS))
        raise ValueError(f"downweight: expected None or one of {names}, got {downweight!r}")
    if checks.count("seed_plane", seed_plane, least=0) >= model.planes:
        raise ValueError(f"seed_plane: expected less than {model.planes}, got {seed_plane}")
    if not hits.size:
        raise ValueError(f"hits: expected at least one track, got shape {hits.shape[:2]}")
    if initial_kinks is not None:
        kinks = checks.finite("initial_kinks", initial_kinks)
        checks.shared_or_own("initial_kinks", kinks, (model.planes, model.dim), batch)
        model = replace(model, shift=model.shift - apply(model.transport, kinks[..., :-1, :]))
    rows, peak = _seed_rows(external_seed, model.dim, batch)
    seed_rank = rows.any(axis=-1).sum(axis=-1)
    layout = layout_of(model, rows, seed_plane)
    seed = layout.states.pick(np.array([seed_plane])).minus(peak[..., None, :])
    seeds = [] if external_seed is None else [seed.times(rows[..., None, :, :])]

    solution, weights, change = _reweighted(model, hits, layout, seeds, downweight)
    state, cov = _states(layout, solution)
    regular = (solution.regular & is_covariance(cov).all(axis=-1)).reshape(batch)
    ndf = degrees_of_freedom(model, hits) + seed_rank
    ok = regular & (ndf >= 0)
    if hits.ndim == 2 and not ok:
        if external_seed is None and downweight is None:
            plain_fit(model, like_hits(model, hits))  # this raises if the hits are the cause
            raise ValueError(
                "model: its errors, kinks and distances differ so widely that rounding ruins the "
                "broken line. Check their units, or use tk.fit."
            )
        raise ValueError(
            f"hits: too few to determine the state ({', '.join(model.names)}): expected "
            f"{model.dim} independent values, got {np.count_nonzero(weights)} hits with a weight "
            f"and a seed of rank {seed_rank}"
        )
    done = (change <= _TOLERANCE).reshape(batch)
    if not done.all():
        warnings.warn(
            f"The down-weighting of {np.sum(~done)} tracks did not converge.", stacklevel=2
        )
    state, cov, chi2 = (_tidy(part, ok) for part in (state, cov, solution.chi2))
    weights = like_hits(model, weights.reshape(hits.shape))
    return Trajectory(
        state, cov, chi2, ndf, ok, model.names, weights, done, model, hits, layout, solution
    )


def method_for(model: Model) -> Method:
    """The "broken-lines" method of `trackkit.fit`."""
    each = _floats_for_a_track(model)
    checks.room_for("hits", 1, each)
    return Method(_smooth, tracks_at_a_time=max(1, _CHUNK // each))


def _floats_for_a_track(model: Model) -> int:
    """The work space. Raises if the state is too large for a broken line."""
    what = "components of the state for broken lines"
    checks.at_most("model", model.dim, _MOST_DIM, what, 'Use tk.fit with method="kalman".')
    return _WORK_SPACE * model.planes * model.dim**2


def _smooth(model: Model, hits: Array) -> Smoothed:
    layout = layout_of(model, seed_rows=np.zeros((1, model.dim)), seed_plane=0)
    solution, _, _ = _reweighted(model, hits, layout, seeds=[], downweight=None)
    state, cov = _states(layout, solution)
    if hits.ndim == 2:  # a single track has no axis of tracks
        return Smoothed(state[0], cov[0], solution.chi2[0], solution.regular[0])
    return Smoothed(state, cov, solution.chi2, solution.regular)


class _Refit(NamedTuple):
    """A fit with some trust in each hit, and the ``better`` trust that its residuals ask for."""

    solution: Solution
    trust: Array
    better: Array
    change: Array  # (tracks,): the largest relative difference of the two
    distance: float  # the largest of all: the tracks share one band, and are refitted together


def _reweighted(
    model: Model, hits: Array, layout: Layout, seeds: list[Linear], downweight: str | None
) -> tuple[Solution, Array, Array]:
    """Minimise eq. 1 by iteratively reweighted least squares: solution, trust and its change."""
    hits = hits.reshape(-1, model.planes, model.coordinates)
    seen = ~np.isnan(hits)
    unit = np.eye(model.coordinates)
    residuals = layout.states.times(model.projection).minus(np.nan_to_num(hits))
    others = [layout.kinks.times(layout.whiten), *seeds]

    def solved(trust: Array) -> Solution:
        pulls = residuals.times(unit * (np.sqrt(trust) / model.sigma)[..., None])
        return solve([pulls, *others], layout.size, layout.border, len(hits))

    def judged(solution: Solution, trust: Array) -> _Refit:
        better = seen * estimator(solution.value(residuals) / model.sigma)
        change = (np.abs(better - trust) / better.clip(1e-300)).max(axis=(1, 2))
        change = np.where(solution.regular, change, 0.0)
        return _Refit(solution, trust, better, change, change.max())

    def advance(here: _Refit) -> _Refit:
        trust = np.where(here.change[:, None, None] > _TOLERANCE, here.better, here.trust)
        return judged(solved(trust), trust)

    trust = seen.astype(float)
    solution = solved(trust)
    change = np.zeros(len(hits))
    for name in _stages(downweight):
        estimator = _ESTIMATORS[name]
        end, _, _ = gauss_newton(judged(solution, trust), advance, _MOST_REFITS, _TOLERANCE)
        solution = end.solution
        trust = end.trust
        change = end.change
    return solution, trust, change


def _stages(downweight: str | None) -> list[str]:
    """The estimators to apply in turn.

    Huber's cost has one minimum. The others' have several, and it leads them to a good one.
    """
    if downweight is None:
        return []
    return ["huber"] if downweight == "huber" else ["huber", downweight]


def _states(layout: Layout, solution: Solution) -> tuple[Array, Array]:
    """State and covariance at every plane: between scatterers, these are eqs. 7 and 8."""
    cov, rounding = solution.cov(layout.states)
    ruined = (rounding > 1e-6 * diagonal(cov))[solution.regular].any(axis=(0, 2))
    if ruined.any():
        raise ValueError(
            "model: broken lines expected the offsets at two scatterers to fix the slope between "
            f"them, got two near plane {np.argmax(ruined)} that are too close for the errors of "
            'those offsets. Merge them, or use method="kalman".'
        )
    return solution.value(layout.states), cov


def _seed_rows(seed: Gaussian | None, dim: int, batch: tuple[int, ...]) -> tuple[Array, Array]:
    """A root of the seed's weight, and its peak."""
    if seed is None:
        return np.zeros((1, dim)), np.zeros(dim)
    if not isinstance(seed, Gaussian):
        raise ValueError(f"external_seed: expected a Gaussian, got {type(seed).__name__}")
    peak = checks.finite("external_seed", seed.peak())
    checks.shared_or_own("external_seed", peak, (dim,), batch)
    return root_of("external_seed", seed.weight, dim), peak


def _tidy(array: Array, ok: Array) -> Array:
    """NaN for the tracks that failed, and no axis of tracks for a single one."""
    array = nan_unless(np.ravel(ok), array)
    return array.reshape(np.shape(ok) + array.shape[1:])
