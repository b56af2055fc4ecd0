"""The simultaneous fit of planes and tracks, in the way of Blobel's Millepede."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from ..core import checks
from ..core.gauss_newton import gauss_newton, halving
from ..core.record import Record
from ..core.stacks import Array
from ..hits import Hits
from .arguments import Constraint, checked_problem
from .modes import Solution, WeakMode, solve
from .problem import Problem, coordinates
from .rigid import PARAMETERS, moved

_ITERATIONS = 50
_LARGEST_ANGLE = 0.5  # rad: far beyond corrections of first order
_FEW_LOST = 0.05  # of the tracks: so many may be false ones, through which no helix passes
_SLACK = 0.01  # chi-square that a step may lose, as the lever of a half-measured hit moves too


@dataclass(frozen=True, eq=False, repr=False)
class Corrections(Record):
    """Where the planes are: the fields of an `Alignment`, up to ``error``."""

    dx: Array
    dy: Array
    dz: Array
    tilt_x: Array
    tilt_y: Array
    rotation: Array
    centre: Array
    parameters: tuple[str, ...]
    error: dict[str, Array]
    _sigma: ArrayLike = field(default=1.0, kw_only=True)  # by plane, for the slopes in `correct`
    _scatter: ArrayLike = field(default=0.0, kw_only=True)
    _bends: str = field(default="", kw_only=True)

    def correct(self, hits: Hits) -> Hits:
        """These or other hits of the same planes, as a perfect telescope would have seen them.

        A rotation needs a hit's other coordinate, and ``dz`` or a tilt its track's slope. Both can
        come from a line through the track (after an alignment in a field, a helix); if it has too
        few hits for that, the hit becomes NaN.
        """
        measured = coordinates(hits)
        if hits.planes != len(self.dx):
            raise ValueError(f"hits: expected {len(self.dx)} planes, got {hits.planes}")
        if hits.y is None and (self.rotation.any() or self.tilt_x.any()):
            raise ValueError("hits: expected x and y, to correct for rotations, got only x")
        values = np.column_stack([getattr(self, name) for name in PARAMETERS])
        points, lift, _ = moved(hits.z, measured, values, self.centre, bool(self._bends))
        if lift.any():
            points = points - np.where(lift == 0, 0.0, lift * self._slopes(hits, values))
        return replace(hits, x=points[:, 0], y=None if hits.y is None else points[:, 1])

    def _slopes(self, hits: Hits, values: Array) -> Array:
        problem = checked_problem(
            hits,
            self._sigma,
            self._scatter,
            centre=self.centre,
            field=1.0 if self._bends else 0.0,  # any strength gives the same paths
            bends=self._bends or "x",
        )
        return np.concatenate([chunk.paths.slope for chunk in problem.chunks(values)])


@dataclass(frozen=True, eq=False, repr=False)
class Alignment(Corrections):
    """Where the planes are. With no ``dz`` or tilt, `correct` takes a hit to::

        x' = x + dx - rotation * (y - centre[1])
        y' = y + dy + rotation * (x - centre[0])

    Attributes
    ----------
    dx, dy, dz, tilt_x, tilt_y, rotation : (planes,)
        In mm and rad; zero where fixed or not fitted.
    centre : (2,)
    parameters
        The names of those that were fitted.
    error
        For each of these names, ``(planes,)``. Infinite for a parameter that no track sees.
    cov : (planes, parameters, planes, parameters)
        Like ``error``, it leaves out the free modes.
    chi2, ndf
        Of all used tracks together, after the correction.
    used : (tracks,)
        False for outliers, for tracks with too few hits, and for those that no helix follows.
    weak_modes
        What the tracks determine badly or not at all. The free modes are kept at zero.
    converged
        False, after a warning, if the steps did not shrink to a thousandth of the errors, or an
        angle ran beyond 0.5 rad.
    charge_over_p : (tracks,), or None without a field
        Each track's q/p (1/GeV), after the correction; NaN if it has no field or too few hits. If
        the sagitta mode is free, all are off by about the same unknown amount.

    Examples
    --------
    >>> hits = tk.Hits([0, 100, 200], [[0.0, 1.5, 2.0], [5.0, 5.5, 5.0]])
    >>> tk.alignment.align(hits, 0.01, 0, fixed=(0, 2)).correct(hits).x
    array([[0., 1., 2.],
           [5., 5., 5.]])
    """

    cov: Array
    chi2: float
    ndf: int
    used: Array
    weak_modes: tuple[WeakMode, ...]
    converged: bool
    charge_over_p: Array | None = None


class _Tracks(NamedTuple):
    """What one pass finds for each track."""

    chi2: Array
    ndf: Array
    used: Array
    followed: Array
    charge_over_p: Array


class _Point(NamedTuple):
    """The planes' ``values``, and the linear fit made there."""

    values: Array
    solution: Solution
    tracks: _Tracks
    widening: float  # the factor on the next cut in chi-square
    distance: float


