"""The marks and labels that the displays share. Only this module imports matplotlib."""

from importlib import import_module
from math import ceil
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.plotting.scale import Scale

INK, ACCENT, GREY = "C0", "C3", "0.3"
MANY = 5000  # points: beyond this, vector files and markers of several sizes get slow
_MAX_TICKS = 32


def make_axes(ax: Any, count: int, columns: int, size: tuple[float, float]) -> Array:
    """`count` axes: those given, a grid in the place of one given, or a new figure's."""
    columns = min(columns, count)
    rows = ceil(count / columns)
    if ax is None:
        inches = (size[0] * columns, size[1] * rows)
        figure = _matplotlib("pyplot").figure(figsize=inches, layout="constrained")
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    else:
        axes = list(np.ravel(ax))
        if not all(isinstance(each, _matplotlib("axes").Axes) for each in axes):
            raise TypeError(f"ax must be matplotlib Axes, or a sequence of them; got {ax!r}.")
        if len(axes) == 1 < count and (place := axes[0].get_subplotspec()) is not None:
            figure = axes[0].figure
            grid = place.subgridspec(rows, columns)
            axes[0].remove()
            axes = [figure.add_subplot(grid[i]) for i in range(count)]
    if len(axes) != count:
        raise ValueError(f"This display needs {count} axes, but ax holds {len(axes)}.")
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return np.array(axes, dtype=object)


def plain(text: str) -> str:
    """Text that matplotlib shows as it is: $ would start mathtext, and _ hide a legend entry."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def title(ax: Any, text: str) -> None:
    ax.set_title(plain(text), loc="left", fontsize="medium", fontweight="bold")


def note(ax: Any, text: str, top: bool = False) -> None:
    box = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "alpha": 0.8, "pad": 1}
    height, side = (0.99, "top") if top else (0.01, "bottom")
    style = {"ha": "right", "va": side, "size": 8, "bbox": box, "zorder": 6}
    ax.text(0.99, height, text, transform=ax.transAxes, **style)


def legend(ax: Any, n_points: int = 0, heading: str = "") -> None:
    place = "best" if n_points <= MANY else "upper right"  # "best" visits every point
    style = {"fontsize": "small", "title_fontsize": "small", "edgecolor": "none"}
    ax.legend(loc=place, title=plain(heading) or None, **style)


def label(axis: Any, scale: Scale) -> None:
    """Name an axis, and make its ticks read as dates or levels."""
    axis.set_label_text(plain(scale.name))
    if scale.levels:
        shown = range(0, len(scale.levels), ceil(len(scale.levels) / _MAX_TICKS))
        texts = [plain(scale.levels[i]) for i in shown]
        angle, size = (30, "small") if len(texts) <= 12 else (70, "x-small")
        slant = {"rotation": angle, "ha": "right", "rotation_mode": "anchor", "size": size}
        axis.set_ticks(
            shown, texts, **(slant if (max(map(len, texts)) + 1) * len(texts) > 36 else {})
        )
    elif scale.is_date:
        dates = _matplotlib("dates")
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif axis.axis_name == "x" and axis.get_scale() == "linear":  # longitudes make long labels
        axis.set_major_locator(_matplotlib("ticker").MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))


def points(
    ax: Any, x: Array, y: Array, weight: Array | None = None, color: Any = GREY, total: int = 0
) -> Any:
    """Every point, fainter as they grow in number; a few have areas that follow their weights.

    `total` counts the points of the whole panel, where these are one group of them.
    """
    n = max(len(x), total, 1)
    size = np.clip(14 / n**0.25, 1.2, 4.5)
    alpha = np.clip(7 / n**0.5, 0.04, 0.65)
    style = {"color": color, "alpha": alpha, "rasterized": n > MANY, "zorder": 1.5}
    if weight is not None and 1 < n <= MANY and np.ptp(weight):
        return ax.scatter(x, y, size**2 * np.clip(weight, 0.15, 12), linewidths=0, **style)
    return ax.plot(x, y, "o", markersize=size, markeredgewidth=0, **style)[0]


def band(ax: Any, x: Array, limits: Array, color: Any = INK, alpha: float = 0.25) -> Any:
    return ax.fill_between(x, *limits.T, color=color, alpha=alpha, linewidth=0, zorder=1.8)


def field(
    ax: Any, scales: tuple[Scale, ...], x: Array, y: Array, values: Array, cmap: str, centred: bool
) -> Any:
    """Filled contours with a colour bar, or None where nothing is finite."""
    x, y, filled = scales[0].place(x), scales[1].place(y), None
    finite = values[np.isfinite(values)]
    if len(finite):
        reach = np.abs(finite).max()
        ends = (-reach, reach) if centred else (finite.min(), finite.max())
        if ends[1] - ends[0] <= 1e-10 * reach:  # contours of rounding error would mislead
            ends = (ends[0] - (reach or 1) / 10, ends[1] + (reach or 1) / 10)
        locator = _matplotlib("ticker").MaxNLocator(15, steps=[1, 2, 2.5, 5, 10], symmetric=centred)
        levels = locator.tick_values(*ends)
        filled = ax.contourf(x, y, values, levels, cmap=cmap, zorder=0.5)
        ax.contour(filled, colors="white", linewidths=0.4, linestyles="solid", alpha=0.6, zorder=1)
        ax.figure.colorbar(filled, cax=ax.inset_axes([1.03, 0, 0.04, 1])).outline.set_visible(False)
    else:
        note(ax, "unknown: the fit interpolates")
    label(ax.xaxis, scales[0])
    label(ax.yaxis, scales[1])
    return filled


def _matplotlib(module: str) -> Any:
    try:
        return import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise ImportError(
            "splinesk.plotting needs matplotlib. Install the plot extra, or pip install matplotlib."
        ) from error
