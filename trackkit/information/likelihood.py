"""Score, information and bound for a likelihood that is written in SymPy."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..core.record import Record
from ..core.stacks import invert
from ..core.symbolic import formulae, quadrature, steps
from ..core.symbolic.formulae import DIGITS, X
from . import closed_forms, counts

_TOLERANCE = 1e-6  # relative, on the slope of the normalisation
_MOVING = "for an edge that moves, give the same density and hit to tk.bounds.scalar"


@dataclass(frozen=True, eq=False, repr=False)
class Information(Record):
    """What `fisher` returns. The matrices are SymPy's: exact, unless floats went in.

    Attributes
    ----------
    method
        "closed form", or "numerical" if none was found for some hit.
    score : (parameters, hits)
        Each hit's ∂ log L/∂θ, as a formula. The score of the whole sample is the sum over the hits.
    fisher, bound : (parameters, parameters)
        J and J⁻¹. The bound is NaN if the hits do not determine all the parameters.
    """

    method: str
    score: Any
    fisher: Any
    bound: Any


def fisher(
    density: Any, hit: Any, parameters: Any, at: dict[Any, Any] | None = None
) -> Information:
    """The Fisher information and the Cramér-Rao bound, in closed form where one is found.

    Parameters
    ----------
    density
        The normalised density of one hit, or the probability of a count; or a list of them for
        independent hits.
    hit
        The symbol for the hit in every density, or ``(symbol, low, high)`` if it does not range
        over the whole line. The ends must not depend on the parameters. A symbol declared with
        ``integer=True`` is a count, which starts at 0 unless a range is given.
    parameters
        A symbol, or a list of them.
    at
        ``{symbol: number}``, put into J and the bound. With no closed form, it must give every
        symbol but the hit, and the integrals or sums are done numerically.

    Returns
    -------
    Information
        SymPy matrices: ``score``, ``(parameters, hits)``; ``fisher`` and ``bound``,
        ``(parameters, parameters)``. ``method`` says whether a closed form was found.

    Examples
    --------
    >>> import sympy as sp
    >>> m, theta = sp.symbols("m theta", positive=True)
    >>> decay = sp.exp(-m / theta) / theta
    >>> tk.information.fisher([decay] * 10, (m, 0, sp.oo), theta).bound
    Matrix([[theta**2/10]])
    >>> k = sp.Symbol("k", integer=True)
    >>> poisson = theta**k * sp.exp(-theta) / sp.factorial(k)
    >>> tk.information.fisher(poisson, k, theta).fisher
    Matrix([[1/theta]])
    """
    m, ends, thetas = _variables(hit, parameters)
    values = _values(at, m)
    given = density if isinstance(density, list | tuple) else [density]
    densities = [formulae.expression("density", f).xreplace({m: X}) for f in given]
    if not densities or not all(f.has(X) for f in densities):
        raise ValueError(f"density: expected formulae in the hit {m}, got {density!r:.80}")
    # A symbol with no assumptions is complex, and the derivative of its Abs would be no use.
    symbols = sp.Tuple(*densities, *ends, *thetas).free_symbols
    real = {x: sp.Dummy(x.name, real=True) for x in symbols if x.is_real is None}
    back = {X: m, **{ours: theirs for theirs, ours in real.items()}}
    ends, thetas, densities = ([x.xreplace(real) for x in xs] for xs in (ends, thetas, densities))
    values = {x.xreplace(real): value for x, value in values.items()}

    method, scores, J = "closed form", {}, sp.zeros(len(thetas))
    for f, repeats in Counter(densities).items():
        scores[f] = [_score(f, theta) for theta in thetas]
        try:
            if m.is_integer:
                whole = counts.exact(f, scores[f], thetas, ends, values)
                entries = whole and [whole[pair] for pair in _pairs(range(len(thetas)))]
            else:
                entries = _exact(f, scores[f], ends, values)
            if entries is None:
                method, entries = "numerical", _numerical(f, thetas, ends, values, m.is_integer)
        except ValueError as problem:
            raise ValueError(f"{problem}{_advice(str(problem), f, m, hit)}") from None
        for (i, j), entry in zip(_pairs(range(len(thetas))), entries, strict=True):
            J[i, j] = J[j, i] = J[i, j] + repeats * entry
    if J.has(sp.oo, sp.zoo, sp.nan):
        raise ValueError(f"density: expected a finite information, got {J.tolist()}")
    score = sp.Matrix([scores[f] for f in densities]).T
    rounded = sp.Tuple(*given, *(at or {}).values()).has(sp.Float)
    matrices = [score, J, _inverse(J.evalf() if rounded and not J.free_symbols else J)]
    if rounded:  # as exact fractions, the user's floats would fill the screen
        matrices = [matrix.evalf() for matrix in matrices]
    return Information(method, *(sp.ImmutableMatrix(x).xreplace(back) for x in matrices))


def _variables(hit: Any, parameters: Any) -> tuple[Any, list[Any], list[Any]]:
    """The hit's symbol, the two ends of its range, and the parameters."""
    low = 0 if isinstance(hit, sp.Symbol) and hit.is_integer else -sp.oo
    support = hit if isinstance(hit, list | tuple) else (hit, low, sp.oo)
    if len(support) != 3 or not isinstance(support[0], sp.Symbol):
        raise ValueError(f"hit: expected a symbol or (symbol, low, high), got {hit!r:.80}")
    thetas = list(parameters) if isinstance(parameters, list | tuple) else [parameters]
    named = thetas and all(isinstance(theta, sp.Symbol) for theta in thetas)
    if not named or len({*thetas, support[0]}) != len(thetas) + 1:
        raise ValueError(
            f"parameters: expected distinct symbols other than the hit, got {parameters!r:.80}"
        )
    ends = [formulae.expression("hit", end) for end in support[1:]]
    if any(end.has(*thetas) for end in ends):
        advice = "such counts have no Fisher information" if support[0].is_integer else _MOVING
        raise ValueError(f"hit: expected ends free of the parameters, got {ends}; {advice}")
    return support[0], ends, thetas


