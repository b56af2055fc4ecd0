"""A picture with controls."""

from __future__ import annotations

import asyncio
import gc
import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from html import escape
from itertools import count
from pathlib import Path
from typing import Any, Self

import ipywidgets as widgets
from IPython.display import display

from .. import registry
from ..canvas import Canvas, Draw
from ..notices import describe, notice
from . import snapshot
from .controls import Control
from .steps import Step, html
from .yours import NOBODY, Yours

_REST = 0.3  # seconds without a change, after which the picture is made sharp


class Panel:
    """A picture that follows its controls. End a cell with one to show it.

    Parameters
    ----------
    draw
        ``draw(ax, **arguments)`` plots with ordinary matplotlib, and returns a one-line readout.
        Labelled artists go into a legend above the axes. It is fast while limits, labels, titles
        and legend entries stay the same. With a parameter ``seed``, it gets a number that changes
        only when "New luck" is pressed. For several axes, see `picture`. The first paragraph of its
        docstring describes the picture to those who cannot see it.
    **arguments
        A `Slider`, `Choice`, `Toggle` or `Switches` becomes a widget. Anything else is passed on
        as it is, except ``yours``: an exercise, or a student's function. ``draw`` receives the
        exercise's latest answer, wrapped so that it returns None, and leaves a note in the panel,
        when it is unwritten or fails. A derivation's formula takes its symbols by name.
    """

    def __init__(self, draw: Draw, /, **arguments: Any) -> None:
        self.name = getattr(draw, "__name__", "panel").strip("<>")
        self.description = " ".join((inspect.getdoc(draw) or "").partition("\n\n")[0].split())
        self.controls = {k: v for k, v in arguments.items() if isinstance(v, Control)}
        self._fixed = {k: v for k, v in arguments.items() if k not in self.controls}
        self._parameters = inspect.signature(draw).parameters
        self._lucky = "seed" in self._parameters and "seed" not in self.controls
        self._seed = self._first_seed = self._fixed.pop("seed", 1) if self._lucky else 1
        self.canvas = Canvas(draw)
        self.title = ""
        self.steps: list[Step] = []
        self.readout = ""
        self._note = ""
        self._setting = False  # several controls are being set, and one picture will follow
        self._step_rows = widgets.VBox().add_class("trackkit-steps")
        self._snapshot: Any = None  # the output that a saved notebook shows
        self._resting: asyncio.TimerHandle | None = None

        self.widgets = {name: control.widget() for name, control in self.controls.items()}
        for widget in self.widgets.values():
            widget.observe(self._changed, "value")
        self._image = widgets.Image(format="png", layout={"max_width": "100%", "margin": "0"})
        self._image.layout.align_self, self._image.layout.width = "flex-start", "900px"
        self._text, self._message = widgets.HTML(), widgets.HTML()
        wrap = {"flex_flow": "row wrap"}
        self._box = widgets.VBox(
            [
                widgets.HBox(
                    [self.controls[k].shown(w) for k, w in self.widgets.items()], layout=wrap
                ),
                self._image,
                self._text,
                self._message,
                self._step_rows,
                widgets.HTML(snapshot.hider(self._image.model_id), layout={"display": "none"}),
                widgets.HBox(self._buttons(), layout=wrap),
            ]
        ).add_class("trackkit-panel")
        if replaced := registry.enter_panel(self):
            for panel in replaced:
                panel._close()
            gc.unfreeze()
            gc.collect()
        self._changed()
        # A full garbage collection would walk through all of SymPy and matplotlib, and stall a
        # slider for a fifth of a second. This spares it whatever exists by now.
        gc.freeze()

    def try_this(self, *steps: Step, title: str = "") -> Self:
        """Add things to try, and return the panel. One click sets a step; the sliders stay free.

        Each `Step` starts from the settings of the one before it, and the first from the
        controls' own. The deck walks through them under ``title``, and the book draws their frames.
        """
        self.title = title
        self.steps = []
        settings = self._first_settings()
        for step in steps:
            if not isinstance(step, Step):
                raise ValueError(f"steps: expected lab.Step(text, ...), got {step!r:.60}")
            self.steps.append(step.after(settings, self.controls))
            settings = self.steps[-1].settings
        rows = [self._step_row(number, step) for number, step in enumerate(self.steps, 1)]
        self._step_rows.children = rows
        return self

    def render(self, **values: Any) -> tuple[bytes, str]:
        """The PNG and the readout, with ``values`` in place of the controls'. Errors raise."""
        self._cancel_sharpening()  # the figure is about to show something else
        current = {name: widget.value for name, widget in self.widgets.items()}
        arguments = {**self._fixed, **current, **self._supplied(), **values}
        self._note = ""
        if "yours" not in arguments or "yours" in self.controls:
            return self.canvas.render(arguments)
        yours = Yours(arguments["yours"])
        try:
            return self.canvas.render({**arguments, "yours": yours})
        finally:
            self._note = yours.note

    def save(self, path: str | Path) -> Path:
        """Write the current picture to a new ``.pdf``, ``.png`` or ``.svg`` file."""
        path = Path(path)
        if path.suffix not in (".pdf", ".png", ".svg"):
            raise ValueError(f"path: expected a .pdf, .png or .svg file, got {path.name!r}")
        self.canvas.save(path)
        return path

    def _for_a_room(self) -> Any:
        """The widget for a deck. A room has no answer of its own, so none is drawn."""
        if hasattr(self._fixed.get("yours"), "verdict"):
            self._fixed["yours"] = NOBODY
            self._changed()
        return self._box

    def _ipython_display_(self) -> None:
        """The live widget, and a still picture for wherever no kernel runs."""
        still = self._still()
        live = self._box._repr_mimebundle_() | {"text/plain": self.readout or self.name}
        display(live, raw=True)
        self._snapshot = display(still, raw=True, display_id=True)

    def _still(self) -> dict[str, Any]:
        plain = self._image.value
        self._sharpen()
        pictures = (plain, self._image.value) if plain else None
        name = self._image.model_id
        return snapshot.bundle(name, pictures, self.description, self.readout, self.steps)

    def _sharpen(self) -> None:
        """Replace the quick picture by a sharp one, unless that is done."""
        if self._cancel_sharpening():
            self._image.value = self.canvas.sharp()

    def _cancel_sharpening(self) -> bool:
        waiting = self._resting
        self._resting = None
        if waiting is not None:
            waiting.cancel()
        return waiting is not None

    def _close(self) -> None:
        """Let go of the figure and the widgets. IPython's history may keep the panel itself."""
        self._cancel_sharpening()
        self._image.value = b""
        _close(self._box)
        self.canvas = Canvas(self.canvas._draw)

    def _supplied(self) -> dict[str, Any]:
        return {"seed": self._seed} if self._lucky else {}

    def _changed(self, _: object = None) -> None:
        if not self._setting:
            self._mark_step(None)
            self._show()

    def _show(self) -> None:
        try:
            self._image.value, self.readout = self.render()
            with suppress(RuntimeError):  # no event loop runs, so this is no notebook
                self._resting = asyncio.get_running_loop().call_later(_REST, self._sharpen)
        except Exception as error:  # an exception in a widget's callback would show nowhere
            self.readout = ""
            self._note += notice("bad", "This picture could not be drawn.", describe(error))
        self._text.value = (
            f'<div class="trackkit-readout" style="{_READOUT}">{escape(self.readout)}</div>'
        )
        self._message.value = self._note

    def _step_row(self, number: int, step: Step) -> Any:
        button = _button(f"Try {number}", "Set the controls for this step", lambda: self._go(step))
        button.layout.flex = "none"
        settings = f" <span {_SETTINGS}>({html(step.label)})</span>" if step.label else ""
        text = widgets.HTMLMath(f'<div style="{_STEP}">{html(step.text)}{settings}</div>')
        return widgets.HBox([button, text], layout={"max_width": "900px"}).add_class(
            "trackkit-step"
        )

    def _go(self, step: Step) -> None:
        self._set(step.settings)
        self._mark_step(step)
        self._show()

    def _mark_step(self, current: Step | None) -> None:
        """Light the button of the step whose picture is on show."""
        for step, row in zip(self.steps, self._step_rows.children, strict=True):
            row.children[0].button_style = "info" if step is current else ""

    def _buttons(self) -> list[Any]:
        luck = ("New luck", "Draw another random sample", self._redraw_luck)
        return [
            *([_button(*luck)] if self._lucky else []),
            _button("Reset", "Back to the first picture", self._reset).add_class("trackkit-reset"),
            _button("Save PDF", "For slides", lambda: self._save_as("pdf")),
            _button("Save PNG", "For slides", lambda: self._save_as("png")),
        ]

    def _redraw_luck(self) -> None:
        self._seed += 1
        self._changed()

    def _reset(self) -> None:
        self._set(self._first_settings())
        self._changed()

    def _first_settings(self) -> dict[str, Any]:
        seed = {"seed": self._first_seed} if self._lucky else {}
        return {name: control.value for name, control in self.controls.items()} | seed

    def _set(self, settings: Mapping[str, Any]) -> None:
        """Set every control, without drawing."""
        self._setting = True
        try:
            for name, widget in self.widgets.items():
                widget.value = settings[name]
        finally:
            self._setting = False
        if self._lucky:
            self._seed = settings["seed"]

    def _save_as(self, suffix: str) -> None:
        folder = os.environ.get("TRACKKIT_PICTURES", "")  # set where the kernel's folder is scratch
        names = (Path(folder, f"{self.name}-{number}.{suffix}") for number in count(1))
        try:
            path = self.save(next(name for name in names if not name.exists()))
            self._message.value = notice("good", f"Saved as {path.resolve()}")
        except Exception as error:
            self._message.value = notice("bad", "The picture was not saved.", describe(error))


