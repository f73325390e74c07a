"""How a column reads along an axis."""

from dataclasses import dataclass, replace

import numpy as np

from splinesk._arrays import Array
from splinesk.data.schema import GAP

_MICROSECONDS_A_DAY = 86_400e6
_SQUEEZED = 0.1  # of a column's range
_CYCLES = {1.0: "%H:%M", 7.0: "%a", 365.0: "%b", 365.24: "%b", 365.25: "%b"}


@dataclass(frozen=True)
class Scale:
    """A column's name and, if it is discrete, its levels with the numbers that stand for them."""

    name: str
    is_date: bool = False
    levels: tuple[str, ...] = ()
    codes: tuple[float, ...] = ()
    date_format: str = ""  # for dates that are folded into one cycle
    knee: float | None = None  # the axis is logarithmic above this; None if it is linear

    def place(self, values: Array) -> Array:
        """Coordinates on the axis: numbers, dates, or the positions of levels (NaN if unseen)."""
        if self.levels:
            return np.where(
                np.isin(values, self.codes), np.searchsorted(self.codes, values), np.nan
            )
        if self.is_date:
            return np.round(values * _MICROSECONDS_A_DAY).astype(np.int64).astype("datetime64[us]")
        return values

    def along(self, values: Array) -> "Scale":
        """Logarithmic, where a long tail would squeeze nine rows in ten into a corner."""
        known = values[~np.isnan(values)]
        if self.levels or self.is_date or not len(known) or known.min() < 0:
            return self
        bulk = np.quantile(known, 0.9) - known.min()
        if not 0 < bulk < _SQUEEZED * np.ptp(known):
            return self
        return replace(self, knee=float(np.quantile(known[known > 0], 0.05)))

    def over_cycle(self, period: float) -> "Scale":
        """For dates folded into a day, a week or a year, whose other parts mean nothing."""
        return replace(self, date_format=_CYCLES.get(round(period, 2), "") if self.is_date else "")

    def steps(self, values: Array, count: int) -> Array:
        """Points over the range of some values, evenly spaced on the axis."""
        low, high = np.nanmin(values), np.nanmax(values)
        if self.knee is None:
            return np.linspace(low, high, count)
        ends = np.arcsinh([low / self.knee, high / self.knee])
        steps = self.knee * np.sinh(np.linspace(ends[0], ends[1], count))
        return np.r_[low, steps[1:-1], high]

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
