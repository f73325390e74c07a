"""The posterior of a model whose data are a map of its coefficients."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals


@saved("mapped_function")
@dataclass(frozen=True)
class MappedPosterior:
    """Its covariance is that of the map linearized at the estimate."""

    map: Any
    coef: Array
    root: Array
    rest: float = 0.0  # multiplies the prior outside the basis: one over its penalty

    def mean(self, functionals: Functionals) -> Array:
        return np.concatenate(
            [[], *(self.map.values(t, self.coef) for t in self._tables(functionals))]
        )

    def variance(self, functionals: Functionals) -> Array:
        parts = (
            (self._spread(table) ** 2).sum(axis=0) + self._rest(table, pairwise=False)
            for table in self._tables(functionals)
        )
        return np.concatenate([[], *parts])

    def covariance(self, functionals: Functionals) -> Array:
        spread = self._spread(functionals.points)
        return spread.T @ spread + self._rest(functionals.points, pairwise=True)

    def given_penalties(self) -> "MappedPosterior":
        """The posterior within the basis, from which leverage follows."""
        return replace(self, rest=0.0)

    def _rest(self, table: Array, pairwise: bool) -> Array | float:
        return self.rest * self.map.rest(table, pairwise) if self.rest else 0.0

    def _spread(self, table: Array) -> Array:
        return self.root.T @ self.map.jacobian(table, self.coef)

    def _tables(self, functionals: Functionals) -> list[Array]:
        size = 2048 if self.map.is_linear else len(functionals)
        return [functionals.points[rows] for rows in blocks(len(functionals), size)]
