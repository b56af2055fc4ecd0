"""The teaching side of trackkit: panels with sliders, and exercises that check themselves."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .checks.derivation import Derivation
from .checks.display import agree, equation
from .checks.exercises import Exercise, Question
from .checks.loader import load_check
from .checks.pieces import Kit, pieces
from .checks.problem import Problem
from .checks.progress import summary
from .panels.steps import Step

if TYPE_CHECKING:
    from .canvas import picture
    from .panels.controls import Choice, Slider, Switches, Toggle
    from .panels.panel import Panel, Study

# What draws loads on first use, so that checks run without matplotlib and ipywidgets.
_DRAWING = {
    "picture": ".canvas",
    "Choice": ".panels.controls",
    "Slider": ".panels.controls",
    "Switches": ".panels.controls",
    "Toggle": ".panels.controls",
    "Panel": ".panels.panel",
    "Study": ".panels.panel",
}

__all__ = [
    "Choice",
    "Derivation",
    "Exercise",
    "Kit",
    "Panel",
    "Problem",
    "Question",
    "Slider",
    "Step",
    "Study",
    "Switches",
    "Toggle",
    "agree",
    "equation",
    "load_check",
    "picture",
    "pieces",
    "summary",
]


def __getattr__(name: str) -> Any:
    if name in _DRAWING:
        return getattr(import_module(_DRAWING[name], __name__), name)
    if name in ("canvas", "style"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module 'trackkit_lab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
