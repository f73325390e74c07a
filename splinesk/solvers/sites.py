"""Rows pooled by site: every exact solver sees one weighted mean for each distinct point."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array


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
        one_column = points.shape[1] == 1
        order = np.argsort(points[:, 0]) if one_column else np.lexsort(points.T[::-1])
        points = points.take(order, axis=0)
        is_new = np.r_[True, (points[1:] != points[:-1]).any(axis=1)]
        if is_new.all():
            return cls(order, order[:0], points)
        return cls(order, np.flatnonzero(is_new), points[is_new])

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
