"""A sum of Gaussians as a belief, and the three operations on it.

A band has no integral, so we keep the logarithm of each component's *height* at one point, its
anchor. Nothing special then happens while W is singular. The anchor follows the hits, so the
heights stay moderate however far the track is from the origin, and no operation inverts W.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.gaussian import Gaussian, warn_of_matrices
from ..core.square_root import SquareRoot
from ..core.stacks import Array, apply, diagonal, dot, invert, outer, sandwich, solve
from . import marginals
from .noise import Noise, as_noise, checked_tails, checked_weights
from .reduction import heaviest, merge

MOST_COMPONENTS = 2**19  # of one track; about 500 MB for a parabola
_WORK_SPACE = 4  # copies of its components that an operation holds
_LOG_ZERO = -1e200  # finite, so that differences are not NaN


class _Moments(NamedTuple):
    """Of each component. The weights add up to one."""

    log_weights: Array
    means: Array
    covs: Array


@dataclass(frozen=True, eq=False, repr=False)
class Mixture:
    """A weighted sum of Gaussians. Start from `unknown` or `from_cov`; ``len`` counts them.

    Leading axes are tracks. Every operation returns a new mixture, of at most 2¹⁹ components.

    Examples
    --------
    >>> from trackkit.mixtures import Mixture, Noise
    >>> belief = Mixture.from_cov([1.0], [[0.0]], [[[1.0]]])
    >>> belief.measure(5.0, Noise(1.0, [(0.9, 1), (0.1, 5)])).weights.round(3)
    array([0.092, 0.908])
    """

    _parts: Gaussian  # (..., n)
    _anchor: Array  # (..., n, dim)
    _log_height: Array  # (..., n)
    _limit: int | None = None
    _reduction: str = "merge"

    @classmethod
    def unknown(cls, dim: int, components: int | None = None, reduction: str = "merge") -> Self:
        """Zero weight. After each hit it will `reduce` itself to ``components``, unless None."""
        if components is not None:
            components = checks.count("components", components)
        parts = Gaussian.unknown(dim)[None]
        return cls(parts, np.zeros((1, dim)), np.zeros(1), components, _checked(reduction))

    @classmethod
    def from_cov(cls, weights: ArrayLike, states: ArrayLike, covs: ArrayLike) -> Self:
        """From shapes ``(..., n)``, ``(..., n, dim)`` and ``(..., n, dim, dim)``."""
        w = checked_weights("weights", weights)
        x = checks.finite("states", states)
        C = checks.finite("covs", covs)
        if x.shape[:-1] != w.shape or C.shape[:-1] != x.shape:
            raise ValueError(
                "weights, states, covs: expected shapes (..., n), (..., n, dim) and "
                f"(..., n, dim, dim), got {w.shape}, {x.shape} and {C.shape}"
            )
        log_weights = np.log(w, out=np.full(w.shape, _LOG_ZERO), where=w > 0)
        parts = Gaussian.from_cov(x, C)
        return cls(parts, x.copy(), log_weights - np.linalg.slogdet(C).logabsdet / 2)

    def measure(self, hit: ArrayLike, sigma: Any, projection: Any = None) -> Mixture:
        """Multiply by a hit, whose ``sigma`` may be a `Noise`. Each tail splits each component."""
        scale, tails = as_noise(sigma)
        m = checks.numbers("hit", hit)
        h = self._parts._projection(projection)
        checks.require("hit", m, ~np.isinf(m), "finite values, or NaN for a missing hit")
        if not isinstance(sigma, Noise):
            warn_of_matrices(self._log_height.shape[:-1], hit=m, projection=h)
        tails = checked_tails("sigma", tails)
        scale = checks.positive("sigma", scale)
        self._require_room("hit", len(tails), m.shape, scale.shape, h.shape[:-1])
        m = m[..., None]
        h = _for_all(h, 1)
        seen = ~np.isnan(m)
        split, widths = self._split(tails, seen)
        s = scale[..., None] * widths
        parts = split._parts._measure(m, s, h)
        # Slide the anchor onto the hit, where the hit's density is 1 / width.
        length = dot(h, h)
        miss = np.nan_to_num(m - dot(h, split._anchor))
        slide = np.divide(miss, length, out=np.zeros(miss.shape), where=length > 0)
        anchor = split._anchor + h * slide[..., None]
        left_over = np.where(length > 0, 0.0, miss / s)  # a hit that measures nothing
        log_height = split._log_at(anchor) - seen * np.log(widths) - left_over**2 / 2
        after = split._with(parts, anchor, log_height)
        return after if self._limit is None else after.reduce(self._limit, self._reduction)

    def scatter(self, kick: Any) -> Mixture:
        """Convolve with a kick, which may be a `Noise`. Each tail splits each component."""
        if callable(kick):  # noise that is not additive, such as radiation, acts by itself
            return kick(self)
        scale, tails = as_noise(kick)
        g = self._parts._vector("kick", checks.finite("kick", scale))
        if not isinstance(kick, Noise):
            warn_of_matrices(self._log_height.shape[:-1], kick=g)
        tails = checked_tails("kick", tails, or_zero=True)
        self._require_room("kick", len(tails), g.shape[:-1])
        g = g[..., None, :]
        felt = (dot(g, apply(self._parts.weight, g)) > 0).any(axis=-1, keepdims=True)
        split, widths = self._split(tails, felt)
        return split._spread(g * widths[:, None])

    def propagate(self, transport: Any, shift: Any = None, inverse: Any = None) -> Mixture:
        """Change variables to ``transport @ state + shift``. The weights do not change."""
        return self._carried(
            _for_all(transport, 2),
            None if shift is None else _for_all(shift, 1),
            None if inverse is None else _for_all(inverse, 2),
        )

    def __mul__(self, other: Mixture) -> Mixture:
        """Combine two independent beliefs: one component for each pair, with no reduction."""
        if not isinstance(other, Mixture):
            return NotImplemented
        i, j = _pairs(len(self), len(other))
        self._require_room("other", len(other), other._log_height.shape[:-1])
        a, b = self._pick(..., i), other._pick(..., j)
        return self._with(a._parts * b._parts, a._anchor, a._log_height + b._log_at(a._anchor))

    def reduce(self, components: int, reduction: str = "merge") -> Mixture:
        """Keep at most ``components``.

        "prune" drops the lightest. "merge" joins the pair of least cost (Runnalls') until few
        enough are left, and keeps the mean and covariance.
        """
        count = checks.count("components", components)
        reduction = _checked(reduction)
        if len(self) <= count:
            return self
        if reduction == "prune":
            return self._pruned(count, self._moments.log_weights)
        return self._merged(count, self._moments.log_weights)

    def _pruned(self, count: int, log_worth: Array) -> Mixture:
        """The ``count`` components of the greatest worth."""
        tracks = np.indices(log_worth.shape[:-1])[..., None]
        return self._pick(*tracks, heaviest(log_worth, count))

    def _merged(self, count: int, log_worth: Array) -> Mixture:
        """Merged down to ``count``, with the worth in place of the weight in the cost of a pair."""
        batch = log_worth.shape[:-1]
        dim = self._parts.dim
        # `merge` takes just one axis of tracks.
        a, x, C, worth = (
            array.reshape(-1, *array.shape[len(batch) :]) for array in (*self._moments, log_worth)
        )
        log_weights, means, covs = (
            array.reshape(*batch, *array.shape[1:]) for array in merge(a, x, C, count, worth)
        )
        # Bands are all parallel. `across` takes a state to the coordinates that they determine.
        first = self._parts[..., :1]
        G, regular = invert(first.weight, first._rank)
        across = np.where(regular[..., None, None], np.eye(dim), G @ first.weight)
        weights, _ = invert(covs)
        W = sandwich(across, weights)
        parts = Gaussian(W, apply(W, means), first._rank)
        # Along a band, any point is a peak. Take the one that is level with an old anchor.
        near = self._anchor[..., :1, :]
        anchor = means + (near - apply(across, near))
        return self._with(parts, anchor, log_weights - np.linalg.slogdet(covs).logabsdet / 2)

    def _reduce_for(
        self, count: int, reduction: str, others: SquareRoot, rival: SquareRoot
    ) -> Mixture:
        """`reduce`, for a belief that will be multiplied by ``others`` or by something sharper.

        A component that is light now may be the heaviest once an outlier is outvoted. So we reduce
        the product, and divide ``others`` out again (as in Minka's expectation propagation).
        Components that are heavy in the product with ``rival`` are spared too.
        """
        if len(self) <= count:
            return self
        factor = self._factor(others)
        product = self * factor
        with_rival = self * self._factor(rival)
        worth = np.logaddexp(product._moments.log_weights, with_rival._moments.log_weights)
        if reduction == "prune":
            return self._pruned(count, worth)
        merged = product._merged(count, worth)
        log_weights, means, covs = merged._moments
        # Where a merge is wider than `others` alone, only so much is divided out as leaves W ≥ 0.
        R = others.matrix[..., None, :, :]
        ratios, axes = np.linalg.eigh(R @ covs @ R.mT)
        rows = axes.mT @ R / np.sqrt(np.maximum(ratios, 1.0))[..., None]
        W = merged._parts.weight - rows.mT @ rows
        both = W + factor._parts.weight
        parts = Gaussian(W, apply(both, means) - factor._parts.weighted_state)
        heights = log_weights + np.linalg.slogdet(both).logabsdet / 2 - factor._log_at(means)
        return self._with(parts, means, heights)

    def _factor(self, belief: SquareRoot) -> Mixture:
        """A Gaussian belief as a mixture of one."""
        weight, weighted_state = belief.weight_form()
        anchor = self._anchor[..., :1, :]
        parts = Gaussian(weight[..., None, :, :], weighted_state[..., None, :])
        return self._with(parts, anchor, np.zeros(anchor.shape[:-1]))

    def __len__(self) -> int:
        return self._log_height.shape[-1]

    @property
    def parts(self) -> Gaussian:
        """The components, as a `trackkit.Gaussian` with an axis of them: ``(..., n)``."""
        return self._parts

    @property
    def weights(self) -> Array:
        """The probability of each component, ``(..., n)``."""
        return np.exp(self._moments.log_weights)

    @cached_property
    def state(self) -> Array:
        """The mean, ``(..., dim)``; NaN in what is not yet determined."""
        mean = np.sum(self.weights[..., None] * self._moments.means, axis=-2)
        return np.where(np.isnan(self._parts[..., 0].state), np.nan, mean)

    @property
    def cov(self) -> Array:
        """The covariance, within the components and between them; ``(..., dim, dim)``."""
        _, means, covs = self._moments
        gap = means - self.state[..., None, :]
        return np.sum(self.weights[..., None, None] * (covs + outer(gap, gap)), axis=-3)

    @property
    def error(self) -> Array:
        """The standard deviations, ``(..., dim)``."""
        return np.sqrt(diagonal(self.cov))

    def density(self, x: ArrayLike, index: int = 0) -> Array:
        """The density of ``state[index]`` alone at ``x`` ``(points,)``; ``(..., points)``."""
        points = np.atleast_1d(checks.finite("x", x))
        checks.room_for("x", points.size, 3 * self._log_height.size, "points for a mixture")
        return marginals.terms(points, *self._marginal(index)).sum(axis=-1)

    def mode(self, index: int = 0) -> Array:
        """The most probable value of ``state[index]`` alone, ``(...,)``; to 2,048 components."""
        return marginals.mode(*self._marginal(index))

    def __repr__(self) -> str:
        if self._log_height.ndim > 1:
            return f"Mixture({len(self)} components, tracks of shape {self.state.shape[:-1]})"
        with np.printoptions(precision=5):
            return f"Mixture({len(self)} components, state={self.state}, error={self.error})"

    @cached_property
    def _moments(self) -> _Moments:
        """Normalised log weights, means and covariances.

        A coordinate that bands leave free gets mean 0 and variance 1, apart from the others. It
        is the same in every component, so it cancels from weights and from costs.
        """
        parts = self._parts[...]
        G, _ = invert(parts.weight, parts._rank)
        covs = G + np.eye(parts.dim) * (G == 0)
        climb = dot(self._gradient, solve(parts.weight, G, self._gradient)) / 2  # to the peak
        log_weights = self._log_height + climb + np.linalg.slogdet(covs).logabsdet / 2
        log_weights = log_weights - log_weights.max(axis=-1, keepdims=True)
        log_weights -= np.log(np.exp(log_weights).sum(axis=-1, keepdims=True))
        return _Moments(log_weights, solve(parts.weight, G, parts.weighted_state), covs)

    def _marginal(self, index: int) -> tuple[Array, Array, Array]:
        if checks.count("index", index, least=0) >= self._parts.dim:
            raise ValueError(f"index: expected less than {self._parts.dim}, got {index}")
        return self.weights, self._parts.state[..., index], self._parts.error[..., index]

    @cached_property
    def _gradient(self) -> Array:
        """The slope of each component's logarithm at its anchor."""
        return self._parts.weighted_state - apply(self._parts.weight, self._anchor)

    def _log_at(self, points: Array) -> Array:
        """The logarithm of each component at a point of its own."""
        step = points - self._anchor
        return self._log_height + dot(step, self._gradient - apply(self._parts.weight, step) / 2)

    def _with(self, parts: Gaussian, anchor: Array, log_height: Array) -> Mixture:
        """Other components, with the same rule of reduction."""
        log_height = log_height - log_height.max(axis=-1, keepdims=True)
        shape = np.broadcast_shapes(log_height.shape, parts.weighted_state.shape[:-1])
        anchor = np.broadcast_to(anchor, (*shape, parts.dim))
        log_height = np.broadcast_to(log_height, shape)
        return replace(self, _parts=parts, _anchor=anchor, _log_height=log_height)

    def _require_room(self, name: str, copies: int, *batches: tuple[int, ...]) -> None:
        """Refuse so many ``copies`` of each component, for tracks of these shapes."""
        each = _WORK_SPACE * len(self) * copies * self._parts.dim * (1 + self._parts.dim)
        checks.room_to_broadcast(name, [self._log_height.shape[:-1], *batches], each)

    def _pick(self, *index: Any) -> Mixture:
        return self._with(self._parts[index], self._anchor[*index, :], self._log_height[index])

    def _split(self, tails: Array, matters: Any = True) -> tuple[Mixture, Array]:
        """A copy of each component for each tail, and the tail's width; only where it matters."""
        if len(tails) == 1 or not np.any(matters):
            return self, np.full(len(self), tails[0, 1])
        i, j = _pairs(len(self), len(tails))
        only_the_first = np.where(j == 0, 0.0, _LOG_ZERO)
        log_prior = np.where(matters, np.log(tails[j, 0]), only_the_first)
        copies = self._pick(..., i)
        split = self._with(copies._parts, copies._anchor, copies._log_height + log_prior)
        return split, tails[j, 1]

    def _spread(self, kicks: Array) -> Mixture:
        """Give each component its own kick g.

        The convolution changes the log density at a point where its gradient is u by
        ((gᵀu)²/(1 + gᵀWg) - log(1 + gᵀWg))/2.
        """
        widening = dot(kicks, apply(self._parts.weight, kicks))
        change = dot(kicks, self._gradient) ** 2 / (1 + widening) - np.log1p(widening)
        parts, _ = self._parts._scatter(kicks)
        return self._with(parts, self._anchor, self._log_height + change / 2)

    def _carried(self, transport: Array, shift: Any = None, inverse: Any = None) -> Mixture:
        """Give each component its own flight. The anchors go along, at the same heights."""
        parts = self._parts.propagate(transport, shift, inverse)
        anchor = apply(np.atleast_2d(transport), self._anchor)
        if shift is not None:
            anchor = anchor + shift
        return self._with(parts, anchor, self._log_height)


def _for_all(value: ArrayLike, core: int) -> Array:
    """Vectors (``core`` 1) or matrices (2) by track, with an axis that spans the components."""
    array = checks.numbers("transport" if core == 2 else "shift", value)
    return array if array.ndim <= core else np.expand_dims(array, -core - 1)


def _pairs(first: int, second: int) -> tuple[Array, Array]:
    """The two indices of every pair of components."""
    advice = "Reduce the mixture first."
    checks.at_most("components", first * second, MOST_COMPONENTS, "in a mixture", advice)
    return np.divmod(np.arange(first * second), second)


def _checked(reduction: str) -> str:
    if reduction not in ("merge", "prune"):
        raise ValueError(f"reduction: expected 'merge' or 'prune', got {reduction!r}")
    return reduction
