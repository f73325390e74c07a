"""A model of one column."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer, is_word
from splinesk._saving import public
from splinesk.plotting import canvas, ticks, view
from splinesk.plotting.fitted import Plotted
from splinesk.plotting.scale import Scale, span


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class CurveDisplay:
    """A fitted curve with its band and the data, on the scale of the response.

    Attributes
    ----------
    grid, mean : ndarray of shape (n_points,)
        The curve. Dates are in days since 1970.
    limits : ndarray of shape (n_points, 2)
    x, y, weight : ndarray of shape (n_samples,)
        The rows of positive weight. A partial spline's y is adjusted to the average of the
        linear part. y is None if none was given.
    jumps : ndarray
        The places where the curve is cut.
    ax_, figure_ : matplotlib Axes and Figure
    lines_, bands_ : list of artists, one for each stretch between jumps
    points_ : artist or None
    """

    grid: Array
    mean: Array
    limits: Array
    x: Array
    y: Array | None
    weight: Array
    jumps: Array
    scale: Scale
    response_name: str
    band_name: str

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        n_points: int | str = "auto",
        target: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw a model of one column, or a `PartialSpline` with one smooth column.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y, sample_weight : as in `fit`
            Any rows; the curve spans them. Without y only the curve is drawn.
        level : float, default=0.95
        kind : {"confidence", "prediction", "simultaneous"}, default="confidence"
            A prediction band is for a new row of the mean weight.
        n_points : int or "auto", default="auto"
            "auto" is ten for each degree of freedom, and at least 400.
        target : label, optional
            The class to draw, for a classifier of more than two.
        ax : matplotlib Axes, optional
        """
        check_integer("n_points", n_points, 2, words=["auto"])
        fitted = Plotted.of(estimator, X, y, sample_weight, target)
        model = fitted.model
        data = fitted.data
        columns = fitted.numeric_columns(1, cls.__name__)
        x, response = data.table[:, columns[0]], data.y
        count = max(400, int(10 * model.df_)) if is_word(n_points, "auto") else int(n_points)
        grid, jumps = _grid(span(x, count), fitted.breaks)
        table = fitted.table(columns, grid[:, None])
        if fitted.is_adjusted:
            response = fitted.adjusted_response(columns)
        return cls(
            grid=grid,
            mean=model.predict(table),
            limits=model.predict_interval(table, level, kind, sample_weight=data.mean_weight),
            x=x,
            y=None if y is None else response,
            weight=data.weight,
            jumps=jumps,
            scale=fitted.scales[columns[0]],
            response_name=fitted.response_name + (", adjusted" if fitted.is_adjusted else ""),
            band_name=f"{100 * level:g}% {kind} band"
            + ("" if fitted.quantile is None else f" of the {fitted.quantile:g} quantile"),
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        (ax,) = canvas.make_axes(ax, 1, 1, (6.4, 4.0))
        self.ax_, self.figure_, place = ax, ax.figure, self.scale.place
        sets_range = view.claim(ax)
        pieces = np.split(np.arange(len(self.grid)), np.searchsorted(self.grid, self.jumps))
        self.bands_ = [canvas.band(ax, place(self.grid[i]), self.limits[i]) for i in pieces]
        self.lines_ = [
            ax.plot(place(self.grid[i]), self.mean[i], color=canvas.INK, lw=2)[0] for i in pieces
        ]
        self.points_ = (
            None if self.y is None else canvas.points(ax, place(self.x), self.y, self.weight)
        )
        for jump in place(self.jumps):
            ax.axvline(jump, color=canvas.GREY, linestyle=":", linewidth=1)
        ticks.label(ax.xaxis, self.scale)
        ax.set_ylabel(canvas.plain(self.response_name))
        if self.y is None:
            canvas.rug(ax, place(self.x[~np.isnan(self.x)]))
        if gaps := np.isnan(self.x).sum():
            canvas.note(ax, f"rows with a missing value, not shown: {gaps:,}")
        if np.isfinite(self.limits).any():
            if sets_range:
                self._fit_view()
            self.bands_[0].set_label(self.band_name)
            canvas.legend(ax, len(self.x) + len(self.grid))
        return self

    def _fit_view(self) -> None:
        counts = view.counts_along(self.grid, self.x)
        data = np.empty(0) if self.y is None else self.y
        ends = view.extent(self.mean, self.limits, view.usual_width(self.limits, counts), data)
        if view.is_cut(self.limits, ends).any():
            self.ax_.set_ylim(ends)
            canvas.note(self.ax_, "the band runs off the scale")


def _grid(even: Array, breaks: list[tuple[float, int]]) -> tuple[Array, Array]:
    """The grid with a point at every break and one just before each jump; and the jumps."""
    inside = [(place, order) for place, order in breaks if even[0] < place <= even[-1]]
    jumps = np.unique([place for place, order in inside if order == 0])
    extra = np.r_[[place for place, _ in inside], np.nextafter(jumps, -np.inf)]
    return np.union1d(even, extra), jumps
