"""Tracks in space: a helix through planes or cylinders, fitted by iterating a linear model.

Start reading at ``flight.py`` (the helix), then ``linear.py`` (the model) and ``iteration.py``.
"""

from .design import Resolution, from_vertex, resolution
from .detectors import Detector, cylinders, drift_chamber, planes
from .fitting import fit, fit_points
from .matter import IRON, PLASTIC, SILICON, Material, bethe_bloch
from .propagation import curve, propagate, route
from .result import HelixFit
from .simulation import Break, simulate
from .stepping import Stepper

__all__ = [
    "IRON",
    "PLASTIC",
    "SILICON",
    "Break",
    "Detector",
    "HelixFit",
    "Material",
    "Resolution",
    "Stepper",
    "bethe_bloch",
    "curve",
    "cylinders",
    "drift_chamber",
    "fit",
    "fit_points",
    "from_vertex",
    "planes",
    "propagate",
    "resolution",
    "route",
    "simulate",
]
