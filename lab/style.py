"""One look for the whole course. Use a role as keywords: ``ax.plot(z, y, **style.TRUTH)``.

The colours are Okabe and Ito's, which colour-blind readers can tell apart; each role also has a
line style of its own.
"""

from __future__ import annotations

from typing import Any

from cycler import cycler

from .colours import BLACK as BLACK
from .colours import BLUE as BLUE
from .colours import GREEN as GREEN
from .colours import GREY as GREY
from .colours import ORANGE as ORANGE
from .colours import PURPLE as PURPLE
from .colours import RED as RED
from .colours import SKY as SKY

Role = dict[str, Any]
TRUTH: Role = {"color": GREY, "linestyle": "-", "linewidth": 1.5}
HITS: Role = {"color": BLACK, "linestyle": "none", "marker": "o", "markersize": 4.5}
PREDICTED: Role = {"color": ORANGE, "linestyle": ":", "linewidth": 2.2}
FILTERED: Role = {"color": BLUE, "linestyle": "--", "linewidth": 2.0}
BACKWARD: Role = {"color": SKY, "linestyle": "-.", "linewidth": 2.0}
SMOOTHED: Role = {"color": GREEN, "linestyle": "-", "linewidth": 2.4}  # any final, best fit
THEORY: Role = {"color": BLACK, "linestyle": "--", "linewidth": 1.3}  # a formula or a bound
WRONG: Role = {"color": RED, "linestyle": "-", "linewidth": 2.0}  # a broken assumption, an alarm
YOURS: Role = {  # the student's own: rings that leave the right answer visible inside them
    "color": PURPLE,
    "linestyle": "none",
    "marker": "o",
    "markersize": 10,
    "markerfacecolor": "none",
    "markeredgewidth": 2,
}

RC: Any = {
    "font.size": 12,
    "axes.titlesize": 12,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, SKY, PURPLE]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "figure.facecolor": "white",  # also on a dark page, so that the colours keep their meaning
    "xtick.labelsize": 11,
    "ytick.labelsize": 11,
    "legend.fontsize": 11,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "lines.linewidth": 2.0,
}
