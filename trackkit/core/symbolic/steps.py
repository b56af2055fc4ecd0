"""Steps of a density that follow a parameter. Each is a moving edge, wherever the range ends."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy as sp

from . import quadrature
from .formulae import Function, X

_TOLERANCE = 1e-6  # a smaller relative step counts as a corner
_NEAR = 1e-20  # of the distance to the next point


class Step(NamedTuple):
    """A step's speed ∂m/∂θ, and its place between the landmarks before and after it."""

    speed: Any
    before: Any
    place: Any
    after: Any


def moving(
    formula: Any, parameter: Any, values: dict[Any, Any], density: Function, points: list[Any]
) -> Iterator[Step]:
    """Each such step among ``points``.

    ``formula`` is in pieces, and ``density`` evaluates it for the ``values`` of its symbols.
    """
    cases = sp.ordered(formula.atoms(sp.core.relational.Relational))
    switches = [case.lhs - case.rhs for case in cases if case.has(parameter)]
    triples = [sp.Tuple(h, h.diff(parameter), h.diff(X)).subs(values) for h in switches]
    functions = [sp.lambdify(X, list(triple), "mpmath") for triple in triples]
    for before, x, after in zip(points, points[1:], points[2:], strict=False):
        near = _NEAR * min(x - before, after - x, abs(x) or 1)
        crossing = [f(x) for f in functions if f(x - near)[0] * f(x + near)[0] < 0]
        # Along h(m, θ) = 0, dm/dθ = -(∂h/∂θ)/(∂h/∂m).
        speeds = [-by_parameter / by_hit for _, by_parameter, by_hit in crossing if by_hit]
        if any(speeds):
            left, right = (quadrature.limit(density, x, side) for side in (before, after))
            if abs(left - right) > _TOLERANCE * min(left, right):
                yield Step(max(speeds, key=abs), before, x, after)
