"""The picture with which a lesson judges the student's own fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style
from trackkit_lab.canvas import picture
from . import shapes
from .frames import reach


@picture(columns=3, height=3.2)
def pulls(axes: Sequence[Axes], values: Any, names: Sequence[str]) -> str:
    """Histograms of the pulls of each fitted parameter, beside the unit Gaussian.

    ``values`` has a row for each fit, and a column for each of up to three ``names``.
    """
    readouts = []
    for ax, column, name in zip(axes, np.transpose(values), names, strict=False):
        limit = reach(column, 5.0)
        x, edges = np.linspace(-limit, limit, 401), np.linspace(-limit, limit, 26)
        shapes.histogram(ax, column, edges, style.SMOOTHED, "the fits")
        ax.plot(x, shapes.bell(x), **style.THEORY, label="unit Gaussian")
        top = reach(np.histogram(column, edges)[0] / len(column) / np.diff(edges), 0.55)
        ax.set(xlim=(-limit, limit), ylim=(0, top), xlabel=f"pull of {name}")
        readouts.append(f"{name}: mean {column.mean():+z.2f}, width {column.std():.2f}.")
    for ax in axes[len(names) :]:
        ax.set_axis_off()
    axes[0].set_ylabel("density")
    return "   ".join(readouts)