def align(
    hits: Hits,
    sigma: ArrayLike | None,
    scatter: ArrayLike,
    *,
    fixed: Sequence[int] = (),
    centre: ArrayLike = (0.0, 0.0),
    parameters: Sequence[str] | None = None,
    constraints: Sequence[Constraint] = (),
    min_prob: float = 0.0,
    field: ArrayLike = 0.0,
    bends: str = "x",
) -> Alignment:
    """Fit the positions of the planes together with all the scattered tracks.

    Parameters
    ----------
    hits
        In up to 500 planes. Hits may be missing, and so may y.
    sigma, scatter
        The hit error (mm) and the kink width (rad), as for `line`: each a scalar, ``(planes,)`` or
        ``(tracks, planes)``. With ``sigma=None``, the hits bring their own errors.
    fixed
        The planes that do not move. It takes two, or constraints, to leave no mode free; in a
        field, three.
    centre
        The point (x, y) of each plane about which it rotates.
    parameters
        Some of `PARAMETERS`. By default "dx", "dy" and "rotation"; without y, only "dx".
    constraints
        Sums over the planes that must vanish: ``{"dx": 1}`` is Σ dx = 0, and
        ``{"dx": hits.z, "equals": 2.0}`` is Σ z dx = 2.
    min_prob
        Leave out tracks of a lower chi-square probability, such as 0.001. Where the median track
        has too large a chi-square, the cut widens with it.
    field, bends
        A uniform field (T) across the beam, and the coordinate that it bends, "x" or "y". Each
        track's momentum is then fitted too. A positive field bends a positive particle towards +x
        (or +y). With ``(tracks,)``, the tracks of field 0 are straight, and measure the sagitta.

    Returns
    -------
    Alignment
        ``dx``, ``dy``, ``rotation`` and the other parameters, each (planes,), with their errors.

    Examples
    --------
    >>> model = tk.line([0, 150, 300, 450], 0.004, 1e-4)
    >>> x = tk.simulate(model, [0, 0], tracks=500, seed=1).hits - [0, 0.2, -0.1, 0]
    >>> tk.alignment.align(tk.Hits(model.z, x), 0.004, 1e-4, fixed=(0, 3)).dx.round(2)
    array([ 0. ,  0.2, -0.1,  0. ])
    """
    problem = checked_problem(
        hits,
        sigma,
        scatter,
        parameters=parameters,
        fixed=fixed,
        constraints=constraints,
        centre=centre,
        field=field,
        bends=bends,
    )
    cut = checks.finite("min_prob", min_prob)
    if cut.ndim or not 0 <= cut < 0.5:
        raise ValueError(f"min_prob: expected a number from 0 to below 0.5, got {min_prob!r}")
    return minimise(problem, float(cut))[0]


def minimise(problem: Problem, min_prob: float) -> tuple[Alignment, Problem]:
    """The alignment, and the problem with the constraints that kept its free modes at zero."""
    _require_a_spare_hit(problem)
    # Idealised derivatives find the free modes exactly. With the levers of the hits, noise would
    # pass for information about a rotation of the whole telescope.
    nominal = np.zeros((problem.hits.planes, len(PARAMETERS)))
    first = _fit_at(problem, nominal, min_prob, widening=np.inf, idealised=True)
    problem = first.solution.holding(problem)

    def move(here: _Point, fraction: float) -> _Point:
        values = here.values.copy()
        values[:, problem.columns] += fraction * here.solution.step
        return _fit_at(problem, values, min_prob, here.widening)

    def pays(here: _Point, there: _Point, _: float) -> bool:
        compared = here.tracks.used & there.tracks.followed
        before = here.tracks.chi2[compared].sum()
        after = there.tracks.chi2[compared].sum()
        return bool(after <= before * (1 + 1e-9) + _SLACK)

    end, converged, _ = gauss_newton(move(first, 1.0), halving(move, pays), _ITERATIONS)
    angle = np.abs(end.values[:, 3:]).max()
    converged = converged and bool(angle < _LARGEST_ANGLE)
    if not converged:
        why = f" (an angle reached {angle:.2g} rad)" if angle >= _LARGEST_ANGLE else ""
        warnings.warn(
            f"The alignment did not converge{why}: fix more planes, fit fewer parameters, or check "
            "that the hits belong to their tracks.",
            stacklevel=3,
        )
    lost = np.mean(~end.tracks.followed)
    if lost > _FEW_LOST:
        warnings.warn(
            f"No helix passes the hits of {lost:.0%} of the tracks, so they are left out. Check "
            "that the hits belong to their tracks, and that all lengths are in mm.",
            stacklevel=3,
        )
    return _result(problem, first.solution, end, converged), problem


