"""The axes, text and marks that the displays share. matplotlib is imported here, and late."""

import textwrap
from importlib import import_module
from math import ceil
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import printable

INK, ACCENT, PALE, GREY, FAINT = "C0", "#D55E00", "#F0B060", "0.3", "0.75"
MANY = 5000  # points: beyond this, vector files and markers of several sizes get slow
_CROWD, _CELLS = 500, 30  # points that make each one faint; and cells a side, to find lone ones
_LINE = 38  # characters that fit across a panel


def matplotlib(module: str) -> Any:
    try:
        return import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise ImportError(
            "splinesk.plotting needs matplotlib. Install the plot extra, or pip install matplotlib."
        ) from error


def count_axes(ax: Any) -> int:
    return 0 if ax is None else len(np.ravel(ax))


def make_axes(ax: Any, count: int, columns: int, size: tuple[float, float]) -> Array:
    """`count` axes: those given, a grid in the place of one given, or a new figure's."""
    columns = min(columns, count)
    rows = ceil(count / columns)
    if ax is None:
        inches = (size[0] * columns, size[1] * rows)
        figure = matplotlib("pyplot").figure(figsize=inches, layout="constrained")
        grid = figure.add_gridspec(rows, columns, wspace=0.06, hspace=0.05)
        axes = [figure.add_subplot(grid[i]) for i in range(count)]
    else:
        axes = list(np.ravel(ax))
        if not all(isinstance(each, matplotlib("axes").Axes) for each in axes):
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


def plain(text: str, width: int = _LINE) -> str:
    """Text in lines, shown as it is: $ would start mathtext, and _ hide a legend entry."""
    text = "\n".join(map(printable, text.split("\n")))  # fonts have no control characters
    text = _wrapped(text, width) if len(text) > width else text
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _wrapped(text: str, width: int) -> str:
    """In lines of about equal length, broken between words but not around an equals sign."""
    if max(map(len, text.split()), default=0) > width:  # an interaction's name has no spaces
        text = text.replace(":", ": ")
    joined = text.replace(" = ", "\0=\0")
    joined = joined if max(map(len, joined.split()), default=0) <= width else text
    best = textwrap.wrap(joined, width, break_on_hyphens=False)
    for narrower in range(width - 1, max(map(len, joined.split()), default=width) - 1, -1):
        if len(lines := textwrap.wrap(joined, narrower, break_on_hyphens=False)) > len(best):
            break
        best = lines
    return "\n".join(best).replace("\0", " ")


def title(ax: Any, text: str, width: int = _LINE - 4) -> None:
    ax.set_title(plain(text, width), loc="left", fontsize="medium", fontweight="bold")


def df_text(df: float) -> str:
    """Rounding can leave the df of a vanished term just below zero."""
    return f"{df if df > 0 else 0:.1f} df"


def note(ax: Any, text: str, width: int = _LINE + 12) -> None:
    """Small print under the axes, where it hides no data; inside, if nothing would make room."""
    last = next((each for each in ax.texts[::-1] if each.get_gid() == "note"), None)
    style = {"textcoords": "offset points", "annotation_clip": False, "gid": "note"}
    style |= {"size": "small", "color": GREY, "va": "top"}
    if _makes_room(ax):
        above = last or ax.xaxis.label
        ax.annotate(plain(text, width), (0.5, 0), (0, -3), above, ha="center", **style)
    else:
        box = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "alpha": 0.8, "pad": 1}
        place = ((1, 0), (0, -3), last) if last else ((1, 1), (0, -8), "axes fraction")
        ax.annotate(plain(text, width), *place, ha="right", bbox=box, zorder=6, **style)


def _makes_room(ax: Any) -> bool:
    return ax.figure.figure.get_layout_engine() is not None


