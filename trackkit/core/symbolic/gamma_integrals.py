"""Means over a density, where they reduce to gamma and beta functions.

`sympy.integrate` may think for minutes before it gives up on a sum of two Gaussians. These two
integrals cover the Gaussian, Laplace, Cauchy, Student, exponential and gamma families, and it takes
no time to see that a formula is not one of them.
"""

from __future__ import annotations

from typing import Any

import sympy as sp

from .formulae import X

_U = sp.Dummy("u", positive=True)  # the distance from the density's centre


def mean(quantity: Any, density: Any, low: Any, high: Any) -> Any:
    """The integral of quantity × density over `X`, or None if no closed form is found."""
    if density.has(sp.Piecewise, sp.Heaviside, sp.sign):
        return None
    if low.is_finite and high == sp.oo:
        rays = [low + _U]
    elif (low, high) == (-sp.oo, sp.oo):
        centre = _centre(density)
        rays = [centre + _U, centre - _U]
        step = density.subs(X, rays[0]) - density.subs(X, rays[1])
        if sp.simplify(step.subs(_U, 0)) != 0:  # such as x/|x|: quadrature judges steps
            return None
    else:
        return None
    parts = []
    for ray in rays:
        weight = density.subs(X, ray)
        if _half_line(weight) is None:
            return None
        top, bottom = sp.fraction(sp.together(quantity.subs(X, ray)))
        for term in filter(None, sp.Add.make_args(sp.expand(top))):
            parts.append(_half_line(term * weight / bottom))
            if parts[-1] is None:
                return None
    return sp.powsimp(sp.factor(sp.gammasimp(sp.expand_func(sp.Add(*parts)))))


def _centre(density: Any) -> Any:
    """The μ of a density that is written in x - μ; zero if there is no single one."""
    slopes = {part: part.diff(X) for part in density.atoms(sp.Add) if part.has(X)}
    roots = {sp.expand(X - part / slope) for part, slope in slopes.items() if not slope.has(X)}
    return roots.pop() if len(roots) == 1 else 0


def _half_line(term: Any) -> Any:
    """From 0 to infinity: u^(a-1) log(u)^k times exp(-b u^p), or times (1 + b u^p)^(-q)."""
    constant = sp.S.One
    power = sp.S.One  # a
    logs = 0  # k
    exponent = sp.S.Zero  # -b u^p
    sums: dict[Any, Any] = {}  # {b u^p: q}
    for factor in sp.Mul.make_args(sp.expand_power_base(term)):
        base, order = factor.as_base_exp()
        if not factor.has(_U):
            constant *= factor
        elif base == sp.E:
            exponent += order
        elif order.has(_U):
            return None
        elif base == _U:
            power += order
        elif base == sp.log(_U) and order.is_Integer and order > 0:
            logs += order
        else:
            first, rest = sp.expand(base).as_independent(_U, as_Add=True)
            if not (first.is_positive or first.is_negative and order.is_integer):
                return None
            shape = sp.factor(rest / first)
            constant *= first**order
            sums[shape] = sums.get(shape, 0) - order
    if len(sums) + (exponent != 0) != 1:
        return None
    inner, q = sums.popitem() if sums else (-exponent, None)
    b, p = sp.factor_terms(inner).as_coeff_exponent(_U)
    if b.has(_U) or not (b.is_positive and p.is_positive and power.is_positive):
        return None
    a = sp.Dummy("a", positive=True)
    integral = b ** (-a / p) * sp.gamma(a / p) / p
    if q is not None:
        if not sp.expand(q - power / p).is_positive:
            return None
        integral *= sp.gamma(q - a / p) / sp.gamma(q)
    # Each derivative by a brings down one factor log(u).
    return constant * integral.diff(a, logs).subs(a, power)
