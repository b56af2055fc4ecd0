"""What to tell someone who gives a table to the wrong reader.

Each sentence names another call only after a look at the headings that this call would need.
"""

from __future__ import annotations

from .headings import Vocabulary
from .layouts import BARREL, PLANES, TRUTH


def for_a_barrel(headings: list[str]) -> str:
    """How `read_events` would read a table with these headings, or "" if it would not."""
    if Vocabulary(BARREL).accepts(headings):
        return "Read a barrel's hits with tk.read_events."
    return for_a_truth_file(headings)


def for_a_truth_file(headings: list[str]) -> str:
    """Where a table belongs that has the particle of each hit, or "" for another table."""
    if not Vocabulary(TRUTH).accepts(headings):
        return ""
    return (
        "If this is a file of truth, as TrackML has, pass it beside its file of hits: "
        "tk.read_events(hits_file, truth=this_file)."
    )


def for_planes(headings: list[str]) -> str:
    """How `read_hits` would read a table with these headings."""
    if Vocabulary(PLANES).accepts(headings):
        return "Read tracks in planes with tk.read_hits."
    return (
        "If a column says which track left each hit, read them with tk.read_hits and "
        "columns={'track': 'its heading'}."
    )
