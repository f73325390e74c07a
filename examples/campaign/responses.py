"""The families and links, written out apart from the library, and responses drawn from them."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from truths import log_uniform, pick

FAMILIES = {
    "gaussian": 0.30, "binomial": 0.19, "poisson": 0.13, "quasi_poisson": 0.07,
    "negative_binomial": 0.08, "gamma": 0.08, "inverse_gaussian": 0.06, "tweedie": 0.09,
}  # fmt: skip
COUNTS = ("poisson", "quasi_poisson", "negative_binomial")
_POSITIVE = {"log": 0.72, "identity": 0.08, "sqrt": 0.08, "inverse": 0.07, "inverse_squared": 0.05}
LINKS = dict.fromkeys(FAMILIES, _POSITIVE) | {
    "gaussian": {"identity": 0.84, "log": 0.1, "inverse": 0.06},
    "binomial": {"logit": 0.6, "probit": 0.2, "cloglog": 0.2},
}
_EXPONENTS = {"identity": 1, "sqrt": 0.5, "inverse": -1, "inverse_squared": -2}
_PAIRS = {
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
    "probit": (special.ndtri, special.ndtr),
    "cloglog": (lambda mean: np.log(-np.log1p(-mean)), lambda eta: -np.expm1(-np.exp(eta))),
}


def to_link(link, mean):
    return _PAIRS[link][0](mean) if link in _PAIRS else mean ** _EXPONENTS[link]


def to_mean(link, eta):
    """Past the end of a link's domain, the mean stays at its limit: zero or infinity."""
    if link == "identity":
        return eta
    with np.errstate(all="ignore"):
        if link in _PAIRS:
            return _PAIRS[link][1](eta)
        return np.maximum(eta, 0) ** (1 / _EXPONENTS[link])


@dataclass(frozen=True)
class Noise:
    """How y scatters about its mean. A weight divides the dispersion."""

    family: str
    dispersion: float = 1.0
    power: float = 1.0
    shape: float = np.inf

    def variance(self, mean):
        if self.family == "binomial":
            return mean * (1 - mean)
        return self.dispersion * mean**self.power + mean**2 / self.shape

    def draw(self, rng, mean, weight):
        phi, p = self.dispersion / weight, self.power
        match self.family:
            case "gaussian":
                return rng.normal(mean, np.sqrt(phi))
            case "binomial":
                return rng.binomial(weight.astype(int), mean) / weight
            case "poisson":
                return rng.poisson(mean * weight) / weight
            case "quasi_poisson":  # whole counts, whose variance is a multiple of their mean
                excess = self.dispersion - 1
                return rng.poisson(rng.gamma(mean * weight / excess, excess)) / weight
            case "negative_binomial":
                return rng.poisson(rng.gamma(self.shape, mean / self.shape)).astype(float)
            case "gamma":
                return rng.gamma(1 / phi, mean * phi)
            case "inverse_gaussian":
                return rng.wald(mean, 1 / phi)
        claims = rng.poisson(mean ** (2 - p) / (phi * (2 - p)))
        return rng.gamma(claims * (2 - p) / (p - 1), phi * (p - 1) * mean ** (p - 1))


def draw_level(rng, family, is_rare):
    """A typical mean of y."""
    if family == "binomial":
        return log_uniform(rng, 0.004, 0.04) if is_rare else rng.uniform(0.12, 0.8)
    if family in COUNTS:
        return log_uniform(rng, 0.01, 0.1) if is_rare else log_uniform(rng, 0.5, 100)
    return log_uniform(rng, 0.05, 5000)


def draw_predictor(rng, family, link, level, signal):
    """The true linear predictor, for a signal within [-1, 1]. It stays in the link's domain."""
    centre = to_link(link, level)
    if (family, link) == ("gaussian", "identity"):
        return level * (rng.choice([0, 1, -3, 30]) + signal)
    if link in _EXPONENTS:
        return centre * (1 + rng.uniform(0.25, 0.85) * signal)
    reach = {"log": 3, "logit": 5, "probit": 2.8, "cloglog": 3}[link]
    return centre + reach * rng.uniform(0.15, 1) * signal


def draw_noise(rng, family, mean, level, is_rare):
    match family:
        case "gaussian":
            signal = mean.var() if np.ptp(mean) else (0.2 * level) ** 2
            variance = signal / log_uniform(rng, 0.08, 100)
            return Noise(family, variance, power=0)
        case "quasi_poisson":
            return Noise(family, log_uniform(rng, 1.3, 20))
        case "negative_binomial":
            return Noise(family, shape=log_uniform(rng, 0.4, 20))
        case "gamma":
            return Noise(family, log_uniform(rng, 0.1, 1.3) ** 2, power=2)
        case "inverse_gaussian":
            return Noise(family, log_uniform(rng, 0.1, 0.9) ** 2 / level, power=3)
        case "tweedie":
            power = pick(rng, {1.2: 1, 1.35: 1, 1.5: 3, 1.65: 1, 1.8: 1})
            claims = log_uniform(rng, 0.02, 0.15) if is_rare else log_uniform(rng, 0.4, 15)
            return Noise(family, level ** (2 - power) / (claims * (2 - power)), power)
    return Noise(family)
