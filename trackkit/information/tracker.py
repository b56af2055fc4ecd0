"""Landi and Landi's tracker, in which each hit is good or bad by chance, and we know which."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.record import Record
from ..core.simulation import Seed
from ..core.stacks import Array, dot
from .least_squares import MOST_ENTRIES, gain

_MOST_PLANES = 18  # for the exact sum: 262,144 patterns
_MOST_TERMS = 10**10  # of a density or a simulation: about a minute's work
_BLOCK = 2**18  # Gaussians evaluated at once, which bounds the memory


@dataclass(frozen=True, eq=False, repr=False)
class Spread(Record):
    """The distribution of a fitted parameter's error over all tracks: one Gaussian per pattern.

    Attributes
    ----------
    variance
        The mean of the patterns' variances.
    peak
        The density at zero error.
    widths, probability : (patterns,)
        The standard deviation and the weight of each Gaussian.
    """

    variance: float
    peak: float
    widths: Array
    probability: Array

    def density(self, error: ArrayLike) -> Array:
        """The probability density at each ``error``."""
        terms = checks.numbers("error", error).size * self.widths.size
        checks.at_most("error", terms, _MOST_TERMS, "values × patterns", "Ask for fewer values.")
        x = checks.finite("error", error)
        decay = -0.5 / self.widths**2
        heights = self.probability / self.widths / np.sqrt(2 * np.pi)
        blocks = np.array_split(x.ravel() ** 2, 1 + x.size * decay.size // _BLOCK)
        # Below exp(-700) nothing is left, and numpy would slow down to find that out.
        sums = [np.exp(np.outer(block, decay).clip(-700)) @ heights for block in blocks]
        return np.concatenate(sums).reshape(x.shape)


@dataclass(frozen=True, eq=False, repr=False)
class Tracker(Record):
    """Planes, and the patterns of hit errors that a track may get. `two_quality` makes one.

    Both methods are about the last parameter of the fit: the mean for ``dim`` = 1, the slope for 2
    and the curvature for 3. ``assumed`` is as for `covariance`, with patterns in place of tracks.

    Attributes
    ----------
    z : (planes,)
    sigma : (patterns, planes)
    probability : (patterns,)
    """

    z: Array
    sigma: Array
    probability: Array

    def spread(self, dim: int = 2, assumed: ArrayLike | None = None) -> Spread:
        """The distribution of the error, summed over the patterns with no simulated hit."""
        response = self._response(dim, assumed)
        widths = np.sqrt(dot(response, response))
        peak = self.probability @ (1 / widths) / np.sqrt(2 * np.pi)
        return Spread(self.probability @ widths**2, peak, widths, self.probability)

    def simulate(
        self, tracks: int, dim: int = 2, assumed: ArrayLike | None = None, seed: Seed = None
    ) -> Array:
        """The errors ``(tracks,)`` of fits to simulated hits. The same seed gives the same hits."""
        tracks = checks.count("tracks", tracks)
        advice = "Simulate in batches, each with a seed of its own."
        checks.at_most("tracks", tracks, MOST_ENTRIES, "tracks", advice)
        checks.at_most("tracks", tracks * len(self.z), _MOST_TERMS, "hits in all", advice)
        rng = np.random.default_rng(seed)
        response = self._response(dim, assumed)
        pattern = rng.choice(len(response), tracks, p=self.probability)
        shifts = (plane[pattern] * rng.standard_normal(tracks) for plane in response.T)
        return sum(shifts, np.zeros(tracks))

    def _response(self, dim: int, assumed: ArrayLike | None) -> Array:
        """How far the parameter moves when a hit moves by its error, ``(patterns, planes)``."""
        return gain(self.z, self.sigma, dim, assumed)[-1] * self.sigma


def two_quality(
    planes: int,
    *,
    good: ArrayLike = 0.018,
    bad: ArrayLike = 0.18,
    share: float = 0.2,
    length: float = 7063.5,
    patterns: int | None = None,
    seed: Seed = None,
) -> Tracker:
    """Evenly spaced planes about z = 0. The defaults are the paper's, in strip widths of 63 µm.

    Parameters
    ----------
    good, bad : scalar or (planes,)
        The two Gaussian errors, in the unit of ``length``.
    share
        The chance that a hit is good, from 0 to 1.
    patterns, seed
        How many patterns of good and bad hits to draw at random. By default the tracker holds
        all ``2**planes`` with their probabilities, which is exact, and allowed up to 18 planes.
        Planes times patterns may be 25 million.

    Returns
    -------
    Tracker
        ``z`` ``(planes,)``, ``sigma`` ``(patterns, planes)`` and ``probability`` ``(patterns,)``.

    Examples
    --------
    >>> tk.information.two_quality(2).probability.round(2)
    array([0.64, 0.16, 0.16, 0.04])
    """
    planes = checks.count("planes", planes, least=2)
    if patterns is not None:
        patterns = checks.count("patterns", patterns)
    hits = planes * (patterns or 1)
    checks.at_most("patterns", hits, MOST_ENTRIES, "planes × patterns", "Draw fewer patterns.")
    good = checks.by_plane("good", good, planes)
    bad = checks.by_plane("bad", bad, planes)
    chance = checks.single("share", share)
    span = checks.single("length", length)
    checks.require("share", chance, (chance >= 0) & (chance <= 1), "a fraction from 0 to 1")
    checks.positive("length", span)
    if patterns is not None:
        is_good = np.random.default_rng(seed).random((planes, patterns)) < chance
        probability = np.full(patterns, 1 / patterns)
    elif planes <= _MOST_PLANES:
        is_good = _every_pattern(planes)
        probability = np.where(is_good, chance, 1 - chance).prod(axis=0)
    else:
        raise ValueError(
            f"planes: expected at most {_MOST_PLANES} for the exact sum, got {planes}; "
            "give patterns=10_000, say, to draw patterns at random"
        )
    z = np.linspace(-0.5, 0.5, planes) * span
    return Tracker(z, np.where(is_good.T, good, bad), probability)


def _every_pattern(planes: int) -> Array:
    """``(planes, 2**planes)``: plane k is good if bit k of the pattern's number is 1."""
    bits = (np.arange(2**planes) >> np.arange(planes)[:, None]) & 1
    return bits == 1
