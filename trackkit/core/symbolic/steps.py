"""Steps of a density that follow a parameter. Each is a moving edge, wherever the range ends."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy as sp

from . import quadrature
from .formulae import Function, X

_TOLERANCE = 1e-6  # a smaller relative step counts as a corner
_NEAR = 1e-20  # of the distance to the next point


def moving(
    formula: Any, parameter: Any, values: dict[Any, Any], density: Function, points: list[Any]
) -> Iterator[tuple[Any, Any, Any, Any]]:
    """For each such step among ``points``: its speed, the point before, its place, the one after.

    ``formula`` is in pieces, and ``density`` evaluates it for the ``values`` of its symbols.
    """
    cases = sp.ordered(formula.atoms(sp.core.relational.Relational))
    switches = [case.lhs - case.rhs for case in cases if case.has(parameter)]
    triples = [sp.Tuple(h, h.diff(parameter), h.diff(X)).subs(values) for h in switches]
    functions = [sp.lambdify(X, list(triple), "mpmath") for triple in triples]
    for before, x, after in zip(points, points[1:], points[2:], strict=False):
        near = _NEAR * min(x - before, after - x, abs(x) or 1)
        here = [f(x) for f in functions if f(x - near)[0] * f(x + near)[0] < 0]
        speeds = [-by_parameter / by_hit for _, by_parameter, by_hit in here if by_hit]
        if any(speeds):
            left, right = (quadrature.limit(density, x, side) for side in (before, after))
            if abs(left - right) > _TOLERANCE * min(left, right):
                yield max(speeds, key=abs), before, x, after
