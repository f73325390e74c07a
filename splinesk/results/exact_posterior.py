"""The posterior of an exact spline, with any linear columns beside it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.model.basis import ModelBasis
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.solvers.exact import PartialPosterior
from splinesk.solvers.linalg import covariance_root


@saved("exact_function")
@dataclass(frozen=True)
class ExactPosterior:
    posterior: PartialPosterior
    columns: tuple[int, ...]  # of the smooth term
    design: ModelBasis  # of the others
    transform: Array  # from that design to the posterior's linear columns

    def mean(self, functionals: Functionals) -> Array:
        return self.posterior.mean(*self._split(functionals))

    def variance(self, functionals: Functionals) -> Array:
        return self.posterior.variance(*self._split(functionals))

    def covariance(self, functionals: Functionals) -> Array:
        return self.posterior.covariance(*self._split(functionals))

    def knots(self) -> Array:
        """Of a function of one column."""
        smooth: Any = self.posterior.smooth
        return smooth.knots if hasattr(smooth, "knots") else smooth.sites[:, 0]

    def linear_part(self) -> BasisPosterior:
        """The posterior of the terms beside the spline, up to a constant."""
        coef = self.transform @ self.posterior.coef
        root = self.transform @ covariance_root(self.posterior.coef_covariance)
        count = len(self.design.features)
        return BasisPosterior(
            self.design, coef, root, np.zeros(count), np.zeros(len(coef)), np.arange(count)
        )

    def term_mean(self, index: int, table: Array) -> Array:
        """The values of one term at some rows, up to a constant. The smooth term is the first."""
        if index == 0:
            no_linear = np.zeros((len(table), len(self.posterior.coef)))
            return self.posterior.mean(Functionals(table[:, self.columns]), no_linear)
        coef = self.transform[self.design.slices[index - 1]] @ self.posterior.coef
        return coef @ ModelBasis((self.design.features[index - 1],)).matrix(table)[1:]

    def _split(self, functionals: Functionals) -> tuple[Functionals, Array]:
        if not self.design.features:
            return functionals, np.empty((len(functionals), 0))
        linear = self.design.matrix(functionals.points).T @ self.transform
        return Functionals(functionals.points[:, self.columns]), linear
