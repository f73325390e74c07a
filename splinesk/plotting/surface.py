"""A model of two columns."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk._checks import check_integer
from splinesk._saving import public
from splinesk.plotting import canvas, maps, region
from splinesk.plotting.fitted import Plotted
from splinesk.plotting.scale import Scale, mesh, span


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
    mask : ndarray of bool, of the same shape
        The nodes that are too far from the data to be drawn or to set the colour scale.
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
    remoteness: Array | None = None
    fronts: tuple[Array, ...] = ()

    @property
    def mask(self) -> Array:
        return np.zeros(self.mean.shape, bool) if self.remoteness is None else self.remoteness > 1

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        n_points: int = 80,
        max_distance: float | str | None = "auto",
        target: Any = None,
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
        max_distance : float, "auto" or None, default="auto"
            The map is blank further than this from every row, as a share of its side. "auto"
            follows the spacing of the rows, and None draws it all.
        target : label, optional
            The class to draw, for a classifier of more than two.
        ax : 2 matplotlib Axes, or one to divide, optional
        """
        check_integer("n_points", n_points, 2)
        require_memory(20.0 * n_points**2, "A map of so many points", "Give a smaller n_points.")
        region.check_max_distance(max_distance)
        fitted = Plotted.of(estimator, X, y, sample_weight, target)
        columns = fitted.numeric_columns(2, cls.__name__)
        sites = fitted.data.table[:, columns]
        if fitted.geometry == "sphere":
            sites[:, 0] = region.compact(sites[:, 0])
        grid_x, grid_y = (span(values, n_points) for values in sites.T)
        table = fitted.table(columns, mesh(grid_x, grid_y))
        mean, std = np.reshape(fitted.model.predict(table, return_std=True), (2, n_points, -1))
        return cls(
            grid_x=grid_x,
            grid_y=grid_y,
            mean=mean,
            std=std,
            sites=sites,
            scales=tuple(fitted.scales[j] for j in columns),
            response_name=fitted.response_name + (", adjusted" if fitted.is_adjusted else ""),
            equal_aspect=region.has_true_shape(grid_x, grid_y, fitted.geometry),
            remoteness=region.remoteness(grid_x, grid_y, sites, fitted.geometry, max_distance),
            fronts=fitted.fronts(columns),
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on two axes, in the place of one, or in a new figure."""
        shape = np.ptp(self.grid_y) / np.ptp(self.grid_x) if self.equal_aspect else 1.0
        size = (1.6 + 3.4 / max(shape, 1), 0.9 + 3.3 * min(shape, 1))
        self.axes_ = canvas.make_axes(ax, 2, 2, size)
        self.figure_, self.contours_ = self.axes_[0].figure, []
        grid = self.scales, self.grid_x, self.grid_y
        frame = maps.MapPanel(*grid, self.sites, self.remoteness, self.fronts, self.equal_aspect)
        names, colors = (self.response_name, "Standard error"), (maps.VALUES, maps.ERRORS)
        for ax, name, values, cmap in zip(self.axes_, names, (self.mean, self.std), colors):
            self.contours_.append(frame.draw(ax, values, cmap))
            canvas.title(ax, name)
        return self
