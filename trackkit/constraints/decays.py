"""A vertex fit with constraints. Tracks and constraints are linearised anew at every step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import vertex
from ..core import checks
from ..core.angles import wrap
from ..core.fitting import Fitted
from ..core.helix import meeting_points, momenta_near, perigee_of
from ..core.perigees import Tracks, checked_field, checked_point
from ..core.stacks import Array, apply
from ..physics import BENDING
from .kinematics import Mass, Parallel, Pointing, check_momenta
from .lagrange import Condition, Expansion, NoSolution, evaluate, joined, listed, minimise, solve

Constraint = Mass | Pointing | Parallel | Condition

_MOST_TRACKS = 300  # the fit is dense, so its time grows as their cube
_RIVAL = 10  # a start is followed if its linear chi-square is within this factor of the best


@dataclass(frozen=True, eq=False, repr=False)
class Decay(Fitted):
    """A vertex and its momenta, which obey some constraints.

    Attributes
    ----------
    position, cov : (3,), (3, 3)
        x, y and z in mm.
    momenta : (tracks, 3)
        Each track's phi, theta and q/p (1/GeV) at the vertex.
    chi2, ndf
        Of the whole fit: ``ndf`` is that of the free vertex, plus one for each condition.
    multipliers : (conditions,)
        In the order of the constraints, as for `Constrained`.
    converged, iterations
        Whether the constraints are met at a minimum, and how many steps were taken.
    """

    position: Array
    cov: Array
    momenta: Array
    chi2: float
    ndf: int
    multipliers: Array
    converged: bool
    iterations: int
    _full_cov: Array

    def full_cov(self) -> Array:
        """The covariance of all that was fitted. Each condition takes one from its rank.

        Returns
        -------
        (3 + 3 * tracks, 3 + 3 * tracks)
            In the order x, y, z and then each track's momentum.
        """
        return self._full_cov.copy()


def fit(
    perigees: ArrayLike,
    covs: ArrayLike,
    constraints: Constraint | Sequence[Constraint],
    field: float | None = None,
    *,
    start: ArrayLike | None = None,
    iterations: int = 100,
) -> Decay:
    """Fit the vertex of a few tracks, and their momenta, under constraints (a kinematic fit).

    Parameters
    ----------
    perigees, covs, field
        As for `vertex.fit`: ``(tracks, 5)``; ``(tracks, 5, 5)`` or ``(5, 5)``; tesla. There may
        be up to 300 tracks.
    constraints
        A `Mass`, `Pointing` or `Parallel`, or a function as for `impose`, or a list of them.
        A function's state is x, y, z and then each track's phi, theta and q/p.
    start : (3,), optional
        Where to begin. Two tracks begin wherever they cross or touch, and keep the best result;
        more begin at their free vertex.
    iterations
        The most steps to take. If they are not enough, ``converged`` is false.

    Returns
    -------
    Decay
        ``position`` ``(3,)``, ``cov`` ``(3, 3)``, ``momenta`` ``(tracks, 3)``, ``chi2``, ``ndf``
        and ``converged``.

    Examples
    --------
    >>> pair = tk.vertex.perigee([60, 0, 0], [[0, 1.5, 2], [0, 1.5, -1]], field=2.0)
    >>> cov = np.diag([0.05, 0.05, 1e-3, 1e-3, 0.01]) ** 2
    >>> photon = tk.constraints.fit(pair, cov, tk.constraints.Parallel(), field=2.0)
    >>> print(photon.position[0].round(6))
    60.0
    """
    perigees = checks.numbers("perigees", perigees)
    advice = "Pass the tracks of one decay; for a large vertex, call tk.vertex.fit."
    checks.at_most("perigees", perigees.size / 5, _MOST_TRACKS, "tracks", advice)
    tracks = Tracks.checked(perigees, covs, checked_field(field))
    problem = _Problem(tracks, listed(constraints))
    steps = checks.count("iterations", iterations)
    variance = np.sum(np.linalg.inv(tracks.whitener)[:, 4] ** 2, axis=-1)
    check_momenta("perigees", tracks.perigees[:, 4], variance, problem.needing_momenta)
    if start is not None:
        points = checked_point("start", start)[None]
    elif len(tracks.perigees) == 2:
        points = meeting_points(tracks.perigees[0], tracks.perigees[1], tracks.field)
    else:
        points = vertex.fit(perigees, covs, tracks.field).position[None]
    fits = [minimise(problem.expand, x, unit, steps) for x, unit in problem.starts(points)]
    best = min(fits, key=lambda result: (not result.converged, result.chi2))
    cov = best.cov[: problem.dim, : problem.dim]
    momenta = best.state[3 : problem.dim].reshape(-1, 3).copy()
    momenta[:, 0] = wrap(momenta[:, 0])
    return Decay(
        position=best.state[:3],
        cov=cov[:3, :3],
        momenta=momenta,
        chi2=best.chi2,
        ndf=best.ndf,
        multipliers=best.multipliers,
        converged=best.converged,
        iterations=best.iterations,
        _full_cov=cov,
    )


class _Problem:
    """The unknowns are the state, and then the shift of each uncertain primary vertex.

    A shift is in units of its own error, and is measured to be zero.
    """

    def __init__(self, tracks: Tracks, constraints: list[Constraint]) -> None:
        n = len(tracks.perigees)
        if n < 2:
            raise ValueError(f"perigees: expected two tracks or more, got {n}")
        self.tracks = tracks
        self.constraints = constraints
        self.dim = 3 + 3 * n  # of the state
        self.size = self.dim  # of all unknowns
        self.shifts = {}  # by constraint: its shift's first unknown, and the root of its covariance
        self.needing_momenta = np.zeros(0, dtype=int)  # the tracks in a mass or a direction
        for i, constraint in enumerate(constraints):
            if not (isinstance(constraint, Mass | Pointing | Parallel) or callable(constraint)):
                raise ValueError(
                    "constraints: expected a Mass, Pointing, Parallel or function, "
                    f"got {constraint!r:.80}"
                )
            if isinstance(constraint, type):
                raise ValueError(f"constraints: expected {constraint.__name__}(...), got the class")
            if isinstance(constraint, Pointing) and constraint.cov is not None:
                self.shifts[i] = self.size, np.linalg.cholesky(constraint.cov)
                self.size += 3
            if isinstance(constraint, Mass | Pointing):
                some = constraint.tracks if isinstance(constraint, Mass) else None
                own = [track for track in some or range(n) if track < n]
                self.needing_momenta = np.union1d(self.needing_momenta, own).astype(int)

    def starts(self, points: Array) -> list[tuple[Array, Array]]:
        """The unknowns and their rough errors at the most promising of ``points``."""
        found = []
        failure = None
        for point in np.unique(points, axis=0):
            momenta = momenta_near(point, self.tracks.perigees, self.tracks.field)
            x = np.concatenate([point, momenta.ravel(), np.zeros(self.size - self.dim)])
            with np.errstate(all="ignore"):
                here = self.expand(x)
            weight = np.linalg.norm(here.design, axis=0)
            weight[:3] = weight[:3].max()  # all three are lengths
            try:
                step = solve(here, 1 / weight)
                found.append((step.chi2, x, 1 / weight))
            except NoSolution as error:
                failure = error
        if failure and not found:
            raise failure
        least = min(chi2 for chi2, _, _ in found)
        return [(x, unit) for chi2, x, unit in found if chi2 <= _RIVAL * (1 + least)]

    def expand(self, x: Array) -> Expansion:
        """Whitened residuals, constraints, and the derivatives of both."""
        measured, whitener, field = self.tracks
        n = len(measured)
        momenta = x[3 : self.dim].reshape(n, 3)
        expected, D, E = _expand_onwards(x[:3], momenta, measured[:, 2], field)
        miss = measured - expected
        miss[:, 2] = wrap(miss[:, 2])
        # A step must not cross the z axis, nor pass through an infinite momentum.
        miss[(momenta[:, 1] <= 0) | (momenta[:, 1] >= np.pi)] = np.nan
        needed = self.needing_momenta
        miss[needed[momenta[needed, 2] * measured[needed, 4] <= 0]] = np.nan

        design = np.zeros((5 * n + self.size - self.dim, self.size))
        design[: 5 * n, :3] = (whitener @ D).reshape(-1, 3)
        for i, block in enumerate(whitener @ E):
            design[5 * i : 5 * i + 5, 3 + 3 * i : 6 + 3 * i] = block
        design[5 * n :, self.dim :] = np.eye(self.size - self.dim)
        residual = np.concatenate([apply(whitener, miss).ravel(), -x[self.dim :]])
        rows = [self._rows(i, x) for i in range(len(self.constraints))]
        return Expansion(residual, design, *joined(rows, self.size))

    def _rows(self, i: int, x: Array) -> tuple[Array, Array]:
        constraint = self.constraints[i]
        state = x[: self.dim]
        if isinstance(constraint, Mass | Parallel):
            return constraint._rows(state)
        if not isinstance(constraint, Pointing):
            return evaluate(constraint, state)
        if i not in self.shifts:
            return constraint._rows(state, np.zeros(3), self.tracks.field)
        first, root = self.shifts[i]
        g, G = constraint._rows(state, root @ x[first : first + 3], self.tracks.field)
        return g, np.hstack([G, np.zeros((2, first - self.dim)), -G[:, :3] @ root])


def _expand_onwards(
    position: Array, momenta: Array, measured_phi: Array, field: float
) -> tuple[Array, Array, Array]:
    """`perigee_of`, but a track that passes half a turn keeps to the perigee that was measured.

    The nearest perigee would jump there by one pitch of the helix in z0, and that wall in the
    chi-square would stop a fit which a wrong hypothesis drives so far. The fit never wraps a
    momentum's phi, so it counts the turns.
    """
    expected, D, E = perigee_of(position, momenta, field)
    phi, theta, q_over_p = momenta.T
    laps = np.round((phi - measured_phi - wrap(phi - expected[:, 2])) / (2 * np.pi))
    for i in np.flatnonzero(laps):
        path = 2 * np.pi * laps[i] / (BENDING * field * q_over_p[i])
        climb = path * np.cos(theta[i])
        expected[i, 1] += climb
        E[i, 1, 1:] -= path * np.sin(theta[i]), climb / q_over_p[i]
    return expected, D, E