class Study(Panel):
    """A `Panel` too slow to follow its sliders: it draws when "Run" is pressed.

    If ``draw`` has a parameter ``progress``, it should call that with the fraction done.
    """

    def __init__(self, draw: Draw, /, **arguments: Any) -> None:
        self._is_current = False  # whether the picture is the one for the present settings
        self._bar = widgets.FloatProgress(max=1, layout={"width": "160px"})
        super().__init__(draw, **arguments)

    def _supplied(self) -> dict[str, Any]:
        progress = {"progress": self._progress} if "progress" in self._parameters else {}
        return {**super()._supplied(), **progress}

    def _progress(self, fraction: float) -> None:
        self._bar.value = fraction

    def _changed(self, _: object = None) -> None:
        self._is_current = False
        self._mark_step(None)
        self._progress(0)
        self._image.layout.display = None if self._image.value else "none"
        self._message.value = notice("open", "Press Run to draw the picture for these settings.")

    def _show(self) -> None:
        self._progress(0)
        self._message.value = notice("open", "Running…")
        super()._show()
        self._image.layout.display = None if self._image.value else "none"
        self._progress(1)
        self._is_current = bool(self._image.value)
        if self._snapshot is not None:
            self._snapshot.update(self._still(), raw=True)

    def _save_as(self, suffix: str) -> None:
        if self._is_current:
            super()._save_as(suffix)
        else:
            text = "Nothing was saved. Press Run first, to draw the picture for these settings."
            self._message.value = notice("open", text)

    def _buttons(self) -> list[Any]:
        run = _button("Run", "This takes a few seconds", self._show)
        run.button_style = "primary"
        return [run, self._bar, *super()._buttons()]


_READOUT = "font-size:1.15em;line-height:1.5;font-variant-numeric:tabular-nums"
_STEP = "line-height:1.5;padding:3px 4px;font-size:var(--jp-content-font-size1)"
_SETTINGS = 'class="trackkit-settings" style="opacity:0.7"'


def _close(widget: Any) -> None:
    """Close a widget with all that it holds, since ipywidgets keeps each one until then."""
    for part in (*getattr(widget, "children", ()), widget.layout, getattr(widget, "style", None)):
        if isinstance(part, widgets.DOMWidget):
            _close(part)
        elif part is not None:
            part.close()
    widget.close()


def _button(label: str, tooltip: str, action: Callable[[], None]) -> Any:
    button = widgets.Button(description=label, tooltip=tooltip, layout={"width": "auto"})
    button.on_click(lambda _: action())
    return button
