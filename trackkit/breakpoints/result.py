"""What a scan gives, and the statistics that are read off it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.record import Record
from ..core.stacks import Array, nan_unless


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Record):
    """One fit of the whole track for each plane, with a break just after that plane's hit.

    A fit is NaN where the hits do not determine it, as always at the last plane.

    Attributes
    ----------
    chi2 : (..., planes)
        The chi-square of the whole track with that break.
    significance : (..., planes, len(free))
        (after - before) over its standard deviation.
    before, after : (..., planes, dim)
        The state at the plane, on the two sides of the break. They differ only in ``free``.
        ``after`` comes before the plane's ordinary scattering and energy loss.
    cov : (..., planes, dim + len(free), dim + len(free))
        The covariance of ``before``, followed by the ``free`` components of ``after``.
    mismatch : (..., planes)
        The chi-square between the forward and the backward filter, whatever is freed. It has
        ``dim`` degrees of freedom, or fewer near an end, where one filter has too few hits.
    unbroken_chi2, ndf, ok : (...,)
        Those of the fit with no break. A break takes ``len(free)`` degrees of freedom away.
    names, free
        The components of the state, and those that may jump.
    """

    chi2: Array
    significance: Array
    before: Array
    after: Array
    cov: Array
    mismatch: Array
    unbroken_chi2: Array
    ndf: Array
    ok: Array
    names: tuple[str, ...]
    free: tuple[str, ...]

    @property
    def drop(self) -> Array:
        """How far the break lowers the chi-square, ``(..., planes)``.

        On an unbroken track, at a plane chosen beforehand, it is a chi-square with ``len(free)``
        degrees of freedom. Its largest value along the track is not.
        """
        return np.maximum(np.asarray(self.unbroken_chi2)[..., None] - self.chi2, 0.0)

    @property
    def f_ratio(self) -> Array:
        """Chi-square per degree of freedom, with the break over without; ``(..., planes)``.

        Small values signal a break. This is Astier et al.'s F (eq. 41). Its two chi-squares are
        dependent, so it follows a scaled beta distribution and not Fisher's.
        """
        unbroken = np.asarray(self.unbroken_chi2)[..., None]
        ndf = np.asarray(self.ndf)[..., None]
        ndf_with_break = ndf - len(self.free)
        defined = (ndf_with_break > 0) & (unbroken > 0)
        return self.chi2 * ndf / nan_unless(defined, ndf_with_break * unbroken)

    @property
    def plane(self) -> Array:
        """The plane whose break fits best, ``(...,)``; -1 if no break is determined."""
        missing = np.isnan(self.chi2)
        best = np.where(missing, np.inf, self.chi2).argmin(axis=-1)
        return np.where(missing.all(axis=-1), -1, best)[()]

    def at_best(self, values: ArrayLike) -> Array:
        """Each track's ``values`` ``(..., planes, ...)`` at its `plane`; NaN if it has none."""
        array = checks.numbers("values", values)
        shape = self.chi2.shape
        if array.shape[: len(shape)] != shape:
            raise ValueError(f"values: expected a shape that begins {shape}, got {array.shape}")
        plane = self.plane
        picked = np.array(array[plane] if len(shape) == 1 else array[np.arange(shape[0]), plane])
        picked[plane < 0] = np.nan
        return picked[()]
