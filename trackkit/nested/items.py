"""The inner fits of a nested fit, for fixed shared parameters.

They run side by side, each with its own damping, so that one awkward item does not shorten the
steps of the others.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.elimination import Eliminated, eliminate
from ..core.gauss_newton import gauss_newton
from ..core.stacks import Array, apply, diagonal, dot, invert

Model = Callable[[Array, Array], tuple[ArrayLike, ArrayLike, ArrayLike]]
Guess = Callable[[Array, Array], ArrayLike]

_ITEM_STEPS = 60
_MOST_SHARED = 1000
_MOST_LOCAL = 100
_WORK_SPACE = 5  # copies of the derivatives
_ALL = slice(None)


class Point(NamedTuple):
    """Each item's parameters, whitened residuals and derivatives. Forbidden is an infinite χ²."""

    local: Array
    residual: Array
    by_shared: Array
    by_local: Array
    chi2: Array

    @property
    def downhill(self) -> Array:
        return apply(self.by_local.mT, self.residual)


class _Damped(NamedTuple):
    """Some items on their way down.

    ``hold`` is what the damping adds to the weight's diagonal. ``consistent`` is false where the
    model's derivatives do not match its values.
    """

    items: Array
    point: Point
    damping: Array
    consistent: Array
    hold: Array
    step: Array
    distance: Array


class Problem(NamedTuple):
    model: Model
    measured: Array
    sigma: Array
    seen: Array

    def at(self, shared: Array, local: Array, items: Array | slice = _ALL) -> Point:
        """The point of some ``items``, given the ``local`` parameters of all."""
        seen = self.seen[items]
        sigma = self.sigma[items]
        with np.errstate(all="ignore"):
            expected, *derivatives = self._call(shared, local, items)
            residual = np.where(seen, (self.measured[items] - expected) / sigma, 0.0)
            by_shared, by_local = (
                np.where(seen[..., None], d / sigma[..., None], 0.0) for d in derivatives
            )
            chi2 = dot(residual, residual)
            finite = np.isfinite(chi2 + by_shared.sum(axis=(1, 2)) + by_local.sum(axis=(1, 2)))
        chi2 = np.where(finite, chi2, np.inf)
        return Point(local[items], residual, by_shared, by_local, chi2)

    def fit_items(self, shared: Array, start: Point) -> tuple[Point, Eliminated, bool]:
        """The inner fits: where they end, what is left for the outer one, and if all converged.

        This is Marquardt's method, with damping only for the parameters that overshoot. An item's
        minimum may be a corner, as when a pulse starts exactly on a sample. That one parameter is
        then held by its damping, here and in the elimination, while the others go on.
        """

        def advance(damped: _Damped) -> _Damped:
            items = damped.items
            here = damped.point
            step = damped.step
            local = start.local.copy()
            local[items] = here.local + step
            there = self.at(shared, local, items)
            gained = here.chi2 - there.chi2
            poor = gained < dot(step, here.downhill) / 4
            with np.errstate(all="ignore"):
                overshot = there.downhill * step < 0
            blamed = poor[:, None] & (overshot | ~overshot.any(axis=1, keepdims=True))
            eased = np.where(poor[:, None], damped.damping, damped.damping / 3)
            damping = np.where(blamed, np.maximum(6 * damped.damping, 0.3), eased)
            # Uphill all the way with no overshoot is no corner: the derivatives are wrong.
            consistent = ~poor | overshot.any(axis=1)
            return _damped(items, choose(gained > 0, there, here), damping, consistent)

        n, size = start.local.shape
        first = _damped(np.arange(n), start, np.zeros((n, size)), np.ones(n, dtype=bool))
        end, converged, _ = gauss_newton(first, advance, _ITEM_STEPS)
        # The damping is one more measurement of each local parameter, with no residual.
        held = np.sqrt(end.hold)[..., None] * np.eye(size)
        rows = eliminate(
            np.concatenate([end.point.by_local, held], axis=1),
            np.concatenate([end.point.by_shared, np.zeros((n, size, len(shared)))], axis=1),
            np.concatenate([end.point.residual, np.zeros((n, size))], axis=1),
        )
        return end.point, rows, bool(np.all(converged & end.consistent))

    def _call(self, shared: Array, local: Array, items: Array | slice) -> list[Array]:
        """The model's results for some items. One without ``select`` must compute them all."""
        model = self.model
        if hasattr(model, "select"):
            model = model.select(items)
            local = local[items]
            items = _ALL
        shape = len(local), self.measured.shape[1]
        shapes = [shape, (*shape, len(shared)), (*shape, local.shape[1])]
        result = model(shared.copy(), local.copy())
        if not isinstance(result, tuple | list) or len(result) != 3:
            raise ValueError(
                f"model: expected it to return (expected, by_shared, by_local), got {result!r:.80}"
            )
        parts = [checks.numbers("model", part) for part in result]
        for part, wanted in zip(parts, shapes, strict=True):
            if part.shape[-1:] != wanted[-1:] or not broadcasts(part, wanted):
                got = [part.shape for part in parts]
                raise ValueError(f"model: expected results of shapes {shapes}, got {got}")
        return [np.broadcast_to(*pair)[items] for pair in zip(parts, shapes, strict=True)]


