"""The teaching side of trackkit: panels with sliders, and exercises that check themselves."""

from .canvas import picture
from .checks.display import agree, equation
from .checks.exercises import Derivation, Exercise, Question, summary
from .checks.loader import load_check
from .checks.pieces import pieces
from .panels.controls import Choice, Slider, Switches, Toggle
from .panels.panel import Panel, Study

__all__ = [
    "Choice",
    "Derivation",
    "Exercise",
    "Panel",
    "Question",
    "Slider",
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
