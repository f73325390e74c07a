"""Drawing one panel: a curve, levels or a surface."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.plotting import canvas, maps, ticks, view
from splinesk.plotting.groups import MOST_GROUPS, ONLY, Level, draw_bins, draw_intervals, groups_of
from splinesk.plotting.panel import Panel
from splinesk.plotting.scale import Scale

_GOLDEN = (sqrt(5) - 1) / 2
_MOST_IN_ORDER = 100  # numbered levels, such as weeks, that are drawn in their own order
_STRIP = (0.08, 0, 0.32, 1)  # inches beside a curve, for its missing values
_PAST_STRIP = 0.58


def panel_size(panels: list[Panel]) -> tuple[float, float]:
    """In inches, with room for any legends and for the longest names of levels."""
    is_grouped = any(p.limits is not None and len(p.scales) > 1 for p in panels)
    firsts = (p.scales[0].levels for p in panels if p.kind == "levels")
    names = [len(name) for levels in firsts if len(levels) <= ticks.MOST_LEVELS for name in levels]
    return 4.9 if is_grouped else 4.0, 3.2 + 0.035 * min(max(names, default=0), 28)


def draw_panel(ax: Any, panel: Panel, weight: Array, residuals: str | None, trims: bool) -> None:
    """`residuals` is "points", "bins" or None. With `trims`, the wildest do not set the scale."""
    if panel.kind == "surface":
        values = np.log(panel.values) if panel.is_ratio else panel.values
        _draw_map(ax, panel, values, maps.EFFECTS, panel.label, panel.is_ratio)
    else:
        _Sketch(ax, panel, weight, residuals, trims, view.claim(ax)).draw()


def draw_errors(ax: Any, panel: Panel) -> None:
    """The map of a surface's standard error."""
    assert panel.std is not None
    name = "standard error" + " of the log ratio" * panel.is_ratio
    _draw_map(ax, panel, panel.std, maps.ERRORS, name, False)


def _draw_map(ax: Any, panel: Panel, values: Array, cmap: str, name: str, is_log: bool) -> None:
    x, y = panel.axes
    far = None if panel.remoteness is None else panel.remoteness.reshape(len(y), -1)
    frame = maps.MapPanel(panel.scales, x, y, panel.sites, far, panel.fronts, panel.equal_aspect)
    frame.draw(ax, values.reshape(len(y), -1), cmap, name, is_log)


