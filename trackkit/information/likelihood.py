"""Score, information and bound for a likelihood that is written in SymPy."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..core import checks
from ..core.record import Record
from ..core.stacks import invert
from ..core.symbolic import formulae
from ..core.symbolic.formulae import X
from . import counts, one_hit

_MOST_PARAMETERS = 20
_MOST_HITS = 100_000
_MOST_DENSITIES = 1000  # different ones; each needs integrals of its own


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
        independent hits: at most 100,000, of which 1,000 may differ.
    hit
        The symbol for the hit in every density, or ``(symbol, low, high)`` if it does not range
        over the whole line. The ends must not depend on the parameters. A symbol declared with
        ``integer=True`` is a count, which starts at 0 unless a range is given.
    parameters
        A symbol, or a list of at most 20.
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
    densities = _densities(given, m, density)
    # A symbol with no assumptions is complex, and the derivative of its Abs would be no use.
    symbols = sp.Tuple(*densities, *ends, *thetas).free_symbols
    real = {x: sp.Dummy(x.name, real=True) for x in symbols if x.is_real is None}
    ends = [end.xreplace(real) for end in ends]
    thetas = [theta.xreplace(real) for theta in thetas]
    densities = [f.xreplace(real) for f in densities]
    values = {x.xreplace(real): value for x, value in values.items()}

    method = "closed form"
    scores = {}
    J = sp.zeros(len(thetas))
    for f, repeats in Counter(densities).items():
        scores[f] = [formulae.score(f, theta) for theta in thetas]
        try:
            if m.is_integer:
                one = counts.exact(f, scores[f], thetas, ends, values)
            else:
                one = one_hit.exact(f, scores[f], ends, values)
            if one is None:
                method = "numerical"
                one = one_hit.numerical(f, thetas, ends, values, m.is_integer)
        except ValueError as problem:
            raise ValueError(f"{problem}{_advice(problem, f, m, hit)}") from None
        J += repeats * one
    if J.has(sp.oo, sp.zoo, sp.nan):
        raise ValueError(f"density: expected a finite information, got {J.tolist()}")

    score = sp.Matrix([scores[f] for f in densities]).T
    has_floats = sp.Tuple(*given, *(at or {}).values()).has(sp.Float)
    matrices = [score, J, _inverse(J.evalf() if has_floats and not J.free_symbols else J)]
    if has_floats:  # as exact fractions, the user's floats would fill the screen
        matrices = [matrix.evalf() for matrix in matrices]
    theirs = {X: m, **{ours: original for original, ours in real.items()}}
    return Information(method, *(sp.ImmutableMatrix(x).xreplace(theirs) for x in matrices))


def _densities(given: Any, m: Any, argument: Any) -> list[Any]:
    """Each hit's density, with `X` for the hit."""
    advice = "Information adds, so multiply one hit's J by the number of hits that are alike."
    checks.at_most("density", len(given), _MOST_HITS, "hits", advice)
    different = {f for f in given if isinstance(f, sp.Expr)}
    advice = "Derive J once, with a symbol for what differs, and add its values."
    checks.at_most("density", len(different), _MOST_DENSITIES, "different densities", advice)
    densities = [formulae.expression("density", f).xreplace({m: X}) for f in given]
    if not densities or not all(f.has(X) for f in densities):
        raise ValueError(f"density: expected formulae in the hit {m}, got {argument!r:.80}")
    return densities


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
    checks.at_most("parameters", len(thetas), _MOST_PARAMETERS, "parameters")
    ends = [formulae.expression("hit", end) for end in support[1:]]
    if any(end.has(*thetas) for end in ends):
        advice = (
            "such counts have no Fisher information"
            if support[0].is_integer
            else one_hit.MOVING_EDGE
        )
        raise ValueError(f"hit: expected ends free of the parameters, got {ends}; {advice}")
    return support[0], ends, thetas


def _advice(problem: ValueError, density: Any, m: Any, hit: Any) -> str:
    """What the user may have left out, when a density fails."""
    if m.is_integer or isinstance(problem, one_hit.MovingStep | formulae.BadRange):
        return ""
    lacks_closed_form = isinstance(problem, one_hit.MissingValues)
    if any(part.has(X) for part in density.atoms(sp.factorial, sp.binomial)):
        return f". For a count, declare {m} with integer=True"
    if density.has(sp.Piecewise, sp.Heaviside):
        without = f". A closed form needs the formula without cases, and hit=({m}, low, high)"
        return without if lacks_closed_form else ""
    advice = ""
    if hit == m:
        advice += f". If {m} does not range over the whole line, give hit=({m}, low, high)"
    if any(not power.base.has(X) and power.exp.has(X) for power in density.atoms(sp.Pow)):
        advice += f". If {m} is a count, declare it with integer=True"
    if lacks_closed_form and not all(x.is_positive for x in density.free_symbols - {X}):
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


def _inverse(J: Any) -> Any:
    if J.has(sp.Float) and not J.free_symbols:
        inverse, regular = invert(np.array(J, dtype=float))
        return sp.Matrix(inverse if regular else np.full(J.shape, np.nan))
    determinant = sp.factor(J.det(method="berkowitz"))
    if determinant == 0:
        return sp.Matrix(np.full(J.shape, np.nan))
    return J.adjugate().applyfunc(lambda entry: sp.factor(entry) / determinant)
