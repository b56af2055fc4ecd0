"""The controls of a panel. Each describes a value, and makes the widget that sets it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import ipywidgets as widgets
import numpy as np
from traitlets import Tuple, link

_STAGES = 8  # in a lecture, the clicker goes through a slider of so few steps
_LABEL = {"description_width": "calc(14 * var(--jp-widgets-font-size))"}
_WIDTH = {"width": "calc(31.5 * var(--jp-widgets-font-size))", "max_width": "100%"}


class Control:
    """Something that gives a drawing function one argument."""

    label: str
    value: Any

    def widget(self) -> Any:
        """A new widget, whose ``value`` is the argument."""
        raise NotImplementedError

    def extremes(self) -> list[Any]:
        """The values at which a picture is most likely to fail."""
        raise NotImplementedError

    def steps(self) -> list[tuple[str, Any]]:
        """The values on offer, in order, each with its name."""
        raise NotImplementedError

    def shown(self, widget: Any) -> Any:
        """What stands in the panel for the widget."""
        return widget

    def offer(self, wanted: Any) -> tuple[str, Any]:
        """The name and the value of the step that ``wanted`` stands for."""
        for name, value in self.steps():
            if _stands_for(wanted, name, value):
                return name, value
        names = ", ".join(name for name, _ in self.steps())
        raise ValueError(f"{self.label}: expected one of {names}; got {wanted!r}")


def _stands_for(wanted: Any, name: str, value: Any) -> bool:
    if isinstance(wanted, str):
        return wanted == name or (isinstance(value, str) and wanted == value)
    if isinstance(wanted, Real) and isinstance(value, Real):
        return math.isclose(wanted, value, rel_tol=1e-9)
    return wanted is value or np.array_equal(wanted, value)


class Slider(Control):
    """A number from ``low`` to ``high`` that starts at ``value``.

    It is whole if all three are ``int``. ``label`` may hold LaTeX between dollar signs, ``unit``
    follows it in brackets, and ``log`` spaces the steps by equal factors. ``play`` adds a button
    that goes through the steps by itself.
    """

    def __init__(
        self,
        label: str,
        low: float,
        high: float,
        value: float,
        *,
        unit: str = "",
        step: float | None = None,
        log: bool = False,
        play: bool = False,
    ) -> None:
        if not (low <= value <= high and low < high and math.isfinite(high - low)):
            raise ValueError(
                f"Slider {label!r}: expected low <= value <= high and low < high, "
                f"got low={low}, high={high}, value={value}"
            )
        if log and low <= 0:
            raise ValueError(f"Slider {label!r}: expected low > 0 on a log scale, got {low}")
        if step is not None and (log or not step > 0):
            raise ValueError(f"Slider {label!r}: expected a positive step and no log, got {step}")
        self.label = f"{label} ({unit})" if unit else label
        self.low, self.high, self.value, self.step, self.log = low, high, value, step, log
        self.play = play
        self.whole = all(isinstance(x, Integral) for x in (low, high, value, step or 1))

    def widget(self) -> Any:
        common = {"description": self.label, "value": self.value, "style": _LABEL, "layout": _WIDTH}
        if self.log:
            return widgets.SelectionSlider(options=self.steps(), **common)
        common |= {"min": self.low, "max": self.high, "step": self._step}
        if self.whole:
            return widgets.IntSlider(**common)
        return widgets.FloatSlider(readout_format=f".{self._decimals}f", **common)

    def steps(self) -> list[tuple[str, Any]]:
        if self.log:
            return [(f"{x:g}", x) for x in self._log_steps()]
        count = math.floor((self.high - self.low) / self._step + 1e-9)
        marks = {round(self.low + k * self._step, self._decimals) for k in range(count + 1)}
        values = sorted(marks | {self.value, self.high})
        return [(f"{x:.{self._decimals}f}", x if self.whole else float(x)) for x in values]

    def shown(self, widget: Any) -> Any:
        if not self.play:
            return widget
        values = [value for _, value in self.steps()]
        place = lambda value: min(range(len(values)), key=lambda k: abs(values[k] - value))
        pace = min(1500, max(150, 8000 // len(values)))  # milliseconds a step
        player = widgets.Play(max=len(values) - 1, interval=pace, show_repeat=False)
        link((widget, "value"), (player, "value"), (place, values.__getitem__))
        row = widgets.HBox([widget, player], layout={"flex_flow": "row wrap", "width": "100%"})
        return row.add_class("trackkit-stages") if len(values) <= _STAGES else row

    @property
    def _step(self) -> float:
        return self.step or (1 if self.whole else _round_step((self.high - self.low) / 40))

    @property
    def _decimals(self) -> int:
        return max(len(f"{x:.12f}".rstrip("0").partition(".")[2]) for x in (self._step, self.low))

    def extremes(self) -> list[Any]:
        return [self.low, self.high]

    def _log_steps(self) -> list[float]:
        """Round numbers, so that a lesson can say "set it to 0.3" and the student can."""
        decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
        fine = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8)
        digits = fine if self.high <= 1e5 * self.low else (1, 2, 3, 5)
        marks = {float(f"{digit}e{decade}") for decade in decades for digit in digits}
        inside = {round(x) if self.whole else x for x in marks if self.low < x < self.high}
        return sorted({self.low, self.value, self.high} | inside)


def _round_step(most: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that does not exceed ``most``."""
    decade = math.floor(math.log10(most))
    return max(x for digit in (0.5, 1, 2, 5) if (x := digit * 10.0**decade) <= most)


