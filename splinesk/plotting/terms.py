"""The terms of an additive model, side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_choice, check_number
from splinesk._saving import public
from splinesk.plotting import canvas
from splinesk.plotting.fitted import Fitted
from splinesk.plotting.panel import Panel

_GOLDEN = (sqrt(5) - 1) / 2
_MAX_LEGEND = 10  # the colours repeat after this many


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class TermsDisplay:
    """A panel for each term, on the link scale, with its band and partial residuals.

    Attributes
    ----------
    panels : list of Panel
        Each has the term's `name`, its `values` and `limits` on a `grid`, and its
        `partial_residuals` at the `sites`.
    weight : ndarray of shape (n_samples,)
        Of the rows of positive weight.
    axes_ : ndarray of matplotlib Axes, one for each panel
    figure_ : matplotlib Figure
    """

    panels: list[Panel]
    weight: Array
    response_name: str
    is_least_squares: bool

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        terms: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        ax: Any = None,
    ) -> Self:
        """Draw the terms of an `AdditiveSpline`, a `PenalizedGLM` or a classifier of two classes.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y, sample_weight : as in `fit`
            Any rows; the panels span them. Without y there are no partial residuals.
        terms : str, int or a sequence of them, optional
            Names or positions in `term_names_`. The default is all.
        level : float, default=0.95
        kind : {"confidence", "simultaneous"}, default="confidence"
        ax : matplotlib Axes for each term, or one to divide, optional
        """
        check_number("level", level, 0, 1)
        check_choice("kind", kind, ["confidence", "simultaneous"])
        fitted = Fitted.of(estimator, X, y, sample_weight)
        if not fitted.is_additive:
            raise TypeError(
                "TermsDisplay needs an AdditiveSpline, a PenalizedGLM or a PenalizedGLMClassifier; "
                f"got {type(fitted.model).__name__}. Use CurveDisplay or SurfaceDisplay."
            )
        indices = fitted.find_terms(terms)
        residuals = None if y is None else fitted.working_residuals()
        return cls(
            panels=[Panel.of(fitted, j, residuals, level, kind) for j in indices],
            weight=fitted.data.weight,
            response_name=fitted.response_name,
            is_least_squares=fitted.is_least_squares,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on axes for each panel, in the place of one, or in a new figure."""
        count = len(self.panels)
        columns = count if count < 4 else ceil(sqrt(count))
        self.axes_ = canvas.make_axes(ax, count, columns, (4, 3.2))
        self.figure_ = self.axes_[0].figure
        for ax, panel in zip(self.axes_, self.panels):
            canvas.title(ax, f"{panel.name} ({panel.df:.1f} df)")
            if panel.kind == "surface":
                _surface(ax, panel)
                continue
            {"curve": _curve, "levels": _levels, "wide": _wide}[panel.kind](ax, panel, self.weight)
            if panel.gap is not None:
                ax.axhline(panel.gap, color="C1", linestyle="--", linewidth=1.2)
                canvas.note(ax, "dashed: a missing value", top=True)
            ax.axhline(0, color="0.75", linewidth=0.8, zorder=1)
            effect = f"effect on {self.response_name}"
            ax.set_ylabel(canvas.plain(effect) if self.is_least_squares else "effect (link scale)")
            if not self.is_least_squares or len(self.weight) > canvas.MANY:
                _trim(ax, panel)
        return self


def _groups(panel: Panel) -> Iterator[tuple[Any, Any, str, str]]:
    """For each level of the second column: its part of the grid, its rows, colour and name."""
    if len(panel.scales) == 1:
        yield slice(None), slice(None), canvas.INK, ""
        return
    for i, (code, name) in enumerate(zip(panel.scales[1].codes, panel.scales[1].levels)):
        yield panel.grid[:, 1] == code, panel.sites[:, 1] == code, f"C{i}", canvas.plain(name)


