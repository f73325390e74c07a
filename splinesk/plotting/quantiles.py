"""The distribution of the response along one column."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.isotonic import isotonic_regression

from splinesk._arrays import Array
from splinesk._checks import as_list, check_integer, check_number, listed
from splinesk._saving import public
from splinesk.estimators.view import View
from splinesk.plotting import canvas, ticks
from splinesk.plotting.fitted import Plotted
from splinesk.plotting.scale import Scale, span

_USUAL = (0.05, 0.25, 0.5, 0.75, 0.95)
_LABEL_GAP = 0.055  # of the height of the axes
_MOST_NAMED = 4  # of the columns that are held fixed


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class QuantileDisplay:
    """A fan of quantiles of the response, as on a growth chart.

    Attributes
    ----------
    grid : ndarray of shape (n_points,)
        Dates are in days since 1970.
    quantiles : ndarray of shape (n_quantiles,)
        In rising order.
    values : ndarray of shape (n_points, n_quantiles)
    x, y, weight : ndarray of shape (n_samples,)
        The rows of positive weight. y is None if none was given, or if the model has other
        columns, since the rows then differ from the fan in those.
    held : tuple of str
        Each other column with its value.
    ax_, figure_ : matplotlib Axes and Figure
    lines_, bands_ : list of artists, for each quantile and between each two
    points_ : artist or None
    """

    grid: Array
    quantiles: Array
    values: Array
    x: Array
    y: Array | None
    weight: Array
    scale: Scale
    response_name: str
    held: tuple[str, ...] = ()

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        quantiles: Any = None,
        column: str | int | None = None,
        at: Any = None,
        n_points: int = 200,
        ax: Any = None,
    ) -> Self:
        """Draw a model's `predict_quantiles`, for a new row of the mean weight.

        Parameters
        ----------
        estimator : fitted model or Pipeline, or a list of them
            A list holds models with ``loss="quantile"``, and each gives one line.
        X, y, sample_weight : as in `fit`
            Any rows; the fan spans them.
        quantiles : sequence of float, optional
            The default is 0.05, 0.25, 0.5, 0.75 and 0.95.
        column : str or int, optional
            The numeric column along the axis, if the model has several.
        at : dict, optional
            Values for the other columns. The default is the median, or the commonest level.
        n_points : int, default=200
        ax : matplotlib Axes, optional
        """
        check_integer("n_points", n_points, 2)
        is_list = isinstance(estimator, list | tuple)
        models = estimator if is_list else [estimator]
        if any(View.of(model).classes is not None for model in models):
            raise ValueError("A classifier's labels have no quantiles. Use CurveDisplay.")
        each = [Plotted.of(model, X, y, sample_weight) for model in models]
        levels, is_direct = _levels(each, quantiles, is_list)
        fitted, data = each[0], each[0].data
        along, held = _slice(fitted, column, at)
        grid = span(data.table[:, along], n_points)
        table = fitted.table([along], grid[:, None])
        table[:, list(held)] = list(held.values())
        if is_direct:
            values = np.column_stack([one.model.predict(table) for one in each])
        else:
            values = fitted.model.predict_quantiles(table, levels, sample_weight=data.mean_weight)
        order = np.argsort(levels)
        return cls(
            grid=grid,
            quantiles=levels[order],
            values=values[:, order],
            x=data.table[:, along],
            y=None if y is None or held else data.y,
            weight=data.weight,
            scale=fitted.scales[along],
            response_name=fitted.response_name,
            held=tuple(fitted.describe({j: value}) for j, value in held.items()),
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        (ax,) = canvas.make_axes(ax, 1, 1, (6.4, 4.0))
        self.ax_, self.figure_, place = ax, ax.figure, self.scale.place
        x, levels, is_placed = place(self.grid), self.quantiles, ~np.isnan(self.x)
        depths = 1 - np.abs(levels[1:] + levels[:-1] - 1)  # 1 at the median, 0 in the tails
        self.bands_ = [
            canvas.band(ax, x, self.values[:, i : i + 2], alpha=0.08 + 0.35 * depth)
            for i, depth in enumerate(depths)
        ]
        self.lines_ = [
            ax.plot(x, values, color=canvas.INK, linewidth=2 if level == 0.5 else 0.9)[0]
            for level, values in zip(levels, self.values.T)
        ]
        self.points_, sites = None, place(self.x[is_placed])
        if self.y is None:
            canvas.rug(ax, sites)
        else:
            self.points_ = canvas.points(ax, sites, self.y[is_placed], self.weight[is_placed])
        ax.margins(x=0.01)
        ticks.numbers(ax.yaxis)
        ticks.label(ax.xaxis, self.scale)
        ax.set_ylabel(canvas.plain(self.response_name))
        self._name_lines(ax)
        if not is_placed.all():
            canvas.note(ax, f"rows with a missing value, not shown: {(~is_placed).sum():,}")
        if more := self.held[_MOST_NAMED:]:
            more = (f"and {len(more)} more held fixed",)
        if self.held:
            canvas.note(ax, "at " + ", ".join(self.held[:_MOST_NAMED] + more), 70)
        return self

    def _name_lines(self, ax: Any) -> None:
        """At their right ends, moved apart where they would touch."""
        low, high = ax.get_ylim()
        wanted = np.nan_to_num((self.values[-1] - low) / (high - low)).clip(0, 1)
        order = np.argsort(wanted, kind="stable")
        steps = min(_LABEL_GAP, 1 / len(order)) * np.arange(len(order))
        heights = isotonic_regression(wanted[order] - steps, y_min=0, y_max=1 - steps[-1]) + steps
        for level, height in zip(self.quantiles[order], heights):
            text = f"{100 * level:g}%"
            ax.text(1.005, height, text, transform=ax.transAxes, va="center", size="small")


def _levels(each: list[Plotted], quantiles: Any, is_list: bool) -> tuple[Array, bool]:
    """The quantiles, and whether each is the prediction of a model of its own."""
    own = [fitted.quantile for fitted in each]
    if not is_list and own == [None]:
        levels = as_list(_USUAL if quantiles is None else quantiles)
        for level in levels or [None]:
            check_number("Each of the quantiles", level, 0, 1)
        return np.unique(np.array(levels, float)), False
    if not own or None in own or quantiles is not None:
        raise ValueError(
            "Pass one model that has a distribution for y, with any quantiles; or a list of models "
            "with loss='quantile', which have their own."
        )
    if any(fitted.scales != each[0].scales for fitted in each):
        raise ValueError("The models must have been fitted to the same columns and levels.")
    return np.array(own), True


def _slice(fitted: Plotted, column: Any, at: Any) -> tuple[int, dict[int, float]]:
    """The column along the axis, and the value of each other one."""
    numeric = [j for j in fitted.used_columns if not fitted.scales[j].levels]
    spanned = [j for j in fitted.columns if j in numeric]
    along = spanned if column is None else fitted.find_columns(column)
    if len(along) != 1 or along[0] not in numeric:
        raise ValueError(
            "column must name one of the model's numeric columns, which are "
            f"[{listed([fitted.scales[j].name for j in numeric])}]; got {column!r}."
        )
    held = fitted.encode_values("at", at)
    if along[0] in held:
        raise ValueError(f"at must not hold {fitted.scales[along[0]].name!r}, the column drawn.")
    others = (j for j in fitted.used_columns if j not in (*along, *held))
    return along[0], held | {j: fitted.typical(j) for j in others}
