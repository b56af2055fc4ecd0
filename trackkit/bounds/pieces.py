"""A formula with corners or steps, cut into smooth pieces whose ends are formulae too."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.relational import Relational

from ..core.symbolic import formulae
from ..core.symbolic.formulae import X


class Piece(NamedTuple):
    """A stretch of `X`, and the formulae that hold on it."""

    low: Any
    high: Any
    formulae: Any


def split(name: str, parts: Any, low: Any, high: Any, trial: dict[Any, Any]) -> list[Piece]:
    """The pieces of a tuple of formulae. ``trial`` holds allowed values of their other symbols."""
    parts = sp.Tuple(*map(formulae.in_pieces, parts))
    switches = {case.lhs - case.rhs for case in parts.atoms(Relational) if case.has(X)}
    roots = {root for switch in switches for root in _roots(name, switch)}
    inside = [root for root in roots if _lies_between(name, root, low, high)]
    points = [low, *sorted(inside, key=lambda root: float(root.subs(trial))), high]
    pieces = []
    for start, stop in pairwise(points):
        if len(points) > 3 and not _precedes(start, stop, high - low):
            raise _unknown_order(name, start, stop)
        values = {**trial, X: _point_between(start, stop).subs(trial)}
        cases = {case: case.subs(values) for case in parts.atoms(Relational) if case.has(X)}
        pieces.append(Piece(start, stop, parts.xreplace(cases)))
    return pieces


def _roots(name: str, switch: Any) -> list[Any]:
    """Where a condition changes."""
    if switch.is_polynomial(X) and sp.degree(switch, X) <= 2:
        return [root for root in sp.roots(switch, X) if root.is_real is not False]
    raise ValueError(
        f"{name}: expected cases that change at the roots of a line or a parabola, got a change "
        f"at {switch} = 0. The numerical calls, radial and scalar, take other cases."
    )


def _precedes(first: Any, second: Any, length: Any) -> bool:
    """Whether first ≤ second for all values of the symbols, given that ``length`` is positive."""
    gap = second - first
    return bool(gap.is_extended_nonnegative or (length.is_finite and _share(gap, length)))


def _share(gap: Any, length: Any) -> bool:
    """Whether ``gap`` is a share of ``length`` that is known not to be negative."""
    return bool(sp.cancel(gap / length).is_nonnegative)


def _lies_between(name: str, x: Any, low: Any, high: Any) -> bool:
    length = high - low
    if _precedes(x, low, length) or _precedes(high, x, length):
        return False
    for first, second in ((low, x), (x, high)):
        if not _precedes(first, second, length):
            raise _unknown_order(name, first, second)
    return True


def _unknown_order(name: str, first: Any, second: Any) -> ValueError:
    return ValueError(
        f"{name}: expected corners and ends in a known order, got {first} and {second}. Declare "
        "symbols with positive=True, and write the later point as the earlier plus such a symbol."
    )


def _point_between(low: Any, high: Any) -> Any:
    if low == -sp.oo:
        return sp.S.Zero if high == sp.oo else high - 1
    return low + 1 if high == sp.oo else (low + high) / 2
