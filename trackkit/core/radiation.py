"""Bethe and Heitler's law for the fraction f of its energy that an electron keeps.

After t radiation lengths, -ln f follows a gamma distribution of shape t / ln 2. So the mean of
fⁿ is (1 + n)^(-t / ln 2), and over any slice of f it is an incomplete gamma function.
"""

from __future__ import annotations

import numpy as np

from .stacks import Array


def gamma_shape(thickness: Array | float) -> Array:
    """The shape of the gamma distribution of -ln f."""
    return np.asarray(thickness / np.log(2))


def mean_kept(thickness: Array) -> Array:
    """The mean of f."""
    return np.exp(-thickness)


def relative_spread(thickness: Array) -> Array:
    """The standard deviation of f over its mean."""
    return np.sqrt(np.expm1(gamma_shape(thickness) * np.log(4 / 3)))


def draw_kept(thickness: Array, rng: np.random.Generator) -> Array:
    """A random f for each thickness."""
    return np.exp(-rng.gamma(gamma_shape(thickness)))


def draw_photon(
    least: float, most: float, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """The fraction y that one photon takes: (4/3 - 4y/3 + y²)/y, for complete screening."""
    y = np.geomspace(least, most, 2001)
    below = 4 / 3 * (np.log(y) - y) + y**2 / 2  # the integral of the spectrum
    return np.interp(rng.uniform(below[0], below[-1], shape), below, y)
