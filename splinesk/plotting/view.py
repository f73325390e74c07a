"""The range of an axis: the estimate fills it, and whatever lies beyond is marked."""

from typing import Any
from weakref import WeakSet

import numpy as np

from splinesk._arrays import Array
from splinesk.plotting import canvas

_VAGUE = 10  # an interval this many times the usual width says nothing that needs room
_MARGIN = 0.06
_CLAIMED: WeakSet[Any] = WeakSet()  # the axes whose range a display has set


def claim(ax: Any) -> bool:
    """Whether one picture may set the range. Not if the user has, or if others share the axis."""
    if ax in _CLAIMED:  # by an earlier picture, whose range would clip this one
        ax.set_autoscaley_on(True)
    if ax.has_data() or len(ax.get_shared_y_axes().get_siblings(ax)) > 1:
        return False
    if is_free := bool(ax.get_autoscaley_on()):
        _CLAIMED.add(ax)
    return is_free


def extent(values: Array, limits: Array, usual: float, others: Array) -> tuple[float, float]:
    """All of `values` and `others`, and as much of the band as leaves the values legible.

    The band may reach beyond the values by their range, or by twice its `usual` width if more.
    """
    values, others = values[np.isfinite(values)], others[np.isfinite(others)]
    if not len(values):
        values = np.zeros(1)
    reach = max(np.ptp(values), 2 * usual if np.isfinite(usual) else 0)
    band = np.clip(limits[np.isfinite(limits)], values.min() - reach, values.max() + reach)
    seen = np.r_[values, band, others]
    margin = _MARGIN * np.ptp(seen)
    if margin <= 1e-12 * np.abs(seen).max():
        margin = 0.05 * (np.abs(seen).max() or 1)
    return float(seen.min() - margin), float(seen.max() + margin)


def usual_width(limits: Array, counts: Array | None = None) -> float:
    """The median width of the intervals, each counted as often as rows fall there."""
    with np.errstate(invalid="ignore"):
        widths = limits[:, 1] - limits[:, 0]
    kept = np.isfinite(widths) & (widths > 0)  # a reference has none
    if not kept.any():
        return 0.0
    order = np.argsort(widths[kept])
    total = np.cumsum(np.ones(kept.sum()) if counts is None else counts[kept][order])
    return float(widths[kept][order][np.searchsorted(total, total[-1] / 2)])


def counts_along(grid: Array, x: Array) -> Array:
    """The number of rows at each point of a grid."""
    order = np.argsort(grid)
    at = np.searchsorted(grid[order], x[~np.isnan(x)]).clip(max=len(grid) - 1)
    return np.bincount(order[at], minlength=len(grid))


def is_vague(limits: Array) -> Array:
    """Marks the levels whose estimates mean little, as of one that had no events."""
    with np.errstate(invalid="ignore"):
        return limits[:, 1] - limits[:, 0] > _VAGUE * (usual_width(limits) or np.inf)


def is_cut(values: Array, ends: tuple[float, float]) -> Array:
    return (values < ends[0]) | (values > ends[1])


def mark_beyond(ax: Any, x: Array, y: Array, color: Any = canvas.GREY, size: float = 4) -> int:
    """A triangle at the edge for each point that is off the scale. Returns their number."""
    low, high = ax.get_ylim()
    for rows, edge, marker in (y < low, 0.012, "v"), (y > high, 0.988, "^"):
        if rows.any():
            alpha = np.clip(7 / rows.sum() ** 0.5, 0.15, 1)
            style = {"color": color, "ms": size, "mew": 0, "alpha": alpha, "gid": "beyond"}
            at = x[rows], np.full(rows.sum(), edge)
            ax.plot(*at, marker, transform=ax.get_xaxis_transform(), scaley=False, **style)
    return int(is_cut(y, (low, high)).sum())
