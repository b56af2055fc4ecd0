"""The information of one hit: in closed form where one is found, and else numerically."""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import Any

import mpmath
import sympy as sp

from ..core.symbolic import formulae, gamma_integrals, quadrature, steps
from ..core.symbolic.formulae import DIGITS, X
from . import counts

_TOLERANCE = 1e-6  # relative, on the slope of the normalisation
MOVING_EDGE = "for an edge that moves, give the same density and hit to tk.bounds.scalar"


class MovingStep(ValueError):
    """The density has a step that follows a parameter, so 1/J is no bound."""


class MissingValues(ValueError):
    """A numerical mean needs the value of a symbol that has none."""


def exact(density: Any, score: list[Any], ends: list[Any], values: dict[Any, Any]) -> Any:
    """J in closed form; None unless that and the normalisation are both found."""
    mass = gamma_integrals.mean(sp.S.One, density, *ends)
    if mass is None:
        return None
    if mass.is_number:
        quadrature.require_normalised("density", mass)
    elif sp.simplify(mass) != 1:
        symbols = (mass.free_symbols | density.free_symbols) - {X}
        if symbols <= set(values):
            return None  # it may be one for these values, which the quadrature will tell
        raise ValueError(f"density: expected an integral of 1, got {mass}")
    entries = [gamma_integrals.mean(a * b, density, *ends) for a, b in _pairs(score)]
    if None in entries:
        return None
    return _symmetric([entry.subs(values) for entry in entries], len(score))


def numerical(
    density: Any, thetas: list[Any], ends: list[Any], values: dict[Any, Any], is_count: bool
) -> Any:
    """J by quadrature, or by a sum over counts."""
    missing = (sp.Tuple(density, *ends).free_symbols - {X}) - set(values)
    if missing:
        raise MissingValues(
            f"at: expected values for {', '.join(sorted(x.name for x in missing))}, as no closed "
            "form was found and the means must be numerical, got none for them"
        )
    with mpmath.workdps(DIGITS):
        f = formulae.in_pieces(density)
        here = f.subs(values)
        terms = formulae.evaluator("density", here, *(f.diff(x).subs(values) for x in thetas))
        low, high = formulae.span("hit", ends, values)

        def integrands(m: Any) -> list[Any]:
            """L, then U L for each parameter, then U U L for each pair."""
            p, *slopes = terms(m)
            return [p, *slopes, *(a * b / p if p else p for a, b in _pairs(slopes))]

        if is_count:
            _, *means = counts.total(integrands, low, high)
        else:
            points = formulae.landmarks(here, low, high)
            mass, *means = quadrature.integrate("density", integrands, points)
            quadrature.require_normalised("density", mass)
            for theta in thetas:
                for step in steps.moving(f, theta, values, terms, points):
                    raise MovingStep(
                        f"density: expected no step that moves, got one at {float(step.place):g}; "
                        f"{MOVING_EDGE}"
                    )
        mean_scores = means[: len(thetas)]
        entries = dict(zip(_pairs(thetas), means[len(thetas) :], strict=True))
        for theta, mean_score in zip(thetas, mean_scores, strict=True):
            # E[U] is the slope of the density's integral.
            if abs(mean_score) > _TOLERANCE * mpmath.sqrt(entries[theta, theta]):
                raise ValueError(
                    f"density: expected an integral of 1 for every value of {theta.name}, "
                    f"got an integral of slope {float(mean_score):g}"
                )
        return _symmetric([sp.Float(float(x)) for x in entries.values()], len(thetas))


def _pairs(items: Any) -> Any:
    """The pairs of a matrix's upper triangle, row by row."""
    return combinations_with_replacement(items, 2)


def _symmetric(upper_triangle: list[Any], size: int) -> Any:
    matrix = sp.zeros(size)
    for (i, j), entry in zip(_pairs(range(size)), upper_triangle, strict=True):
        matrix[i, j] = matrix[j, i] = entry
    return matrix
