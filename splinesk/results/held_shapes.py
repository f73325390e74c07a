"""Confidence limits that respect a curve's constraints."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals

_GRID = 1024  # places at which the limits of a monotone curve are compared


@saved("held_shapes")
@dataclass(frozen=True)
class HeldShapes:
    """What is known of a function, besides the data."""

    ranges: Array  # (3, 2): the least and greatest value, slope and curvature
    column: int  # along which the last two hold
    ends: tuple[float, float]  # of that column's data

    def respected(
        self,
        functionals: Functionals,
        mean: Array,
        limits: Array,
        limits_at: Callable[[Functionals], Array],
    ) -> Array:
        """Narrow the limits. Beyond the data a fit may leave its bounds, and then they stay."""
        if functionals.start is not None or functionals.derivative > 2:
            return limits
        low, high = self.ranges[functionals.derivative]
        limits = limits.copy()
        if functionals.derivative == 0 and (self.ranges[1] == 0).any() and len(limits):
            self._make_monotone(functionals.points, limits, limits_at)
        is_inside = (low - _rounding(limits) <= mean) & (mean <= high + _rounding(limits))
        limits[is_inside] = np.clip(limits[is_inside], low, high)
        return np.column_stack([np.minimum(limits[:, 0], mean), np.maximum(limits[:, 1], mean)])

    def _make_monotone(
        self, points: Array, limits: Array, limits_at: Callable[[Functionals], Array]
    ) -> None:
        """A rising curve is no lower than anywhere before, and no higher than anywhere after."""
        sign = 1.0 if self.ranges[1, 0] == 0 else -1.0
        grid = np.sort(sign * np.linspace(*self.ends, _GRID))
        table = np.tile(points[:1], (_GRID, 1))
        table[:, self.column] = sign * grid
        lower, upper = limits_at(Functionals(table)).T
        floors = np.r_[-np.inf, np.maximum.accumulate(lower)]
        ceilings = np.r_[np.minimum.accumulate(upper[::-1])[::-1], np.inf]
        x = sign * points[:, self.column]
        known = np.flatnonzero(~np.isnan(x))
        limits[known, 0] = np.maximum(
            limits[known, 0], floors[grid.searchsorted(x[known], "right")]
        )
        limits[known, 1] = np.minimum(limits[known, 1], ceilings[grid.searchsorted(x[known])])


def _rounding(limits: Array) -> Array:
    return 1e-6 * (limits[:, 1] - limits[:, 0])
