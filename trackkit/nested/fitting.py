"""A minimum inside a minimum: each item fits itself, and the shared parameters fit what is left.

The outer step is the vertex fit's elimination.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.elimination import eliminate
from ..core.fitting import Fitted
from ..core.gauss_newton import gauss_newton, halving
from ..core.stacks import Array, apply, diagonal, invert
from .items import Guess, Model, Point, Problem, checked, choose

_TOLERANCE = 0.01  # in standard errors; the inner fits go ten times as far


@dataclass(frozen=True, eq=False, repr=False)
class Nested(Fitted):
    """The result of a nested fit, in the model's own units.

    Attributes
    ----------
    shared, cov : (shared,), (shared, shared)
    local, local_cov : (items, local), (items, local, local)
        ``local_cov`` includes what the error of the shared parameters adds.
    ok : (items,)
        False, with NaN in ``local`` and ``local_cov``, where an item's measurements do not fix its
        parameters.
    item_chi2 : (items,)
        Each item's part of ``chi2``.
    chi2, ndf
        Measurements less parameters, local and shared.
    converged, iterations
        Whether the outer and all inner fits reached a minimum, and the number of outer steps.
    """

    shared: Array
    cov: Array
    local: Array
    local_cov: Array
    ok: Array
    item_chi2: Array
    chi2: float
    ndf: int
    converged: bool
    iterations: int

    @property
    def local_error(self) -> Array:
        """The standard deviations of the local parameters, ``(items, local)``."""
        return np.sqrt(diagonal(self.local_cov))


def fit(
    model: Model,
    measured: ArrayLike,
    sigma: ArrayLike,
    shared: ArrayLike,
    local: ArrayLike | Guess,
    *,
    iterations: int = 50,
) -> Nested:
    """Least squares for shared and local parameters, at a cost linear in the number of items.

    Parameters
    ----------
    model
        ``model(shared, local)`` returns the expected values ``(items, rows)``, their derivatives
        by the shared parameters ``(items, rows, shared)``, and those by each item's own
        ``(items, rows, local)``. Leading axes broadcast. It may return NaN for forbidden values.
        If it has a method ``select(items)``, which gives the model of the items that an index
        picks, it is called only for those whose fits are still moving.
    measured : (items, rows)
        With independent errors. NaN is a missing measurement. Their number, times that of the
        shared parameters (up to 1,000) and one item's own (up to 100), is at most 50 million.
    sigma
        Their standard deviations: anything that broadcasts to ``measured``.
    shared : (shared,)
        Where to begin. If it is empty, each item is fitted alone.
    local : (items, local), or a function
        Where to begin, or ``guess(measured, shared)``, which returns that. A function is asked
        again near the end, to rescue the items that a poor start has left in a false minimum.
    iterations
        The most outer steps to take. If they are not enough, ``converged`` is false.

    Returns
    -------
    Nested
        ``shared`` and ``error`` ``(shared,)`` with their ``cov``; ``local`` and ``local_error``
        ``(items, local)``; ``ok`` and ``item_chi2`` ``(items,)``; ``chi2``, ``ndf``, ``converged``.

    Examples
    --------
    Lines with one slope, each at its own height:

    >>> z = np.array([0.0, 1.0, 2.0])
    >>> lines = lambda slope, heights: (heights + slope * z, z[:, None], np.ones((3, 1)))
    >>> result = tk.nested.fit(lines, [[0, 1, 2], [5, 8, 11]], 0.1, shared=[0], local=[[0], [0]])
    >>> result.shared.round(6)
    array([2.])
    """
    problem, common, start = checked(model, measured, sigma, shared, local)

    def linear_fit(shared: Array, start: Point, guess: Guess | None) -> _Outer:
        items, rows, converged = problem.fit_items(shared, start)
        weight, pull = rows.normal_equations() if shared.size else (np.eye(0), np.zeros(0))
        cov, _ = invert(weight)
        step = cov @ pull
        promised = abs(float(step @ pull))
        excess = max(1.0, items.chi2.sum() / problem.seen.sum())
        distance = np.inf if guess else np.sqrt(promised / excess)  # a bad fit's errors are wider
        return _Outer(shared, items, rows.coupling, converged, guess, step, promised, distance)

    def move(here: _Outer, fraction: float) -> _Outer:
        step = fraction * here.step
        items = problem.at(here.shared + step, here.items.local - apply(here.coupling, step))
        if not np.isfinite(items.chi2).all():
            return here._replace(items=items)
        return linear_fit(here.shared + step, items, here.guess)

    def advance(here: _Outer) -> _Outer:
        if here.guess is None or here.promised >= 1:
            return halving(move, _pays)(here)
        again = checks.numbers("local", here.guess(problem.measured.copy(), here.shared.copy()))
        rival = problem.at(here.shared, again)
        rival = choose(np.isfinite(rival.chi2), rival, here.items)
        rival, _, _ = problem.fit_items(here.shared, rival)
        best = choose(rival.chi2 < here.items.chi2, rival, here.items)
        return linear_fit(here.shared, best, None)

    most = checks.count("iterations", iterations)
    first = linear_fit(common, start, local if callable(local) else None)
    end, converged, count = gauss_newton(first, advance, most, _TOLERANCE)
    if not converged and not np.isnan(end.distance):
        end = advance(end)  # the last step that `iterations` allows
    return _result(problem, end.shared, end.items, converged and end.items_converged, count)


class _Outer(NamedTuple):
    """Shared parameters, the inner fits there, and the step with the chi-square it promises.

    ``guess`` is the user's function until it has been asked again.
    """

    shared: Array
    items: Point
    coupling: Array
    items_converged: bool
    guess: Guess | None
    step: Array
    promised: float
    distance: float


def _pays(here: _Outer, there: _Outer, fraction: float) -> bool:
    return bool(here.items.chi2.sum() - there.items.chi2.sum() > fraction * here.promised / 4)


def _result(
    problem: Problem, shared: Array, end: Point, converged: bool, iterations: int
) -> Nested:
    rows = eliminate(end.by_local, end.by_shared, end.residual)
    weight = np.einsum("nri,nrj->ij", rows.design, rows.design)
    cov, regular = invert(weight)
    # What the items absorb entirely leaves rounding error, which `invert` would take for weight.
    if not regular or np.any(diagonal(weight) <= 1e-20 * np.sum(end.by_shared**2, axis=(0, 1))):
        raise ValueError(
            f"shared: expected parameters that the measurements fix, got a combination that is "
            f"free, or that the local parameters can imitate, at {shared}"
        )
    local_cov = rows.local_cov + rows.coupling @ cov @ rows.coupling.mT
    fitted = round(np.sum(rows.local_cov * (end.by_local.mT @ end.by_local)))  # the sum of ranks
    return Nested(
        shared=shared,
        cov=cov,
        local=np.where(rows.ok[:, None], end.local, np.nan),
        local_cov=np.where(rows.ok[:, None, None], local_cov, np.nan),
        ok=rows.ok,
        item_chi2=end.chi2,
        chi2=end.chi2.sum(),
        ndf=int(problem.seen.sum()) - fitted - len(cov),
        converged=converged,
        iterations=iterations,
    )
