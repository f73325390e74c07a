"""A `Profile` for penalties that are cheaper to factorize again than to make diagonal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.selection.criteria import Sums
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge
from splinesk.solvers.reduced.ridge_profile import RidgeProfile, scan_grid


@dataclass(frozen=True)
class Refitted(RidgeProfile):
    """Some penalties scaled together, with a factorization for each factor."""

    penalties: Array
    press: Any

    def grid(self) -> Array:
        roughest, _, largest = self._scales
        return scan_grid(roughest.min() - 3, largest.max() + 4)

    def limits(self) -> tuple[float, float]:
        roughest, _, largest = self._scales
        return roughest.min() - 25, largest.max() + 45

    def sums(self, rhos: Array, press: bool = False) -> Sums:
        found = np.array([self._sums(rho, press) for rho in rhos]).T
        return Sums(self.n, self.null_dim, *found)

    @property
    def _scales(self) -> Array:
        return (self.ridge.normal.scales - self.ridge.rhos)[:, self.penalties]

    def _at(self, rho: float) -> Ridge:
        ridge = self.ridge
        return solve_ridge(ridge.normal, ridge.rhos + rho * self.penalties) if rho else ridge

    def _sums(self, rho: float, press: bool) -> list[float]:
        ridge = self._at(rho)
        found = [ridge.sums.rss, ridge.sums.df, ridge.sums.quad, ridge.sums.logdet]
        if not press:
            return found
        coef = ridge.coef[:, None]
        return [*found, *self.press(coef, ridge.covariance(), coef[:, :0], np.zeros((0, 1)))]
