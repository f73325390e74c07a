"""The data as a term sees them while it is built."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.data.schema import find_column
from splinesk.data.training import Data

Key = int | str


@dataclass(frozen=True)
class TermContext:
    data: Data
    unit_range: bool  # whether `lam` refers to columns mapped to [0, 1], or to their own units
    symmetric: bool = False  # whether a factor's columns must favour no level
    is_margin: bool = False  # whether the term is a margin of an interaction
    centres_on_rows: bool = False  # whether such a margin averages to zero over the data
    fills_tails: bool = False  # whether a spline may have knots beyond its size, where rows are few
    aside: frozenset[int] = frozenset()  # factors whose levels a solver holds outside the basis
    random: frozenset[int] = frozenset()  # factors that have a random intercept
    dense_for: str = ""  # any setting that keeps the levels of a random factor in the basis
    distinct_rows: dict[Any, Array] = field(default_factory=dict)

    def find(self, key: Key) -> int:
        return find_column(key, self.data.schema.names)

    def name(self, key: Key) -> str:
        return self.data.schema.names[self.find(key)]

    def bounds(self, key: Key) -> Array:
        return self.data.bounds[:, self.find(key)]

    def moments(self, key: Key) -> tuple[float, float]:
        """A centre and a positive scale."""
        x = self.data.sample.table[:, self.find(key)]
        weight = self.data.sample.weight
        total = weight.sum()
        centre = x[0] + ((x - x[0]) * weight).sum() / total
        scale = np.sqrt(((x - centre) ** 2 * weight).sum() / total)
        return float(centre), float(scale or np.ptp(self.bounds(key)) or 1.0)

    def distinct(self, keys: Iterable[Key], every_row: bool = False) -> Array:
        """The distinct rows of some columns, sorted: of the sample, or of all rows in memory."""
        columns = tuple(map(self.find, keys))
        if (columns, every_row) not in self.distinct_rows:
            data = self.data if every_row and self.data.is_local else self.data.sample
            self.distinct_rows[columns, every_row] = unique_rows(data.table[:, columns])
        return self.distinct_rows[columns, every_row]


def unique_rows(points: Array) -> Array:
    if points.shape[1] == 1:
        return np.unique(points[:, 0])[:, None]
    points = points[np.lexsort(points.T[::-1])]
    return points[np.r_[True, (points[1:] != points[:-1]).any(axis=1)]]
