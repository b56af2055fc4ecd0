"""Tables of hits and of perigees as people save them, and a table of fitted tracks."""

from .events import read_events
from .hits import read_hits
from .perigees import Perigees, read_perigees
from .text import read_text
from .tracks import write_tracks

__all__ = ["Perigees", "read_events", "read_hits", "read_perigees", "read_text", "write_tracks"]
