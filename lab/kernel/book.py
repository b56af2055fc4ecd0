"""Runs in a lesson's kernel after its last cell: draws the book's frames, and lists the checks."""

import hashlib
from io import BytesIO
from pathlib import Path
from typing import Any

from PIL import Image

from .. import registry
from ..checks.derivation import Derivation
from ..checks.exercises import Question
from ..checks.problem import Problem
from ..checks.task import Task
from ..checks.verdict import show
from ..panels.controls import Slider, Switches, Toggle
from ..panels.panel import Panel, Study
from . import frames


def write(folder: str) -> dict[str, list[dict[str, Any]]]:
    """Write every frame as a WebP file. Describe each panel and check, with its cell's number."""
    return {
        "panels": [
            _panel(panel, Path(folder)) | {"cell": k} for panel, k in registry.panels.values()
        ],
        "checks": [_check(task) | {"cell": k} for task, k in registry.exercises.values()],
    }


def _check(task: Task) -> dict[str, Any]:
    return {
        "title": task.title,
        "problem": isinstance(task, Problem),
        "symbolic": isinstance(task, Derivation),
        "number": show(task.cases[0].expected) if isinstance(task, Question) else None,
    }


def _panel(panel: Panel, folder: Path) -> dict[str, Any]:
    named = [panel._first_settings(), *(step.settings for step in panel.steps)]
    plan = frames.plan(panel.controls, named, slow=isinstance(panel, Study))
    drawn: list[dict[str, Any]] = []
    for frame in plan.frames:
        picture, readout = panel.render(**plan.values(frame))
        picture = panel.canvas.sharp() if frame in plan.named else picture
        drawn.append({"places": frame, "picture": _save(picture, folder), "readout": readout})
    steps: list[dict[str, Any]] = [
        {"text": step.text, "label": step.label, "frame": plan.frames.index(frame)}
        for step, frame in zip(panel.steps, plan.named[1:], strict=True)
    ]
    misquoted = [
        quote
        for step, shown in zip(panel.steps, steps, strict=True)
        for quote in step.misquoted(drawn[shown["frame"]]["readout"])
    ]
    return {
        "description": panel.description or panel.name.replace("_", " "),
        "height": panel.canvas.figure.get_figheight() / panel.canvas.figure.get_figwidth(),
        "study": isinstance(panel, Study),
        "settings": [_setting(setting) for setting in plan.settings],
        "steps": steps,
        "frames": drawn,
        "misquoted": misquoted,
    }


def _setting(setting: frames.Setting) -> dict[str, Any]:
    control = setting.control
    names = [name for name, _ in setting.offers]
    if control is None:
        return {"kind": "seed", "label": "the random sample", "names": names}
    if isinstance(control, Switches):
        label = control.names[setting.switch or 0]
        return {"kind": "switch", "label": label, "names": names, "row": control.label}
    kinds = {Slider: "slider", Toggle: "toggle"}
    kind = next((name for form, name in kinds.items() if isinstance(control, form)), "choice")
    return {"kind": kind, "label": control.label, "names": names}


def _save(png: bytes, folder: Path) -> str:
    """The file is named by its content, so frames that look the same are one file."""
    path = folder / f"{hashlib.sha256(png).hexdigest()[:12]}.webp"
    if not path.exists():
        Image.open(BytesIO(png)).convert("RGB").save(path, quality=75, method=2)
    return path.name
