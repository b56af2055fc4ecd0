"""The largest jobs that the calls on perigees take. Beyond them, memory or patience ends."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ..core import checks
from ..core.perigees import Tracks

MOST_IN_A_VERTEX = 1_000_000
MOST_IN_AN_EVENT = 20_000
MOST_IN_FULL_COV = 5_000
MOST_PERIGEES = 2_000_000
MOST_POINTS = 20_000_000


def checked_tracks(
    perigees: ArrayLike, covs: ArrayLike, field: float, most: int = MOST_IN_A_VERTEX
) -> Tracks:
    """A user's tracks, if they are at most ``most``."""
    array = checks.numbers("perigees", perigees)
    checks.at_most("perigees", array.size / 5, most, "tracks", "Pass those of one event at a time.")
    return Tracks.checked(array, covs, field)
