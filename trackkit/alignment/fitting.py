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
from ..core.elimination import eliminate
from ..core.gauss_newton import gauss_newton, halving
from ..core.record import Record
from ..core.stacks import Array, apply
from ..hits import Hits
from ..physics import BENDING
from .modes import Solution, WeakMode, solve
from .problem import Constraint, Problem, coordinates, pose
from .rigid import PARAMETERS, moved

_ITERATIONS = 50
_LARGEST_ANGLE = 0.5  # rad: far beyond corrections of first order
_LARGEST_TURN = 0.2  # rad: beyond it, the helix's series is off by a ten-thousandth of the sagitta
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
        come from a line through the track (after an alignment in a field, a curve); if it has too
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
            bending = float(bool(self._bends)), self._bends or "x"  # any strength gives the slopes
            problem = pose(hits, self._sigma, self._scatter, None, (), (), self.centre, *bending)
            slope = np.concatenate([chunk.slope for chunk in problem.chunks(values)])
            points = points - np.where(lift == 0, 0.0, lift * slope)
        return replace(hits, **dict(zip("xy", points.swapaxes(0, 1), strict=False)))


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
        False for outliers, and for tracks with too few hits.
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


class _Point(NamedTuple):
    """The planes' ``values``, and the linear fit made there."""

    values: Array
    solution: Solution
    chi2: Array  # this and the next three by track
    ndf: Array
    used: Array
    charge_over_p: Array
    excess: float  # the factor that widens the next cut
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
        Hits may be missing, and so may y.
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
    problem = pose(hits, sigma, scatter, parameters, fixed, constraints, centre, field, bends)
    cut = checks.finite("min_prob", min_prob)
    if cut.ndim or not 0 <= cut < 0.5:
        raise ValueError(f"min_prob: expected a number from 0 to below 0.5, got {min_prob!r}")
    return minimise(problem, float(cut))[0]


def minimise(problem: Problem, min_prob: float) -> tuple[Alignment, Problem]:
    """The alignment, and the problem with the constraints that kept its free modes at zero."""
    seen = ~np.isnan(coordinates(problem.hits))
    counts = seen.sum(axis=-1) - (problem.field != 0)
    if not np.any((counts.min(axis=1) >= 2) & (counts.max(axis=1) >= 3)):
        more = f" (and one more in {problem.bends}, for the curvature)" if problem.bends else ""
        raise ValueError(
            "hits: expected some tracks with three hits in one coordinate and at least two in "
            f"each{more}, got none among {len(seen)} tracks in {problem.hits.planes} planes"
        )
    # The first step takes its levers on the tracks' lines, which finds the free modes exactly. At
    # the hits, noise would pass for information about a rotation of the whole telescope.
    first = _fit_at(problem, np.zeros((problem.hits.planes, 6)), min_prob, np.inf, on_lines=True)
    problem = first.solution.holding(problem)

    def move(here: _Point, fraction: float) -> _Point:
        values = here.values.copy()
        values[:, problem.columns] += fraction * here.solution.step
        return _fit_at(problem, values, min_prob, here.excess)

    def pays(here: _Point, there: _Point, _: float) -> bool:
        before, after = here.chi2[here.used].sum(), there.chi2[here.used].sum()
        return bool(after <= before * (1 + 1e-9) + _SLACK)

    end, converged, _ = gauss_newton(move(first, 1.0), halving(move, pays), _ITERATIONS)
    angle = np.abs(end.values[:, 3:]).max()
    if not (converged := converged and bool(angle < _LARGEST_ANGLE)):
        why = f" (an angle reached {angle:.2g} rad)" if angle >= _LARGEST_ANGLE else ""
        warnings.warn(
            f"The alignment did not converge{why}: fix more planes, fit fewer parameters, or check "
            "that the hits belong to their tracks.",
            stacklevel=3,
        )
    turn = BENDING * np.ptp(problem.hits.z) * np.abs(problem.field.sum(axis=1) * end.charge_over_p)
    if (slow := np.mean(turn[end.used] > _LARGEST_TURN)) > 0.05:
        warnings.warn(
            f"{slow:.0%} of the tracks turn by more than {_LARGEST_TURN} rad, which may bias the "
            "alignment. Select those of a small `charge_over_p`, and align again.",
            stacklevel=3,
        )
    solution, shape = end.solution, end.solution.step.shape
    unseen = solution.unseen | first.solution.unseen
    error = np.where(unseen, np.inf, np.sqrt(solution.cov.diagonal()).reshape(shape))
    error.flags.writeable = False
    free = [mode for mode in first.solution.weak_modes if not mode.strength]
    sigma = np.sum(problem.sigma, axis=(0, 1), where=seen) / seen.sum(axis=(0, 1)).clip(1)
    result = Alignment(
        **dict(zip(PARAMETERS, end.values.T, strict=True)),
        centre=problem.centre,
        parameters=problem.names,
        error=dict(zip(problem.names, error.T, strict=True)),
        cov=solution.cov.reshape(*shape, *shape),
        chi2=end.chi2[end.used].sum(),
        ndf=end.ndf[end.used].sum() - solution.rank,
        used=end.used,
        weak_modes=(*free, *solution.weak_modes),
        converged=converged,
        charge_over_p=end.charge_over_p if problem.bends else None,
        _bends=problem.bends,
        _sigma=np.where(sigma > 0, sigma, sigma.max()),
        _scatter=problem.scatter.mean(axis=0),
    )
    return result, problem


def _fit_at(
    problem: Problem, values: Array, min_prob: float, excess: float, on_lines: bool = False
) -> _Point:
    """One pass over the tracks, of which those with a chi-square under the cut are used."""
    planes = problem.hits.planes
    size, dof = planes * len(problem.names), np.arange(2 * planes).clip(1)
    median, quantile = chdtri(dof, 0.5), chdtri(dof, min_prob)
    normal, right, tracks = np.zeros((size, size)), np.zeros(size), []
    for chunk in problem.chunks(values, on_lines):
        used = (chunk.ndf > 0) & (chunk.chi2 <= excess * quantile[chunk.ndf])
        tracks.append((chunk.chi2, chunk.ndf, used, chunk.charge_over_p))
        # x and y are fitted apart, and so are separate items.
        rows, own = chunk.design.shape[2:]
        whiten = chunk.whiten[used].reshape(-1, rows, planes)
        per_plane = chunk.shared[used].reshape(-1, 1, planes, len(problem.names))
        shared = (whiten[..., None] * per_plane).reshape(-1, rows, size)
        residual = apply(whiten, np.nan_to_num(chunk.residual[used]).reshape(-1, planes))
        local = chunk.design[used].reshape(-1, rows, own)
        # The parameters are to cancel the residual, hence its sign.
        matrix, vector = eliminate(local, shared, -residual).normal_equations()
        normal, right = normal + matrix, right + vector
    chi2, ndf, used, charge_over_p = map(np.concatenate, zip(*tracks, strict=True))
    solution = solve(problem, normal, right, values[:, problem.columns])
    # The cut starts wide and only narrows, as the planes move into place.
    excess = min(excess, max(1.0, np.median((chi2 / median[ndf])[ndf > 0])))
    same_tracks = np.array_equal(used, (ndf > 0) & (chi2 <= excess * quantile[ndf]))
    step = solution.step.ravel()
    distance = float(abs(step @ normal @ step)) ** 0.5 if same_tracks else np.inf
    return _Point(values, solution, chi2, ndf, used, charge_over_p, excess, distance)
