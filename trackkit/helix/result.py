"""A fitted helix, and what is read off it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.fitting import Fit
from ..core.helix import perigee_of
from ..core.model import Model, like_hits
from ..core.stacks import Array, sandwich
from . import flight
from .data import Data
from .detectors import Detector
from .flight import ACROSS, ALONG, DIP, KAPPA, PHI, Round
from .linear import linearise, wrapped
from .propagation import Particle


class Status(StrEnum):
    """How the fit of a track ended. `HelixFit` says what each means."""

    OK = "ok"
    NOT_CONVERGED = "not converged"
    MOMENTUM_HARDLY_MEASURED = "momentum hardly measured"
    TOO_FEW_HITS = "too few hits"
    MISSED_A_SURFACE = "missed a surface"
    ILL_CONDITIONED = "ill-conditioned"


@dataclass(frozen=True, eq=False, repr=False)
class HelixFit(Fit):
    """A `Fit` in the detector's parameters, with its perigee and the linear problem that gave it.

    State and covariance are NaN on a surface that the track does not reach beyond its end hits.

    Attributes
    ----------
    status : (...,)
        "ok", for which alone ``ok`` is true. "momentum hardly measured" has results, but their
        errors may be far too small: they rest on the scattering at the fitted momentum, and one
        would double if the particle were five errors softer. "not converged" has the results of the
        last iteration, or NaN if it diverged. "too few hits", "missed a surface" and
        "ill-conditioned" (rounding left no positive covariance) have NaN.
    iterations : (...,)
        The number of linear fits.
    reference : (..., planes, dim)
        The states about which the last one was made.
    chi2_to_flip : (...,)
        With an ``energy``, how much the chi-square would rise for the opposite charge; else NaN.
        Where this is small the charge is a guess, however small the error of q/pT.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([35, 70, 120, 260], 2.0, 0.02, thickness=0.01)
    >>> fit = tk.helix.fit(barrel, tk.helix.simulate(barrel, [0, 0, 0, 0.5, 1], 3, seed=1).hits)
    >>> fit.status.tolist(), fit.perigee.shape, fit.perigee_cov.shape
    (['ok', 'ok', 'ok'], (3, 5), (3, 5, 5))
    """

    status: Array
    iterations: Array
    reference: Array
    _detector: Detector
    _particle: Particle
    _data: Data
    _reached: Array
    chi2_to_flip: Any = np.nan

    @property
    def model(self) -> Model:
        """The last linear model, of the state minus ``reference``. It is built on first use.

        Without a field it lacks q/pT. For a track that curls, its ``z`` counts the crossings.
        """
        return self._linear[0]

    @property
    def deviations(self) -> Array:
        """The hits of ``model``: measured minus reference, and NaN for a track with no result.

        A calorimeter adds a last coordinate, 1/p on the last surface.
        """
        return self._linear[1]

    @property
    def momentum(self) -> Array:
        """The momentum (GeV) on arrival at each surface, ``(..., planes)``."""
        return flight.momentum_of(self._detector._inner(self.state))

    @property
    def perigee(self) -> Array:
        """(d0, z0, phi, theta, q/p) as `trackkit.vertex.fit` takes them, ``(..., 5)``.

        The track is flown back from its first surface, through vacuum and the field of the first
        gap. A perigee's z axis is the field's. Between planes the field is along x, so there the
        perigee's axes are the detector's (y, z, x).
        """
        return self._perigee[0]

    @property
    def perigee_cov(self) -> Array:
        """The covariance of ``perigee``, ``(..., 5, 5)``. An assumed q/p has an error of 100 %."""
        return self._perigee[1]

    def pulls(self, truth: ArrayLike) -> Array:
        """Standardised residuals against the truth, with angles compared the short way round.

        Parameters
        ----------
        truth : (..., planes, dim)

        Returns
        -------
        (..., planes, dim)
            (state - truth)/error, and NaN for a component that was not fitted.
        """
        true = checks.numbers("truth", truth)
        detector = self._detector
        if true.shape != self.state.shape:
            raise ValueError(f"truth: expected shape {self.state.shape}, got {true.shape}")
        miss = detector._outer(wrapped(detector, detector._inner(self.state - true)))
        return miss / np.where(self.error > 0, self.error, np.nan)

    @cached_property
    def _linear(self) -> tuple[Model, Array]:
        shape = (*self._reached.shape, self._detector.dim)
        reference = self._detector._inner(self.reference).reshape(shape)
        model, hits, _, _ = linearise(
            self._detector, self._particle, self._data, reference, self._reached
        )
        hits[np.isnan(np.atleast_1d(self.chi2))] = np.nan
        hits.flags.writeable = False
        if self.state.ndim == 2:
            return model, like_hits(model, hits[0])
        if model.tracks is None:
            model = replace(model, shift=model.shift[None])
        return model, like_hits(model, hits)

    @cached_property
    def _perigee(self) -> tuple[Array, Array]:
        detector = self._detector
        k = self._reached.argmax(axis=1)  # the first surface that each track reaches
        first: Any = np.arange(len(k)), k
        if self.state.ndim == 2:
            first = k = k[0]
        # Its rows are the derivatives of the inner state by each of the user's parameters.
        inner = detector._inner(np.eye(detector.dim), np.asarray(k)[..., None])
        radius = self._data.radius
        position = (
            detector.position[k] if radius is None else radius.reshape(self.state.shape[:-1])[first]
        )
        perigee, A = to_perigee(detector, detector._inner(self.state[first], k), k, position)
        cov = sandwich(inner @ A.mT, self.cov[first])
        if self._data.momentum is not None:
            cov[..., 4, :] = cov[..., :, 4] = np.where(np.isnan(perigee), np.nan, 0.0)
            cov[..., 4, 4] = perigee[..., 4] ** 2
        cov = (cov + cov.mT) / 2
        perigee.flags.writeable = cov.flags.writeable = False
        return perigee, cov


def to_perigee(detector: Detector, state: Array, k: Any, position: Array) -> tuple[Array, Array]:
    """The perigees of states on the surfaces ``k``, and their derivatives ``(..., 5, dim)``."""
    along, across, phi, dip, kappa = (state[..., i] for i in (ALONG, ACROSS, PHI, DIP, KAPPA))
    x, y = detector._shape.point(position, across)
    sec = flight.secant(state)
    # A is the derivative of x, y, z, phi, theta and q/p by the state.
    A = np.zeros((*phi.shape, 6, detector.dim))
    if isinstance(detector._shape, Round):
        A[..., 0, ACROSS] = -y
        A[..., 1, ACROSS] = x
        A[..., 3, PHI] = 1
    else:  # the bending plane (z, y) is left-handed about the field
        x, y = y, x
        phi = np.pi / 2 - phi
        A[..., 0, ACROSS] = 1
        A[..., 3, PHI] = -1
    A[..., 2, ALONG] = 1
    A[..., 4, DIP] = -1 / sec**2
    A[..., 5, DIP] = -kappa * dip / sec**3
    A[..., 5, KAPPA] = 1 / sec
    momentum = np.stack([phi, np.arctan2(1, dip), kappa / sec], axis=-1)
    perigee, D, E = perigee_of(np.stack([x, y, along], axis=-1), momentum, detector.field[k])
    return perigee, np.concatenate([D, E], axis=-1) @ A
