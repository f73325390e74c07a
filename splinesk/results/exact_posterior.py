"""The posterior of an exact spline, with any linear columns beside it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.functionals import Functionals
from splinesk.model.basis import ModelBasis
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.solvers.exact import PartialPosterior
from splinesk.solvers.linalg import covariance_root
from splinesk.solvers.state_space.posterior import MarkovPosterior

_BLOCK = 8192  # rows whose shape errors are held at once


@saved("exact_function")
@dataclass(frozen=True)
class ExactPosterior:
    posterior: PartialPosterior
    columns: tuple[int, ...]  # of the smooth term
    design: ModelBasis  # of the others
    transform: Array  # from that design to the posterior's linear columns
    # What the uncertain shape of an adaptive penalty adds to the covariance: the products of these
    # curves, over the penalty. Only their means are used.
    shape_errors: MarkovPosterior | None = None
    shape_inflation: float = 1.0  # and the factor that it puts on the covariance at a given shape
    linear_means: Array | None = None  # of those columns, over the rows; not in older models

    def mean(self, functionals: Functionals) -> Array:
        return self.posterior.mean(*self._split(functionals))

    def variance(self, functionals: Functionals) -> Array:
        variance = self.posterior.variance(*self._split(functionals))
        if self.shape_errors is not None:
            variance *= self.shape_inflation
            for rows in blocks(len(functionals), _BLOCK):
                variance[rows] += (self._shape_root(functionals[rows]) ** 2).sum(axis=0)
        return variance

    def covariance(self, functionals: Functionals) -> Array:
        covariance = self.posterior.covariance(*self._split(functionals))
        if self.shape_errors is not None:
            root = self._shape_root(functionals)
            covariance *= self.shape_inflation
            covariance += root.T @ root
        return covariance

    def given_penalties(self) -> "ExactPosterior":
        """Without the uncertainty of an adaptive penalty's shape."""
        return replace(self, shape_errors=None, shape_inflation=1.0)

    def relative_penalty(self, x: Array) -> Array:
        """The penalty at each x of a curve, over `lam`."""
        smooth = self.posterior.smooth
        intensity = smooth.intensity_at(x) if isinstance(smooth, MarkovPosterior) else None
        return np.ones(len(x)) if intensity is None else 1 / intensity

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

    def contributions(self, table: Array) -> Array:
        """Shape (1 + terms, rows): the mean of y, the smooth term and the others, all centred.

        An older model's factors stay measured from their first level.
        """
        means = 0.0 if self.linear_means is None else self.linear_means
        others = [
            self.term_mean(j + 1, table)
            - (means * self.posterior.coef)[self.transform[rows].any(axis=0)].sum()
            for j, rows in enumerate(self.design.slices)
        ]
        level = np.full(len(table), self.posterior.level)
        return np.array([level, self.mean(Functionals(table)) - level - sum(others), *others])

    def _shape_root(self, functionals: Functionals) -> Array:
        smooth = self.posterior.smooth
        assert self.shape_errors is not None and isinstance(smooth, MarkovPosterior)
        return self.shape_errors.mean(self._split(functionals)[0]) / np.sqrt(smooth.penalty)

    def _split(self, functionals: Functionals) -> tuple[Functionals, Array]:
        if not self.design.features:
            return functionals, np.empty((len(functionals), 0))
        linear = self.design.matrix(functionals.points).T @ self.transform
        return Functionals(functionals.points[:, self.columns]), linear


@saved("shaped_function")
@dataclass(frozen=True, kw_only=True)
class ShapedPosterior(ExactPosterior):
    """A curve in B-splines that meets its constraints, with the covariance of the free fit."""

    basis: BSplineBasis
    coef: Array

    def mean(self, functionals: Functionals) -> Array:
        curve = self.basis.to_scipy(self.coef)

        def values(points: Array, derivative: int, axis: int) -> Array:
            x = points[:, 0]
            return curve.antiderivative()(x) if derivative < 0 else curve(x, derivative)

        return functionals.of(values)

    def knots(self) -> Array:
        return self.basis.breaks

    def term_mean(self, index: int, table: Array) -> Array:
        return self.mean(Functionals(table))
