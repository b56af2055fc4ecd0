"""Writing a formula as one would on a blackboard: short, and with its brackets positive."""

from __future__ import annotations

from typing import Any

import sympy as sp

_LARGEST_DENOMINATOR = 10**12


def tidy(formula: Any, trial: dict[Any, Any], overlap: Any = None) -> Any:
    """The shortest of a few equal forms. ``trial`` holds allowed values of the symbols.

    ``overlap`` is 1 - Λ, which is often a factor of the others, once or twice.
    """
    if formula.has(sp.nan, sp.oo, sp.zoo):
        return formula
    floats = {x: sp.Float(x) for x in formula.atoms(sp.Rational) if x.q > _LARGEST_DENOMINATOR}
    if floats:  # the user's floats, which as exact fractions would fill the screen
        return formula.xreplace(floats)
    forms = [_factored(formula, trial)]
    if overlap:
        forms += [_factored(formula / overlap**n, trial) * overlap**n for n in (1, 2)]
    # Factors are easier to read than sums, unless they are much longer.
    best = min(forms, key=sp.count_ops)
    return formula if 1.3 * sp.count_ops(formula) < sp.count_ops(best) else best


def _factored(formula: Any, trial: dict[Any, Any]) -> Any:
    # SymPy would multiply out the inside of an integral or a root, so each gets a symbol.
    roots = {x for x in formula.atoms(sp.Pow) if x.exp == sp.S.Half and x.base.is_Add}
    names = {part: sp.Dummy() for part in sp.ordered(formula.atoms(sp.Integral) | roots)}
    meanings = {name: part for part, name in names.items()}
    # It cannot factor with √2 and √π either. They cancel if the symbol is for √π erf(z)/z.
    for erf in sp.ordered(formula.atoms(sp.erf)):
        name = sp.Dummy()
        unit = erf.args[0] / sp.sqrt(sp.pi)
        names[erf] = name * unit
        meanings[name] = erf / unit
    factored = sp.factor(sp.together(formula.xreplace(names))).xreplace(meanings)
    factors = _numbers_joined(sp.Mul.make_args(factored))
    return sp.Mul(*(_positive(factor, trial) for factor in factors))


def _numbers_joined(factors: Any) -> list[Any]:
    """With (π - 2)(π + 2) multiplied out again."""
    numbers: dict[Any, Any] = {}
    others = []
    for factor in factors:
        base, exponent = factor.as_base_exp()
        if base.is_Add and not base.atoms(sp.Symbol, sp.Function):
            numbers[exponent] = numbers.get(exponent, 1) * base
        else:
            others.append(factor)
    return others + [sp.expand(base) ** exponent for exponent, base in numbers.items()]


def _positive(factor: Any, trial: dict[Any, Any]) -> Any:
    """-(1 - β) for (β - 1), if β is below one."""
    base, exponent = factor.as_base_exp()
    if not (base.is_Add and exponent.is_Integer) or base.has(sp.Integral):
        return factor
    if base.subs(trial).evalf().is_negative:
        return sp.Mul((-1) ** exponent, (-base) ** exponent, evaluate=False)
    return factor
