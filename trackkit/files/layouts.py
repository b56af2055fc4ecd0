"""The columns that each kind of table has, and the ways in which people spell them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Layout:
    """A kind of table.

    Attributes
    ----------
    spellings
        For each column's name, its other spellings. Case, spaces and underscores do not matter.
    required
        The names that every such table has.
    substitutes
        For a required name, another column that will do in its place.
    """

    spellings: Mapping[str, tuple[str, ...]]
    required: tuple[str, ...]
    substitutes: Mapping[str, str] = field(default_factory=dict)


def _numbered(word: str) -> tuple[str, ...]:
    return f"{word} id", f"{word} no", f"{word} nr", f"{word} number"


def _position(axis: str) -> tuple[str, ...]:
    return f"{axis} pos", f"pos {axis}", f"hit {axis}", f"{axis} hit"


def _error(axis: str) -> tuple[str, ...]:
    words = ("sigma", "sig", "error", "err", "uncertainty", "unc")
    before = [word + axis for word in (*words, "s", "e")]
    after = [axis + word for word in words]
    return *before, *after


RUN_AND_EVENT = {"event": (*_numbered("event"), "evt", "evt id"), "run": _numbered("run")}
_POSITIONS = {axis: _position(axis) for axis in "zxy"}

PLANES = Layout(
    spellings={
        "track": (*_numbered("track"), "trk", "trk id", "particle id"),
        "plane": (*_numbered("plane"), "layer", "layer id"),
        **RUN_AND_EVENT,
        **_POSITIONS,
        "sigma_x": _error("x"),
        "sigma_y": _error("y"),
        "sigma": ("error", "err", "uncertainty"),
    },
    required=("track", "z", "x"),
)

BARREL = Layout(
    spellings={
        "layer": _numbered("layer"),
        "volume": ("volume id",),
        "geometry_id": (),
        "hit_id": (),
        "particle": ("particle id",),
        **RUN_AND_EVENT,
        **_POSITIONS,
    },
    required=("layer", "x", "y", "z"),
    substitutes={"layer": "geometry_id"},
)

TRUTH = Layout(
    spellings={"hit_id": (), "particle": ("particle id",), **RUN_AND_EVENT},
    required=("hit_id", "particle"),
)
