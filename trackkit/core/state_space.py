"""A textbook's linear state-space model, written as a `Model`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .gaussian import factors
from .model import MOST_DIM, MOST_PLANES, Model, StateSpace
from .stacks import Array, diagonal, has_off_diagonal, invert, outer

# Past this condition of F, its inverse has lost half of a float's digits.
_WORST_CONDITION = 1e8


def state_space(
    F: ArrayLike, Q: ArrayLike, H: ArrayLike, R: ArrayLike, steps: int | None = None
) -> Model:
    """A textbook's model, for `fit`, `forward`, `log_likelihood` and the rest::

        x[k + 1] = F x[k] + noise of covariance Q
        m[k]     = H x[k] + noise of covariance R

    Each matrix is constant, or has a leading axis of steps. A 1 x 1 matrix may be a number.
    There is no prior: a fit starts from zero weight.

    Parameters
    ----------
    F, Q : (dim, dim) or (steps, dim, dim)
        ``F[k]`` and ``Q[k]`` lead from step k to step k + 1, so the last may be left out.
        F must have an inverse. Q may be singular. ``dim`` is at most 100.
    H : (coordinates, dim) or (steps, coordinates, dim)
    R : (coordinates, coordinates) or (steps, coordinates, coordinates)
        It may have correlations, and must be positive definite.
    steps
        The number of measurements in a series, up to a million. A matrix with an axis of steps
        gives it, if that is H or R.

    Returns
    -------
    Model
        With one plane for each step, and components named "x0", "x1" and so on. Its hits are
        ``(steps, coordinates)``, or ``(steps,)`` for one coordinate. NaN is a missing one.

    Examples
    --------
    A position that is measured, and a velocity that wanders:

    >>> F, Q = [[1, 1], [0, 1]], [[0.25, 0.5], [0.5, 1]]
    >>> model = tk.state_space(F=F, Q=Q, H=[[1, 0]], R=4.0, steps=3)
    >>> tk.fit(model, [1, 3, 5]).state[-1].round(6)
    array([5., 2.])
    """
    F, Q = _matrices("F", F), _matrices("Q", Q)
    H, R = _matrices("H", H), _matrices("R", R)
    steps = _checked_steps(steps, H, R)
    dim = F.shape[-1]
    coordinates = H.shape[-2]
    checks.at_most("F", dim, MOST_DIM, "components of the state")
    checks.at_most("H", coordinates, MOST_DIM, "coordinates in a step")
    checks.room_for("steps", steps, 2 * (dim + coordinates) ** 2, "steps")
    _require_shape("F", F, (dim, dim), (steps, steps - 1))
    _require_shape("Q", Q, (dim, dim), (steps, steps - 1))
    _require_shape("H", H, (coordinates, dim), (steps,))
    _require_shape("R", R, (coordinates, coordinates), (steps,))

    F, Q = _between_steps(F, steps), _between_steps(Q, steps)
    noise = _kicks(F, Q)
    kicks = np.zeros((steps, *noise.shape[-2:]))  # the noise after the last step has no effect
    kicks[:-1] = noise
    sigma, correlation = _errors(R)
    return StateSpace(
        z=np.arange(steps, dtype=float),
        names=tuple(f"x{i}" for i in range(dim)),
        projection=np.broadcast_to(H, (steps, coordinates, dim)),
        sigma=np.broadcast_to(sigma, (steps, coordinates)),
        kicks=kicks,
        transport=np.broadcast_to(F, (steps - 1, dim, dim)),
        shift=np.zeros((steps - 1, dim)),
        correlation=(
            None
            if correlation is None
            else np.broadcast_to(correlation, (steps, coordinates, coordinates))
        ),
    )


def _matrices(name: str, value: ArrayLike) -> Array:
    if callable(value):
        raise ValueError(
            f"{name}: expected a matrix, got a function. Give an array with one matrix for each "
            "step. For a non-linear model these are its derivatives along a first estimate: the "
            "manual's page on models, fits and filters has a recipe."
        )
    matrices = np.atleast_2d(checks.finite(name, value))
    if not matrices.shape[-1] or not matrices.shape[-2]:
        raise ValueError(f"{name}: expected rows and columns, got shape {matrices.shape}")
    return matrices


def _checked_steps(steps: int | None, H: Array, R: Array) -> int:
    if steps is None:
        lengths = [len(matrices) for matrices in (H, R) if matrices.ndim == 3]
        if not lengths:
            raise ValueError("steps: expected the number of measurements in a series, got None")
        steps = lengths[0]
    checks.at_most("steps", checks.count("steps", steps), MOST_PLANES, "steps")
    return int(steps)


def _require_shape(
    name: str, matrices: Array, shape: tuple[int, int], lengths: tuple[int, ...]
) -> None:
    allowed = [shape, *((length, *shape) for length in lengths)]
    if matrices.shape in allowed:
        return
    advice = ""
    if name != "H" and matrices.shape in ((1, 1), (1, shape[0])):
        advice = f" For a diagonal matrix, write {name} * np.eye({shape[0]})."
    elif shape == (1, 1) and matrices.ndim == 2 and matrices.size in lengths:
        advice = f" For one number at each step, write np.reshape({name}, (-1, 1, 1))."
    raise ValueError(
        f"{name}: expected shape {' or '.join(map(str, allowed))}, got {matrices.shape}.{advice}"
    )


def _between_steps(matrices: Array, steps: int) -> Array:
    """A constant matrix as it is; else those that lead on to another step."""
    return matrices[: steps - 1] if matrices.ndim == 3 else matrices


def _kicks(F: Array, Q: Array) -> Array:
    """The noise as rows g ``(..., sources, dim)`` with Σ (F g)(F g)ᵀ = Q.

    A textbook's noise comes after the flight, and a `Model`'s before it.
    """
    after = np.stack(factors("Q", Q, F.shape[-1]), axis=-2)
    used = [j for j in range(after.shape[-2]) if after[..., j, :].any()]
    return after[..., used or [0], :] @ _inverse(F).mT


def _inverse(F: Array) -> Array:
    """F⁻¹, if rounding leaves enough of it."""
    if np.all(np.linalg.slogdet(F).sign != 0):
        inverse = np.linalg.inv(F)
        # Bauer's condition number, the spectral radius of |F⁻¹| |F|, does not depend on units.
        condition = np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(F)))
        if np.all(condition < _WORST_CONDITION):
            return inverse
    raise ValueError(
        "F: expected a matrix with an inverse, since the smoother also runs backward, got one that "
        "forgets part of the state at once. Leave that part out of the state and add its variance "
        "to Q or R. Or let it fade instead: put 1e-4 in place of its zero on the diagonal of F."
    )


def _errors(R: Array) -> tuple[Array, Array | None]:
    """The standard deviations, and the correlations or None."""
    coordinates = R.shape[-1]
    factors("R", R, coordinates)  # refuses what is no covariance at all
    _, regular = invert(R)
    if not regular.all():
        raise ValueError(
            "R: expected a positive definite matrix, got a singular one. Give an exact measurement "
            "a small variance, such as 1e-8 of the others, and leave out one that repeats another."
        )
    sigma = np.sqrt(diagonal(R))
    if not has_off_diagonal(R):
        return sigma, None
    return sigma, R / outer(sigma, sigma)
