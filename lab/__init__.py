"""The teaching side of trackkit: panels with sliders, and exercises that check themselves."""

from .assembly import pieces
from .canvas import picture
from .controls import Choice, Slider, Switches, Toggle
from .derivations import agree, equation
from .exercises import Derivation, Exercise, Question, summary
from .loading import load_check
from .panel import Panel, Study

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