def beside(ax: Any) -> Any:
    """Coordinates in inches to the right of the axes, and in shares of their height."""
    transforms = matplotlib("transforms")
    inches = ax.figure.dpi_scale_trans + transforms.ScaledTranslation(1, 0, ax.transAxes)
    return transforms.blended_transform_factory(inches, ax.transAxes)


def legend(ax: Any, n_points: int = 0) -> None:
    place = "best" if n_points <= MANY else "upper right"  # "best" visits every point
    ax.legend(loc=place, fontsize="small", edgecolor="none")


def group_legend(ax: Any, heading: str, inches: float) -> None:
    """This far to the right of the axes; inside, if nothing would make room."""
    style = {
        "fontsize": "small",
        "title_fontsize": "small",
        "edgecolor": "none",
        "handlelength": 2.4,
    }
    place: dict[str, Any] = {"loc": "upper left", "alignment": "left", "borderaxespad": 0.2}
    if _makes_room(ax):
        place |= {"bbox_to_anchor": (inches, 1), "bbox_transform": beside(ax)}
    for handle in ax.legend(title=plain(heading, 20), **place, **style).legend_handles:
        handle.set_markersize(6)


def points(
    ax: Any, x: Array, y: Array, weight: Array | None = None, color: Any = GREY, total: int = 0
) -> Any:
    """Every point, fainter as they grow in number; a few have areas that follow their weights.

    `total` counts the points of the whole panel, where these are one group of them.
    """
    n = max(len(x), total, 1)
    size = np.clip(14 / n**0.25, 1.2, 4.5)
    alpha = np.clip(9 / n**0.5, 0.05, 0.65)
    style = {"color": color, "alpha": alpha, "rasterized": n > MANY, "zorder": 1.5}
    if weight is not None and 1 < n <= MANY and np.ptp(weight):
        return ax.scatter(x, y, size**2 * np.clip(weight, 0.15, 12), linewidths=0, **style)
    return ax.plot(x, y, "o", markersize=size, markeredgewidth=0, **style)[0]


def darken_lonely(ax: Any, x: Array, y: Array) -> None:
    """A point that is faint enough for a crowd would vanish by itself, so draw those again."""
    is_known = np.isfinite(x) & np.isfinite(y)
    if is_known.sum() < _CROWD:
        return
    x, y = x[is_known], y[is_known]
    places = np.c_[ax.xaxis.get_transform().transform(x), y]
    cells = np.floor(_CELLS * (places - places.min(axis=0)) / (np.ptp(places, axis=0) + 1e-300))
    index = (cells @ [_CELLS + 1, 1]).astype(int)
    rows = np.bincount(index)[index] <= 2
    ax.plot(x[rows], y[rows], "o", color=GREY, alpha=0.5, ms=2.2, mew=0, zorder=1.5, gid="lonely")


def rug(ax: Any, x: Array) -> None:
    """A tick along the bottom at each distinct x, to show where the data are."""
    x = np.unique(x)
    style = {"color": GREY, "alpha": np.clip(10 / max(len(x), 1) ** 0.5, 0.1, 0.7), "gid": "rug"}
    place = {"transform": ax.get_xaxis_transform(), "scaley": False, "rasterized": len(x) > MANY}
    ax.plot(x, np.zeros(len(x)), linestyle="", marker=2, ms=5, mew=0.6, **place, **style)


def band(ax: Any, x: Array, limits: Array, color: Any = INK, alpha: float = 0.25) -> Any:
    return ax.fill_between(x, *limits.T, color=color, alpha=alpha, linewidth=0, zorder=1.8)


def named_rows(ax: Any, labels: list[str]) -> Any:
    """Axes with a named row for each label, the first at the top."""
    texts = [plain(label) for label in labels]
    lines = max(text.count("\n") + 1 for text in texts)
    height = 1.3 + len(texts) * max(0.27, 0.17 * lines)
    (ax,) = make_axes(ax, 1, 1, (6.4, height))
    ax.set_yticks(range(len(texts)), texts)
    ax.set_ylim(len(texts) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return ax
