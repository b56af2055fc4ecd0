"""The Cramér-Rao-Leibniz bound, for likelihoods whose edges move with the parameter.

With the score U, the estimation error ε and the information J = E[U Uᵀ], Leibniz's rule gives
E[U εᵀ] = I - Λ, where Λ comes from the moving edges. Hence cov ≥ (I - Λ)ᵀ J⁻¹ (I - Λ).
Λ contains the estimator, so the bound is that estimator's own. After Lu, Bar-Shalom and Willett,
"Likelihood Functions with Parameter-Dependent Support".
"""

from .ball import linear, radial, sample_radial
from .derivation import DerivedBound, derive_radial, derive_scalar
from .extremes import two_ends
from .interval import sample_scalar, scalar
from .result import Bound

__all__ = [
    "Bound",
    "DerivedBound",
    "derive_radial",
    "derive_scalar",
    "linear",
    "radial",
    "sample_radial",
    "sample_scalar",
    "scalar",
    "two_ends",
]
