"""The Gaussian posterior of a working problem, and what one more term would gain in it.

Coefficients have a unit prior. With several predictors, a function's coefficients are neighbours.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.factorization import DenseCholesky

_TRIED = np.geomspace(1e-2, 1e7, 64)  # variances, times a term's largest information


class Gain(NamedTuple):
    deviance: float  # the fall in -2 log marginal likelihood
    variance: float  # of the prior that gives it
    df: float


@dataclass(frozen=True)
class WorkingFit:
    functions: Array  # (functions, rows), each of unit prior variance
    root: Array  # of the coefficients' posterior covariance
    weight: Array  # (predictors, predictors, rows), over the dispersion
    residual: Array  # (predictors, rows): the gradient of the log likelihood at the fit

    @cached_property
    def mean_weight(self) -> Array:
        return row_noise(self.weight, self.residual)[0]

    @cached_property
    def noise(self) -> Array:
        return row_noise(self.weight, self.residual)[1]

    def gain(self, matrix: Array) -> Gain:
        """What some more functions, with one common variance, add to the marginal likelihood."""
        information, score, _ = self._beyond(matrix)
        values, vectors = np.linalg.eigh(information)
        if not values.max(initial=0) > 0:
            return Gain(0.0, 0.0, 0.0)
        squares = (vectors.T @ score) ** 2 / self.excess_noise((matrix**2).sum(axis=0))
        variances = _TRIED[:, None] / values[-1]
        ratios = variances * np.maximum(values, 0)
        gains = (variances * squares / (1 + ratios) - np.log1p(ratios)).sum(axis=1)
        best = gains.argmax()
        return Gain(gains[best], variances[best, 0], (ratios[best] / (1 + ratios[best])).sum())

    def excess_noise(self, reach: Array) -> float:
        """How much noisier than the model says the rows are where a term reaches, if they are.

        Without this, a few outliers would pass for a term that is local to them.
        """
        return max(float(reach @ self.noise / (reach @ self.mean_weight + 1e-300)), 1.0)

    def extended(self, matrix: Array) -> "WorkingFit":
        """The fit with more functions of unit prior variance."""
        information, score, cross = self._beyond(matrix)
        own = inverse_root(information)
        root = np.block(
            [[self.root, -self.root @ cross @ own], [np.zeros((len(own), len(cross))), own]]
        )
        change = root[:, len(cross) :] @ (own.T @ score)
        functions = np.vstack([self.functions, matrix])
        eta = change.reshape(len(functions), -1).T @ functions
        residual = self.residual - np.einsum("kln,ln->kn", self.weight, eta)
        return WorkingFit(functions, root, self.weight, residual)

    def _beyond(self, matrix: Array) -> tuple[Array, Array, Array]:
        """The information and score of new functions that the present ones leave."""
        cross = self.root.T @ gram(self.weight, self.functions, matrix)
        information = gram(self.weight, matrix) - cross.T @ cross
        return information, (matrix @ self.residual.T).ravel(), cross


def row_noise(weight: Array, residual: Array) -> tuple[Array, Array]:
    """Each row's information about one predictor, and its squared residual at the same total."""
    information, squares = np.einsum("kkn->n", weight) / len(weight), (residual**2).sum(axis=0)
    return information, squares * (information.sum() / (squares.sum() or 1.0))


def gram(weight: Array, left: Array, right: Array | None = None) -> Array:
    """The cross-products of two sets of functions, for each pair of predictors."""
    count = len(weight)
    if count == 1 and right is None:
        scaled = left * np.sqrt(weight[0, 0])
        return scaled @ scaled.T
    right = left if right is None else right
    products = np.empty((len(left), count, len(right), count))
    for k, m in zip(*np.triu_indices(count)):
        products[:, k, :, m] = products[:, m, :, k] = left @ (right * weight[k, m]).T
    return products.reshape(len(left) * count, -1)


def inverse_root(information: Array) -> Array:
    """A root of the inverse of the identity plus some information, which rounding may have bent."""
    diagonal = np.maximum(np.diag(information), 0)
    for jitter in (0.0, 1e-12, 1e-9, 1e-6, 1e-3):
        if factor := DenseCholesky.of(information, 1 + diagonal * (1 + jitter)):
            return factor.inverse_root
    raise np.linalg.LinAlgError("The cross-products of the terms are not positive definite.")
