"""How a column reads along an axis."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array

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


def span(values: Array, count: int) -> Array:
    """Even steps over the range of some values, or around their only one."""
    low, high = values.min(), values.max()
    return np.linspace(low, high, count) if low < high else low + np.linspace(-0.5, 0.5, count)


def mesh(first: Array, second: Array) -> Array:
    """Every pair, as two columns; the first varies fastest."""
    return np.column_stack([each.ravel() for each in np.meshgrid(first, second)])
