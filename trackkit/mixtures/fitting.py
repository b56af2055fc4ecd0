"""The Gaussian-sum smoother: a forward mixture times a backward one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, fitting
from ..core.kalman import residuals
from ..core.loop import steps_of, sweep
from ..core.model import Model, checked_hits, deviations, like_hits
from ..core.record import Record
from ..core.square_root import SquareRoot
from ..core.stacks import Array, chunks, diagonal, is_covariance
from .belief import MOST_COMPONENTS, Mixture
from .noise import NO_TAILS, Noise, checked_tails, kink_sources, steps
from .reduction import heaviest, require_mergeable

_CHUNK = 2**15  # components at a time, over all the tracks of a chunk
_MOST_PLANES = 10_000
_MOST_WORK = 2 * 10**9  # components, over all planes and tracks: an hour or two
_MOST_OUTLIERS = 4  # that a track's tight guide looks for


@dataclass(frozen=True, eq=False, repr=False)
class MixtureFit(Record):
    """A track fitted with tails, or a batch with tracks on the leading axis.

    Attributes
    ----------
    state, cov : (..., planes, dim), (..., planes, dim, dim)
        The mean and covariance of the smoothed mixture, on arrival at each plane.
    ok : (...,)
        False for a track with too few hits, or that rounding would ruin. Its state and
        covariance are NaN.
    names
        The components of the state.
    """

    state: Array
    cov: Array
    ok: Array
    names: tuple[str, ...]

    @property
    def error(self) -> Array:
        """The standard deviations, ``(..., planes, dim)``."""
        return np.sqrt(diagonal(self.cov))


def fit(
    model: Model,
    hits: ArrayLike,
    hit_tails: ArrayLike = NO_TAILS,
    kink_tails: ArrayLike = NO_TAILS,
    components: int | None = 12,
    reduction: str = "merge",
) -> MixtureFit:
    """Fit tracks whose errors and kinks are sums of Gaussians.

    Parameters
    ----------
    model, hits
        As for `trackkit.fit`.
    hit_tails, kink_tails
        Pairs (share, width in units of the model's own), with shares that add up to one. Each
        error and each kink draws from them independently. A parabola's ``curvature_noise`` is no
        kink, and stays Gaussian.
    components
        How many Gaussians each filter keeps after a hit. None keeps all, which is exact.
    reduction
        "merge" or "prune": see `Mixture.reduce`. Both judge a component together with the hits
        that its filter has yet to meet.

    Returns
    -------
    MixtureFit
        The mean ``state`` and ``error`` ``(..., planes, dim)``, ``cov`` ``(..., planes, dim, dim)``
        and ``ok`` ``(...,)``.

    Raises
    ------
    ValueError
        For a single track with too few hits, and at once if a plane's smoothed mixture could
        have more than 2¹⁹ components. For more than 10,000 planes, or a batch that would take
        hours: 6.9 million hits, with 12 components and two widths of kinks.

    Examples
    --------
    >>> model, tails = tk.flea(4, sigma=1.0, jump=0.0), [(0.9, 1), (0.1, 100)]
    >>> tk.mixtures.fit(model, [1, 1, 41, 1], hit_tails=tails).state[0].round(2)
    array([1.])
    """
    measured = checked_hits(model, hits)
    errors = checked_tails("hit_tails", hit_tails)
    kinks = checked_tails("kink_tails", kink_tails, or_zero=True)
    Mixture.unknown(model.dim, components, reduction)  # checks the last two arguments
    size = _chunk_size(model, measured, len(errors), len(kinks), components, reduction)

    # We fit the deviations from the Gaussian answer, which are small wherever the origin is.
    plain = fitting.fit(model, hits)
    ok = fitting.weights_suffice(model, plain)
    state, cov = np.array(plain.state), np.array(plain.cov)
    good = np.flatnonzero(ok)
    parts = [good[part] for part in chunks(len(good), size)] if measured.ndim == 3 else [...]
    for chunk in parts:
        near, small = deviations(model.select(chunk), measured[chunk], state[chunk])
        correction, cov[chunk] = _smooth(near, small, errors, kinks, components, reduction)
        state[chunk] += correction
    ok = ok & is_covariance(cov).all(axis=-1)
    state[~ok] = cov[~ok] = np.nan
    return MixtureFit(state, cov, ok, model.names)


@dataclass(frozen=True)
class _Reducing:
    """A mixture for `sweep` that is reduced after each hit, with an eye on the hits to come.

    ``ahead`` holds two Gaussian beliefs from those for each hit that is left.
    """

    mixture: Mixture
    ahead: Sequence[tuple[SquareRoot, ...]]
    components: int | None
    reduction: str

    def measure(self, hit: Array, sigma: Noise, projection: Array) -> _Reducing:
        mixture = self.mixture.measure(hit, sigma, projection)
        if self.components is not None:
            mixture = mixture._reduce_for(self.components, self.reduction, *self.ahead[0])
        return replace(self, mixture=mixture, ahead=self.ahead[1:])

    def scatter(self, kick: Noise) -> _Reducing:
        return replace(self, mixture=self.mixture.scatter(kick))

    def propagate(self, transport: Array, shift: Array | None, inverse: Array) -> _Reducing:
        return replace(self, mixture=self.mixture.propagate(transport, shift, inverse))


def _smooth(
    model: Model, hits: Array, errors: Array, kinks: Array, components: int | None, reduction: str
) -> tuple[Array, Array]:
    """The mean and covariance of the product of the two filters."""
    # An outlier leaves two rival stories. Its neighbours are wide too, and let it pull the track;
    # or it alone is wide, and the others hold the track. The filters must keep both.
    stretch = np.where(kink_sources(model), kinks[:, 1].max(), 1.0)[:, None]
    loose = replace(model, sigma=model.sigma * errors[:, 1].max(), kicks=model.kicks * stretch)
    guides = [] if components is None else [loose, _widened_as_needed(model, hits, errors)]

    def run(backward: bool) -> Iterator[tuple[_Reducing, _Reducing]]:
        ahead = list(zip(*(_hits_to_come(guide, hits, backward) for guide in guides), strict=True))
        start = _Reducing(Mixture.unknown(model.dim), ahead, components, reduction)
        return sweep(start, steps(model, like_hits(model, hits), errors, kinks, backward), backward)

    earlier = [filtered.mixture for _, filtered in run(backward=False)]
    states = []
    covs = []
    for later, _ in run(backward=True):
        smoothed = earlier.pop() * later.mixture
        states.append(smoothed.state)
        covs.append(smoothed.cov)
    return np.stack(states[::-1], axis=-2), np.stack(covs[::-1], axis=-3)


def _widened_as_needed(model: Model, hits: Array, tails: Array) -> Model:
    """The model with the narrowest errors, but for outliers, which get the widest, worst first."""
    by_width = tails[tails[:, 1].argsort()]
    narrow_share, least = by_width[0]
    wide_share, most = by_width[-1]
    width = np.full(hits.shape, least)
    rows = width.reshape(-1, model.planes * model.coordinates)  # a view
    for _ in range(_MOST_OUTLIERS if most > least else 0):
        found = residuals(replace(model, sigma=model.sigma * width), like_hits(model, hits))
        pull, sigma = (part.reshape(hits.shape) for part in (found.pull, found.sigma))
        ratio = 1 + (most**2 - width**2) * (model.sigma / sigma) ** 2  # of the residual's variances
        # The logarithm of the odds that the hit is from the wide tail.
        odds = (pull**2 * (1 - 1 / ratio) - np.log(ratio)) / 2 + np.log(wide_share / narrow_share)
        odds = np.where((width < most) & (odds > 0), odds, 0).reshape(rows.shape)
        failing = odds.any(axis=1)
        if not failing.any():
            break
        rows[failing, heaviest(odds[failing], 1)[:, 0]] = most
    return replace(model, sigma=model.sigma * width)


def _hits_to_come(model: Model, hits: Array, backward: bool) -> list[SquareRoot]:
    """For each coordinate that a filter measures in turn, the belief from all that follow it."""
    opposite = steps_of(model, hits, not backward)
    passed = sweep(SquareRoot.unknown(model.dim), opposite, not backward)
    beliefs = []
    for step, (belief, _) in zip(opposite, passed, strict=True):
        beliefs.append(belief)
        for measurement in reversed(step.measurements[1:]):
            beliefs.append(beliefs[-1].measure(*measurement))
    return beliefs[::-1]


def _chunk_size(
    model: Model, hits: Array, errors: int, kinks: int, components: int | None, reduction: str
) -> int:
    """How many tracks to fit at a time. Raises if even one is too much, or all of them are.

    Numbers of components can overflow a float, so we work with their decimal logarithms.
    """
    checks.at_most("model", model.planes, _MOST_PLANES, "planes for a Gaussian sum")
    sources = kink_sources(model)
    seen = ~np.isnan(hits)
    matter = model.kicks[..., :-1, :, :].any(axis=-1) & sources

    def log_combinations(seen: Array, matter: Array) -> float:
        """Those of the tails, for the worst track."""
        n_hits, n_kinks = seen.sum(axis=(-2, -1)), matter.sum(axis=(-2, -1))
        return np.max(n_hits * np.log10(errors) + n_kinks * np.log10(kinks), initial=0.0)

    log_exact = log_combinations(seen, matter)
    log_split = np.log10(kinks) * sources.sum()  # by the kinks of one plane
    log_kept = np.inf if components is None else np.log10(float(components))
    log_smoothed = 2 * log_kept + log_split  # the product of the two filters
    if min(log_exact, log_smoothed) > np.log10(MOST_COMPONENTS + 0.5):
        raise ValueError(
            f"components: expected a small number such as 12, got {components}. This track has "
            f"about 10^{log_exact:.0f} combinations of tails; "
            f"at most {MOST_COMPONENTS} can be kept."
        )
    # The first kinks leave a band as it is, so they split nothing.
    log_reached = log_exact - model.dim * log_split
    if reduction == "merge" and log_reached > log_kept:
        require_mergeable(round(10 ** min(log_reached, log_kept + log_split + np.log10(errors))))

    # Tracks that are fitted together split wherever any of them does.
    log_together = log_combinations(_in_any_track(seen), _in_any_track(matter))
    if hits.ndim == 3:
        most_tracks = _MOST_WORK / 10 ** min(log_exact, log_smoothed) / model.planes
        what = "tracks with so many components"
        advice = "Keep fewer components, or take the tracks in parts."
        checks.at_most("hits", len(hits), max(1, int(most_tracks)), what, advice)
    log_before_reduction = log_smoothed + np.log10(errors) * model.coordinates
    return max(1, int(_CHUNK * 10 ** -min(log_together, log_before_reduction)))


def _in_any_track(flags: Array) -> Array:
    return np.asarray(flags.any(axis=0)) if flags.ndim == 3 else flags
