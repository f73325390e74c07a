"""A likelihood of one linear predictor, given by a variance function and a deviance."""

from dataclasses import dataclass, field
from typing import ClassVar, cast

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.likelihoods.likelihood import Likelihood, Quadratic, Working
from splinesk.likelihoods.links import LINKS, Link


@public("splinesk.families")
@dataclass(frozen=True)
class Family(Likelihood):
    """How y is distributed about its mean. Subclass it, as a frozen dataclass, for a new family.

    A subclass gives `variance`, `deviance` and a default for `link`. It may give `log_density`,
    `unsupported`, `start` and `draw` too. Pass an instance as the `family` of `PenalizedGLM`.

    Attributes
    ----------
    link : PowerLink or ProbabilityLink
    has_dispersion : bool, default=True
        A class attribute: False if the dispersion is known to be 1.
    parameters : dict, default={}
        A class attribute: the range of each positive field that `fit` is to estimate.
    """

    link: Link = LINKS["identity"]

    links: ClassVar[tuple[str, ...]] = ()  # the names that `link=` accepts, the default first

    @property
    def has_likelihood(self) -> bool:
        """Whether `log_density` can estimate the dispersion. Otherwise the residuals do."""
        return self.has_dispersion

    @property
    def has_density(self) -> bool:
        """Whether `log_density` is exact, so that a fit has a log likelihood and an AIC."""
        return type(self).log_density is not Family.log_density

    @property
    def is_canonical(self) -> bool:
        """Whether the working weights are the observed curvature."""
        mean = np.array([0.2, 0.7])
        ratio = self.link.inverse(self.link(mean))[1] / self.variance(mean)
        return bool(np.isclose(ratio[0], ratio[1], rtol=1e-12, atol=0))

    def variance(self, mean: Array) -> Array:
        """The variance of y at unit dispersion."""
        raise NotImplementedError(f"{type(self).__name__} must define variance(mean).")

    def deviance(self, y: Array, mean: Array) -> Array:
        """Each row's deviance at unit weight; NaN where the mean is impossible."""
        raise NotImplementedError(f"{type(self).__name__} must define deviance(y, mean).")

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        """The log density of y, whose variance is dispersion * variance(mean).

        The default is the saddlepoint approximation, which is exact for the Gaussian and inverse
        Gaussian families (Nelder and Pregibon 1987).
        """
        spread = np.where((variance := self.variance(y)) > 0, variance, 1.0)
        return -(self.deviance(y, mean) / dispersion + np.log(2 * np.pi * dispersion * spread)) / 2

    def working(self, y: Array, eta: Array, weight: Array) -> Working:
        """The gradient and curvature of the log density in the linear predictor."""
        mean, slope = self.link.inverse(eta)
        with np.errstate(all="ignore"):  # an impossible mean shows in the deviance
            return Working(mean, weight * slope * (slope / self.variance(mean)), (y - mean) / slope)

    @property
    def steering(self) -> "Family":
        """With the observed curvature in place of the expected, where the family offers that."""
        half = np.full(1, 0.5)
        return self if self.observed_curvature(half, half) is None else Observed(self.link, self)

    def constant_predictors(self, y: Array, weight: Array) -> Array:
        """The predictor at `start`, for the mean of y."""
        level = float(np.average(y, weights=weight))
        return self.link(self.start(np.array([level]), level))

    def total_deviance(self, y: Array, eta: Array, weight: Array) -> float:
        """The weighted sum of `deviance`."""
        with np.errstate(all="ignore"):
            return float(weight @ self.deviance(y, self.link.inverse(eta[0])[0]))

    def quadratic_at(self, y: Array, eta: Array, weight: Array) -> Quadratic:
        """`working`, in the form that serves any number of predictors."""
        mean, curvature, residual = self.working(y, eta[0], weight)
        with np.errstate(all="ignore"):
            gradient, deviance = curvature * residual, float(weight @ self.deviance(y, mean))
            return Quadratic(gradient[None], curvature[None], gradient @ residual, deviance)

    def working_by_score(self, y: Array, eta: Array, weight: Array) -> Working:
        """`working`, with a first axis of length one."""
        return Working(*(part[None] for part in self.working(y, eta[0], weight)))

    def observed_curvature(self, y: Array, mean: Array) -> Array | None:
        """The log density's curvature over its expected value, if that ratio is always positive.

        It makes Newton's steps safe where y can be far above its mean. None uses the expectation.
        """
        return None

    def unsupported(self, low: float, high: float) -> str | None:
        """What y must be, if responses from `low` to `high` are impossible."""
        return None

    def start(self, y: Array, level: float) -> Array:
        """A first guess at the means, from y and its mean: near y, but inside the link's domain."""
        return (y + level) / 2

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        """Simulate new observations, for prediction intervals and the bootstrap."""
        raise NotImplementedError(
            f"{type(self).__name__} must define draw(rng, mean, dispersion) to simulate from."
        )


@dataclass(frozen=True)
class Observed(Family):
    """A family whose working problem has the observed curvature, in place of the expected."""

    family: Family = field(default_factory=Family)

    @property
    def is_canonical(self) -> bool:
        return True

    def deviance(self, y: Array, mean: Array) -> Array:
        return self.family.deviance(y, mean)

    def working(self, y: Array, eta: Array, weight: Array) -> Working:
        mean, weight, residual = self.family.working(y, eta, weight)
        with np.errstate(all="ignore"):
            ratio = cast(Array, self.family.observed_curvature(y, mean))
            return Working(mean, weight * ratio, residual / ratio)
