"""Runs in a lesson's kernel after its last cell, and draws each panel's frames for the book."""

import hashlib
import math
from collections.abc import Iterator
from io import BytesIO
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from .. import registry
from ..panels.controls import Control, Slider
from ..panels.panel import Panel, Study

_EVERY = 64  # a panel with at most so many combinations gets them all
_ALONE = 48  # else about so many frames, shared among its controls
_STEPS = 7  # a slider is not thinned out below this


def write(folder: str) -> list[dict[str, Any]]:
    """Write every frame as a WebP file, and describe each panel with its frames."""
    return [_describe(panel, cell, Path(folder)) for panel, cell in registry.panels.values()]


def plan(controls: dict[str, Control]) -> tuple[dict[str, list[tuple[str, Any]]], bool]:
    """The steps that each control keeps, and whether all their combinations are drawn."""
    for most in range(_EVERY // 2, _STEPS - 1, -1):
        steps = {name: _thinned(control, most) for name, control in controls.items()}
        if math.prod(map(len, steps.values())) <= _EVERY:
            return steps, True
    most = max(_STEPS, _ALONE // len(controls))
    return {name: _thinned(control, most) for name, control in controls.items()}, False


def _thinned(control: Control, most: int) -> list[tuple[str, Any]]:
    """A slider's steps at an even stride through its start, and its ends."""
    steps = control.steps()
    if not isinstance(control, Slider) or len(steps) <= most:
        return steps
    start = _start(control, steps)
    for stride in range(2, len(steps)):
        kept = {0, *range(start % stride, len(steps), stride), len(steps) - 1}
        if len(kept) <= most:
            break
    return [steps[k] for k in sorted(kept)]


def _start(control: Control, steps: list[tuple[str, Any]]) -> int:
    return next(k for k, (_, value) in enumerate(steps) if np.array_equal(value, control.value))


def _describe(panel: Panel, cell: int, folder: Path) -> dict[str, Any]:
    controls = {} if isinstance(panel, Study) else panel.controls  # a study is too slow for more
    steps, every = plan(controls)
    start = [_start(control, steps[name]) for name, control in controls.items()]
    # While another control moves, stages rest at the last one, where there is most to see.
    rest = [
        len(steps[name]) - 1 if getattr(control, "play", False) else place
        for (name, control), place in zip(controls.items(), start, strict=True)
    ]
    sizes, frames = [len(own) for own in steps.values()], {}
    for places in product(*map(range, sizes)) if every else _one_at_a_time(sizes, start, rest):
        values = {name: steps[name][k][1] for name, k in zip(steps, places, strict=True)}
        picture, readout = panel.render(**values)
        picture = panel.canvas.sharp() if list(places) == start else picture
        frames[",".join(map(str, places))] = [_save(picture, folder), readout]
    shown = [
        {"label": control.label, "slider": isinstance(control, Slider), "steps": names}
        for name, control in controls.items()
        for names in [[text for text, _ in steps[name]]]
    ]
    return {
        "cell": cell,
        "description": panel.description or panel.name.replace("_", " "),
        "height": panel.canvas.figure.get_figheight() / panel.canvas.figure.get_figwidth(),
        "study": isinstance(panel, Study),
        **{"controls": shown, "every": every, "start": start, "rest": rest, "frames": frames},
    }


def _one_at_a_time(sizes: list[int], start: list[int], rest: list[int]) -> Iterator[list[int]]:
    if start != rest:
        yield start
    for which, size in enumerate(sizes):
        yield from ([*rest[:which], k, *rest[which + 1 :]] for k in range(size))


def _save(png: bytes, folder: Path) -> str:
    """The file is named by its content, so frames that look the same are one file."""
    path = folder / f"{hashlib.sha256(png).hexdigest()[:12]}.webp"
    if not path.exists():
        Image.open(BytesIO(png)).convert("RGB").save(path, quality=75, method=2)
    return path.name
