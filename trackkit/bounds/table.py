"""A short table of integrals between finite limits, enough for Lu's three families of noise.

`sympy.integrate` needs seconds for these, and for the raised cosine's information it gives no
usable answer. The table answers at once, and in the same form however slow the machine is.
"""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy.simplify.fu import TR8

from ..core.symbolic.formulae import X


def integral(integrand: Any, low: Any, high: Any) -> Any:
    """The integral over `X`, or None if the table lacks one of its terms."""
    integrand = _with_sines_cancelled(sp.powsimp(integrand))
    found = _raised_cosine(integrand, low, high)
    if found is not None:
        return found
    total = sp.S.Zero
    # TR8 turns products of sines and cosines into sums.
    for term in sp.Add.make_args(sp.expand(TR8(sp.expand(integrand)))):
        constant, rest = term.as_independent(X, as_Add=False)
        power, rest = _split_power(rest)
        primitive = _antiderivative(power, sp.powsimp(rest))
        if primitive is None:
            return None
        total += constant * (primitive.subs(X, high) - primitive.subs(X, low))
    return None if total.has(sp.nan, sp.zoo, sp.oo) else total


def _with_sines_cancelled(integrand: Any) -> Any:
    """sin²/(1 + cos) is 1 - cos, which the table holds."""
    squares = {sine**2: 1 - sp.cos(sine.args[0]) ** 2 for sine in integrand.atoms(sp.sin)}
    if not squares or not sp.denom(integrand).has(X):
        return integrand
    cancelled = sp.cancel(integrand.subs(squares))
    return integrand if sp.denom(cancelled).has(X) else cancelled


def _raised_cosine(integrand: Any, low: Any, high: Any) -> Any:
    """Over half a period, sin²/(p + q cos) has the mean (1 - √(1 - β²))/(p β²), for β = q/p."""
    cosines = [cosine for cosine in integrand.atoms(sp.cos) if cosine.has(X)]
    if len(cosines) != 1:
        return None
    phase = cosines[0].args[0]
    half_periods = [sp.cancel(phase.subs(X, end) / sp.pi) for end in (low, high)]
    if phase.diff(X).has(X) or not all(count.is_integer for count in half_periods):
        return None
    cosine = sp.Dummy("cosine")
    below = sp.cancel((sp.sin(phase) ** 2 / integrand).subs(cosines[0], cosine))
    p = below.subs(cosine, 0)
    q = below.diff(cosine)
    if below.has(X) or q.has(cosine) or p == 0 or q == 0:
        return None
    beta = sp.cancel(q / p)
    return (high - low) * (1 - sp.sqrt(1 - beta**2)) / (p * beta**2)


def _split_power(term: Any) -> tuple[Any, Any]:
    """The n and the g of a term xⁿ g(x)."""
    power = sp.S.Zero
    rest = sp.S.One
    for factor in sp.Mul.make_args(term):
        base, exponent = factor.as_base_exp()
        if base == X and not exponent.has(X):
            power += exponent
        else:
            rest *= factor
    return power, rest


def _antiderivative(power: Any, g: Any) -> Any:
    """Of xⁿ g(x), where g is 1, a Gaussian, or exp, sin or cos of a straight line."""
    if g == 1:
        return X ** (power + 1) / (power + 1) if (power + 1).is_nonzero else None
    if not (power.is_Integer and power >= 0 and isinstance(g, sp.exp | sp.sin | sp.cos)):
        return None
    argument = g.args[0]
    if not argument.diff(X).has(X):
        return _by_parts(int(power), g, argument.diff(X))
    rate = sp.cancel(-argument / X**2)
    if isinstance(g, sp.exp) and not rate.has(X) and not rate.is_negative:
        return _gaussian(int(power), rate)
    return None


def _by_parts(power: int, g: Any, slope: Any) -> Any:
    """∫ xⁿ g = xⁿ G - n ∫ xⁿ⁻¹ G, where G is the antiderivative of g."""
    G = g / slope if isinstance(g, sp.exp) else -g.diff(X) / slope**2
    if power == 0:
        return G
    constant, inner = G.as_independent(X, as_Add=False)
    return X**power * G - power * constant * _by_parts(power - 1, inner, slope)


def _gaussian(power: int, rate: Any) -> Any:
    """∫ xⁿ exp(-b x²). Each integration by parts lowers n by two."""
    if power == 0:
        return sp.sqrt(sp.pi / rate) * sp.erf(sp.sqrt(rate) * X) / 2
    boundary = -(X ** (power - 1)) * sp.exp(-rate * X**2) / (2 * rate)
    if power == 1:
        return boundary
    return boundary + (power - 1) / (2 * rate) * _gaussian(power - 2, rate)
