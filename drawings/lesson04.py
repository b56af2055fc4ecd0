"""Lesson 04: two explanations for one hit."""

import numpy as np
from matplotlib.axes import Axes

from trackkit_lab import style
from trackkit_lab.pictures.shapes import bell

from .pen import arrow, drawing, label


@drawing("04-stories", height=3.5)
def explanations(ax: Axes) -> None:
    planes, far = 2.0 * np.arange(4), 2.4
    for z in planes:
        ax.plot([z, z], [-1.1, 3.5], color="#dddddd", linewidth=5, solid_capstyle="butt")
    ax.plot([-0.7, 4], [0, 0], color=style.GREY, linewidth=2.2)
    for end in ((7.0, 0), (6.8, 1.4 * far)):
        arrow(ax, (4, 0), end, style.BLUE, linewidth=2.2, mutation_scale=18)
    ax.plot(planes, [0.08, -0.09, 0.04, far], **{**style.HITS, "markersize": 8})
    box = {"backgroundcolor": "white"}
    label(
        ax, (4.9, 2.0), "one explanation:\nthe particle was kinked", style.BLUE, ha="right", **box
    )
    label(ax, (5.0, -0.5), "another: the hit is bad", style.BLUE, **box)
    label(ax, (6.2, far - 0.2), "far hit", ha="left")

    base, y = 8.2, np.linspace(-1.1, 3.5, 300)
    peaks = 0.55 * bell(y, 0, 0.27) + 0.45 * bell(y, far, 0.24)
    single = bell(y, 0.45 * far, 0.55)
    ax.plot([base, base], y[[0, -1]], color=style.BLACK, linewidth=1)
    ax.fill_betweenx(y, base, base + 2.3 * peaks, color=style.BLUE, alpha=0.15, linewidth=0)
    ax.plot(base + 2.3 * peaks, y, **style.FILTERED)
    ax.plot(base + 2.3 * single, y, **style.WRONG)
    label(ax, (9.6, 3.8), "belief at the last plane")
    label(ax, (10.15, far), "Gaussian sum", style.BLUE, ha="left")
    label(ax, (10.15, 0.45 * far), "one Gaussian", style.RED, ha="left")
    ax.set(xlim=(-0.8, 12.4), ylim=(-1.15, 4.05))