def choose(better: Array, there: Point, here: Point) -> Point:
    """Each item from one point or the other."""
    pairs = zip(there, here, strict=True)
    return Point(*(np.where(better.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs))


def _damped(items: Array, point: Point, damping: Array, consistent: Array) -> _Damped:
    """Marquardt's step: (W + damping × diag W)⁻¹ times the pull."""
    weight = point.by_local.mT @ point.by_local
    pull = point.downhill
    hold = damping * diagonal(weight)
    cov, _ = invert(weight + hold[..., None] * np.eye(hold.shape[1]))
    step = apply(cov, pull)
    # An item that fits very badly cannot resolve so small a change of its chi-square.
    distance = np.sqrt(np.abs(dot(step, pull)) / np.maximum(1.0, 1e-4 * point.chi2))
    return _Damped(items, point, damping, consistent, hold, step, distance)


def checked(
    model: Model, measured: ArrayLike, sigma: ArrayLike, shared: ArrayLike, local: ArrayLike | Guess
) -> tuple[Problem, Array, Point]:
    """The checked arguments of `fit`: the problem, the shared parameters, and the first point."""
    if not callable(model):
        raise ValueError(f"model: expected a function of (shared, local), got {model!r:.80}")
    values = checks.numbers("measured", measured)
    errors = checks.numbers("sigma", sigma)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"measured: expected shape (items, rows), got {values.shape}")
    common = checks.finite("shared", shared).copy()
    if common.ndim != 1:
        raise ValueError(f"shared: expected shape (shared,), got {common.shape}")
    checks.at_most("shared", len(common), _MOST_SHARED, "shared parameters")
    _require_room(values, len(common), local=1)  # before a guess is asked for
    checks.require("measured", values, ~np.isinf(values), "finite values, or NaN for missing ones")
    if not broadcasts(errors, values.shape):
        raise ValueError(f"sigma: expected to broadcast to {values.shape}, got {errors.shape}")
    errors = checks.positive("sigma", np.where(np.isnan(values), 1.0, errors))
    if callable(local):
        local = local(values.copy(), common.copy())
    own = checks.numbers("local", local)
    if own.ndim != 2 or len(own) != len(values) or not own.size:
        raise ValueError(f"local: expected shape ({len(values)}, local), got {own.shape}")
    checks.at_most("local", own.shape[1], _MOST_LOCAL, "parameters of an item")
    _require_room(values, len(common), own.shape[1])
    seen = ~np.isnan(values)
    enough = seen.sum(axis=1, keepdims=True) >= own.shape[1]
    if not enough.any():
        raise ValueError(f"measured: expected an item with {own.shape[1]} values or more, got none")
    checks.require("local", own, np.isfinite(own) | ~enough, "finite values")
    problem = Problem(model, values, errors, seen & enough)
    start = problem.at(common, own)
    checks.require("model", start.chi2, np.isfinite(start.chi2), "finite results at the start")
    return problem, common, start


def _require_room(measured: Array, shared: int, local: int) -> None:
    items, rows = measured.shape
    most = checks.MOST_NUMBERS // (_WORK_SPACE * max(rows, local) * (shared + local))
    advice = "Fit the shared parameters on a part of them."
    checks.at_most("measured", items, most, "items of this size", advice)


def broadcasts(array: Array, shape: tuple[int, ...]) -> bool:
    """Whether ``array`` can be spread over ``shape``."""
    pairs = zip(array.shape[::-1], shape[::-1], strict=False)
    return array.ndim <= len(shape) and all(have in (1, want) for have, want in pairs)
