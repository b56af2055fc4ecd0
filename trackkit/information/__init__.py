"""Fisher information and the Cramér-Rao bound, for hits of unequal quality.

With the likelihood L, the score is U = ∂ log L/∂θ and the information is J = E[U Uᵀ]. If the range
of the hits does not move with θ, every unbiased estimator has cov ≥ J⁻¹; `trackkit.bounds` treats
ranges that move. After Landi and Landi, "The Cramer-Rao Inequality to Improve the Resolution of
the Least-Squares Method in Track Fitting" (2020).
"""

from .least_squares import covariance, efficiency
from .likelihood import Information, fisher
from .tracker import Spread, Tracker, two_quality

__all__ = ["Information", "Spread", "Tracker", "covariance", "efficiency", "fisher", "two_quality"]
