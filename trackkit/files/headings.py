"""What a column's heading means: a name, and perhaps a unit."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

# Factors to mm, GeV and rad.
LENGTHS = {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "inch": 25.4}
MOMENTA = {"kev": 1e-6, "mev": 1e-3, "gev": 1.0, "tev": 1e3}
ANGLES = {"urad": 1e-6, "mrad": 1e-3, "rad": 1.0, "deg": math.pi / 180}
_UNITS = {*LENGTHS, *MOMENTA, *ANGLES}
_SPELLINGS = {
    "nm": "nanomet(er|re)s?",
    "um": "micromet(er|re)s?|microns?",
    "mm": "millimet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "m": "met(er|re)s?",
    "inch": "in|inches",
    "rad": "radians?",
    "deg": "degrees?|°",
}
_PRINTED = {"kev": "keV", "mev": "MeV", "gev": "GeV", "tev": "TeV"}
_GREEK = str.maketrans({"μ": "u", "σ": "sigma", "φ": "phi", "θ": "theta"})
_BARCODE = re.compile(r"(particleid)(pv|sv|part|gen|subpart)")  # ACTS's label of a particle
_NUMBERED = re.compile(r"(\D+?)(?:dut|plane|layer|det)?(\d+)")

EVENT = {"event": ("event id", "event no", "event nr", "event number", "evt", "evt id")}
POSITIONS = {axis: (f"{axis} pos", f"pos {axis}", f"hit {axis}", f"{axis} hit") for axis in "zxy"}

Columns = Mapping[str, str | int | Sequence[str] | Sequence[int] | None]


class Heading(NamedTuple):
    """The column ``name``, or a ``part``: "#3" for a plane of a wide table, or a piece of a label.

    If not ``sure``, the unit may just be the rest of another name.
    """

    name: str
    unit: str
    sure: bool = True
    part: str = ""


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().translate(_GREEK).strip()


def _key(text: str) -> str:
    return re.sub(r"[\s_.#/'\"-]", "", _plain(text))


def unit_of(text: str) -> str:
    """A unit in its short spelling, if it has one."""
    unit = re.sub(r"^in\s+", "", _plain(text).strip("[]() "))
    return next((short for short, long in _SPELLINGS.items() if re.fullmatch(long, unit)), unit)


def factor(argument: str, unit: object, known: Mapping[str, float], advice: str = "") -> float:
    """The factor for a unit that a caller has named."""
    if not isinstance(unit, str) or unit_of(unit) not in known:
        names = ", ".join(_PRINTED.get(name, name) for name in known)
        raise ValueError(f"{argument}: expected one of the units {names}, got {unit!r:.40}{advice}")
    return known[unit_of(unit)]


class Vocabulary:
    """The names that a reader knows, each with its spellings, and those that it cannot do without.

    ``columns`` is the caller's choice for a name, which replaces the spellings: a heading or a
    column's number, several of them for a label, or None.
    """

    def __init__(
        self,
        spellings: Mapping[str, Iterable[str]],
        required: Sequence[str],
        columns: Columns | None,
    ) -> None:
        given = {} if columns is None else columns
        chosen = {
            (name, str(part) if isinstance(choice, list | tuple) else ""): one
            for name, choice in (given.items() if isinstance(given, Mapping) else [("", 0)])
            for part, one in enumerate(choice if isinstance(choice, list | tuple) else [choice])
        }
        self.numbers = {v: k for k, v in chosen.items() if type(v) is int and v >= 0}
        self.headings = {v: k for k, v in chosen.items() if isinstance(v, str)}
        if (
            any(n not in spellings or (p and n not in ("track", "particle")) for n, p in chosen)
            or len(self.numbers or self.headings) != sum(v is not None for v in chosen.values())
            or any(given.get(name, None if self.numbers else "") is None for name in required)
        ):
            raise ValueError(
                f"columns: expected a dict from some of {', '.join(spellings)} to different "
                f"headings, or to column numbers for at least {', '.join(required)}, "
                f"got {columns!r:.80}"
            )
        self.required = list(dict.fromkeys([*required, *(n for n, _ in self.headings.values())]))
        self._names = {
            _key(spelling): (name, "")
            for name, others in spellings.items()
            for spelling in (name, *others)
            if name not in given
        } | {_key(heading): choice for heading, choice in self.headings.items()}

    def places(self, cells: list[str]) -> dict[int, Heading]:
        """The known columns of a header. Beside an "x", an "x_true" is no x in a strange unit."""
        if self.numbers:
            return {
                i: Heading(n, _last_unit(cells[i]), True, p) for i, (n, p) in self.numbers.items()
            }
        if {"tx", "ty", "tz"} <= set(cells) - set(self.headings) and not {"x", "z"} & set(cells):
            cells = [re.sub("^t([xyz])$", r"\1", cell) for cell in cells]  # ACTS's true positions
        known = {i: h for i, h in enumerate(map(self._meaning, cells)) if h}
        plain = {h.name for h in known.values() if h.sure and not h.part}
        if "x" in plain or not any(h.name == "x" and h.part for h in known.values()):  # not wide
            known = {i: h for i, h in known.items() if not h.part.startswith("#")}
        chosen = {self.headings[cell][0] for cell in cells if cell in self.headings}
        sure = {h.name for h in known.values() if h.sure}
        doubtful = {*self.required, "y", "sigma_x", "sigma_y"} - sure
        return {
            i: h
            for i, h in known.items()
            if (h.sure or h.name in doubtful)
            and not (h.part and h.name in plain)
            and (h.part or h.name not in chosen or cells[i] in self.headings)
        }

    def absent(self, places: dict[int, Heading]) -> list[str]:
        """What a header lacks. In a wide table, each row is a track."""
        found = {h.name for h in places.values()} | {(h.name, h.part) for h in places.values()}
        if any(h.part.startswith("#") for h in places.values()):
            found.add("track")
        lacking = [heading for heading, choice in self.headings.items() if choice not in found]
        return lacking or [name for name in self.required if name not in found]

    def _meaning(self, cell: str) -> Heading | None:
        """Read "x", "x [mm]", "x (mm)", "x/mm", "x_mm" or "x in mm"; None for a foreign column."""
        text = _plain(cell[:100])
        cuts = [match.start() for match in re.finditer(r"[\s_/,\[(]", text)]
        for cut in [len(text), *reversed(cuts)]:  # the longest name first: x_err is not x
            key, rest = _key(text[:cut]), text[cut:].lstrip(" _/,")
            name, part = self._names.get(key, ("", ""))
            if not name and (match := _BARCODE.fullmatch(key) or _NUMBERED.fullmatch(key)):
                name = self._names.get(match[1], ("", ""))[0]
                part = f"#{int(match[2])}" if match[2].isdecimal() else match[2]
            if name:
                unit = unit_of(rest) if rest else _last_unit(text)  # a chosen heading may hold it
                return Heading(name, unit, not rest or rest[0] in "[(" or unit in _UNITS, part)
        return None


def _last_unit(heading: str) -> str:
    if bracket := re.search(r"[\[(].*", heading):
        return unit_of(bracket[0])
    words = re.split(r"[\s_/,]", heading)
    return unit_of(words[-1]) if len(words) > 1 and unit_of(words[-1]) in _UNITS else ""
