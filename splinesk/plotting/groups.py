"""The levels of a panel's second column, and the marks that tell them apart."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.plotting import canvas
from splinesk.plotting.scale import Scale

MOST_GROUPS = 10  # that a reader can tell apart

# Okabe and Ito's colours. Each group has its own dashes and marker too, for print in grey.
_COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9"]
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (2, 2.5)), (0, (8, 1.5))]
_MARKERS = "osD^vPX<>*"


class Level(NamedTuple):
    """One level of a panel's second column."""

    code: float | None
    name: str
    color: str
    dashes: Any
    marker: str
    shift: float  # sideways, so that the levels' intervals stand apart

    def among(self, places: Array) -> Array:
        return np.ones(len(places), bool) if self.code is None else places[:, 1] == self.code


ONLY = Level(None, "", canvas.INK, "-", "o", 0.0)  # all the rows, where there are no groups


def groups_of(scale: Scale) -> list[Level]:
    count = len(scale.levels)
    shifts = 0.7 * (np.arange(count) - (count - 1) / 2) / count
    names = (canvas.plain(name, 20) for name in scale.levels)
    marks = zip(scale.codes, names, cycle(_COLORS), cycle(_DASHES), _MARKERS, shifts)
    return [Level(*each) for each in marks]


def draw_bins(ax: Any, x: Array, y: Array, group: Level) -> None:
    color = canvas.GREY if group is ONLY else group.color
    ax.plot(x, y, group.marker, color=color, mfc="white", ms=3.5, mew=0.9, gid="bins")


def draw_intervals(
    ax: Any, x: Array, values: Array, limits: Array | None, group: Level, size: float
) -> None:
    """Points with error bars. Bars too dense to tell apart become a pale ribbon."""
    is_dense = size < 2
    if limits is not None:
        style = {"linewidth": 0.5, "alpha": 0.3} if is_dense else {"linewidth": size / 4}
        ax.vlines(x, *limits.T, color=group.color, zorder=2, **style)
    edge = {"mew": 0} if is_dense else {"mec": "white", "mew": 0.5}
    ax.plot(x, values, group.marker, color=group.color, ms=size + 0.5, label=group.name, **edge)
