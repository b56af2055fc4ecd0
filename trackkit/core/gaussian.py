"""A Gaussian belief in weight form, and the three operations on it.

The density is proportional to exp(bᵀx - xᵀWx/2): W is the weight matrix (the inverse of the
covariance, where there is one) and b = W x̂ is the weighted state. No operation inverts W, so it
may be singular. W = 0 knows nothing; after one hit it is a band. After Billoir,
*Trajectographie*.
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .square_root import SquareRoot
from .stacks import Array, apply, diagonal, dot, every, invert, outer, sandwich, scale, solve

# Scattering subtracts two nearly equal weights. Past this ratio of variances, too few of a
# float's 16 digits are left to trust.
_LARGEST_KICK = 1e13
_MOST_DIM = 1000  # components of the state; reading one then takes some seconds


class Prediction(NamedTuple):
    """What a belief expects a measurement to give; NaN and infinity if it cannot say."""

    value: Array
    sigma: Array


class Kink(NamedTuple):
    """What a belief about ``x + size * kick`` says of a unit Gaussian ``size``, for a given x.

    It is ``mean - lever · x``, with this ``variance``.
    """

    kick: Array
    mean: Array
    lever: Array
    variance: Array


class Gaussian:
    """A belief about the state. Every operation returns a new one.

    It has at most 1,000 components, and a batch holds at most 250 million numbers.

    Parameters
    ----------
    weight : (..., dim, dim)
        The weight matrix W. It may be singular.
    weighted_state : (..., dim)
        W times the estimate. Leading axes (tracks, planes) broadcast, and can be indexed.
    rank : (...,), optional
        An upper limit on the rank of W: the number of measurements that went into it.

    Examples
    --------
    >>> belief = tk.Gaussian.unknown(2).measure(1.0, sigma=0.1)
    >>> belief = belief.scatter([0, 0.01]).propagate([[1, 10], [0, 1]])
    >>> belief.measure(3.0, sigma=0.1).state.round(6)
    array([3. , 0.2])
    """

    __slots__ = ("_weight", "_weighted_state", "_rank")

    def __init__(self, weight: ArrayLike, weighted_state: ArrayLike, rank: Any = None) -> None:
        W = checks.numbers("weight", weight)
        b = checks.numbers("weighted_state", weighted_state)
        if b.ndim == 0 or W.shape[-2:] != (b.shape[-1], b.shape[-1]):
            raise ValueError(
                "weight, weighted_state: expected shapes (..., dim, dim) and (..., dim), "
                f"got {W.shape} and {b.shape}"
            )
        _require_modest_dim("weight", b.shape[-1])
        checks.room_to_broadcast("weight, weighted_state", [W.shape[:-1], b.shape], 1)
        self._weight = W
        self._weighted_state = b
        self._rank = W.shape[-1] if rank is None else rank

    @classmethod
    def unknown(cls, dim: int) -> Self:
        """The belief with zero weight about ``dim`` components, from which every fit starts."""
        _require_modest_dim("dim", checks.count("dim", dim))
        return cls(np.zeros((dim, dim)), np.zeros(dim), rank=0)

    @classmethod
    def from_cov(cls, state: ArrayLike, cov: ArrayLike) -> Self:
        """The belief with this estimate ``(..., dim)`` and covariance ``(..., dim, dim)``."""
        x = np.atleast_1d(checks.finite("state", state))
        _require_modest_dim("state", x.shape[-1])
        C = checks.covariance("cov", np.atleast_2d(checks.numbers("cov", cov)), x.shape[-1])
        W = np.linalg.inv(C)
        return cls(W, apply(W, x))

    def measure(
        self,
        hit: ArrayLike,
        sigma: Any = None,
        projection: Any = None,
        *,
        cov: ArrayLike | None = None,
    ) -> Gaussian:
        """Multiply by a measurement of ``projection · state``: the update, or Bayes' rule.

        Parameters
        ----------
        hit, sigma : (...,)
            One number for each track, and its standard deviation. A NaN hit changes nothing.
        projection : (..., dim)
            By default the first component.
        cov : (..., k, k)
            The textbook's form, in place of ``sigma``: the covariance R of a hit ``(..., k)`` with
            k coordinates. ``projection`` is then the measurement matrix H, ``(..., k, dim)``, by
            default the first k components.

        Returns
        -------
        Gaussian
            The posterior.

        Warns
        -----
        UserWarning
            If, with ``sigma``, a matrix or a column of hits would be taken for several tracks.

        Examples
        --------
        >>> prior = tk.Gaussian.from_cov([0, 0], np.eye(2))
        >>> prior.measure(1.0, sigma=1.0).state
        array([0.5, 0. ])
        >>> prior.measure([1, 2], projection=np.eye(2), cov=np.eye(2)).state
        array([0.5, 1. ])
        """
        _require_one("sigma", sigma, cov)
        m = checks.numbers("hit", hit)
        if cov is not None:
            return self * _likelihood(m, projection, cov, self.dim)
        s = checks.numbers("sigma", sigma)
        h = self._projection(projection)
        self._require_room("hit, sigma, projection", m.shape, s.shape, h.shape[:-1])
        checks.require("sigma", s, s > 0, "positive values")
        checks.require("hit", m, ~np.isinf(m), "finite values, or NaN for a missing hit")
        warn_of_matrices(self._shape, hit=m, sigma=s, projection=h)
        return self._measure(m[()], s[()], h)

    def scatter(self, kick: ArrayLike | None = None, *, cov: ArrayLike | None = None) -> Gaussian:
        """Convolve with process noise: the covariance grows by Q = ``kick kickᵀ``.

        A particle scatters and then flies. A textbook adds its Q after the flight, so its
        prediction is ``belief.propagate(F).scatter(cov=Q)``.

        Parameters
        ----------
        kick : (..., dim)
            The change of state at one standard deviation.
        cov : (..., dim, dim)
            The textbook's form, in place of ``kick``: Q itself, which may be singular.

        Returns
        -------
        Gaussian

        Warns
        -----
        UserWarning
            If a ``kick`` looks like Q, but would be taken for the kicks of several tracks.

        Examples
        --------
        >>> belief = tk.Gaussian.from_cov([0, 0], np.diag([1, 9]))
        >>> belief.scatter([0, 4]).error, belief.scatter(cov=np.diag([0, 16])).error
        (array([1., 5.]), array([1., 5.]))
        """
        _require_one("kick", kick, cov)
        if cov is None:
            kicks = [self._vector("kick", kick)]
            warn_of_matrices(self._shape, kick=kicks[0])
        else:
            kicks = factors("cov", cov, self.dim)
        self._require_room("kick" if cov is None else "cov", kicks[0].shape[:-1])
        belief = self
        for g in kicks:
            belief, _ = belief._scatter(g)
        return belief

    def propagate(
        self, transport: ArrayLike, shift: ArrayLike | None = None, inverse: Array | None = None
    ) -> Gaussian:
        """Change variables to ``transport @ state + shift``: W becomes D⁻ᵀ W D⁻¹.

        Parameters
        ----------
        transport : (..., dim, dim)
            The transition matrix D.
        shift : (..., dim), optional
        inverse : (..., dim, dim), optional
            D⁻¹, if you have it.

        Returns
        -------
        Gaussian

        Examples
        --------
        >>> tk.Gaussian.from_cov([1, 2], np.eye(2)).propagate([[1, 10], [0, 1]]).state.round(6)
        array([21.,  2.])
        """
        if inverse is None:
            inverse = self._inverse_of(transport)
        offset = None if shift is None else self._vector("shift", shift)
        self._require_room("transport", inverse.shape[:-2])
        if offset is not None:
            self._require_room("transport, shift", inverse.shape[:-2], offset.shape[:-1])
        return self._propagate(transport, offset, inverse)

    def __mul__(self, other: Gaussian) -> Gaussian:
        """Combine two independent beliefs about the same state."""
        if not isinstance(other, Gaussian):
            return NotImplemented
        b = self._vector("other", other._weighted_state)
        self._require_room("other", other._shape)
        return Gaussian(
            self._weight + other._weight, self._weighted_state + b, self._rank + other._rank
        )

    def __getitem__(self, index: Any) -> Gaussian:
        """Pick tracks or planes."""
        index = index if isinstance(index, tuple) else (index,)
        shape = np.broadcast_shapes(self._weight.shape[:-1], self._weighted_state.shape)
        W = np.broadcast_to(self._weight, (*shape, self.dim))
        b = np.broadcast_to(self._weighted_state, shape)
        return Gaussian(
            W[*index, :, :], b[*index, :], np.broadcast_to(self._rank, shape[:-1])[index]
        )

    @property
    def weight(self) -> Array:
        """The weight matrix W, ``(..., dim, dim)``. Tracks that share it have no axis here."""
        return self._weight

    @property
    def weighted_state(self) -> Array:
        """W times the estimate, ``(..., dim)``."""
        return self._weighted_state

    @property
    def dim(self) -> int:
        """The number of components of the state."""
        return self._weight.shape[-1]

    @property
    def state(self) -> Array:
        """The estimate, ``(..., dim)``; NaN in components that are not yet determined."""
        G, known = self._inverse()
        return np.where(known, solve(self._weight, G, self._weighted_state), np.nan)

    @property
    def cov(self) -> Array:
        """The covariance, ``(..., dim, dim)``; NaN in rows and columns not yet determined."""
        G, known = self._inverse()
        cov = np.where(known[..., :, None] & known[..., None, :], G, np.nan)
        shape = np.broadcast_shapes(known.shape, self._weighted_state.shape)
        return np.broadcast_to(cov, (*shape, self.dim))

    @property
    def error(self) -> Array:
        """The standard deviation of each component, ``(..., dim)``."""
        return np.sqrt(diagonal(self.cov))

    def predict(self, projection: ArrayLike | None = None) -> Prediction:
        """What the belief expects of ``projection · state``, which a band too may determine.

        Parameters
        ----------
        projection : (..., dim)
            By default the first component.

        Returns
        -------
        value, sigma : (...,)
            Mean and standard deviation; NaN and infinity if the belief cannot say.

        Examples
        --------
        >>> band = tk.Gaussian.unknown(2).measure(3.0, 0.5, [1, 1])
        >>> print(*band.predict([2, 2]), *band.predict([1, 0]))
        6.0 1.0 nan inf
        """
        h = self._projection(projection)
        G, regular = invert(self._weight, self._rank)
        Gh = apply(G, h)
        known = regular | self._determines(h, Gh)
        value = np.where(known, dot(h, solve(self._weight, G, self._weighted_state)), np.nan)
        sigma = np.where(known, np.sqrt(np.abs(dot(Gh, h))), np.inf)
        return Prediction(value, np.broadcast_to(sigma, value.shape))

    def peak(self) -> Array:
        """A most likely state, ``(..., dim)``: the estimate, or any one point along a band."""
        G, _ = invert(self._weight, self._rank)
        return solve(self._weight, G, self._weighted_state)

    def __repr__(self) -> str:
        if self._weighted_state.ndim > 1:
            return f"Gaussian(states of shape {self._weighted_state.shape})"
        with np.printoptions(precision=5):
            return f"Gaussian(state={self.state}, error={self.error})"

    @property
    def _shape(self) -> tuple[int, ...]:
        return max(self._weight.shape[:-2], self._weighted_state.shape[:-1], key=len)

    def _require_room(self, name: str, *batches: tuple[int, ...]) -> None:
        checks.room_to_broadcast(name, [self._shape, *batches], self.dim * (1 + self.dim))

    def _like(self, weight: Array, weighted_state: Array, rank: Any) -> Gaussian:
        """The result of an operation, which needs none of the constructor's checks."""
        belief = object.__new__(Unchecked if isinstance(self, Unchecked) else Gaussian)
        belief._weight = weight
        belief._weighted_state = weighted_state
        belief._rank = rank
        return belief

    def _measure(self, hit: Array, sigma: Array, h: Array) -> Gaussian:
        """Weights add: W + h hᵀ/σ², and b + h m/σ²."""
        w = 1 / (sigma * sigma)
        seen = ~np.isnan(hit)
        if every(seen):  # tracks that share their weight go on sharing it
            rank = self._rank + 1
        else:  # a missing hit has no weight
            w = w * seen
            hit = np.where(seen, hit, 0.0)
            rank = self._rank + seen
        wh = scale(h, w)
        return self._like(self._weight + outer(wh, h), self._weighted_state + scale(wh, hit), rank)

    def _scatter(self, g: Array) -> tuple[Gaussian, Kink]:
        """Billoir's (1 + W Q)⁻¹ W for Q = g gᵀ: the inverse is a division (Sherman-Morrison)."""
        W, b = self._weight, self._weighted_state
        Wg = apply(W, g)
        ratio = dot(g, Wg)  # the kick's variance over the belief's, along the kick
        if not every(ratio <= _LARGEST_KICK):
            checks.finite("kick", g)
            raise checks.KickTooWide(
                f"scatter: expected a kick under {_LARGEST_KICK**0.5:.0e} times the error of the "
                f"state, got {ratio.max() ** 0.5:.0e} times, which rounding would ruin. "
                "Are sigma and the noise in the same units?"
            )
        variance = 1 / (1 + ratio)
        mean = variance * dot(g, b)
        lever = scale(Wg, variance)
        after = self._like(W - outer(lever, Wg), b - scale(Wg, mean), self._rank)
        return after, Kink(g, mean, lever, variance)

    def _propagate(self, transport: Any, shift: Array | None, inverse: Array) -> Gaussian:
        """W becomes D⁻ᵀ W D⁻¹, and b becomes D⁻ᵀ b plus the new W times the shift."""
        W = sandwich(inverse, self._weight)
        b = apply(inverse.mT, self._weighted_state)
        if shift is not None:
            b = b + apply(W, shift)
        return self._like(W, b, self._rank)

    def _inverse(self) -> tuple[Array, Array]:
        """A generalised inverse of W, and which components W determines."""
        G, regular = invert(self._weight, self._rank)
        if regular.all():
            return G, np.ones(G.shape[:-1], dtype=bool)
        known = [regular | self._determines(h, apply(G, h)) for h in np.eye(self.dim)]
        return G, np.stack(known, axis=-1)

    def _determines(self, h: Array, Gh: Array) -> Array:
        """Whether W G h gives h back, to within rounding in each component's own unit."""
        unit = np.sqrt(np.abs(scale(diagonal(self._weight), dot(h, Gh))))
        return np.all(np.abs(apply(self._weight, Gh) - h) <= 1e-8 * unit, axis=-1)

    def _projection(self, projection: Any) -> Array:
        return np.eye(self.dim)[0] if projection is None else self._vector("projection", projection)

    def _vector(self, name: str, value: Any) -> Array:
        vector = checks.numbers(name, value)
        if vector.ndim and vector.shape[-1] == self._weight.shape[-1]:
            return vector
        if vector.ndim == 0 and self.dim == 1:
            return vector[None]
        raise ValueError(f"{name}: expected shape (..., {self.dim}), got {vector.shape}")

    def _inverse_of(self, transport: ArrayLike) -> Array:
        D = np.atleast_2d(checks.finite("transport", transport))
        if D.shape[-2:] != (self.dim, self.dim):
            raise ValueError(
                f"transport: expected shape (..., {self.dim}, {self.dim}), got {D.shape}"
            )
        return checks.inverse("transport", D)


