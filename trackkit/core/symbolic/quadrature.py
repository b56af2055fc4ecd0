"""Integrals that may be infinite, of functions whose scale nobody has told us.

Each stretch between two landmarks is integrated from both ends towards its middle, in the
logarithm of the distance from the end, so a peak there is found however narrow it is. The last
sliver before an end is continued as a power law, whose power tells whether the integral exists.
SciPy's and mpmath's own routines give a finite number for a logarithmic divergence.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import mpmath
import numpy as np
from numpy.polynomial import legendre

from .. import checks
from ..stacks import Array
from .formulae import Function

MOST_DRAWS = checks.MOST_NUMBERS // 5  # `draw` holds five arrays of that size

_NODES, _WEIGHTS = legendre.leggauss(10)
_TOLERANCE = 1e-8  # of the integral of the absolute value
_MOST_CELLS = 1500
_NEAR_END = 1e-11  # any nearer, and the rounding of a user's floats would show
_NEAR_ZERO = 1e-40  # zero is not rounded; its inverse stands for infinity
_LEAST_POWER = 1e-3  # a smaller power of the distance counts as none


class _Ray(NamedTuple):
    """The points ``anchor + sign * exp(u)``."""

    anchor: Any
    sign: int

    def at(self, u: float) -> Any:
        return self.anchor + self.sign * mpmath.exp(u)

    def integrand(self, function: Function, u: float) -> Any:
        distance = mpmath.exp(u)
        return np.array(function(self.anchor + self.sign * distance)) * distance


class _Cell(NamedTuple):
    """A range of u, the integrands at its nodes, their integrals, and the error of those."""

    ray: _Ray
    start: float
    stop: float
    values: Any
    integral: Any
    error: Any = 0


def _rays(points: Sequence[Any]) -> list[tuple[_Ray, float, float, bool]]:
    """Each ray, its least and its greatest u, and whether it goes on to infinity."""
    rays = []
    for low, high in pairwise(points):
        half = (high - low) / 2
        for anchor, sign in ((low, 1), (high, -1)):
            if mpmath.isfinite(anchor):
                endless = mpmath.isinf(half)
                near = mpmath.log(_nearest(anchor, half))
                far = mpmath.log(1 / _NEAR_ZERO if endless else half)
                rays.append((_Ray(anchor, sign), float(near), float(far), endless))
    return rays


def _nearest(anchor: Any, half: Any) -> Any:
    """How close to an end the function is evaluated, in a stretch of this half length."""
    if mpmath.isinf(half):
        return mpmath.mpf(_NEAR_ZERO)
    return _NEAR_END * min(abs(anchor), half) if anchor else _NEAR_ZERO * half


def _cell(function: Function, ray: _Ray, start: float, stop: float) -> _Cell:
    half = (stop - start) / 2
    values = np.array([ray.integrand(function, start + half * (1 + x)) for x in _NODES.tolist()])
    return _Cell(ray, start, stop, values, (half * _WEIGHTS).astype(object) @ values)


def _halves(function: Function, cell: _Cell) -> list[_Cell]:
    middle = (cell.start + cell.stop) / 2
    pair = [_cell(function, cell.ray, *ends) for ends in pairwise([cell.start, middle, cell.stop])]
    error = abs(pair[0].integral + pair[1].integral - cell.integral) / 2
    return [half._replace(error=error) for half in pair]


def _power(last: Any, before: Any) -> Any:
    """How fast a function falls towards an end, from two values one unit of u apart."""
    return mpmath.log(abs(before / last)) if last and before else mpmath.inf


def _tail(function: Function, ray: _Ray, u: float, inwards: int) -> Any:
    """The integrals beyond u."""
    last = ray.integrand(function, u)
    before = ray.integrand(function, u + inwards)
    pairs = zip(last, map(_power, last, before), strict=True)
    return np.array([x / power if power > _LEAST_POWER else mpmath.inf for x, power in pairs])


def _partition(
    name: str, function: Function, points: Sequence[Any]
) -> tuple[list[_Cell], list[Any]]:
    """Cells fine enough for every finite integral, and each tail as (position, integrals)."""
    cells = []
    tails = []
    for ray, near, far, endless in _rays(points):
        steps = [far - step for step in (0, 1, 3, 7, 15, 40) if far - step > near]
        edges = np.linspace(near, far, 25).tolist() if endless else [near, *steps[::-1]]
        for start, stop in pairwise(edges):
            cells += _halves(function, _cell(function, ray, start, stop))
        tails.append((ray.at(near), _tail(function, ray, near, 1)))
        if endless:
            tails.append((ray.at(far), _tail(function, ray, far, -1)))
    beyond = sum(abs(tail) for _, tail in tails)  # if infinite, any error is small beside it
    while len(cells) < _MOST_CELLS:
        size: Any = beyond + sum(abs(cell.integral) for cell in cells)
        scale = np.array([1 / x if x else 0 for x in size])
        errors = np.array([cell.error * scale for cell in cells], dtype=float)
        if errors.sum(axis=0).max() < _TOLERANCE:
            return cells, tails
        rough = errors.max(axis=1) >= errors.max() / 10
        cells = _refined(function, cells, rough)
        if min(cell.stop - cell.start for cell in cells) < 1e-13:
            break
    raise ValueError(
        f"{name}: expected a formula that is smooth between a few steps or corners, "
        "got one whose integrals do not settle"
    )


def _refined(function: Function, cells: list[_Cell], rough: Array) -> list[_Cell]:
    """The cells, with each rough one cut in two."""
    refined = []
    for cell, is_rough in zip(cells, rough, strict=True):
        refined += _halves(function, cell) if is_rough else [cell]
    return refined


def integrate(name: str, function: Function, points: Sequence[Any]) -> Any:
    """The integrals of the values of ``function`` across ``points``; infinite where divergent."""
    cells, tails = _partition(name, function, points)
    return sum(cell.integral for cell in cells) + sum(tail for _, tail in tails)


def limit(function: Function, end: Any, other: Any) -> Any:
    """The limit of the first value of ``function`` at ``end``, on the way from ``other``."""
    if mpmath.isinf(end):
        return mpmath.mpf(0)
    step = mpmath.sign(other - end) * _nearest(end, abs(other - end) / 2)
    last = function(end + step)[0]
    before = function(end + step * mpmath.e)[0]
    power = _power(last, before)
    if abs(power) < _LEAST_POWER:
        return last
    return mpmath.mpf(0) if power > 0 else last * mpmath.inf


def drop(function: Function, x: Any) -> Any:
    """The step down of the first value of ``function`` at a positive landmark, or zero."""
    gaps = x * _NEAR_ZERO, x * _NEAR_ZERO * mpmath.e
    narrow, wide = (function(x - gap)[0] - function(x + gap)[0] for gap in gaps)
    return narrow if _power(narrow, wide) < _LEAST_POWER else mpmath.mpf(0)


def require_mass(name: str, mass: Any) -> None:
    """Raise unless a density with this integral can be normalised."""
    if not 0 < mass < mpmath.inf:
        raise ValueError(f"{name}: expected a positive, finite integral, got {float(mass):g}")


def require_normalised(name: str, mass: Any) -> None:
    """Raise unless this integral of a density is one, to six digits."""
    if not abs(mass - 1) < 1e-6:
        raise ValueError(f"{name}: expected an integral of 1, got {float(mass):.7g}")


def draw(
    name: str, density: Function, points: Sequence[Any], size: int, rng: np.random.Generator
) -> Array:
    """Random numbers from an unnormalised density: a slice of a cell, then a place in the slice."""
    cells, tails = _partition(name, density, points)
    mass = sum(cell.integral[0] for cell in cells) + sum(tail[0] for _, tail in tails)
    require_mass(name, mass)
    cuts = np.linspace(-1, 1, 257)
    slices = [[[float(x), float(x), float(tail[0] / mass)]] for x, tail in tails]
    for ray, start, stop, values, *_ in cells:
        half = (stop - start) / 2
        curve = legendre.legfit(_NODES, (values[:, 0] / mass).astype(float), len(_NODES) - 1)
        shares = half * np.diff(legendre.legval(cuts, legendre.legint(curve)))
        x = float(ray.anchor) + ray.sign * np.exp(start + half * (1 + cuts))
        slices.append(np.c_[x[:-1], x[1:], shares.clip(0)])
    first, last, share = np.concatenate(slices).T
    chosen = rng.choice(len(share), size, p=share / share.sum())
    return first[chosen] + rng.random(size) * (last - first)[chosen]
