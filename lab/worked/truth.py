"""Lesson 15: what the simulation knows of its events. It is for scoring, and never for finding."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import trackkit as tk
from trackkit.core.stacks import Array

from .pairs import Pairs

KAON, JPSI = 310, 443  # the Particle Data Group's codes


class Truth:
    """The true particles of ``events``, from their table."""

    def __init__(self, path: str | Path, events: Sequence[Any]) -> None:
        table = np.genfromtxt(path, delimiter=",", names=True)
        self.events = events
        self.particles = [
            np.sort(table[table["event"] == e.number], order="particle") for e in events
        ]

    def rows(self, k: int, particle: Array) -> Array:
        """The table's rows for these particles of event ``k``."""
        return self.particles[k][np.searchsorted(self.particles[k]["particle"], particle)]

    def wanted(self, k: int) -> Array:
        """The particles that a finder should find: from 0.6 GeV up, with hits in eight layers."""
        event, own = self.events[k], self.particles[k]
        crossings = np.unique(np.c_[event.particle, event.layer], axis=0)
        ids, layers = np.unique(crossings[:, 0], return_counts=True)
        return np.intersect1d(
            ids[layers >= 8], own["particle"][np.hypot(own["px"], own["py"]) >= 0.6]
        )

    def count(self, found: Sequence[Any]) -> dict[str, int]:
        """The totals over what was found in the first events, one entry for each."""
        totals = np.zeros(5, dtype=int)
        for k, tracks in enumerate(found):
            score = tk.finding.match(tracks.index, self.events[k].particle, self.wanted(k))
            fakes = np.sum(score.particle < 0)
            totals += [len(score.found), np.sum(score.found), len(tracks), fakes, score.clones]
        names = "wanted", "found", "tracks", "fakes", "clones"
        return dict(zip(names, totals.tolist(), strict=True))

    def owners(self, k: int, tracks: Any) -> Array:
        """The particle behind each track of event ``k``, or -1 for a fake."""
        event = self.events[k]
        return tk.finding.match(tracks.index, event.particle, np.unique(event.particle)).particle

    def parents(self, found: Sequence[Any], pairs: Pairs) -> Array:
        """For each pair, `KAON` or `JPSI` if its tracks are the daughters of one, and else 0."""
        parents = np.zeros(len(pairs.event), dtype=int)
        for k, tracks in enumerate(found):
            owners = self.owners(k, tracks)
            here = pairs.event == k
            own = np.where(owners >= 0, self.rows(k, owners)["parent"], 0)
            first, second = own[pairs.tracks[here].T]
            parents[here] = np.where(first == second, first, 0)
        return parents
