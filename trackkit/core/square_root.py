"""The belief as a square root of its weight: Bierman's square-root information filter.

The density is proportional to exp(-|R x - z|²/2) with an upper triangular R, so W = RᵀR. Each row
of (R, z) is a measurement with unit error, and rotating two rows into each other changes nothing
(Givens). A rotation keeps the digits of a light row beside a heavy one, where a sum of weights
would lose them. So this form survives a very precise hit, or a mode that decays without noise.

A row is either zero or has a pivot on the diagonal. A new hit is rotated through the rows. It
fills an empty one, or else only its z is left: the standardised innovation, whose square is what
the hit adds to the chi-square.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .stacks import Array, apply, dot, every, scale, stack

_CANCELLED = 1e-12  # a sum below this fraction of its terms is rounding error, and becomes zero
_LEAST_ERROR = 1e-100  # noise of this width keeps the weight of a decaying mode from overflowing


class Row(NamedTuple):
    """The measurement ``projection · state = value ± 1``; ``(..., dim)`` and ``(...,)``."""

    projection: Array
    value: Array


@dataclass(frozen=True, eq=False)
class SquareRoot:
    """A belief for `sweep`. Its arguments are not checked.

    ``chi2`` is that of the hits so far. ``log_scale`` is the logarithm of what the kicks have
    divided det R by. Leading axes broadcast.
    """

    rows: Sequence[Row]
    chi2: Any = np.float64(0)
    log_scale: Any = np.float64(0)

    @classmethod
    def unknown(cls, dim: int) -> SquareRoot:
        """The belief with zero weight."""
        return cls([Row(np.zeros(dim), np.zeros(()))] * dim)

    @classmethod
    def joined(cls, beliefs: Sequence[SquareRoot]) -> SquareRoot:
        """One belief per plane, as one with an axis of planes."""
        rows = [
            Row(stack([row.projection for row in same], 1), stack([row.value for row in same], 0))
            for same in zip(*(belief.rows for belief in beliefs), strict=True)
        ]
        chi2 = stack([belief.chi2 for belief in beliefs], 0)
        log_scale = stack([belief.log_scale for belief in beliefs], 0)
        return cls(rows, chi2, log_scale)

    def measure(self, hit: Any, sigma: Any, projection: Array) -> SquareRoot:
        """Add a hit. NaN changes nothing."""
        missing = np.isnan(hit)
        if missing.any():
            hit = np.where(missing, 0.0, hit)
            sigma = np.where(missing, np.inf, sigma)
        return self._add([Row(scale(projection, 1 / sigma), hit / sigma)])

    def scatter(self, kick: Array) -> SquareRoot:
        """Take the kick's size, 0 ± 1, as one more parameter, and eliminate it."""
        rows = list(self.rows)
        size = Row(np.zeros(len(rows)), np.zeros(()))  # the row that says 0 ± 1
        pivot = np.ones(())  # its entry for the new parameter
        for k in reversed(range(len(rows))):  # from the bottom up, R stays triangular
            entry = dot(rows[k].projection, kick)
            if entry.any():
                size, rows[k], pivot = _rotate(size, rows[k], pivot, entry)
        return SquareRoot(rows, self.chi2, self.log_scale + np.log(pivot))

    def propagate(self, transport: Array, shift: Array | None, inverse: Array) -> SquareRoot:
        """Change variables to ``transport @ state + shift``: R becomes R D⁻¹."""
        sizes = np.abs(inverse.mT)
        rows = []
        for h, z in self.rows:
            h = _cleaned(apply(inverse.mT, h), apply(sizes, np.abs(h)))
            rows.append(Row(h, z if shift is None else z + dot(h, shift)))
        after = SquareRoot(rows, self.chi2, self.log_scale)
        if not _triangular(rows):  # rotate them into an empty belief, as if they were hits
            after = replace(after, rows=SquareRoot.unknown(len(rows)).rows)._add(rows)
        if any(np.abs(row.projection).max(initial=0) > 1 / _LEAST_ERROR for row in rows):
            for kick in _LEAST_ERROR * np.eye(len(rows)):
                after = after.scatter(kick)
        return after

    def __mul__(self, other: SquareRoot) -> SquareRoot:
        """Combine two independent beliefs. The chi-square is that of the hits of both."""
        both = SquareRoot(self.rows, self.chi2 + other.chi2, self.log_scale + other.log_scale)
        return both._add(other.rows)

    def __getitem__(self, index: Any) -> SquareRoot:
        """Pick tracks or planes."""
        index = index if isinstance(index, tuple) else (index,)
        shape = np.broadcast_shapes(self.chi2.shape, *(row.value.shape for row in self.rows))

        def pick(array: Array, *dim: int) -> Array:
            return np.broadcast_to(array, shape + dim)[index + (slice(None),) * len(dim)]

        rows = [Row(pick(h, len(self.rows)), pick(z)) for h, z in self.rows]
        return SquareRoot(rows, pick(self.chi2), pick(self.log_scale))

    @property
    def matrix(self) -> Array:
        """R, ``(..., dim, dim)``."""
        return _side_by_side([row.projection for row in self.rows]).mT

    @property
    def pivots(self) -> Array:
        """The diagonal of R, ``(..., dim)``: zero for each direction that is not determined."""
        return _side_by_side([row.projection[..., k] for k, row in enumerate(self.rows)])

    def weight_form(self) -> tuple[Array, Array]:
        """W = RᵀR and b = Rᵀz."""
        R = self.matrix
        return np.einsum("...ki,...kj->...ij", R, R, order="F"), apply(R.mT, self._values)

    def predict(self, projection: Array) -> tuple[Array, Array]:
        """Mean and standard deviation of ``projection · state``; NaN and infinity if unknown."""
        v = self._coefficients(projection)
        value = dot(v, self._values)
        sigma = np.sqrt(dot(v, v))
        return value, np.broadcast_to(np.where(np.isnan(sigma), np.inf, sigma), value.shape)

    def estimate(self) -> tuple[Array, Array]:
        """State and covariance, R⁻¹z and R⁻¹R⁻ᵀ; NaN in components that are not determined."""
        V = _side_by_side([self._coefficients(h) for h in np.eye(len(self.rows))])
        return apply(V.mT, self._values), np.einsum("...ki,...kj->...ij", V, V, order="F")

    def with_hit(self, hit: Array, sigma: Array, projection: Array) -> tuple[SquareRoot, Array]:
        """The belief after a plane's hit ``(..., coordinates)``, and how many it tested.

        Its ``chi2`` is this hit's rᵀS⁻¹r alone. A coordinate that is missing, or that nothing
        predicts, costs nothing and is not counted.
        """
        after = replace(self, chi2=np.float64(0))
        for j in range(hit.shape[-1]):
            after = after.measure(hit[..., j], sigma[..., j], projection[..., j, :])
        filled = np.count_nonzero(after.pivots, axis=-1) - np.count_nonzero(self.pivots, axis=-1)
        return after, np.count_nonzero(~np.isnan(hit), axis=-1) - filled

    @property
    def _values(self) -> Array:
        return _side_by_side([row.value for row in self.rows])

    def _coefficients(self, h: Array) -> Array:
        """The v with vᵀR = h, by substitution; NaN if the rows do not add up to h."""
        v = []
        for k, (row, _) in enumerate(self.rows):
            pivot, wanted = row[..., k], h[..., k]
            # An empty row gives 0 / 1 if h asks nothing of it, and else NaN.
            divisor = np.where(pivot != 0, pivot, np.where(wanted == 0, 1.0, np.nan))
            v.append(wanted / divisor)
            h = _sum(h, scale(row, -v[-1]))
        return _side_by_side(v)

    def _add(self, measurements: Sequence[Row]) -> SquareRoot:
        """Rotate each new row through those of R. What is left of it adds to the chi-square."""
        rows = list(self.rows)
        chi2 = self.chi2
        for new in measurements:
            for k, row in enumerate(rows):
                entry = new.projection[..., k]
                if entry.any():
                    rows[k], new, _ = _rotate(row, new, row.projection[..., k], entry)
            chi2 = chi2 + new.value * new.value
        return SquareRoot(rows, chi2, self.log_scale)


