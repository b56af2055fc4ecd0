"""A fit with a break at every plane, from one forward and one backward pass.

At plane k the forward filter holds the hits up to k, and the backward prediction holds the rest.
To the whole track they are two independent measurements of the state there. Fitting them with some
components free to jump is the same as refitting every hit (Astier et al., section 6.1).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import helix
from ..core import fitting
from ..core.correlations import decorrelate
from ..core.gaussian import Gaussian, Unchecked
from ..core.loop import steps_of, sweep
from ..core.model import Model, checked_hits, deviations, like_hits
from ..core.stacks import (
    Array,
    apply,
    chunks,
    diagonal,
    dot,
    invert,
    nan_unless,
    sandwich,
    solve,
    stack,
)
from .result import Scan

Free = str | Sequence[str]

_MOMENTUM = ("curvature", "q/pT", "1/R")
_DIRECTION = ("slope", "phi", "tan_lambda")
_TYPES = {"I": [_MOMENTUM], "II": [_DIRECTION], "III": [_MOMENTUM, _DIRECTION]}

_CHUNK = 512  # tracks at a time: enough to hide Python's overhead, few enough for the memory
_CHUNK_HITS = 500_000  # and so many hits, if the tracks are long
_COPIES = 4  # of a state and its covariance, in the result at each plane
# A jump whose weight is below this fraction of the two filters' own is rounding error.
_NULL_WEIGHT = 1e-11
# A break that leaves only this fraction of the chi-square has cancelled too many of its digits.
_CANCELLED = 1e-5


def scan(model: Model | helix.Detector, hits: ArrayLike, free: Free, **options: Any) -> Scan:
    """Fit the track with a break after each plane in turn, in a time linear in the planes.

    Parameters
    ----------
    model
        Any linear `Model`, or a detector of `trackkit.helix`. A helix is first fitted with no
        break, and the scan is linearised about that fit.
    hits : (planes,) or (tracks, planes)
        As for the model's own fit. NaN is a missing hit.
    free
        The names of the components that may jump, or a type: "I" frees the curvature (a photon),
        "II" the direction (a hard scatter), and "III" both (a decay), in the state's order.
    **options
        With a detector, these go to `trackkit.helix.fit`: ``side``, ``mass`` and so on.

    Returns
    -------
    Scan
        For a break after each plane: ``chi2``, ``drop`` and ``f_ratio`` ``(..., planes)``, and the
        states ``before`` and ``after`` ``(..., planes, dim)``. The best ``plane`` is ``(...,)``.

    Raises
    ------
    ValueError
        For a single track with too few hits for an unbroken fit. In a batch it has ``ok`` false.
        For a batch that is too large for `trackkit.forward`: 130,000 parabolas of 40 planes.

    Examples
    --------
    >>> found = tk.breakpoints.scan(tk.line(range(5), 0.1, 0), [0, 0, 0, 1, 2], free=["slope"])
    >>> int(found.plane), found.after[2].round(6) + 0
    (2, array([0., 1.]))
    """
    if isinstance(model, helix.Detector):
        return _scan_helix(helix.fit(model, hits, **options), free)
    if not isinstance(model, Model):
        got = type(model).__name__
        raise ValueError(f"model: expected a Model such as line(...), or a Detector, got {got}")
    if options:
        raise ValueError(f"{', '.join(options)}: expected only with a Detector, got a linear Model")
    freed = _freed(model.names, free)
    index = [model.names.index(name) for name in freed]
    measured = checked_hits(model, hits, copies=_COPIES, correlated=True)
    if measured.ndim == 2 or not len(measured):
        return Scan(**_scan_chunk(model, measured, index), names=model.names, free=freed)

    tracks = len(measured)
    results: dict[str, Array] = {}
    for chunk in chunks(tracks, min(_CHUNK, max(1, _CHUNK_HITS // model.planes))):
        parts = _scan_chunk(model.select(chunk), np.asfortranarray(measured[chunk]), index)
        for name, part in parts.items():
            if name not in results:
                results[name] = np.empty((tracks, *part.shape[1:]), part.dtype, order="F")
            results[name][chunk] = part
    return Scan(**results, names=model.names, free=freed)


def _scan_helix(fit: helix.HelixFit, free: Free) -> Scan:
    """The scan of the fit's last linear model, with the reference added back."""
    if np.ndim(fit.chi2) == 0 and np.isnan(fit.chi2):
        raise ValueError(f"hits: expected a track that a helix fits, got {fit.status!r}")
    result = scan(fit.model, fit.deviations, free)
    reference = fit.reference[..., : fit.model.dim]
    return replace(
        result,
        before=reference + result.before,
        after=reference + result.after,
        ndf=fit.ndf,
        ok=result.ok & fit.ok,
    )


