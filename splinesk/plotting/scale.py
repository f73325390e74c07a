"""How a column reads along an axis."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array
from splinesk.data.schema import GAP

_MICROSECONDS_A_DAY = 86_400e6


@dataclass(frozen=True)
class Scale:
    """A column's name and, if it is discrete, its levels with the numbers that stand for them."""

    name: str
    is_date: bool = False
    levels: tuple[str, ...] = ()
    codes: tuple[float, ...] = ()

    def place(self, values: Array) -> Array:
        """Coordinates on the axis: numbers, dates, or the positions of levels (NaN if unseen)."""
        if self.levels:
            return np.where(
                np.isin(values, self.codes), np.searchsorted(self.codes, values), np.nan
            )
        if self.is_date:
            return np.round(values * _MICROSECONDS_A_DAY).astype(np.int64).astype("datetime64[us]")
        return values

    def show(self, value: float) -> str:
        """One value, for a label."""
        if np.isnan(value):
            return GAP
        if self.levels:
            return self.levels[self.codes.index(value)] if value in self.codes else "(unseen)"
        if self.is_date:
            return str(np.datetime_as_string(np.datetime64(round(value * 86_400), "s"), "auto"))
        return f"{value:.5g}" if abs(value) < 1e5 else f"{value:,.0f}"


def span(values: Array, count: int) -> Array:
    """Even steps over the range of some values, or around their only one."""
    known = values[~np.isnan(values)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    return np.linspace(low, high, count) if low < high else low + np.linspace(-0.5, 0.5, count)


def mesh(first: Array, second: Array) -> Array:
    """Every pair, as two columns; the first varies fastest."""
    return np.column_stack([each.ravel() for each in np.meshgrid(first, second)])
