"""Any density, tabulated in one or two dimensions: Billoir's "God's algorithm"."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.record import Record
from ..core.stacks import Array
from .noise import as_noise, checked_tails

_MOST_POINTS = 10**7  # about 1 GB of work space
_MOST_PRODUCTS = 10**10  # in one convolution: some seconds


@dataclass(frozen=True, eq=False, repr=False)
class Grid(Record):
    """A belief about one track, as a table. Start from `unknown`.

    It is exact if the grid spans the belief and its spacing is finer than every width. What
    drifts over the edge is lost. It has at most ten million points.

    Attributes
    ----------
    axes
        The equally spaced values of each component of the state.
    density
        One axis for each of them. It integrates to one.

    Examples
    --------
    >>> grid = tk.mixtures.Grid.unknown(np.linspace(-30, 30, 601))
    >>> grid.measure(1.0, sigma=3.0).scatter(4.0).error.round(3)
    array([5.])
    """

    axes: tuple[Array, ...]
    density: Array

    @classmethod
    def unknown(cls, *axes: ArrayLike) -> Self:
        """A flat density over one or two equally spaced ``axes``."""
        if len(axes) not in (1, 2):
            raise ValueError(f"axes: expected one or two, got {len(axes)}")
        points = tuple(checks.finite("axes", axis).copy() for axis in axes)
        for axis in points:
            if axis.ndim != 1 or len(axis) < 2:
                raise ValueError(f"axes: expected shape (points,), at least 2, got {axis.shape}")
            gaps = np.diff(axis)
            even = np.abs(gaps - gaps[0]) < 1e-6 * gaps[0]
            checks.require("axes", gaps, even, "equal positive steps")
        size = prod(map(len, points))
        checks.at_most("axes", size, _MOST_POINTS, "points in all", "Use a coarser grid.")
        flat = cls(points, np.ones([len(axis) for axis in points]))
        return flat._with(flat.density)

    def measure(self, hit: float, sigma: Any, projection: Any = None) -> Self:
        """Multiply by the density of the hit's error; ``sigma`` may be a `Noise`."""
        scale, tails = as_noise(sigma)
        m = checks.numbers("hit", hit)
        s = checks.positive("sigma", scale)
        if m.ndim or s.ndim:
            raise ValueError(f"hit, sigma: expected one track, got shapes {m.shape}, {s.shape}")
        if np.isnan(m):
            return self
        h = self._vector("projection", np.eye(self.dim)[0] if projection is None else projection)
        return self._with(self.density * _density("sigma", tails, (m - self._points @ h) / s))

    def scatter(self, kick: Any) -> Self:
        """Convolve with a kick along one axis; it may be a `Noise`."""
        from scipy.ndimage import convolve1d

        scale, tails = as_noise(kick)
        g = self._vector("kick", scale)
        if not g.any():
            return self
        if np.count_nonzero(g) > 1:
            raise ValueError(f"kick: expected a kick along one axis of the grid, got {g}")
        along = int(np.flatnonzero(g)[0])
        n = len(self.axes[along])
        cell = self._cell[along] / abs(g[along])  # in units of the kick
        moves = np.arange(1 - n, n) * self._cell[along] / g[along]
        kernel = _density("kick", tails, moves, cell)
        reach = np.abs(np.flatnonzero(kernel) - (n - 1)).max(initial=0)
        kernel = kernel[n - 1 - reach : n + reach]
        if kernel.any():
            kernel = kernel / kernel.max()
        products = self.density.size * len(kernel)
        what = "for the points times those that a kick reaches"
        checks.at_most("axes", products, _MOST_PRODUCTS, what, "Use a coarser grid.")
        # A direct sum: an FFT would drown the far tails, in which an outlier is judged.
        return self._with(convolve1d(self.density, kernel, along, mode="constant"))

    def propagate(self, transport: Any, shift: Any = None, inverse: Any = None) -> Self:
        """Change variables to ``transport @ state + shift``: look up where each point came from."""
        from scipy.ndimage import map_coordinates

        D = np.atleast_2d(checks.finite("transport", transport))
        if D.shape != (self.dim, self.dim):
            raise ValueError(f"transport: expected shape {(self.dim, self.dim)}, got {D.shape}")
        offset = np.zeros(self.dim) if shift is None else self._vector("shift", shift)
        if np.array_equal(D, np.eye(self.dim)) and not offset.any():
            return self
        back = checks.inverse("transport", D) if inverse is None else inverse
        source = (self._points - offset) @ back.T
        index = (source - [axis[0] for axis in self.axes]) / self._cell
        return self._with(map_coordinates(self.density, np.moveaxis(index, -1, 0)).clip(0))

    def __mul__(self, other: Grid) -> Self:
        """Combine two independent beliefs on the same axes."""
        if not isinstance(other, Grid):
            return NotImplemented
        if self.dim != other.dim or not all(map(np.array_equal, self.axes, other.axes)):
            raise ValueError("other: expected a grid with the same axes, got different ones")
        return self._with(self.density * other.density)

    @property
    def dim(self) -> int:
        """The number of components of the state."""
        return len(self.axes)

    @property
    def state(self) -> Array:
        """The mean, ``(dim,)``."""
        return np.average(self._points.reshape(-1, self.dim), axis=0, weights=self.density.ravel())

    @property
    def cov(self) -> Array:
        """The covariance, ``(dim, dim)``."""
        points = self._points.reshape(-1, self.dim)
        return np.atleast_2d(np.cov(points.T, aweights=self.density.ravel(), ddof=0))

    @property
    def error(self) -> Array:
        """The standard deviations, ``(dim,)``."""
        return np.sqrt(self.cov.diagonal())

    @property
    def _points(self) -> Array:
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)

    @property
    def _cell(self) -> Array:
        return np.array([np.ptp(axis) / (len(axis) - 1) for axis in self.axes])

    def _with(self, values: Array) -> Self:
        if not values.any():
            raise ValueError(
                "axes: expected a grid that holds the belief, got zero density everywhere. "
                "Is a hit outside it, or impossible after the others?"
            )
        values = values / values.max()
        return type(self)(self.axes, values / (values.sum() * self._cell.prod()))

    def _vector(self, name: str, value: ArrayLike) -> Array:
        vector = np.atleast_1d(checks.finite(name, value))
        if vector.shape != (self.dim,):
            raise ValueError(f"{name}: expected shape ({self.dim},), got {vector.shape}")
        return vector


def _density(name: str, tails: Any, u: Array, cell: float = 0.0) -> Array:
    """The density of the noise at ``u``, in units of its scale.

    A Gaussian too narrow for cells of size ``cell`` keeps its weight, in the central cell.
    """
    if callable(tails):
        return checks.positive(name, tails(u), or_zero=True)
    weights, widths = checked_tails(name, tails, or_zero=cell > 0).T
    total = np.zeros(u.shape)
    for weight, width in zip(weights, widths, strict=True):
        bell = np.exp(-0.5 * (u / width) ** 2) if width else u == 0
        area = bell.sum() * cell if width < cell else width * np.sqrt(2 * np.pi)
        total += weight * bell / area
    return total
