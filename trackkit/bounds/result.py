"""What every calculation of a bound returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.record import Record
from ..core.stacks import Array

_UNCORRELATED = 1e-7  # a smaller correlation of score and ε is within the integrals' error


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Record):
    """An estimator's covariance and its bounds. All arrays are ``(parameters, parameters)``.

    Attributes
    ----------
    information
        "regular", when J is finite and the score tells something; "uninformative", when the score
        is uncorrelated with ε, so that Λ is one and the bound zero; "singular", when J has
        no inverse and both bounds are NaN; or "infinite", when both bounds are zero.
    fisher
        J = E[U Uᵀ]. The score U need not average to zero when an edge moves.
    leibniz
        The edges' term Λ. Row i is for moving parameter i, column j for the estimation error εⱼ.
    naive
        J⁻¹, which is a bound only if Λ is zero.
    bound
        The Cramér-Rao-Leibniz bound, in the parameters' units squared.
    cov
        The mean of ε εᵀ for the estimation error ε, which is the estimate minus the truth.

    Examples
    --------
    >>> disc = tk.bounds.radial(1, radius=2, dim=2)
    >>> print(disc.information, disc.cov.diagonal().round(6), disc.bound[0, 0])
    singular [1. 1.] nan
    """

    information: str
    fisher: Array
    leibniz: Array
    naive: Array
    bound: Array
    cov: Array


def obeys_leibniz_rule(fisher: Any, leibniz: Any, overlap: Any, cov: Any) -> bool:
    """Whether Leibniz's rule, E[U ε] + Λ = 1, holds to the accuracy of the integrals."""
    most = (fisher * cov) ** 0.5  # of E|U ε|: the size of what cancels within E[U ε]
    slack = 1e-6 * (1 + abs(leibniz)) + (1e-8 * most if most < np.inf else 0)
    return bool(abs(leibniz + overlap - 1) < slack)


def isotropic(fisher: Any, leibniz: Any, overlap: Any, cov: Any, dim: int) -> Bound:
    """Multiples of the unit matrix, from numbers of any range.

    ``overlap`` is E[U ε]. It equals 1 - Λ, and replaces it when Λ is almost one, to keep digits.
    """
    if fisher == 0:
        information = "singular"
        naive = bound = np.nan
    elif fisher == np.inf:
        information = "infinite"
        naive = bound = 0.0
    elif abs(1 - leibniz) < 1e-6 and overlap**2 < _UNCORRELATED**2 * fisher * cov < np.inf:
        information = "uninformative"
        leibniz = 1.0
        naive = 1 / fisher
        bound = 0.0
    else:
        if abs(1 - leibniz) >= 0.01:
            overlap = 1 - leibniz
        information = "regular"
        naive = 1 / fisher
        bound = overlap**2 / fisher
    values = (fisher, leibniz, naive, bound, cov)
    return Bound(information, *(np.diag(np.full(dim, float(value))) for value in values))