class Choice(Control):
    """One of ``options``: a list, or a dict from plain-text names to values. Starts at the first.

    ``value`` names another option to start at.
    """

    def __init__(
        self, label: str, options: Sequence[Any] | Mapping[str, Any], value: Any = None
    ) -> None:
        named = dict(options) if isinstance(options, Mapping) else {str(x): x for x in options}
        start = next(iter(named), None) if value is None else str(value)
        if start not in named:
            raise ValueError(f"Choice {label!r}: expected one of {list(named)}, got {value!r}")
        self.label = label
        self.options = named
        self.value = named[start]

    def widget(self) -> Any:
        return widgets.Dropdown(
            description=self.label,
            options=list(self.options.items()),
            value=self.value,
            style=_LABEL,
            layout=_WIDTH,
        )

    def extremes(self) -> list[Any]:
        return list(self.options.values())

    def steps(self) -> list[tuple[str, Any]]:
        return list(self.options.items())


class Toggle(Control):
    """True or false."""

    def __init__(self, label: str, value: bool = False) -> None:
        self.label, self.value = label, value

    def widget(self) -> Any:
        return widgets.Checkbox(description=self.label, value=self.value, layout=_WIDTH)

    def extremes(self) -> list[Any]:
        return [not self.value]

    def steps(self) -> list[tuple[str, Any]]:
        return [("off", False), ("on", True)]


class Switches(Control):
    """A row of named on/off buttons. The value is a tuple of booleans, all true by default."""

    def __init__(
        self, label: str, names: Sequence[Any], value: Sequence[bool] | None = None
    ) -> None:
        self.label = label
        self.names = [str(name) for name in names]
        self.value = (True,) * len(names) if value is None else tuple(map(bool, value))
        if len(self.value) != len(self.names):
            raise ValueError(f"Switches {label!r}: expected {len(names)} values, got {value!r}")

    def widget(self) -> Any:
        return _SwitchRow(self.label, self.names, self.value)

    def extremes(self) -> list[Any]:
        n = len(self.names)
        return [(True,) * on + (False,) * (n - on) for on in (0, 1, n)]

    def steps(self) -> list[tuple[str, Any]]:
        """Not every combination: the start, and the start with one button changed."""
        changed = [
            (
                f"{'without' if on else 'with'} {name}",
                (*self.value[:k], not on, *self.value[k + 1 :]),
            )
            for k, (name, on) in enumerate(zip(self.names, self.value, strict=True))
        ]
        return [("as at the start", self.value), *changed]

    def offer(self, wanted: Any) -> tuple[str, Any]:
        """Any combination, as a truth value for each name."""
        if isinstance(wanted, str) or len(wanted) != len(self.names):
            raise ValueError(f"{self.label}: expected {len(self.names)} values, got {wanted!r}")
        value = tuple(map(bool, wanted))
        on = [name for name, is_on in zip(self.names, value, strict=True) if is_on]
        return ", ".join(on) or "none", value


class _SwitchRow(widgets.HBox):
    value = Tuple()

    def __init__(self, label: str, names: list[str], value: tuple[bool, ...]) -> None:
        self._boxes = [
            widgets.Checkbox(description=name, value=on, indent=False, layout={"width": "auto"})
            for name, on in zip(names, value, strict=True)
        ]
        layout = {"flex_flow": "row wrap", "width": "100%", "grid_gap": "0 12px"}
        super().__init__([widgets.Label(label), *self._boxes], layout=layout)
        self.value = value
        self.observe(self._set_boxes, "value")
        for box in self._boxes:
            box.observe(self._read_box, "value")

    def _set_boxes(self, change: Any) -> None:
        for box, on in zip(self._boxes, change.new, strict=True):
            box.value = on

    def _read_box(self, change: Any) -> None:
        pairs = zip(self._boxes, self.value, strict=True)
        self.value = tuple(change.new if box is change.owner else on for box, on in pairs)
