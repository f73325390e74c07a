"""A model of two columns."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer
from splinesk._saving import public
from splinesk.plotting import canvas
from splinesk.plotting.fitted import Fitted
from splinesk.plotting.scale import Scale, mesh, span

_MAX_ASPECT = 4  # a map that is longer than this would be a sliver


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class SurfaceDisplay:
    """A fitted surface beside its standard error, on the scale of the response, with the sites.

    Attributes
    ----------
    grid_x, grid_y : ndarray of shape (n_points,)
        Along the horizontal and the vertical axis. Dates are in days since 1970.
    mean, std : ndarray of shape (n_points, n_points)
        With a row for each of `grid_y`.
    sites : ndarray of shape (n_samples, 2)
        The rows of positive weight, horizontal coordinate first.
    axes_ : ndarray of 2 matplotlib Axes
    figure_ : matplotlib Figure
    contours_ : list of 2 artists
    """

    grid_x: Array
    grid_y: Array
    mean: Array
    std: Array
    sites: Array
    scales: tuple[Scale, ...]
    response_name: str
    equal_aspect: bool

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        n_points: int = 80,
        ax: Any = None,
    ) -> Self:
        """Draw a model of two numeric columns, or a `PartialSpline` with two smooth ones.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y, sample_weight : as in `fit`
            Any rows; the surface spans them. y only gives its name.
        n_points : int, default=80
            Along each axis.
        ax : 2 matplotlib Axes, or one to divide, optional
        """
        check_integer("n_points", n_points, 2)
        fitted = Fitted.of(estimator, X, y, sample_weight)
        columns = fitted.numeric_columns(2, cls.__name__)
        sites = fitted.data.table[:, columns]
        if fitted.is_sphere:
            sites[:, 0] = _compact(sites[:, 0])
        grid_x, grid_y = (span(values, n_points) for values in sites.T)
        table = fitted.table(columns, mesh(grid_x, grid_y))
        mean, std = np.reshape(fitted.model.predict(table, return_std=True), (2, n_points, -1))
        aspect = np.ptp(grid_x) / np.ptp(grid_y)
        return cls(
            grid_x=grid_x,
            grid_y=grid_y,
            mean=mean,
            std=std,
            sites=sites,
            scales=tuple(fitted.scales[j] for j in columns),
            response_name=fitted.response_name + (", adjusted" if fitted.is_adjusted else ""),
            equal_aspect=fitted.is_map and 1 / _MAX_ASPECT <= aspect <= _MAX_ASPECT,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on two axes, in the place of one, or in a new figure."""
        self.axes_ = canvas.make_axes(ax, 2, 2, (5.0, 4.2))
        self.figure_, self.contours_ = self.axes_[0].figure, []
        panels = (self.response_name, self.mean, "viridis"), ("Standard error", self.std, "YlOrBr")
        for ax, (name, values, cmap) in zip(self.axes_, panels):
            self.contours_.append(
                canvas.field(ax, self.scales, self.grid_x, self.grid_y, values, cmap, centred=False)
            )
            x, y = (scale.place(column) for scale, column in zip(self.scales, self.sites.T))
            canvas.points(ax, x, y, color="black")
            canvas.title(ax, name)
            if self.equal_aspect:
                ax.set_aspect("equal")
        return self


def _compact(longitude: Array) -> Array:
    """Move the seam of the map into a gap between the sites, if that spares a quarter turn."""
    ordered = np.sort(longitude)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    if gaps.max() < max(gaps[0], 0) + 90:
        return longitude
    return np.where(longitude >= ordered[gaps.argmax()], longitude - 360, longitude)