def _require_a_spare_hit(problem: Problem) -> None:
    spare = problem.spare_hits(~np.isnan(coordinates(problem.hits)))
    if not np.any((spare.min(axis=1) >= 0) & (spare.max(axis=1) >= 1)):
        more = f" (and one more in {problem.bends}, for the curvature)" if problem.bends else ""
        raise ValueError(
            "hits: expected some tracks with three hits in one coordinate and at least two in "
            f"each{more}, got none among {len(spare)} tracks in {problem.hits.planes} planes"
        )


def _fit_at(
    problem: Problem, values: Array, min_prob: float, widening: float, idealised: bool = False
) -> _Point:
    """One pass over the tracks, of which those with a chi-square under the cut are used."""
    degrees = np.arange(2 * problem.hits.planes).clip(1)
    median_by_ndf = chdtri(degrees, 0.5)
    cut_by_ndf = chdtri(degrees, min_prob)

    def passes(chi2: Array, ndf: Array, factor: float) -> Array:
        return (ndf > 0) & (chi2 <= factor * cut_by_ndf[ndf])

    size = problem.hits.planes * len(problem.names)
    normal = np.zeros((size, size))
    right = np.zeros(size)
    parts = []
    for chunk in problem.chunks(values, idealised):
        paths = chunk.paths
        used = passes(paths.chi2, chunk.ndf, widening)
        parts.append(_Tracks(paths.chi2, chunk.ndf, used, paths.followed, paths.charge_over_p))
        matrix, vector = chunk.normal_equations(used)
        normal += matrix
        right += vector
    tracks = _Tracks(*map(np.concatenate, zip(*parts, strict=True)))
    if not tracks.ndf.any():
        raise ValueError(
            "hits: expected tracks that a helix can follow from plane to plane, got none. Check "
            "that the hits belong to their tracks, and that all lengths are in mm."
        )
    solution = solve(problem, normal, right, values[:, problem.columns])

    # The cut starts wide and only narrows, as the planes move into place.
    excess = (tracks.chi2 / median_by_ndf[tracks.ndf])[tracks.ndf > 0]
    widening = min(widening, max(1.0, float(np.median(excess))))
    same_tracks = np.array_equal(tracks.used, passes(tracks.chi2, tracks.ndf, widening))
    step = solution.step.ravel()
    distance = float(abs(step @ normal @ step)) ** 0.5 if same_tracks else np.inf
    return _Point(values, solution, tracks, widening, distance)


def _result(problem: Problem, first: Solution, end: _Point, converged: bool) -> Alignment:
    """The alignment at ``end``. Only the ``first`` solution knows the free modes."""
    solution = end.solution
    shape = solution.step.shape
    error = np.sqrt(solution.cov.diagonal()).reshape(shape)
    error[solution.unseen | first.unseen] = np.inf
    error.flags.writeable = False
    free = [mode for mode in first.weak_modes if not mode.strength]
    used = end.tracks.used
    return Alignment(
        **dict(zip(PARAMETERS, end.values.T, strict=True)),
        centre=problem.centre,
        parameters=problem.names,
        error=dict(zip(problem.names, error.T, strict=True)),
        cov=solution.cov.reshape(*shape, *shape),
        chi2=end.tracks.chi2[used].sum(),
        ndf=end.tracks.ndf[used].sum() - solution.rank,
        used=used,
        weak_modes=(*free, *solution.weak_modes),
        converged=converged,
        charge_over_p=end.tracks.charge_over_p if problem.bends else None,
        _bends=problem.bends,
        _sigma=_mean_sigma(problem),
        _scatter=problem.scatter.mean(axis=0),
    )


def _mean_sigma(problem: Problem) -> Array:
    """Each plane's mean hit error. A plane with no hit gets the largest."""
    seen = ~np.isnan(coordinates(problem.hits))
    sigma = np.sum(problem.sigma, axis=(0, 1), where=seen) / seen.sum(axis=(0, 1)).clip(1)
    return np.where(sigma > 0, sigma, sigma.max())
