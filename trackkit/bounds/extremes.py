"""The two ends of a distribution, estimated from the smallest and the largest of n hits.

By symmetry every matrix here is a sum of two parts: one for moving both ends together (the
centre), and one for moving them apart (the half width). Lengths are in half widths inside.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core import checks
from ..core.stacks import Array
from .result import Bound

_TOGETHER = np.ones((2, 2))
_APART = np.array([[1.0, -1.0], [-1.0, 1.0]])
_MOST_HITS = 10**9  # beyond it, the gaps between hits are lost to rounding
_FLAT = 1e20  # in half widths: a wider Gaussian has the same moments to the last digit

# The tanh-sinh rule on (0, 1), which does not mind the steep ends of a quantile function.
_T = np.arange(-38, 39) / 12
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_T)))
_WEIGHTS = np.pi / 12 * np.cosh(_T) * _NODES * _NODES[::-1]


@dataclass(frozen=True, eq=False, repr=False)
class EndsBound(Bound):
    """A `Bound` with the ``bias`` of the two estimates, ``(2,)``. ``cov`` includes its square."""

    bias: Array


def two_ends(n: int, width: float, sigma: float = np.inf) -> EndsBound:
    """The bound for (low end, high end), from ``n`` hits that lie between them.

    The estimates are (n min - max) / (n - 1) and (n max - min) / (n - 1).

    Parameters
    ----------
    n
        The number of hits, from 2 to a billion.
    width
        The distance between the ends.
    sigma
        The hits are Gaussian about the middle with this width, and cut at the two ends. By default
        they are uniform: then the estimates are unbiased, and the information is singular.

    Returns
    -------
    Bound
        With arrays of shape ``(2, 2)``, and the estimates' ``bias``, ``(2,)``. ``cov`` is the mean
        squared error. ``bound``, E[U εᵀ]ᵀ J⁻¹ E[U εᵀ] with the score of all the hits, bounds that.

    Examples
    --------
    >>> flat = tk.bounds.two_ends(10, width=1.0)
    >>> print(flat.information, np.sqrt(flat.cov[0, 0]).round(4))
    singular 0.0917
    >>> print(tk.bounds.two_ends(10, width=1.0, sigma=1e6).bound[0, 0].round(6))
    0.001722
    """
    from scipy.special import erf, erfinv, gammainc  # here, so that the rest needs no SciPy

    n = checks.count("n", n, least=2)
    checks.at_most("n", n, _MOST_HITS, "hits")
    for name, value in (("width", width), ("sigma", sigma)):
        array = checks.numbers(name, value)
        if array.ndim or not array > 0:
            raise ValueError(f"{name}: expected one positive number, got {value!r:.80}")
    half = float(checks.finite("width", width)) / 2
    spread = min(sigma / half, _FLAT)
    cut = 1 / (spread * 2**0.5)
    peak = cut / (np.pi**0.5 * erf(cut))  # the density in the middle
    edge = peak * np.exp(-cut * cut)  # and at either end
    variance = spread**2 * gammainc(1.5, cut * cut) / gammainc(0.5, cut * cut)

    def quantile(share: Array) -> Array:
        return erfinv(((2 * share - 1) * erf(cut)).clip(-1 + 2e-16, 1 - 2e-16)) / cut

    def mean(values: Array) -> float:
        return float(_WEIGHTS @ values @ _WEIGHTS)

    # Two independent uniform numbers give the share below the largest hit, and the share between.
    below = _NODES[:, None] ** (1 / n)
    between = below * _NODES ** (1 / (n - 1))
    low = quantile(below - between)
    high = quantile(below)
    drop = np.expm1(-((cut * low) ** 2)) - np.expm1(-((cut * high) ** 2))
    total = low + high + (n - 2) * spread**2 * peak * drop / between  # the hits' expected sum
    stretch = (n + 1) / (n - 1)
    centre = (low + high) / 2  # the estimation error of the centre
    excess = stretch * (high - low) / 2 - 1  # and that of the half width

    # With one hit on the upper edge, the smallest is that of the other n - 1.
    least = -_WEIGHTS @ quantile(_NODES ** (1 / (n - 1)))
    leibniz = n * edge * ((1 + least) / 2 * _TOGETHER + (stretch * (1 - least) / 2 - 1) * _APART)
    # The two parts of J.
    together = n * variance * (half / sigma) ** 4 / 4
    apart = (n * edge) ** 2
    regular = min(together, apart) > np.finfo(float).tiny
    naive = bound = np.full((2, 2), np.nan)
    if regular:
        naive = _TOGETHER / (4 * together) + _APART / (4 * apart)
        bound = mean(centre * total) ** 2 / (n * variance) * _TOGETHER + mean(excess) ** 2 * _APART
    return EndsBound(
        information="regular" if regular else "singular",
        fisher=(together * _TOGETHER + apart * _APART) / half**2,
        leibniz=leibniz,
        naive=naive * half**2,
        bound=bound * half**2,
        cov=(mean(centre**2) * _TOGETHER + mean(excess**2) * _APART) * half**2,
        bias=np.array([-half, half]) * (mean(excess) if sigma < np.inf else 0),
    )
