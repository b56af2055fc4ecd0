"""Track fitting as three operations on a belief: measure, scatter and propagate.

Units are mm, rad, GeV and tesla. Arguments are standard deviations; only ``cov`` holds
variances. Tracks are the leading axis, and NaN is a missing hit.
"""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from .core import fitting as _fitting
from .core.fitting import Fit, fit
from .core.gain import gain_filter
from .core.gaussian import Gaussian
from .core.kalman import backward, forward, log_likelihood, residuals
from .core.model import Model, flea, line, parabola
from .core.simulation import simulate
from .core.state_space import state_space
from .files import Perigees, read_events, read_hits, read_perigees, write_tracks
from .hits import Hits
from .physics import curvature, curvature_change, highland, momentum

__version__ = "0.3.0"

# Subjects load on first use, which keeps SymPy and most of SciPy out of `import trackkit`.
_SUBJECTS = (
    "alignment",
    "bounds",
    "breakpoints",
    "broken_lines",
    "constraints",
    "finding",
    "helix",
    "information",
    "mixtures",
    "nested",
    "vertex",
)

__all__ = [
    "Fit",
    "Gaussian",
    "Hits",
    "Model",
    "Perigees",
    "backward",
    "curvature",
    "curvature_change",
    "fit",
    "flea",
    "forward",
    "gain_filter",
    "highland",
    "line",
    "log_likelihood",
    "momentum",
    "parabola",
    "read_events",
    "read_hits",
    "read_perigees",
    "residuals",
    "simulate",
    "state_space",
    "write_tracks",
]


def _broken_lines(model: Model, tracks: int) -> _fitting.Method:
    """The fourth method of `fit`, which is a subject and so loads on first use."""
    from .broken_lines.fitting import method_for

    return method_for(model)


_fitting.METHODS["broken-lines"] = _broken_lines


def __getattr__(name: str) -> ModuleType:
    if name in _SUBJECTS:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module 'trackkit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBJECTS])
