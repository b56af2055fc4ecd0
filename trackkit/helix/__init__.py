"""Tracks in space: a helix through planes or cylinders, fitted by iterating a linear model.

Start reading at ``flight.py`` (the helix), then ``linear.py`` (the model) and ``fitting.py``.
"""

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
    "Stepper",
    "bethe_bloch",
    "curve",
    "cylinders",
    "drift_chamber",
    "fit",
    "fit_points",
    "planes",
    "propagate",
    "route",
    "simulate",
]
