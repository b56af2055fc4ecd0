"""Which settings of a panel the book draws."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..panels.controls import Control, Slider, Switches

Places = tuple[int, ...]  # a frame: for each setting, the place of its value
Values = Mapping[str, Any]

_EVERY = 64  # a panel with at most so many combinations gets them all
_ALONE = 48  # else about so many frames, shared among its controls and its steps
_FEWEST = 7  # a slider is not thinned out below so many values


class Setting(NamedTuple):
    """What a reader can set: a control, one ``switch`` of a row, or the seed, which has none."""

    argument: str
    control: Control | None
    offers: list[tuple[str, Any]]
    switch: int | None = None

    def place(self, values: Values) -> int:
        """Which of the offers these arguments of the drawing function have."""
        value = values[self.argument]
        return _place(self.offers, value if self.switch is None else value[self.switch])


class Plan(NamedTuple):
    """``named`` has a frame for the first picture and for each step. ``frames`` has all, once."""

    settings: list[Setting]
    named: list[Places]
    frames: list[Places]

    def values(self, frame: Places) -> dict[str, Any]:
        """The drawing function's arguments for a frame."""
        values: dict[str, Any] = {}
        for setting, place in zip(self.settings, frame, strict=True):
            value = setting.offers[place][1]
            if setting.switch is not None:
                value = (*values.get(setting.argument, ()), value)
            values[setting.argument] = value
        return values


def plan(controls: Mapping[str, Control], named: Sequence[Values], slow: bool = False) -> Plan:
    """The frames of a panel. ``named`` has the arguments of its first picture and of its steps.

    A slow panel gets just those. Another gets every combination if they are few, and else each
    control moves alone, away from each named frame.
    """
    if slow:
        settings = [_only_named(setting, named) for setting in _settings(controls, named, _EVERY)]
    else:
        settings = _settings(controls, named, _values_per_slider(controls, named))
    anchors = [tuple(setting.place(values) for setting in settings) for values in named]
    others = [] if slow else list(_around(anchors, settings))
    return Plan(settings, anchors, list(dict.fromkeys([*anchors, *others])))


def _values_per_slider(controls: Mapping[str, Control], named: Sequence[Values]) -> int:
    for most in range(_EVERY // 2, _FEWEST - 1, -1):
        if _combinations(_settings(controls, named, most)) <= _EVERY:
            return most
    return max(_FEWEST, _ALONE // (len(controls) * len(named)))


def _combinations(settings: Sequence[Setting]) -> int:
    return math.prod(len(setting.offers) for setting in settings if setting.control)


def _around(anchors: Sequence[Places], settings: Sequence[Setting]) -> Iterator[Places]:
    every = _combinations(settings) <= _EVERY
    if len(anchors) == 1:  # with no steps to go by, stages also rest where there is most to see
        staged = [getattr(setting.control, "play", False) for setting in settings]
        last = [len(setting.offers) - 1 for setting in settings]
        anchors = [*anchors, tuple(np.where(staged, last, anchors[0]).tolist())]
    for anchor in anchors:
        ranges = [
            range(len(setting.offers)) if setting.control else [place]
            for setting, place in zip(settings, anchor, strict=True)
        ]
        if every:
            yield from product(*ranges)
        else:
            for which, places in enumerate(ranges):
                yield from ((*anchor[:which], k, *anchor[which + 1 :]) for k in places)


def _settings(controls: Mapping[str, Control], named: Sequence[Values], most: int) -> list[Setting]:
    settings = []
    for argument in named[0]:
        control = controls.get(argument)
        wanted = [values[argument] for values in named]
        if control is None:
            offers = [(str(value), value) for value in dict.fromkeys(wanted)]
            settings.append(Setting(argument, None, offers))
        elif isinstance(control, Switches):
            offers = [("off", False), ("on", True)]
            settings += [Setting(argument, control, offers, k) for k in range(len(control.names))]
        else:
            settings.append(Setting(argument, control, _thinned(control, wanted, most)))
    return settings


def _thinned(control: Control, wanted: Sequence[Any], most: int) -> list[tuple[str, Any]]:
    """A slider's ends, the wanted values, and others at an even stride through the first."""
    offers = control.steps()
    if not isinstance(control, Slider) or len(offers) <= most:
        return offers
    places = [_place(offers, value) for value in wanted]
    for stride in range(2, len(offers)):
        kept = {0, *range(places[0] % stride, len(offers), stride), len(offers) - 1}
        if len(kept) <= most:
            break
    return [offers[k] for k in sorted(kept | set(places))]


def _only_named(setting: Setting, named: Sequence[Values]) -> Setting:
    places = sorted({setting.place(values) for values in named})
    return setting._replace(offers=[setting.offers[k] for k in places])


def _place(offers: Sequence[tuple[str, Any]], value: Any) -> int:
    same = (offer is value or np.array_equal(offer, value) for _, offer in offers)
    return list(same).index(True)
