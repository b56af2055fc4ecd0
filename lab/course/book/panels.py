"""A panel as HTML: its first frame, its controls and its steps. panels.js brings the rest."""

import json
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import groupby
from typing import Any

from ...panels.steps import html_parts
from ..typesetting import mathml, with_formulae

Described = Mapping[str, Any]  # as `trackkit_lab.kernel.book` describes it

_STUDY = "This study is slow, so the book has only {}. In JupyterLab you can run it with others."


def figure(panel: Described) -> str:
    """The whole panel."""
    first = panel["frames"][0]
    settings = [{"label": _name(own), "names": own["names"]} for own in panel["settings"]]
    steps = [step["frame"] for step in panel["steps"]]
    data = {"frames": panel["frames"], "settings": settings, "steps": steps}
    drawn = "the settings of its steps" if steps else "these settings"
    return (
        f'<figure class="panel" data-panel="{escape(json.dumps(data, ensure_ascii=False))}">'
        f'<form autocomplete="off">{"".join(_controls(panel["settings"], first["places"]))}</form>'
        f'<img src="frames/{first["picture"]}" alt="{escape(panel["description"])}" '
        f'loading="lazy" width="900" height="{900 * panel["height"]:.0f}">'
        f"<figcaption><output>{escape(first['readout'])}</output>"
        f'<small class="note" role="status">{_STUDY.format(drawn) * panel["study"]}</small>'
        f"{_steps(panel['steps'])}</figcaption></figure>"
    )


def _name(setting: Described) -> str:
    return with_formulae(" ".join(filter(None, [setting.get("row"), setting["label"]])))


def _steps(steps: Sequence[Described]) -> str:
    rows = []
    for number, step in enumerate(steps, 1):
        parts = html_parts(step["text"])
        parts[1::2] = [mathml(formula.strip("$")) for formula in parts[1::2]]
        changes = f" <small>({with_formulae(step['label'])})</small>" if step["label"] else ""
        button = f'<button type="button">Try {number}</button>'
        rows.append(f"<li>{button}<span>{''.join(parts)}{changes}</span></li>")
    return f'<ol class="steps">{"".join(rows)}</ol>' if rows else ""


def _controls(settings: Sequence[Described], places: Sequence[int]) -> Iterator[str]:
    shown = [k for k, setting in enumerate(settings) if setting["kind"] != "seed"]
    for row, members in groupby(shown, key=lambda k: settings[k].get("row")):
        fields = [
            (with_formulae(settings[k]["label"]), _field(settings[k], k, places[k]))
            for k in members
        ]
        if row is None:
            for label, field in fields:
                yield f'<label class="control"><span>{label}</span>{field}</label>'
        else:
            boxes = "".join(f"<label>{field} {label}</label>" for label, field in fields)
            yield f'<div class="control switches"><span>{with_formulae(row)}</span>{boxes}</div>'


def _field(setting: Described, number: int, place: int) -> str:
    names = [escape(name) for name in setting["names"]]
    which = f'data-setting="{number}"'
    if len(names) == 1:
        return f"<b>{names[0]}</b>"
    if setting["kind"] == "slider":
        return (
            f'<input type="range" {which} max="{len(names) - 1}" value="{place}" '
            f'aria-valuetext="{names[place]}"><b>{names[place]}</b>'
        )
    if setting["kind"] == "choice":
        options = (f"<option{' selected' * (k == place)}>{n}</option>" for k, n in enumerate(names))
        return f"<select {which}>{''.join(options)}</select>"
    return f'<input type="checkbox" {which}{" checked" * place}>'
