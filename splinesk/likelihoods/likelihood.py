"""What the engine asks of a likelihood, however many linear predictors a row has.

Predictors have shape (predictors, rows). The design follows Wood, Pya and Säfken (2016).
"""

from typing import ClassVar, NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.likelihoods.links import Link


class Working(NamedTuple):
    """The log density near a linear predictor, as a weighted least-squares problem."""

    mean: Array
    weight: Array  # minus its expected curvature, at unit dispersion
    residual: Array  # its gradient, over that weight


class Quadratic(NamedTuple):
    """The weighted log density of some rows near their predictors, at unit dispersion."""

    gradient: Array  # (predictors, rows)
    weight: Array  # (patterns, rows): minus a row's curvature is these times `curvature_patterns`
    pearson: float  # the squared gradients, each over its curvature
    deviance: float


class Likelihood:
    """The base of every family. Fitting sees y only through these methods."""

    link: Link  # of the first predictor

    has_dispersion: ClassVar[bool] = True
    parameters: ClassVar[dict[str, tuple[float, float]]] = {}
    # The squared length of a step, in standard errors, below which a fit need not go.
    precision: ClassVar[float] = 0.0

    @property
    def n_predictors(self) -> int:
        """The number of linear predictors that a row has."""
        return 1

    @property
    def is_linear(self) -> bool:
        """Whether the deviance is already a quadratic in the linear predictor."""
        return False

    @property
    def has_density(self) -> bool:
        """Whether the log density is exact, so that a fit has a log likelihood and an AIC."""
        return True

    @property
    def score_contrasts(self) -> Array:
        """Shape (scores, predictors): the combinations of the predictors that users see."""
        return np.eye(self.n_predictors)

    @property
    def curvature_patterns(self) -> Array:
        """Shape (patterns, predictors, predictors). Each takes one pass of cross-products."""
        return np.ones((1, 1, 1))

    @property
    def steering(self) -> "Likelihood":
        """The same likelihood, with a curvature that is positive and suits Newton's steps."""
        return self

    @property
    def may_be_indefinite(self) -> bool:
        """Whether the curvature of `quadratic_at` may fail to be positive, unlike `steering`'s."""
        return False

    @property
    def prior_precisions(self) -> Array:
        """Of a normal prior about zero, on the unpenalized coefficients of each predictor."""
        return np.zeros(self.n_predictors)

    def constant_predictors(self, y: Array, weight: Array) -> Array:
        """Valid predictors, of shape (predictors,), that fit all the rows about as well as any."""
        raise NotImplementedError

    def total_deviance(self, y: Array, eta: Array, weight: Array) -> float:
        """Minus twice the log likelihood, up to a constant; NaN if the predictors are not valid."""
        raise NotImplementedError

    def quadratic_at(self, y: Array, eta: Array, weight: Array) -> Quadratic:
        """The gradient and the curvature of each row's log density."""
        raise NotImplementedError

    def working_by_score(self, y: Array, eta: Array, weight: Array) -> Working:
        """Each score's own least-squares problem, along a first axis, for checks on residuals."""
        raise NotImplementedError

    def information_slopes(self, y: Array, eta: Array, weight: Array) -> Array:
        """The slope of the first predictor's information in each of the others, and zero in itself.

        It tells how far the fit of that predictor biases the others (Cox and Reid 1987).
        """
        return np.zeros(eta.shape)

    def curvatures(self, quadratic: Quadratic) -> Array:
        """Minus the curvature of each row, of shape (predictors, predictors, rows)."""
        return np.tensordot(self.curvature_patterns, quadratic.weight, (0, 0))