def _finish(ax: Any, panel: Panel, x: Array, weight: Array) -> None:
    """The partial residuals at x, and the labels."""
    is_grouped = len(panel.scales) > 1
    if panel.partial_residuals is not None:
        for _, rows, color, _ in _groups(panel):
            shade = color if is_grouped else canvas.GREY
            canvas.points(ax, x[rows], panel.partial_residuals[rows], weight[rows], shade, len(x))
    canvas.label(ax.xaxis, panel.scales[0])
    if is_grouped and (count := len(panel.scales[1].levels)) > _MAX_LEGEND:
        canvas.note(ax, canvas.plain(f"{count} levels of {panel.scales[1].name}"), top=True)
    elif is_grouped:
        canvas.legend(ax, len(x), panel.scales[1].name)


def _curve(ax: Any, panel: Panel, weight: Array) -> None:
    assert panel.limits is not None
    place, groups = panel.scales[0].place, list(_groups(panel))
    for part, _, color, name in groups:
        x = place(panel.grid[part, 0])
        canvas.band(ax, x, panel.limits[part], color, alpha=0.3 / sqrt(len(groups)))
        ax.plot(x, panel.values[part], color=color, linewidth=2, label=name)
    _finish(ax, panel, place(panel.sites[:, 0]), weight)


def _levels(ax: Any, panel: Panel, weight: Array) -> None:
    assert panel.limits is not None
    place, groups = panel.scales[0].place, list(_groups(panel))
    width = 0.7 / len(groups)
    count = len(panel.scales[0].levels)
    jitter = np.arange(len(weight)) * _GOLDEN % 1 - 0.5  # a seed could be the one behind the data
    x = place(panel.sites[:, 0]) + 0.7 * width * jitter
    for i, (part, rows, color, name) in enumerate(groups):
        shift = (i - (len(groups) - 1) / 2) * width
        x[rows] += shift
        at = place(panel.grid[part, 0]) + shift
        size = 6 if count * len(groups) <= 20 else 3
        ax.vlines(at, *panel.limits[part].T, color=color, linewidth=size / 3, zorder=2)
        ax.plot(at, panel.limits[part], "_", color=color, ms=2 * size, mew=size / 4)
        ax.plot(at, panel.values[part], "o", color=color, ms=size, mec="white", mew=0.5, label=name)
    ax.set_xlim(-0.6, count - 0.4)
    _finish(ax, panel, x, weight)


def _surface(ax: Any, panel: Panel) -> None:
    side = round(sqrt(len(panel.grid)))
    x = panel.grid[:side, 0]
    y = panel.grid[::side, 1]
    values = panel.values.reshape(side, side)
    canvas.field(ax, panel.scales, x, y, values, "RdBu_r", centred=True)
    x, y = (scale.place(v) for scale, v in zip(panel.scales, panel.sites.T))
    canvas.points(ax, x, y)


def _wide(ax: Any, panel: Panel, weight: Array) -> None:
    """No slice can stand for such a term, so its value at each row takes the place of x."""
    ends = [panel.values.min(), panel.values.max()]
    ax.plot(ends, ends, color=canvas.INK, linewidth=2)
    if panel.partial_residuals is None:
        canvas.points(ax, panel.values, panel.values, weight)
    else:
        canvas.points(ax, panel.values, panel.partial_residuals, weight)
    ax.set_xlabel(f"value of the term at each row ({len(panel.scales)} columns)")


def _trim(ax: Any, panel: Panel) -> None:
    """A few residuals can be large enough to flatten the term, so they set no limits."""
    if (residuals := panel.partial_residuals) is None:
        return
    drawn = panel.values if panel.limits is None else panel.limits.ravel()
    keep = np.r_[drawn, panel.values, np.nanquantile(residuals, [0.025, 0.975])]
    low = keep[np.isfinite(keep)].min()
    high = keep[np.isfinite(keep)].max()
    low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)
    if low < high and (hidden := np.sum((residuals < low) | (residuals > high))):
        ax.set_ylim(low, high)
        canvas.note(ax, f"{hidden:,} of {len(residuals):,} residuals off the scale")