class Unchecked(Gaussian):
    """A Gaussian for a model's own steps, which need no checks and draw no warnings."""

    __slots__ = ()

    measure = Gaussian._measure  # type: ignore[assignment]
    propagate = Gaussian._propagate  # type: ignore[assignment]

    def scatter(self, kick: Any) -> Gaussian:  # type: ignore[override]
        belief, _ = self._scatter(kick)
        return belief


class Filtered(Gaussian):
    """A Gaussian from a filter. It keeps its square root, and is read from that."""

    __slots__ = ("_root",)

    def __init__(self, root: SquareRoot) -> None:
        super().__init__(*root.weight_form(), np.count_nonzero(root.pivots, axis=-1))
        self._root = root

    def __mul__(self, other: Gaussian) -> Gaussian:
        if isinstance(other, Filtered) and other.dim == self.dim:
            return Filtered(self._root * other._root)
        return super().__mul__(other)

    def __getitem__(self, index: Any) -> Gaussian:
        return Filtered(self._root[index])

    @property
    def state(self) -> Array:
        state, _ = self._root.estimate()
        return state

    @property
    def cov(self) -> Array:
        state, cov = self._root.estimate()
        return np.broadcast_to(cov, (*state.shape, self.dim))

    def predict(self, projection: ArrayLike | None = None) -> Prediction:
        value, sigma = self._root.predict(self._projection(projection))
        return Prediction(np.asarray(value), np.asarray(sigma))

    def peak(self) -> Array:
        state = self.state
        return np.where(np.isnan(state).any(axis=-1, keepdims=True), super().peak(), state)