def _advice(problem: str, density: Any, m: Any, hit: Any) -> str:
    """What the user may have left out, when a density fails."""
    if m.is_integer or _MOVING in problem or problem.startswith("hit"):
        return ""
    if any(part.has(X) for part in density.atoms(sp.factorial, sp.binomial)):
        return f". For a count, declare {m} with integer=True"
    if density.has(sp.Piecewise, sp.Heaviside):
        without = f". A closed form needs the formula without cases, and hit=({m}, low, high)"
        return without if problem.startswith("at") else ""
    advice = ""
    if hit == m:
        advice += f". If {m} does not range over the whole line, give hit=({m}, low, high)"
    if any(not power.base.has(X) and power.exp.has(X) for power in density.atoms(sp.Pow)):
        advice += f". If {m} is a count, declare it with integer=True"
    if problem.startswith("at") and not all(x.is_positive for x in density.free_symbols - {X}):
        advice += ". Widths declared with positive=True may give a closed form"
    return advice


def _values(at: Any, hit: Any) -> dict[Any, Any]:
    at = {} if at is None else at
    if not isinstance(at, dict) or not all(isinstance(x, sp.Symbol) and x != hit for x in at):
        raise ValueError(f"at: expected {{symbol: number}} without the hit, got {at!r:.80}")
    values = {x: formulae.expression("at", value, ()) for x, value in at.items()}
    for x, value in values.items():
        if not value.is_real or (x.is_positive and not value.is_positive):
            kind = "positive" if x.is_positive else "real"
            raise ValueError(f"at: expected a finite {kind} value for {x}, got {at[x]}")
    return values


def _pairs(items: Any) -> Any:
    return combinations_with_replacement(items, 2)


def _score(density: Any, theta: Any) -> Any:
    """∂ log L/∂θ factor by factor, so that the exponentials cancel."""
    return sp.Add(*(sp.powsimp(f.diff(theta) / f) for f in sp.Mul.make_args(density)))


def _exact(density: Any, score: list[Any], ends: list[Any], values: dict[Any, Any]) -> Any:
    """The upper triangle of one hit's J; None unless that and the normalisation are both found."""
    mass = closed_forms.mean(sp.S.One, density, *ends)
    if mass is None:
        return None
    if mass.is_number:
        quadrature.require_normalised("density", mass)
    elif sp.simplify(mass) != 1:
        if (mass.free_symbols | density.free_symbols - {X}) <= set(values):
            return None  # it may be one for these values, which the quadrature will tell
        raise ValueError(f"density: expected an integral of 1, got {mass}")
    entries = [closed_forms.mean(a * b, density, *ends) for a, b in _pairs(score)]
    return None if None in entries else [entry.subs(values) for entry in entries]


def _numerical(
    density: Any, thetas: list[Any], ends: list[Any], values: dict[Any, Any], count: bool
) -> Any:
    """The upper triangle of one hit's J, by quadrature or by a sum over counts."""
    missing = (sp.Tuple(density, *ends).free_symbols - {X}) - set(values)
    if missing:
        raise ValueError(
            f"at: expected values for {', '.join(sorted(x.name for x in missing))}, as no closed "
            "form was found and the means must be numerical, got none for them"
        )
    with mpmath.workdps(DIGITS):
        f = formulae.in_pieces(density)
        here = f.subs(values)
        terms = formulae.evaluator("density", here, *(f.diff(x).subs(values) for x in thetas))
        low, high = formulae.span("hit", ends, values)

        def integrands(m: Any) -> list[Any]:
            p, *slopes = terms(m)
            return [p, *slopes, *(a * b / p if p else p for a, b in _pairs(slopes))]

        if count:
            _, *rest = counts.total(integrands, low, high)
        else:
            points = formulae.landmarks(here, low, high)
            mass, *rest = quadrature.integrate("density", integrands, points)
            quadrature.require_normalised("density", mass)
            for theta in thetas:
                for _, _, x, _ in steps.moving(f, theta, values, terms, points):
                    raise ValueError(
                        f"density: expected no step that moves, got one at {float(x):g}; {_MOVING}"
                    )
        drifts, entries = rest[: len(thetas)], rest[len(thetas) :]
        for (i, j), entry in zip(_pairs(range(len(thetas))), entries, strict=True):
            if i == j and abs(drifts[i]) > _TOLERANCE * mpmath.sqrt(entry):
                raise ValueError(
                    f"density: expected an integral of 1 for every value of {thetas[i].name}, "
                    f"got an integral of slope {float(drifts[i]):g}"
                )
        return [sp.Float(float(entry)) for entry in entries]


def _inverse(J: Any) -> Any:
    if J.has(sp.Float) and not J.free_symbols:
        inverse, regular = invert(np.array(J, dtype=float))
        return sp.Matrix(inverse if regular else np.full(J.shape, np.nan))
    determinant = sp.factor(J.det(method="berkowitz"))
    if determinant == 0:
        return sp.Matrix(np.full(J.shape, np.nan))
    return J.adjugate().applyfunc(lambda entry: sp.factor(entry) / determinant)