def _scan_chunk(model: Model, hits: Array, index: list[int]) -> dict[str, Array]:
    """The arrays of a `Scan`, by name. ``index`` lists the components that may jump."""
    model, hits = decorrelate(model, hits)
    whole = fitting.fit(model, like_hits(model, hits))
    ok = fitting.weights_suffice(model, whole)
    # Deviations from the unbroken fit are small however far the track is from the origin.
    reference = np.nan_to_num(whole.state)
    small, offsets = deviations(model, hits, reference)
    past, future = _two_sides(small, offsets)
    fitted = _fit_break(past, future, index)

    # Each side needs a hit for every freed component, and the whole one for every parameter.
    so_far, to_come = _hit_counts(hits)
    enough = np.minimum(so_far, to_come) >= len(index)
    enough &= so_far + to_come >= model.dim + len(index)
    known = ok[..., None] & enough & ~np.isnan(fitted.error).any(axis=-1)

    # Eq. 37 minus eq. 28: the halves' own chi-squares cancel, and the drop is all that differs.
    unbroken = np.asarray(whole.chi2)[..., None]
    chi2 = nan_unless(known, np.maximum(unbroken - fitted.drop, 0.0))
    jump = np.zeros_like(fitted.before)
    jump[..., index] = fitted.jump
    cancelled = chi2 + 1 < _CANCELLED * unbroken
    if cancelled.any():
        chi2[cancelled] = _refit(small, offsets, jump, cancelled)
    before = nan_unless(known, reference + fitted.before)
    return {
        "chi2": chi2,
        "significance": nan_unless(known, fitted.jump / fitted.error),
        "before": before,
        "after": before + jump,
        "cov": np.where(known[..., None, None], fitted.cov, np.nan),  # tracks may share theirs
        "mismatch": nan_unless(ok, fitted.mismatch),
        "unbroken_chi2": whole.chi2,
        "ndf": whole.ndf,
        "ok": ok,
    }


def _two_sides(model: Model, hits: Array) -> tuple[Gaussian, Gaussian]:
    """At each plane k, the belief from the hits up to k and the belief from those after k."""

    def joined(beliefs: list[Gaussian], rank: Array) -> Gaussian:
        weight = stack([belief.weight for belief in beliefs], 2)
        return Gaussian(weight, stack([belief.weighted_state for belief in beliefs], 1), rank)

    start: Gaussian = Unchecked.unknown(model.dim)
    past = [filtered for _, filtered in sweep(start, steps_of(model, hits))]
    backward = sweep(start, steps_of(model, hits, backward=True), backward=True)
    future = [predicted for predicted, _ in backward]
    # With no hit missing, tracks that share their weights share a rank.
    so_far, to_come = _hit_counts(hits if np.isnan(hits).any() else np.zeros(hits.shape[-2:]))
    return joined(past, so_far), joined(future[::-1], to_come)


def _hit_counts(hits: Array) -> tuple[Array, Array]:
    """The number of measurements up to each plane, and after it; each ``(..., planes)``."""
    so_far = np.cumsum(np.sum(~np.isnan(hits), axis=-1), axis=-1)
    return so_far, so_far[..., -1:] - so_far


class _Break(NamedTuple):
    """The fit at each plane. The jump's ``error`` is NaN where it is not determined."""

    before: Array
    jump: Array
    error: Array
    cov: Array
    drop: Array
    mismatch: Array


def _fit_break(past: Gaussian, future: Gaussian, index: list[int]) -> _Break:
    """Eqs. 27, 38 and 39 in weight form, so that neither side need determine the state alone."""
    dim = past.dim
    both = past * future
    C, _ = invert(both.weight)
    smoothed = solve(both.weight, C, both.weighted_state)
    # With no break, the future pulls on the state with this force, and the past pulls back.
    force = future.weighted_state - apply(future.weight, smoothed)
    mismatch = np.maximum(dot(force, future.peak() - past.peak()), 0.0)
    # A jump pushes the state before it back by `lever`. What resists it is the two weights in
    # series, W_F (W_F + W_B)⁻¹ W_B, which is (C_F + C_B)⁻¹ where those exist.
    lever = np.einsum("...ij,...jk->...ik", C, future.weight[..., index], order="F")
    weight = np.einsum("...ij,...jk->...ik", past.weight[..., index, :], lever, order="F")
    weight = (weight + weight.mT) / 2
    V, regular = invert(weight)
    jump = solve(weight, V, force[..., index])

    own = np.sqrt(np.abs(diagonal(past.weight) * diagonal(future.weight)))[..., index]
    known = regular[..., None] & (own > 0) & (diagonal(V) * own * _NULL_WEIGHT < 1)
    # The unbroken state and the jump are independent, and each parameter is a sum of the two.
    rows = [*range(dim), *index]
    response = -lever[..., rows, :]
    response[..., dim:, :] += np.eye(len(index))
    return _Break(
        before=smoothed - apply(lever, jump),
        jump=jump,
        error=np.sqrt(np.where(known, diagonal(V), np.nan)),
        cov=C[..., rows, :][..., rows] + sandwich(response.mT, V),
        drop=dot(jump, force[..., index]),
        mismatch=mismatch,
    )


def _refit(model: Model, hits: Array, jump: Array, where: Array) -> Array:
    """The chi-squares ``where`` ``(..., planes)``, summed afresh with the jump as a known shift."""
    track, plane = np.nonzero(np.atleast_2d(where))
    own = model.select(track)
    jumps = np.zeros((len(track), model.planes - 1, model.dim))
    jumps[np.arange(len(track)), plane] = jump[where]
    shifted = replace(own, shift=own.shift + apply(own.transport, jumps))
    own_hits = hits.reshape(-1, model.planes, model.coordinates)[track]
    return fitting.fit(shifted, like_hits(model, own_hits)).chi2


def _freed(names: tuple[str, ...], free: Free) -> tuple[str, ...]:
    """The names that ``free`` stands for."""
    if isinstance(free, str) and free in _TYPES and free not in names:
        for group in _TYPES[free]:
            if not set(group) & set(names):
                raise ValueError(
                    f"free: for type {free}, expected a state with one of {group}, got {names}"
                )
        return tuple(name for name in names if any(name in group for group in _TYPES[free]))
    listed = tuple(free) if isinstance(free, list | tuple | np.ndarray) else (free,)
    known = all(isinstance(name, str) and name in names for name in listed)
    if not (listed and known and len(set(listed)) == len(listed)):
        raise ValueError(
            f"free: expected 'I', 'II', 'III' or distinct names among {names}, got {free!r:.80}"
        )
    return tuple(map(str, listed))