def factors(name: str, value: ArrayLike, dim: int) -> list[Array]:
    """Vectors g ``(..., dim)`` whose g gᵀ add up to a positive matrix, which may be singular."""
    matrix = np.atleast_2d(checks.finite(name, value))
    if matrix.shape[-2:] != (dim, dim):
        raise ValueError(f"{name}: expected shape (..., {dim}, {dim}), got {matrix.shape}")
    unit = np.sqrt(np.abs(diagonal(matrix)))
    left = matrix
    vectors = []
    for k in range(dim):  # Cholesky's method, skipping the pivots that are rounding error
        pivot = left[..., k, k]
        usable = pivot > 1e-14 * unit[..., k] ** 2
        g = scale(left[..., k], 1 / np.sqrt(np.where(usable, pivot, np.inf)))
        vectors.append(g)
        left = left - outer(g, g)
    matched = np.abs(left) <= 1e-6 * outer(unit, unit)
    checks.require(name, matrix, matched, "a symmetric matrix with no negative eigenvalue")
    return vectors


def warn_of_matrices(tracks: tuple[int, ...], **arguments: Array) -> None:
    """Warn of the textbook's Q, H or column, where a belief of shape ``tracks`` sees a batch."""
    for name, array in arguments.items():
        if array.ndim != 2 or len(tracks) > 1:
            continue
        if name == "kick":
            square = len(array) == array.shape[1]
            symmetric = square and array.any() and np.allclose(array, array.T, atol=0)
            likely = symmetric if tracks else square
            advice = "For a covariance matrix Q, write Gaussian.scatter(cov=Q)"
        elif name == "projection":
            likely = not tracks
            advice = "For a matrix H, write Gaussian.measure(hit, projection=H, cov=R)"
        else:
            likely = array.shape[1] == 1
            advice = f"For one number per track, write {name}.ravel(); for a hit's R, give cov=R"
        if likely:
            warnings.warn(
                f"{name}: shape {array.shape} is read as a batch of tracks. {advice}. "
                "If you do mean a batch, give the belief and this argument one more leading axis.",
                stacklevel=3,
            )
            return


