"""Minimise a chi-square where g(x) = 0: linearise both, solve, and repeat.

The multipliers μ make 𝓕 = χ² + 2 μᵀg stationary. Each step first reaches the linearised
constraints, and then minimises along them. So the weight matrix is never inverted, and may be
singular in any direction that the constraints fix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.fitting import Fitted
from ..core.gauss_newton import gauss_newton, halving
from ..core.stacks import Array, diagonal

Condition = Callable[[Array], tuple[ArrayLike, ArrayLike]]

_TOLERANCE = 1e-4  # in standard errors
_NULL = 1e-10  # a singular value below this fraction of the largest is rounding error
_HALVINGS = 30
_PLAIN_STEPS = 4  # enough for nearly every right hypothesis
_MOST_PARAMETERS = 2_000  # the fit is dense, so its time grows as their cube
_MOST_CONSTRAINTS = 2_000


class NoSolution(ValueError):
    """A linear step cannot be solved: its conditions or measurements do not determine it."""


@dataclass(frozen=True, eq=False, repr=False)
class Constrained(Fitted):
    """An estimate that obeys its constraints.

    Attributes
    ----------
    state, cov : (dim,), (dim, dim)
        ``cov`` is singular: each constraint leaves one direction with no error.
    chi2, ndf
        The price of the constraints, with one degree of freedom for each.
    multipliers : (ndf,)
        μ. Asking for g = ε in place of g = 0 would change the chi-square by -2 μ ε.
    converged, iterations
        Whether the constraints are met at a minimum, and how many steps were taken.
    """

    state: Array
    cov: Array
    chi2: float
    ndf: int
    multipliers: Array
    converged: bool
    iterations: int


def impose(
    state: ArrayLike,
    cov: ArrayLike,
    constraints: Condition | Sequence[Condition],
    *,
    iterations: int = 100,
) -> Constrained:
    """The point closest to an estimate, in units of its errors, at which the constraints hold.

    Parameters
    ----------
    state, cov : (dim,), (dim, dim)
        The free estimate, in any units. ``cov`` is positive definite, and ``dim`` up to 2,000.
    constraints
        A function, or a list of them. Each takes a state and returns ``(g, A)``: the values that
        must be zero, ``(k,)``, and their derivatives, ``(k, dim)``. For one value, a number and a
        ``(dim,)`` will do.
    iterations
        The most steps to take. If they are not enough, ``converged`` is false.

    Returns
    -------
    Constrained
        ``state`` and ``error`` ``(dim,)``, the singular ``cov`` ``(dim, dim)``, the Lagrange
        ``multipliers`` ``(k,)``, and ``chi2``, ``ndf``, ``prob``, ``converged``, ``iterations``.

    Raises
    ------
    ValueError
        If one constraint repeats or contradicts the others, or does not depend on the state.

    Examples
    --------
    The angles of a triangle:

    >>> tk.constraints.impose([50, 60, 73], np.eye(3), lambda x: (x.sum() - 180, [1, 1, 1])).state
    array([49., 59., 72.])
    """
    measured = checks.numbers("state", state)
    advice = "Impose the constraints on the parameters that they involve."
    checks.at_most("state", measured.size, _MOST_PARAMETERS, "parameters", advice)
    measured = checks.finite("state", measured)
    if measured.ndim != 1 or not measured.size:
        raise ValueError(f"state: expected shape (dim,), got {measured.shape}")
    C = checks.covariance("cov", cov, len(measured))
    if C.ndim != 2:
        raise ValueError(f"cov: expected shape {C.shape[-2:]}, got {C.shape}")
    conditions = listed(constraints)
    for condition in conditions:
        if not callable(condition):
            raise ValueError(
                "constraints: expected functions of the state (the ready-made ones are for "
                f"constraints.fit), got a {type(condition).__name__}"
            )
    whitener = np.linalg.inv(np.linalg.cholesky(C))

    def expand(x: Array) -> Expansion:
        rows = [evaluate(condition, x) for condition in conditions]
        return Expansion(whitener @ (measured - x), whitener, *joined(rows, len(x)))

    steps = checks.count("iterations", iterations)
    return minimise(expand, measured.copy(), np.sqrt(diagonal(C)), steps)


class Expansion(NamedTuple):
    """Minimise ``|residual - design @ step|²`` where ``values + derivatives @ step`` is zero."""

    residual: Array
    design: Array
    values: Array
    derivatives: Array

    @property
    def finite(self) -> bool:
        """False outside the region where the model and the constraints make sense."""
        return all(np.isfinite(part).all() for part in self)

    def merit(self, penalties: Array) -> float:
        """The chi-square, plus a penalty for each broken constraint."""
        return float(self.residual @ self.residual + penalties @ np.abs(self.values))

    def gradient(self, multipliers: Array) -> Array:
        """The gradient of χ²/2 + μᵀg."""
        return multipliers @ self.derivatives - self.residual @ self.design

    def stiffened(self, rows: Array) -> Expansion:
        """The same problem, with more rows that ask for no step."""
        residual = np.concatenate([self.residual, np.zeros(len(rows))])
        return self._replace(residual=residual, design=np.concatenate([self.design, rows]))


class Step(NamedTuple):
    """The solution of an `Expansion`. ``length`` is squared, and in standard deviations."""

    change: Array
    cov: Array
    multipliers: Array
    chi2: float
    length: float


def solve(problem: Expansion, unit: Array) -> Step:
    """One linear step. ``unit`` is a rough error for each parameter, so that none has a scale."""
    if not problem.finite:
        raise NoSolution(
            "constraints: expected finite values and derivatives at the start, got NaN or infinity"
        )
    H = problem.design * unit
    inverse, along = _inverse_and_null_space(problem.derivatives * unit)
    onto = -inverse @ problem.values  # the shortest step that meets the constraints

    # Least squares along the constraints, by the singular values of their part of the design.
    U, singular, Vt = np.linalg.svd(H @ along, full_matrices=False)
    if _rank(singular) < along.shape[1]:
        raise NoSolution(
            "constraints: expected them and the measurements to fix every parameter, got a "
            "direction that is still free, as along parallel straight tracks"
        )
    root = along @ Vt.T / singular  # of the covariance
    change = onto + root @ (U.T @ (problem.residual - H @ onto))
    moved = H @ change
    left = problem.residual - moved
    root = unit[:, None] * root
    return Step(
        change=unit * change,
        cov=root @ root.T,
        multipliers=left @ H @ inverse,
        chi2=left @ left,
        length=moved @ moved + onto @ onto,
    )


def _inverse_and_null_space(A: Array) -> tuple[Array, Array]:
    """For the derivatives of the conditions: R with A R = 1, and an orthonormal N with A N = 0."""
    conditions, dim = A.shape
    norm = np.linalg.norm(A, axis=1)
    norm[norm == 0] = 1
    U, singular, Vt = np.linalg.svd(A / norm[:, None], full_matrices=conditions <= dim)
    rank = _rank(singular)
    if rank < conditions:
        raise NoSolution(
            f"constraints: expected {conditions} independent conditions, got {rank}: one repeats "
            "or contradicts the others, or has no derivative"
        )
    return Vt[:conditions].T / singular @ U.T / norm, Vt[conditions:].T


class _Point(NamedTuple):
    """A state, the expansion there, and its solution without and with the learned ``curvature``."""

    x: Array
    problem: Expansion
    plain: Step
    step: Step
    curvature: Array
    penalties: Array
    steps_taken: int
    distance: float


def minimise(
    expand: Callable[[Array], Expansion], x: Array, unit: Array, iterations: int
) -> Constrained:
    """Gauss-Newton steps from ``x``, each shortened until it pays (Han and Powell's rule)."""

    def linear_fit(
        x: Array, problem: Expansion, curvature: Array, penalties: Array | float, taken: int
    ) -> _Point:
        plain = solve(problem, unit)
        step = solve(problem.stiffened(curvature), unit) if len(curvature) else plain
        # A penalty above 2|μ| makes the step go downhill at first.
        penalties = np.maximum(3 * np.abs(step.multipliers), penalties / 2)
        distance = np.sqrt(step.length / max(1.0, step.chi2))  # a bad fit's errors are wider
        return _Point(x, problem, plain, step, curvature, penalties, taken, distance)

    def move(here: _Point, fraction: float) -> _Point:
        x = here.x + fraction * here.step.change
        with np.errstate(all="ignore"):
            return here._replace(x=x, problem=expand(x))

    def advance(here: _Point) -> _Point:
        there = halving(move, _pays, _HALVINGS)(here)
        if np.isnan(there.distance):
            return there
        curvature = here.curvature
        if here.steps_taken + 1 >= _PLAIN_STEPS:
            change = there.x - here.x
            multipliers = here.step.multipliers
            missed = there.problem.gradient(multipliers) - here.problem.gradient(multipliers)
            missed -= here.problem.design.T @ (here.problem.design @ change)
            curvature = _learn(curvature * unit, change / unit, missed * unit) / unit
        try:
            return linear_fit(
                there.x, there.problem, curvature, here.penalties, here.steps_taken + 1
            )
        except NoSolution:  # constraints that cannot be met lead to where they have no derivative
            return here._replace(distance=np.nan)

    start = linear_fit(x, expand(x), np.zeros((0, len(x))), 0.0, 0)
    end, converged, count = gauss_newton(start, advance, iterations, _TOLERANCE)
    if not converged and np.isfinite(end.distance):
        end = advance(end)  # the last step that `iterations` allows
    residual = end.problem.residual
    return Constrained(
        state=end.x + end.step.change if converged else end.x,
        cov=end.plain.cov,
        chi2=float(end.step.chi2 if converged else residual @ residual),
        ndf=len(residual) + len(end.problem.values) - len(x),
        multipliers=end.step.multipliers,
        converged=converged,
        iterations=count,
    )


def _pays(here: _Point, there: _Point, fraction: float) -> bool:
    """Whether the merit has fallen by a quarter of what the expansion promised."""
    merit = here.problem.merit(here.penalties)
    needed = fraction * (merit - here.step.chi2) / 4
    return there.problem.finite and merit - there.problem.merit(here.penalties) > needed


def _learn(curvature: Array, change: Array, missed: Array) -> Array:
    """Rows for the curvature that a linear expansion leaves out, updated by one step's evidence.

    Under a wrong hypothesis the multipliers are large, that curvature dominates, and plain steps
    zigzag. This is the symmetric rank-one update, of which only the positive part is kept. It
    changes the path, not the minimum or its covariance.
    """
    surplus = missed - curvature.T @ (curvature @ change)
    if abs(surplus @ change) <= 1e-3 * np.linalg.norm(surplus) * np.linalg.norm(change):
        return curvature
    values, axes = np.linalg.eigh(
        curvature.T @ curvature + np.outer(surplus, surplus) / (surplus @ change)
    )
    return (axes * np.sqrt(values.clip(0))).T


def listed(constraints: object) -> list:
    """One constraint, or several, as a list."""
    several = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    advice = "No more can be independent than there are parameters."
    checks.at_most("constraints", len(several), _MOST_CONSTRAINTS, "constraints", advice)
    return several


def evaluate(condition: Condition, state: Array) -> tuple[Array, Array]:
    """What a user's function returns, as values ``(k,)`` and derivatives ``(k, dim)``."""
    result = condition(state.copy())
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise ValueError(
            f"constraints: expected a function that returns (values, derivatives), "
            f"got {result!r:.80}"
        )
    g = np.atleast_1d(checks.numbers("constraints", result[0]))
    A = np.atleast_2d(checks.numbers("constraints", result[1]))
    if g.ndim != 1 or A.shape != (len(g), len(state)):
        raise ValueError(
            f"constraints: expected values (k,) and derivatives (k, {len(state)}), "
            f"got {g.shape} and {A.shape}"
        )
    return g, A


def joined(rows: Sequence[tuple[Array, Array]], dim: int) -> tuple[Array, Array]:
    """All values, and all derivatives. Those by the last parameters are zero if left out."""
    values = np.concatenate([np.zeros(0), *(g for g, _ in rows)])
    derivatives = np.zeros((len(values), dim))
    first = 0
    for g, A in rows:
        derivatives[first : first + len(g), : A.shape[1]] = A
        first += len(g)
    return values, derivatives


def _rank(singular_values: Array) -> int:
    return int(np.sum(singular_values > _NULL * singular_values.max(initial=0)))
