"""Filled contours, drawn only near the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation

from splinesk._arrays import Array
from splinesk.plotting import canvas, ticks
from splinesk.plotting.scale import Scale

# Each runs from dark to light or back, so it reads in grey. The last is neutral in its middle.
VALUES, ERRORS, EFFECTS = "viridis", "YlOrBr", "cividis"


@dataclass(frozen=True)
class MapPanel:
    """What a surface and its standard error share."""

    scales: tuple[Scale, ...]
    x: Array
    y: Array
    sites: Array
    remoteness: Array | None  # above 1, a node is not drawn
    fronts: tuple[Array, ...]
    equal_aspect: bool

    def draw(
        self, ax: Any, values: Array, cmap: str, name: str = "", is_log_ratio: bool = False
    ) -> Any:
        """Returns the contours, or None where nothing is finite."""
        is_shown = np.isfinite(values)
        if self.remoteness is not None:
            is_shown &= self.remoteness <= 1
        filled = None
        if is_shown.any():
            filled = self._contours(ax, values, is_shown, cmap)
            _color_bar(ax, filled, name, is_log_ratio)
        elif np.isfinite(values).any():
            canvas.note(ax, "no node is near the data: raise max_distance")
        else:
            canvas.note(ax, "unknown: the fit interpolates")
        x, y = self._placed(self.sites)
        canvas.points(ax, x, y, color="black")
        if gaps := np.isnan(self.sites).any(axis=1).sum():
            canvas.note(ax, f"rows with a missing value, not shown: {gaps:,}")
        for front in self.fronts:  # the white hides the contours that crowd into a jump
            ax.plot(*self._placed(front), color="white", lw=5, zorder=1.2)
            ax.plot(*self._placed(front), color="black", lw=1.2, gid="front")
        ax.set_xlim(self.scales[0].place(self.x[[0, -1]]))
        ax.set_ylim(self.scales[1].place(self.y[[0, -1]]))
        for axis, scale in zip((ax.xaxis, ax.yaxis), self.scales):
            ticks.label(axis, scale)
        if self.equal_aspect:
            ax.set_aspect("equal", anchor="N")
        return filled

    def _placed(self, points: Array) -> list[Array]:
        points = points[~np.isnan(points).any(axis=1)]
        return [scale.place(column) for scale, column in zip(self.scales, points.T)]

    def _contours(self, ax: Any, values: Array, is_shown: Array, cmap: str) -> Any:
        x, y, is_centred = (
            self.scales[0].place(self.x),
            self.scales[1].place(self.y),
            cmap == EFFECTS,
        )
        low, high = values[is_shown].min(), values[is_shown].max()
        # A rim of nodes beyond the mask lets its edge be cut smoothly, and not along the grid.
        is_used = binary_dilation(is_shown, np.ones((3, 3), bool)) & np.isfinite(values)
        heights = np.ma.array(np.clip(values, low, high), mask=~is_used)
        reach = max(-low, high)
        ends = (-reach, reach) if is_centred else (low, high)
        if ends[1] - ends[0] <= 1e-10 * reach:  # contours of rounding error would mislead
            ends = (ends[0] - (reach or 1) / 10, ends[1] + (reach or 1) / 10)
        steps = [1, 2, 2.5, 5, 10]
        locator = canvas.matplotlib("ticker").MaxNLocator(15, steps=steps, symmetric=is_centred)
        filled = ax.contourf(x, y, heights, locator.tick_values(*ends), cmap=cmap, zorder=0.5)
        style = {"colors": "white", "negative_linestyles": "dashed" if is_centred else "solid"}
        lines = ax.contour(filled, linewidths=0.5, alpha=0.7, zorder=1, **style)
        if self.remoteness is not None and (self.remoteness > 1).any():
            near = ax.contourf(x, y, self.remoteness, [-1, 1])
            for artist in filled, lines:
                artist.set_clip_path(near.get_paths()[0], ax.transData)
            near.remove()
        return filled


def _color_bar(ax: Any, filled: Any, name: str, is_log_ratio: bool) -> None:
    place = ax.inset_axes([0.08, 0, 0.12, 1], transform=canvas.beside(ax))
    bar = ax.figure.colorbar(filled, cax=place)
    bar.outline.set_visible(False)
    bar.set_label(canvas.plain(name))
    if is_log_ratio:
        marks = ticks.round_ratios(*np.exp(filled.levels[[0, -1]]))
        bar.set_ticks(np.log(marks), labels=[f"{mark:g}" for mark in marks])
    else:
        bar.formatter.set_useOffset(False)
