"""Rows pooled by site: every exact solver sees one weighted mean for each distinct point."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array, sort_order


@dataclass(frozen=True)
class Sites:
    points: Array  # (s, d), in lexicographic order
    weight: Array  # (s,)
    values: Array  # (k, s): the response, then any linear columns
    scatter: Array  # (k, k): weighted cross-products of what pooling took out

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True)
class Pooling:
    """Which rows share a site."""

    order: Array  # sorts the rows by site
    starts: Array  # where each site begins among the sorted rows; empty if no rows are tied
    points: Array

    @classmethod
    def of(cls, points: Array) -> "Pooling":
        if points.shape[1] == 1:
            order, x = sort_order(points[:, 0])
            points, differs = x[:, None], x[1:] != x[:-1]
        else:
            order = np.lexsort(points.T[::-1])
            points = points.take(order, axis=0)
            differs = (points[1:] != points[:-1]).any(axis=1)
        if differs.all():
            return cls(order, order[:0], points)
        starts = np.flatnonzero(np.append(True, differs))
        return cls(order, starts, points[starts])

    @property
    def has_ties(self) -> bool:
        return len(self.starts) > 0

    def pool(self, values: Array, weight: Array) -> Sites:
        """Pool rows that are already sorted by `order`."""
        if not self.has_ties:
            return Sites(self.points, weight, values, np.zeros((len(values),) * 2))
        total = np.add.reduceat(weight, self.starts)
        means = np.add.reduceat(values * weight, self.starts, axis=1) / total
        within = values - self.spread(means)
        return Sites(self.points, total, means, (within * weight) @ within.T)

    def spread(self, by_site: Array) -> Array:
        """Repeat each site's entry for its rows, along the last axis."""
        if not self.has_ties:
            return by_site
        return np.repeat(by_site, np.diff(self.starts, append=len(self.order)), axis=-1)
