"""Link functions: from the mean of y to the linear predictor, and back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from splinesk._arrays import Array
from splinesk._saving import public, saved

_EDGE = 1e-15  # probabilities keep this far from 0 and 1, so that variances stay positive
_MAX_LOG = 300.0


class Link(Protocol):
    def __call__(self, mean: Array) -> Array: ...

    def inverse(self, eta: Array) -> tuple[Array, Array]:
        """The mean, and its derivative."""


@public("splinesk.families")
@saved("power_link")
@dataclass(frozen=True)
class PowerLink:
    """The link that raises the mean to a power.

    Parameters
    ----------
    exponent : float
        0 stands for the logarithm.
    """

    exponent: float

    def __call__(self, mean: Array) -> Array:
        return mean**self.exponent if self.exponent else np.log(mean)

    def inverse(self, eta: Array) -> tuple[Array, Array]:
        """The mean at a linear predictor, and its derivative."""
        if self.exponent == 0:
            mean = np.exp(np.clip(eta, -_MAX_LOG, _MAX_LOG))
            return mean, mean
        if self.exponent == 1:
            return eta, np.ones_like(eta)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = np.maximum(eta, 0) ** (1 / self.exponent)
            return mean, mean / (self.exponent * eta)


@public("splinesk.families")
@saved("probability_link")
@dataclass(frozen=True)
class ProbabilityLink:
    """A link for a mean between 0 and 1.

    Parameters
    ----------
    name : {"logit", "probit", "cloglog"}
    """

    name: str

    def __call__(self, mean: Array) -> Array:
        if self.name == "cloglog":
            return np.log(-np.log1p(-mean))
        return special.logit(mean) if self.name == "logit" else special.ndtri(mean)

    def inverse(self, eta: Array) -> tuple[Array, Array]:
        """The mean at a linear predictor, and its derivative."""
        eta = np.clip(eta, *self(np.array([_EDGE, 1 - _EDGE])))
        if self.name == "logit":
            odds = np.exp(eta)
            mean = odds / (1 + odds)
            return mean, mean / (1 + odds)
        if self.name == "probit":
            return special.ndtr(eta), np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
        return -np.expm1(-np.exp(eta)), np.exp(eta - np.exp(eta))

    def log_probabilities(self, eta: Array) -> tuple[Array, Array]:
        """Of success and of failure, without rounding either to zero."""
        if self.name == "cloglog":
            rate = np.exp(np.clip(eta, -_MAX_LOG, _MAX_LOG))
            return np.log(-np.expm1(-rate)), -rate
        function = special.log_expit if self.name == "logit" else special.log_ndtr
        return function(eta), function(-eta)


LINKS: dict[str, Link] = {
    "identity": PowerLink(1),
    "log": PowerLink(0),
    "sqrt": PowerLink(0.5),
    "inverse": PowerLink(-1),
    "inverse_squared": PowerLink(-2),
    "logit": ProbabilityLink("logit"),
    "probit": ProbabilityLink("probit"),
    "cloglog": ProbabilityLink("cloglog"),
}


def link_name(link: Link) -> str:
    return next((name for name in LINKS if LINKS[name] == link), repr(link))