def _triangular(rows: Sequence[Row]) -> bool:
    return not any(rows[k].projection[..., :k].any() for k in range(1, len(rows)))


def _rotate(first: Row, second: Row, a: Array, b: Array) -> tuple[Row, Row, Array]:
    """The Givens rotation that turns the rows' entries (a, b) into (length, 0), and that length."""
    length = np.hypot(a, b)
    cos, sin = _direction(a, b, length)
    h, z = first
    g, y = second
    return (
        Row(_sum(scale(h, cos), scale(g, sin)), cos * z + sin * y),
        Row(_sum(scale(g, cos), scale(h, -sin)), cos * y - sin * z),
        length,
    )


def _direction(a: Array, b: Array, length: Array) -> tuple[Array, Array]:
    """The cosine and sine of the vector (a, b). The zero vector needs no rotation: 1 and 0."""
    if not every(length != 0):
        a = np.where(length == 0, 1.0, a)
        length = np.where(length == 0, 1.0, length)
    return a / length, b / length


def _sum(a: Array, b: Array) -> Array:
    return _cleaned(a + b, np.abs(a))


def _cleaned(total: Array, size: Array) -> Array:
    """``total``, with zero where terms of this ``size`` have cancelled."""
    return total * (np.abs(total) > _CANCELLED * size)


def _side_by_side(arrays: Sequence[Array]) -> Array:
    """Join arrays on a new last axis."""
    return np.array([array.T for array in np.broadcast_arrays(*arrays)]).T