def _require_modest_dim(name: str, dim: int) -> None:
    checks.at_most(name, dim, _MOST_DIM, "components of the state")


def _require_one(name: str, value: object, cov: object) -> None:
    if (value is None) == (cov is None):
        got = "neither" if cov is None else "both"
        raise ValueError(f"{name}, cov: expected one of the two, got {got}")


def _likelihood(hit: Array, projection: Any, cov: ArrayLike, dim: int) -> Gaussian:
    """What a hit with several coordinates says alone: W = Hᵀ R⁻¹ H and b = Hᵀ R⁻¹ m."""
    R = np.atleast_2d(checks.numbers("cov", cov))
    k = R.shape[-1]
    checks.at_most("cov", k, _MOST_DIM, "coordinates of a hit")
    m = np.atleast_1d(hit)
    if m.shape == (k, 1):  # the textbook's column
        m = m[:, 0]
    H = np.eye(dim)[:k] if projection is None else checks.finite("projection", projection)
    H = np.atleast_2d(H)
    if m.shape[-1] != k or H.shape[-2:] != (k, dim):
        raise ValueError(
            f"hit, projection: expected shapes (..., {k}) and (..., {k}, {dim}) for a cov of "
            f"{k} coordinates, got {m.shape} and {H.shape}"
        )
    checks.require("hit", m, ~np.isinf(m), "finite values, or NaN for a missing hit")
    seen = ~np.isnan(m)
    batches = [m.shape[:-1], H.shape[:-2], R.shape[:-2]]
    checks.room_to_broadcast("hit, projection, cov", batches, k * k + dim * dim)
    # A missing coordinate is set apart from the others for the inversion, and gets no weight.
    both_seen = outer(seen, seen)
    R = np.where(both_seen, checks.covariance("cov", R, k), np.eye(k))
    weight = np.linalg.inv(R) * both_seen
    return Gaussian(sandwich(H, weight), apply(H.mT @ weight, np.nan_to_num(m)), seen.sum(axis=-1))
