"""The posterior of the difference between a function's values at two rows."""

from dataclasses import dataclass, replace

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk.bases.functionals import Functionals
from splinesk.results.estimates import USUAL_LEVEL, Estimates

_BLOCK = 128  # pairs whose joint covariance is formed at once


@dataclass(frozen=True)
class Differences(Estimates):
    """Each row of `functionals.points` is a row of the table and then its reference."""

    def mean(self) -> Array:
        first, second = np.split(self._both().mean(), 2)
        return np.where(self._is_same, 0.0, first - second)

    def std(self, quantile: float = USUAL_LEVEL) -> Array:
        variance = np.empty(len(self.functionals))
        for rows in blocks(len(variance), _BLOCK):
            some = replace(self, functionals=self.functionals[rows])
            variance[rows] = np.diag(some.covariance(quantile))
        return np.sqrt(np.maximum(variance, 0))

    def covariance(self, quantile: float = USUAL_LEVEL) -> Array:
        both = self._both()
        is_finite = np.isfinite(self.scale)
        joint = both.covariance(quantile) if is_finite else both.unit_covariance(both.functionals)
        n = len(self.functionals)
        with np.errstate(invalid="ignore"):
            covariance = (joint[:n, :n] - joint[:n, n:]) - (joint[n:, :n] - joint[n:, n:])
        covariance[np.isnan(covariance)] = np.inf  # the effect of a level could be anything
        covariance[self._is_same] = covariance[:, self._is_same] = 0.0
        return covariance if is_finite else self._scaled(covariance)

    @property
    def _is_same(self) -> Array:
        first, second = np.hsplit(self.functionals.points, 2)
        return ((first == second) | (np.isnan(first) & np.isnan(second))).all(axis=1)

    def _both(self) -> Estimates:
        """Of the values at all the rows, and then at all their references."""
        rows = Functionals(np.vstack(np.hsplit(self.functionals.points, 2)))
        return Estimates(self.function, rows, self.scale, self.t_df, self.model_df)

    def _band_covariance(self) -> Array:
        covariance = self.covariance()
        is_finite = np.isfinite(np.diag(covariance))
        return covariance[np.ix_(is_finite, is_finite)]
