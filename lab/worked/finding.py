"""The Hough transform that students write in lesson 09."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from trackkit.core.stacks import Array


def vote(z: Array, hits: Sequence[Array], slopes: Array, edges: Array) -> Array:
    """How many planes have a hit on each line: a row per slope, a column per bin of y at z = 0."""
    votes = np.zeros((len(slopes), len(edges) - 1))
    for at, plane in zip(z, hits, strict=True):
        cell = np.searchsorted(edges, plane - slopes[:, None] * at, side="right")
        marked = np.zeros((len(slopes), len(edges) + 1), dtype=bool)  # with a bin beyond each end
        np.put_along_axis(marked, cell, True, axis=1)
        votes += marked[:, 1:-1]
    return votes
