"""The units that a file or a caller may name, and their factors to mm, GeV and rad."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping

LENGTHS = {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "inch": 25.4}
MOMENTA = {"kev": 1e-6, "mev": 1e-3, "gev": 1.0, "tev": 1e3}
ANGLES = {"urad": 1e-6, "mrad": 1e-3, "rad": 1.0, "deg": math.pi / 180}
UNITS = {*LENGTHS, *MOMENTA, *ANGLES}

_LONG_SPELLINGS = {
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


def plain(text: str) -> str:
    """Text in lower case, with Latin letters for the Greek ones of units and headings."""
    return unicodedata.normalize("NFKC", text).casefold().translate(_GREEK).strip()


def unit_of(text: str) -> str:
    """The short spelling of a unit: "um" for "[µm]" or "in microns". Other text is kept."""
    unit = plain(text).strip("[]() ")
    unit = re.sub(r"^in\s+", "", unit)
    for short, long in _LONG_SPELLINGS.items():
        if re.fullmatch(long, unit):
            return short
    return unit


def unit_at_end(heading: str) -> str:
    """The unit of "u [cm]" or "u_cm", or "" if the heading ends in none."""
    bracket = re.search(r"[\[(].*", heading)
    if bracket:
        return unit_of(bracket[0])
    *name, last_word = re.split(r"[\s_/,]", heading)
    unit = unit_of(last_word)
    return unit if name and unit in UNITS else ""


def factor(argument: str, unit: object, known: Mapping[str, float], advice: str = "") -> float:
    """The factor for a unit, which must be one of the ``known``."""
    if not isinstance(unit, str) or unit_of(unit) not in known:
        names = ", ".join(_PRINTED.get(name, name) for name in known)
        raise ValueError(f"{argument}: expected one of the units {names}, got {unit!r:.40}{advice}")
    return known[unit_of(unit)]
