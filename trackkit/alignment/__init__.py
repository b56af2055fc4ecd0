"""Finding where a telescope's planes really are, from the tracks that cross them."""

from .fitting import Alignment, align
from .mille import read_millepede, write_mille
from .modes import WeakMode
from .rigid import PARAMETERS, derivatives
from .widths import Widths, estimate_widths

__all__ = [
    "PARAMETERS",
    "Alignment",
    "WeakMode",
    "Widths",
    "align",
    "derivatives",
    "estimate_widths",
    "read_millepede",
    "write_mille",
]
