"""Which hits belong together: outlier tests, track following, and a score against the truth.

One number decides everything here: the chi-square that a hit adds to a belief that has not used
it. An event's hits are a list with one array for each plane, and a track is an index into each.
In a barrel they are points in space: start reading at ``reconstruction.py``.
"""

from .events import Event, score, simulate_event
from .extending import extend
from .following import follow
from .matching import Score, match
from .outliers import Cleaned, HitTest, hit_test, remove_outliers
from .reconstruction import Reconstruction, reconstruct
from .seeding import Seeds, triplets
from .tracks import Tracks, resolve

__all__ = [
    "Cleaned",
    "Event",
    "HitTest",
    "Reconstruction",
    "Score",
    "Seeds",
    "Tracks",
    "extend",
    "follow",
    "hit_test",
    "match",
    "reconstruct",
    "remove_outliers",
    "resolve",
    "score",
    "simulate_event",
    "triplets",
]