@dataclass(frozen=True)
class _Sketch:
    ax: Any
    panel: Panel
    weight: Array
    residuals: str | None
    trims: bool
    sets_range: bool

    def draw(self) -> None:
        ax, panel = self.ax, self.panel
        if panel.is_ratio:
            ax.set_yscale("log")
        x = {"curve": self._curve, "levels": self._levels}[panel.kind]()
        ax.axhline(float(panel.is_ratio), color=canvas.FAINT, linewidth=0.8, zorder=1)
        ax.set_ylabel(canvas.plain(panel.label or "effect", 32))
        if self._has_points:
            self._points(x)
        (ticks.ratios if panel.is_ratio else ticks.numbers)(ax.yaxis)
        if self._is_crowded:
            second, count = panel.scales[1].name, len(panel.scales[1].levels)
            canvas.note(ax, f"{count:,} levels of {second}, without intervals")
        elif self._count > 1:
            canvas.group_legend(ax, panel.scales[1].name, 0 if panel.gaps is None else _PAST_STRIP)

    @property
    def _count(self) -> int:
        """Of the groups."""
        scales = self.panel.scales
        return len(scales[1].levels) if len(scales) > 1 else 1

    @property
    def _is_crowded(self) -> bool:
        return self._count > MOST_GROUPS

    @property
    def _has_points(self) -> bool:
        return self.residuals == "points" and self.panel.partial_residuals is not None

    def _groups(self) -> list[Level]:
        return [ONLY] if self._count == 1 or self._is_crowded else groups_of(self.panel.scales[1])

    def _curve(self) -> Array:
        ax, panel, place = self.ax, self.panel, self.panel.scales[0].place
        assert panel.limits is not None
        bins = panel.bins if self.residuals == "bins" and not self._is_crowded else None
        for group in self._groups():
            part, color = group.among(panel.grid), group.color
            x, y = panel.grid[part, 0], panel.values[part]
            if self._is_crowded:  # one line, broken between the levels
                cuts = np.flatnonzero(np.diff(panel.grid[:, 1])) + 1
                x, y = np.insert(x, cuts, x[cuts]), np.insert(y, cuts, np.nan)
                ax.plot(place(x), y, color=color, linewidth=0.7, alpha=0.6)
                continue
            canvas.band(ax, place(x), panel.limits[part], color, alpha=0.3 / sqrt(self._count))
            ax.plot(place(x), y, color=color, ls=group.dashes, linewidth=2, label=group.name)
            if bins is not None:
                own = bins[group.among(bins)]
                draw_bins(ax, place(own[:, 0]), own[:, -1], group)
        x = panel.sites[:, 0]
        if not self._has_points:
            canvas.rug(ax, place(x[~np.isnan(x)]))
        if panel.reference is not None and not np.isnan(panel.reference):
            at = place(np.array([panel.reference]))[0]
            ax.axvline(at, color=canvas.GREY, linestyle=":", linewidth=1, zorder=1)
        ticks.label(ax.xaxis, panel.scales[0])
        others = [] if bins is None else [bins[:, -1]]
        if panel.gaps is not None and not self._is_crowded:
            others.append(panel.gaps[~view.is_vague(self._on_link(panel.gaps[:, 1:]))].ravel())
        limits = np.empty((0, 2)) if self._is_crowded else panel.limits
        counts = view.counts_along(panel.grid[:, 0], x) if len(limits) else None
        self._fit_view(panel.values, limits, counts, others)
        if view.is_cut(limits, ax.get_ylim()).any():
            canvas.note(ax, "the band runs off the scale")
        if panel.gaps is not None:
            self._gaps()
        return x

    def _gaps(self) -> None:
        """A missing value has no place on the axis, so it gets a strip of its own."""
        gaps, count = self.panel.gaps, np.isnan(self.panel.sites[:, 0]).sum()
        assert gaps is not None
        if self._is_crowded:
            canvas.note(self.ax, f"rows with a missing value, not shown: {count:,}")
            return
        place = canvas.beside(self.ax)
        strip = self.ax.inset_axes(_STRIP, transform=place, sharey=self.ax, facecolor="0.95")
        strip.spines[["top", "right", "left"]].set_visible(False)
        strip.tick_params(axis="y", which="both", left=False, labelleft=False)
        strip.set(xlim=(-0.6, 0.6), xticks=[])
        strip.set_ylabel(f"missing ({count:,})", size="small", labelpad=2)
        strip.yaxis.set_label_position("right")
        strip.axhline(float(self.panel.is_ratio), color=canvas.FAINT, linewidth=0.8, zorder=1)
        for group, row in zip(self._groups(), gaps):
            draw_intervals(strip, np.array([group.shift]), row[:1], row[None, 1:], group, 5)
            view.mark_beyond(strip, np.full(2, group.shift), row[1:], group.color, 6)

    def _levels(self) -> Array:
        ax, panel = self.ax, self.panel
        assert panel.limits is not None
        scale, rank = self._level_order()
        count, is_shown = len(rank), ~panel.mask

        def place(codes: Array) -> Array:
            positions = panel.scales[0].place(codes)
            return np.where(np.isnan(positions), np.nan, rank[np.nan_to_num(positions).astype(int)])

        jitter = np.arange(len(self.weight)) * _GOLDEN % 1 - 0.5  # a seed could be the data's own
        x = place(panel.sites[:, 0]) + 0.5 * jitter / (1 if self._is_crowded else self._count)
        is_firm = is_shown & ~view.is_vague(self._on_link(panel.limits))
        bounds = np.empty(0) if self._is_crowded else panel.limits[is_firm].ravel()
        self._fit_view(panel.values[is_firm], np.empty((0, 2)), None, [bounds])
        size = 6 if len(panel.grid) <= 20 else 4 if len(panel.grid) <= _MOST_IN_ORDER else 1.5
        for group in self._groups():
            x[group.among(panel.sites)] += group.shift
            part = group.among(panel.grid) & is_shown
            at, limits = place(panel.grid[part, 0]) + group.shift, panel.limits[part]
            draw_intervals(
                ax, at, panel.values[part], None if self._is_crowded else limits, group, size
            )
            if not self._is_crowded:
                view.mark_beyond(ax, np.repeat(at, 2), limits.ravel(), group.color, size + 2)
        ax.set_xlim(-0.6 - count / 100, count - 0.4 + count / 100)
        ticks.label(ax.xaxis, scale)
        if cut := view.is_cut(panel.limits[is_shown], ax.get_ylim()).any(axis=1).sum():
            canvas.note(ax, f"intervals that run off the scale: {cut:,}")
        if not scale.levels:
            names = np.array(panel.scales[0].levels, object)[np.argsort(rank)]
            canvas.note(ax, f"lowest: {names[0]}; highest: {names[-1]}")
        if panel.mask.any():
            canvas.note(ax, f"pairs of levels with no rows, not shown: {panel.mask.sum():,}")
        return x

    def _level_order(self) -> tuple[Scale, Array]:
        """The axis, and each level's place on it. Levels too many to name are ranked by effect."""
        scale = self.panel.scales[0]
        count, is_numbered = len(scale.levels), all(name.isdigit() for name in scale.levels)
        if count <= (_MOST_IN_ORDER if is_numbered else ticks.MOST_LEVELS):
            return scale, np.arange(count)
        order = np.argsort(self.panel.values.reshape(-1, count).mean(axis=0), kind="stable")
        return Scale(f"{count:,} levels of {scale.name}, by effect"), np.argsort(order)

    def _points(self, x: Array) -> None:
        ax, panel, y = self.ax, self.panel, self.panel.partial_residuals
        assert y is not None
        is_placed, hidden = ~np.isnan(x), 0
        place = panel.scales[0].place if panel.kind == "curve" else np.asarray
        for group in self._groups():
            rows = group.among(panel.sites) & is_placed
            color = canvas.GREY if group.code is None else group.color
            canvas.points(ax, place(x[rows]), y[rows], self.weight[rows], color, len(x))
            hidden += view.mark_beyond(ax, place(x[rows]), y[rows], color)
        if hidden:
            canvas.note(ax, f"{hidden:,} of {len(y):,} residuals off the scale")

    def _on_link(self, values: Any) -> Array:
        return np.log(values) if self.panel.is_ratio else values

    def _fit_view(
        self, values: Array, limits: Array, counts: Array | None, others: list[Array]
    ) -> None:
        if not self.sets_range:
            return
        forth, back = self._on_link, np.exp if self.panel.is_ratio else np.asarray
        seen = forth(np.concatenate([[float(self.panel.is_ratio)], *others]))
        if self._has_points:
            y = forth(self.panel.partial_residuals)
            y = y[np.isfinite(y)]
            seen = np.r_[seen, np.quantile(y, [0.025, 0.975]) if self.trims and len(y) else y]
        usual = view.usual_width(forth(limits), counts)
        self.ax.set_ylim(back(view.extent(forth(values), forth(limits), usual, seen)))
