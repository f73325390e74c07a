"""The built-in families, and the table of their names."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.likelihood import Working
from splinesk.likelihoods.links import LINKS
from splinesk.likelihoods.tweedie_series import log_density_at_mean

# The range of an estimated Tweedie power. Nearer 1, whole numbers give the likelihood many peaks.
POWERS = (1.05, 1.99)
_FLATTEST = 1e-6  # of the gamma's curvature, which vanishes with y and would leave no digits
_WILDEST = 1e15  # the greatest ratio of a negative binomial mean to its count


@saved("gaussian")
@dataclass(frozen=True)
class Gaussian(Family):
    """Normal errors of constant variance."""

    links = ("identity", "log", "inverse")

    @property
    def is_linear(self) -> bool:
        return self.link == LINKS["identity"]

    @property
    def has_density(self) -> bool:
        return True

    def unsupported(self, low: float, high: float) -> str | None:
        return None if self.is_linear or high > 0 else "positive on the whole, for this link"

    def start(self, y: Array, level: float) -> Array:
        return y if self.is_linear else np.maximum(y, 0) + 0.1 * (abs(level) or 1)

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2

    def working(self, y: Array, eta: Array, weight: Array) -> Working:
        return Working(eta, weight, y - eta) if self.is_linear else super().working(y, eta, weight)

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        return rng.normal(mean, np.sqrt(dispersion))


@saved("binomial")
@dataclass(frozen=True)
class Binomial(Family):
    """y is a proportion, and its weight the number of trials."""

    links = ("logit", "probit", "cloglog")
    has_dispersion = False

    def unsupported(self, low: float, high: float) -> str | None:
        if low < 0 or high > 1:
            return "a proportion from 0 to 1, with the number of trials as sample_weight"
        return None

    def start(self, y: Array, level: float) -> Array:
        return (y + np.clip(level, 1e-6, 1 - 1e-6)) / 2

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def deviance(self, y: Array, mean: Array) -> Array:
        if ((y == 0) | (y == 1)).all():
            return -2 * np.log(np.abs(1 - y - mean))
        return 2 * (special.rel_entr(y, mean) + special.rel_entr(1 - y, 1 - mean))

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        trials = 1 / dispersion
        if ((y == 0) | (y == 1)).all():
            return -trials / 2 * self.deviance(y, mean)
        ways = -special.betaln(trials * y + 1, trials * (1 - y) + 1) - np.log1p(trials)
        return ways + trials * (special.xlogy(y, mean) + special.xlog1py(1 - y, -mean))

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        trials = np.maximum(np.round(1 / dispersion), 1).astype(int)
        return rng.binomial(trials, mean) / trials


@saved("tweedie")
@dataclass(frozen=True)
class Tweedie(Family):
    """The variance is a power of the mean."""

    power: float = 1.5

    links = ("log", "identity", "sqrt", "inverse", "inverse_squared")

    @property
    def has_likelihood(self) -> bool:
        return self.power > 1  # at 1 the dispersion would have to divide every y

    @property
    def has_density(self) -> bool:
        return 1 < self.power <= 2 or self.power == 3 or not self.has_dispersion

    def unsupported(self, low: float, high: float) -> str | None:
        if self.power >= 2:
            return None if low > 0 else "positive; for zeros use family='tweedie' with power < 2"
        return None if low >= 0 else "zero or more"

    def start(self, y: Array, level: float) -> Array:
        return y + 0.1 * (level or 1)

    def variance(self, mean: Array) -> Array:
        return mean if self.power == 1 else mean**self.power

    def deviance(self, y: Array, mean: Array) -> Array:
        p, mean = self.power, np.where(mean > 0, mean, np.nan)
        if p == 1:
            return 2 * special.kl_div(y, mean)
        if p == 2:
            return 2 * (y / mean - 1 - np.log(y / mean))
        ratio = y / mean
        return 2 * mean ** (2 - p) * ((ratio ** (2 - p) - 1) / (2 - p) - (ratio - 1)) / (1 - p)

    def observed_curvature(self, y: Array, mean: Array) -> Array | None:
        if self.link != LINKS["log"] or not 1 < self.power <= 2:
            return None
        return max(2 - self.power, _FLATTEST) + (self.power - 1) * y / mean

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        """Exact, except that powers above 2 other than 3 get the saddlepoint approximation."""
        if self.power > 2:
            return super().log_density(y, mean, dispersion)
        if self.power == 1:
            count = y / dispersion
            at_mean = special.xlogy(count, count) - count - special.gammaln(count + 1)
        elif self.power == 2:
            at_mean = _gamma_at_mean(1 / dispersion) - np.log(y)
        else:
            at_mean, some = np.zeros(len(y)), y > 0
            at_mean[some] = log_density_at_mean(y[some], dispersion[some], self.power)
        return at_mean - self.deviance(y, mean) / (2 * dispersion)

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        p = self.power
        if p == 1:
            return rng.poisson(mean / dispersion) * dispersion
        if p < 2:
            count = rng.poisson(mean ** (2 - p) / (dispersion * (2 - p)))
            return rng.gamma(count * (2 - p) / (p - 1), dispersion * (p - 1) * mean ** (p - 1))
        if p == 2:
            return rng.gamma(1 / dispersion, mean * dispersion)
        if p == 3:
            return rng.wald(mean, 1 / dispersion)
        raise ValueError("New observations can be simulated only for a power up to 2, or of 3.")


@saved("poisson")
@dataclass(frozen=True)
class Poisson(Tweedie):
    """y is a rate, and its weight the exposure."""

    power: float = 1.0

    has_dispersion = False


@saved("negative_binomial")
@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """The variance is mean + mean**2 / shape."""

    shape: float = 1.0
    is_rate: bool = False  # whether a weight is the exposure of one count, or a number of cases

    # At the upper end the family is Poisson's, to any purpose.
    parameters: ClassVar[dict[str, tuple[float, float]]] = {"shape": (1e-4, 1e6)}

    def variance(self, mean: Array) -> Array:
        return mean + mean**2 / self.shape

    def deviance(self, y: Array, mean: Array) -> Array:
        mean = np.where(mean > 0, mean, np.nan)
        # The log of (y + shape) / (mean + shape), in a form that keeps its digits on either side.
        excess = np.abs(y - mean) / (np.minimum(y, mean) + self.shape)
        pooled = (y + self.shape) * np.sign(y - mean) * np.log1p(excess)
        # This grows only as log(mean), too slowly to turn back a step that overshoots wildly.
        is_wild = mean > _WILDEST * (y + 1)
        return np.where(is_wild, np.inf, 2 * (special.rel_entr(y, mean) - pooled))

    def observed_curvature(self, y: Array, mean: Array) -> Array | None:
        return (self.shape + y) / (self.shape + mean) if self.link == LINKS["log"] else None

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        if self.is_rate:
            return _negative_binomial(y / dispersion, mean / dispersion, self.shape / dispersion)
        return _negative_binomial(y, mean, self.shape) / dispersion

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        rate = rng.gamma(self.shape / dispersion, mean / self.shape)
        return rng.poisson(rate) * dispersion


def _gamma_at_mean(shape: Array) -> Array:
    """The log density at 1 of a gamma of mean 1; by Stirling's series where digits would cancel."""
    series = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
    return np.where(shape > 1e4, series, shape * (np.log(shape) - 1) - special.gammaln(shape))


def _negative_binomial(count: Array, mean: Array, shape: Array | float) -> Array:
    ways = -special.betaln(count + 1, shape) - np.log(count + shape)
    return ways - shape * np.log1p(mean / shape) + special.xlogy(count, mean / (mean + shape))


# Each name's class, and the fields that the name fixes.
FAMILIES: dict[str, tuple[type[Family], dict[str, float]]] = {
    "gaussian": (Gaussian, {}),
    "binomial": (Binomial, {}),
    "poisson": (Poisson, {}),
    "quasi_poisson": (Tweedie, {"power": 1.0}),
    "gamma": (Tweedie, {"power": 2.0}),
    "inverse_gaussian": (Tweedie, {"power": 3.0}),
    "negative_binomial": (NegativeBinomial, {}),
    "tweedie": (Tweedie, {}),
}
