"""Exponential families and their links. A new one is a class and an entry in a table here."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.likelihoods.links import LINKS, Link

_WILDEST = 1e15  # the greatest ratio of a negative binomial mean to its count


@dataclass(frozen=True)
class Family:
    """The Gaussian family, and the interface of the others."""

    link: Link = LINKS["identity"]

    links: ClassVar[tuple[str, ...]] = ("identity", "log", "inverse")  # the default first
    has_dispersion: ClassVar[bool] = True

    @property
    def is_linear(self) -> bool:
        """Whether the deviance is already a quadratic."""
        return type(self) is Gaussian and self.link == LINKS["identity"]

    @property
    def is_canonical(self) -> bool:
        """Whether observed and expected information agree."""
        mean = np.array([0.2, 0.7])
        ratio = self.link.inverse(self.link(mean))[1] / self.variance(mean)
        return bool(np.isclose(ratio[0], ratio[1], rtol=1e-12, atol=0))

    def unsupported(self, low: float, high: float) -> str | None:
        """What y must be, if responses from `low` to `high` are impossible."""
        return None if self.is_linear or high > 0 else "positive on the whole, for this link"

    def start(self, y: Array, level: float) -> Array:
        """A first guess at the means: close to y, but inside the link's domain."""
        return y if self.link == LINKS["identity"] else np.maximum(y, 0) + 0.1 * (abs(level) or 1)

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def deviance(self, y: Array, mean: Array) -> Array:
        """NaN where the mean is impossible."""
        return (y - mean) ** 2

    def misfit(self, y: Array, mean: Array) -> Array:
        """The deviance, with whatever else of -2 log likelihood an estimated shape changes."""
        return self.deviance(y, mean)

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        """New observations, whose variance is dispersion * variance(mean)."""
        return rng.normal(mean, np.sqrt(dispersion))


@saved("gaussian")
@dataclass(frozen=True)
class Gaussian(Family):
    """Normal errors of constant variance."""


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

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        trials = np.maximum(np.round(1 / dispersion), 1).astype(int)
        return rng.binomial(trials, mean) / trials


@saved("tweedie")
@dataclass(frozen=True)
class Tweedie(Family):
    """The variance is a power of the mean."""

    power: float = 1.5

    links = ("log", "identity", "sqrt", "inverse", "inverse_squared")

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

    def misfit(self, y: Array, mean: Array) -> Array:
        return -2 * (self.log_likelihood(y, mean) + special.xlogy(y, mean))

    def log_likelihood(self, y: Array, mean: Array) -> Array:
        """Without the terms that do not involve the shape."""
        k = self.shape
        return (
            -special.betaln(y + 1, k)
            - np.log(y + k)
            - k * np.log1p(mean / k)
            - y * np.log(mean + k)
        )

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        rate = rng.gamma(self.shape / dispersion, mean / self.shape)
        return rng.poisson(rate) * dispersion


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
