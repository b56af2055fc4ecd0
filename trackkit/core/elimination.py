"""Least squares for many items that each have their own parameters and also share a few.

Tracks share a vertex, pulses a shape, and tracks in a telescope its alignment. The normal matrix
is then an arrow, and eliminating each item's local parameters leaves a small system for the shared
ones, at a cost linear in the items. These are Billoir's equations (1) to (4), and Millepede's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .record import Record
from .stacks import Array, apply, dot, invert


@dataclass(frozen=True, eq=False, repr=False)
class Eliminated(Record):
    """What is left of each item once its local parameters follow the shared ones.

    Attributes
    ----------
    design, residual : (items, rows, shared), (items, rows)
        The part of the shared derivatives and of the residuals that no local step can absorb.
    local_step : (items, local)
        The best local step if the shared parameters stay: C⁻¹ U.
    coupling : (items, local, shared)
        How far a shared step takes it back: C⁻¹ Bᵀ.
    local_cov : (items, local, local)
        C⁻¹, the local covariance for fixed shared parameters.
    ok : (items,)
        False where the rows do not determine the local parameters.
    """

    design: Array
    residual: Array
    local_step: Array
    coupling: Array
    local_cov: Array
    ok: Array

    def normal_equations(self, weights: ArrayLike = 1.0) -> tuple[Array, Array]:
        """A - Σ B C⁻¹ Bᵀ and T - Σ B C⁻¹ U, with a weight for each item: -1 takes one out."""
        shared = self.design.shape[-1]
        design = np.broadcast_to(self.design, (*self.residual.shape, shared))
        weighted = design * np.asarray(weights)[..., None, None]
        rows = weighted.reshape(-1, shared)  # those of all items, one below the other
        return rows.T @ design.reshape(rows.shape), rows.T @ self.residual.ravel()

    def local(self, shared_step: Array) -> Array:
        """Each item's local step, once the shared one is known."""
        return self.local_step - apply(self.coupling, shared_step)

    def chi2(self, shared_step: Array) -> Array:
        """Each item's chi-square after both steps."""
        left = self.residual - apply(self.design, shared_step)
        return dot(left, left)


def eliminate(local: Array, shared: Array, residual: Array) -> Eliminated:
    """Eliminate the local steps from ``residual ≈ local @ local_step + shared @ shared_step``.

    Rows must be whitened: independent, with unit errors. Rows of zeros pad a short item. The shapes
    are ``(items, rows, local)``, ``(items, rows, shared)`` and ``(items, rows)``; derivatives that
    are the same for all items need no axis for them.
    """
    local_cov, ok = invert(local.mT @ local)
    fitter = local_cov @ local.mT
    coupling = fitter @ shared
    local_step = apply(fitter, residual)
    return Eliminated(
        design=shared - local @ coupling,
        residual=residual - apply(local, local_step),
        local_step=local_step,
        coupling=coupling,
        local_cov=local_cov,
        ok=np.broadcast_to(ok, residual.shape[:-1]),
    )
