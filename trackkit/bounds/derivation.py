"""The bound as formulae in the density's own symbols.

A formula cannot be tested for its sign, its normalisation or its bias. So each call first looks for
trial values of the symbols that the numerical call accepts, and refuses what that refuses.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..core import checks
from ..core.deadline import OutOfTime, time_limit
from ..core.record import Record
from ..core.symbolic import formulae
from ..core.symbolic.formulae import X
from . import ball, interval, pieces
from .integrator import Integrator
from .result import Bound
from .tidying import tidy

_MOST_DIMENSIONS = 20
_TRIALS = 12
_TIDYING_SECONDS = 5.0


@dataclass(frozen=True, eq=False, repr=False)
class DerivedBound(Record):
    """A bound and its parts as SymPy expressions. For a ball, a matrix is given by its diagonal.

    Attributes
    ----------
    method
        "closed form", or "integral kept" if some formula still holds a ``sympy.Integral``.
    score
        U = ∂ log L/∂θ. For a ball, its component along the noise, -f′(r)/f(r).
    fisher, leibniz
        J = E[U²] and the edges' term Λ.
    bound
        (1 - Λ)²/J. It is NaN if J is zero, and zero if J is infinite.
    cov
        The estimator's variance.
    """

    method: str
    score: Any
    fisher: Any
    leibniz: Any
    bound: Any
    cov: Any

    def _repr_latex_(self) -> str:
        """In a notebook, the formulae are typeset one below the other."""
        names = ["U", "J", r"\Lambda", r"\text{CRLLB}", r"\text{variance}"]
        parts = [self.score, self.fisher, self.leibniz, self.bound, self.cov]
        if (1 - self.leibniz).is_Add:
            parts = [x.xreplace({1 - self.leibniz: sp.Symbol(r"(1 - \Lambda)")}) for x in parts]
        rows = [rf"{name} &= {sp.latex(x)}" for name, x in zip(names, parts, strict=True)]
        if self.method != "closed form":
            rows.append(r"& \text{No closed form was found for the integrals that remain.}")
        return r"$\displaystyle \begin{aligned}" + r" \\[1ex] ".join(rows) + r"\end{aligned}$"


def derive_radial(profile: Any, support: Any, dim: int) -> DerivedBound:
    """The formulae for θ from one hit m = θ + w in a ball, estimated by the hit itself.

    Parameters
    ----------
    profile
        A SymPy expression. The density of the noise w is proportional to it at ‖w‖ = r. It may
        hold other symbols; declare widths with ``positive=True``.
    support
        ``(r, radius)``: the symbol for ‖w‖, and its largest value, which may be infinite.
    dim
        The number of coordinates of θ, at most 20.

    Returns
    -------
    DerivedBound
        Each of ``fisher``, ``leibniz``, ``bound`` and ``cov`` multiplies the unit matrix. An
        integral is kept if no closed form is found in a few seconds, and ``method`` says so.

    Examples
    --------
    >>> import sympy as sp
    >>> r, a, alpha = sp.symbols("r a alpha", positive=True)
    >>> laplace = tk.bounds.derive_radial(sp.exp(-alpha * r), (r, a), dim=2)
    >>> laplace.fisher, laplace.method
    (alpha**2/2, 'closed form')
    >>> sp.limit(laplace.bound, alpha, 0)
    2*a**2/9
    """
    dim = checks.count("dim", dim)
    checks.at_most("dim", dim, _MOST_DIMENSIONS, "dimensions", "For more, call tk.bounds.radial.")
    pair = isinstance(support, tuple | list) and len(support) == 2
    if not (pair and isinstance(support[0], sp.Symbol)):
        raise ValueError(f"support: expected (symbol for r, radius), got {support!r:.80}")
    r = support[0]
    profile = formulae.expression("profile", profile)
    radius = formulae.expression("radius", support[1])
    if radius.has(r):
        raise ValueError(f"radius: expected a formula without {r}, got {radius}")
    ours = {**_real_symbols(profile, radius), r: X}
    f = profile.xreplace(ours)
    radius = radius.xreplace(ours)
    trial = _trial_values(
        sp.Tuple(f, radius).free_symbols - {X},
        lambda values: ball.radial(f.subs(values).xreplace({X: r}), radius.subs(values), dim),
    )

    integrate = Integrator(trial, r)
    mass = squared_score = squared_error = edges = sp.S.Zero
    scores = []
    for low, high, (part,) in pieces.split("profile", [f], sp.S.Zero, radius, trial):
        if part == 0:
            continue
        score = -formulae.score(part, X)
        shell = part * X ** (dim - 1)
        mass += integrate(sp.S.One, shell, low, high)
        squared_score += integrate(score**2, shell, low, high)
        squared_error += integrate(X**2, shell, low, high)
        edges += _at_edge(shell * X, high, "-") - _at_edge(shell * X, low, "+")
        scores.append((score, high))
    # Each coordinate takes one part in dim of a squared length.
    fisher, leibniz, cov = (x / (dim * mass) for x in (squared_score, edges, squared_error))
    return _result(_joined(scores), fisher, leibniz, cov, trial, ours)


def derive_scalar(density: Any, support: Any, estimator: Any, theta: Any) -> DerivedBound:
    """The formulae for an unbiased estimator of one parameter from one hit.

    Parameters
    ----------
    density
        The hit's normalised density, as a SymPy expression. It may hold other symbols than the
        hit and the parameter; declare widths with ``positive=True``.
    support
        ``(hit, low, high)``. The ends may depend on the parameter, and may be infinite. The hit's
        symbol alone stands for the whole line.
    estimator
        An expression without the parameter, whose mean is the parameter.
    theta
        The parameter's symbol.

    Returns
    -------
    DerivedBound
        An integral is kept if no closed form is found in a few seconds, and ``method`` says so.

    Examples
    --------
    >>> import sympy as sp
    >>> m, theta = sp.symbols("m theta", positive=True)
    >>> slit = tk.bounds.derive_scalar(1 / theta, (m, 0, theta), 2 * m, theta)
    >>> slit.fisher, slit.leibniz, slit.bound, slit.cov
    (theta**(-2), 1, 0, theta**2/3)
    """
    m, *ends = interval.read_support(support)
    if not isinstance(theta, sp.Symbol) or theta == m:
        raise ValueError(f"theta: expected a symbol other than the hit, got {theta!r:.80}")
    density = formulae.expression("density", density)
    estimator = formulae.expression("estimator", estimator)
    ends = [formulae.expression("support", end) for end in ends]
    if estimator.has(theta):
        raise ValueError(f"estimator: expected a formula without {theta}, got {estimator}")
    if any(end.has(m) for end in ends):
        raise ValueError(f"support: expected ends without {m}, got {ends}")

    def numerically(values: dict[Any, Any]) -> Bound:
        others = {x: values[ours[x]] for x in ours if x not in (m, theta)}
        here = [x.subs(others) for x in (density, *ends, estimator)]
        return interval.scalar(here[0], (m, *here[1:3]), here[3], {theta: values[ours[theta]]})

    ours = {**_real_symbols(density, estimator, theta, *ends), m: X}
    trial = _trial_values(set(ours.values()) - {X}, numerically)
    f, error, low, high = (x.xreplace(ours) for x in (density, estimator - theta, *ends))
    parts = _leibniz_rule(f, error, low, high, ours[theta], trial, m)
    return _result(*parts, trial, ours)


def _leibniz_rule(
    f: Any, error: Any, low: Any, high: Any, theta: Any, trial: dict[Any, Any], hit: Any
) -> tuple[Any, Any, Any, Any]:
    """The score, J, Λ and the variance. Both ends of each smooth piece are edges."""
    # If θ only shifts the density, the integrals are simplest in the noise w = m - θ.
    only_shifts = not f.subs(X, X + theta).has(theta)
    centre = theta if only_shifts else sp.S.Zero
    integrate = Integrator(trial, sp.Dummy("w", real=True) if only_shifts else hit)
    fisher = leibniz = cov = sp.S.Zero
    scores = []
    for start, stop, (part, epsilon) in pieces.split("density", [f, error], low, high, trial):
        if part == 0:
            continue
        score = formulae.score(part, theta)
        U, L, e = (x.subs(X, X + centre) for x in (score, part, epsilon))
        fisher += integrate(U**2, L, start - centre, stop - centre)
        cov += integrate(e**2, L, start - centre, stop - centre)
        for edge, outwards, side in ((start, -1, "+"), (stop, 1, "-")):
            if edge.has(theta):
                leibniz += outwards * edge.diff(theta) * _at_edge(epsilon * part, edge, side)
        scores.append((score, stop))
    return _joined(scores), fisher, leibniz, cov


def _real_symbols(*parts: Any) -> dict[Any, Any]:
    """A real stand-in for each symbol. One with no assumptions is complex to SymPy."""
    symbols = sp.ordered(sp.Tuple(*parts).free_symbols)
    return {x: x if x.is_real else sp.Dummy(x.name, real=True) for x in symbols}


def _trial_values(
    symbols: set[Any], numerically: Callable[[dict[Any, Any]], Bound]
) -> dict[Any, Any]:
    """Values of the symbols that the numerical call accepts."""
    rng = np.random.default_rng(0)
    refusals = []
    for attempt in range(_TRIALS if symbols else 1):
        values = {x: _draw(x, rng, wide=attempt > 2) for x in sorted(symbols, key=str)}
        try:
            numerically(values)
        except ValueError as refusal:
            shown = ", ".join(f"{x.name} = {float(value):g}" for x, value in values.items())
            refusals.append(f"{refusal} (for {shown})" if values else str(refusal))
        else:
            return values
    raise ValueError(refusals[0])


def _draw(symbol: Any, rng: np.random.Generator, wide: bool) -> Any:
    """A value of no special kind: between 0.3 and 0.9 at first, as for a share, and later to 6."""
    if symbol.is_integer:
        size = sp.Integer(rng.integers(3, 8))
    elif wide:
        size = sp.Rational(round(97 * np.exp(rng.uniform(-2.5, 1.8))), 97)
    else:
        size = sp.Rational(rng.integers(30, 87), 97)
    return -size if symbol.is_nonpositive else size


def _at_edge(formula: Any, edge: Any, side: str) -> Any:
    """The limit of ``formula`` at an edge, from the inside. Nothing flows through infinity."""
    if edge.is_infinite:
        return sp.S.Zero
    value = formula.subs(X, edge)
    return sp.limit(formula, X, edge, side) if value.has(sp.nan, sp.zoo) else value


def _joined(scores: list[tuple[Any, Any]]) -> Any:
    """One formula from each piece's score and upper end."""
    shortest = [min(score, sp.factor(score), key=sp.count_ops) for score, _ in scores]
    conditions = [sp.Lt(X, end) for _, end in scores[:-1]]
    return sp.Piecewise(*zip(shortest, [*conditions, True], strict=True))


def _result(
    score: Any,
    fisher: Any,
    leibniz: Any,
    cov: Any,
    trial: dict[Any, Any],
    ours: dict[Any, Any],
) -> DerivedBound:
    """The bound from its parts, tidied, and in the user's symbols."""
    bound = (1 - leibniz) ** 2 / fisher if fisher != 0 else sp.nan
    with suppress(OutOfTime), time_limit(_TIDYING_SECONDS):
        leibniz = tidy(leibniz, trial)
        overlap = min(1 - leibniz, tidy(1 - leibniz, trial), key=sp.count_ops)
        fisher = tidy(fisher, trial, overlap)
        cov = tidy(cov, trial, overlap)
        bound = tidy(overlap**2 / fisher, trial, overlap) if fisher != 0 else sp.nan
    theirs = {symbol: original for original, symbol in ours.items()}
    parts = [x.xreplace(theirs) for x in (score, fisher, leibniz, bound, cov)]
    return DerivedBound(
        "integral kept" if sp.Tuple(*parts).has(sp.Integral) else "closed form", *parts
    )
