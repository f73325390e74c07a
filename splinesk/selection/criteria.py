"""The criteria, each a function of a few sums. Equation numbers are Wahba's (1990).

Weights have mean 1 here, so the penalty is n * lam. A new criterion is one function and one
entry in `DEFINITIONS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Sums:
    """What a solver reports about the influence matrix A, for one penalty or an array of them."""

    n: int
    null_dim: int  # M, the size of the unpenalized part
    rss: Any  # weighted squared residuals, or the deviance
    df: Any  # trace A
    quad: Any  # y'(I - A)y: rss plus the penalty term
    logdet: Any  # minus the log of the product of the nonzero eigenvalues of I - A
    press: Any = None  # weighted squared leave-one-out residuals, where asked for


@dataclass(frozen=True)
class Criterion:
    """A criterion with its settings."""

    name: str = "gcv"
    df_cost: float = 1.0
    variance: float | None = None  # known variance of a row of mean weight
    max_df_fraction: float = 0.8
    resolution: float = 0.0  # a residual sum of squares below this is rounding error
    is_variance_estimated: bool = False  # `variance` is only the latest estimate

    @property
    def definition(self) -> "Definition":
        return DEFINITIONS[self.name]

    @property
    def takes_guard(self) -> bool:
        """Whether GML can set a limit to how little this criterion smooths."""
        return self.name != "gml" and self.definition.relative is None

    def score(self, sums: Sums) -> Any:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self.definition.score(sums, self)

    def deviance(self, sums: Sums) -> Any:
        """The score on the scale of -2 log likelihood, where differences have a meaning."""
        if self.variance is not None and self.definition.uses_variance:
            return self.score(sums) * (sums.n / self.variance**self.definition.variance_power)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.log(self.score(sums)) * sums.n

    def differentiable(self) -> "Criterion":
        """This criterion if Newton's method can minimize it, or else its nearest relative."""
        return replace(self, name=self.definition.relative or self.name)

    def max_df(self, n: int, null_dim: int) -> float:
        """The most degrees of freedom that a search may spend."""
        is_known = self.variance is not None and not self.is_variance_estimated
        if is_known and self.definition.uses_variance:
            return np.inf
        bound = null_dim + self.max_df_fraction * (n - null_dim)
        pole = n / self.df_cost if self.definition.score is _gcv else n
        return min(bound, pole - 1e-6 * (n - null_dim))


def plain_gcv(rss: float, df: float, n: int) -> float:
    """The score behind `gcv_`. A fit that leaves no residual freedom cannot be validated."""
    return float(_gcv(Sums(n, 0, rss, df, rss, 0.0), Criterion())) if df < n else np.inf


def _gcv(sums: Sums, criterion: Criterion) -> Any:
    """(4.3.1)"""
    return sums.rss / sums.n / (1 - criterion.df_cost / sums.n * sums.df) ** 2


def _loo(sums: Sums, criterion: Criterion) -> Any:
    """Ordinary cross-validation, by the leaving-out-one lemma (section 4.2)."""
    return sums.press / sums.n


def _gml(sums: Sums, criterion: Criterion) -> Any:
    """(4.8.4) over n; with a known variance, -2/n times the log likelihood of (4.8.3)."""
    if criterion.variance is None:
        return sums.quad / sums.n * np.exp(sums.logdet / max(sums.n - sums.null_dim, 1))
    return (sums.quad / criterion.variance + sums.logdet) / sums.n


def _ubr(sums: Sums, criterion: Criterion) -> Any:
    """(4.7.1)"""
    charge = 2 * criterion.df_cost / sums.n * sums.df - 1
    return sums.rss / sums.n + charge * criterion.variance


def _discrepancy(sums: Sums, criterion: Criterion) -> Any:
    """(4.7.2)"""
    return sums.rss / sums.n - criterion.variance


def _match_variance(sums: Sums, criterion: Criterion) -> Any:
    """Hall and Titterington's equation (section 4.7)."""
    return sums.rss / (sums.n - sums.df) - criterion.variance


@dataclass(frozen=True)
class Definition:
    score: Callable[[Sums, Criterion], Any]
    uses_variance: bool = False
    needs_variance: bool = False
    needs_press: bool = False
    is_equation: bool = False  # the penalty makes the score zero, not least
    ranks_models: bool = True  # scores compare across different unpenalized parts
    variance_power: int = 1  # with a known variance: the score is in units of variance**power
    sees_constraints: bool = False  # it scores the constrained fit, and not the free one
    relative: str | None = None  # sets the ratios of several penalties, where this one cannot


_EQUATION: dict[str, Any] = {
    "uses_variance": True,
    "needs_variance": True,
    "is_equation": True,
    "relative": "ubr",
}

DEFINITIONS = {
    "gcv": Definition(_gcv),
    "gcv_pearson": Definition(_gcv),  # the solver puts Pearson's statistic in place of rss
    "loo": Definition(_loo, needs_press=True, relative="gcv"),
    "gcv_constrained": Definition(_gcv, sees_constraints=True),  # (9.4.12)
    "loo_constrained": Definition(_loo, needs_press=True, sees_constraints=True, relative="gcv"),
    "gml": Definition(_gml, uses_variance=True, ranks_models=False, variance_power=0),
    "ubr": Definition(_ubr, uses_variance=True, needs_variance=True),
    "discrepancy": Definition(_discrepancy, ranks_models=False, **_EQUATION),
    "match_variance": Definition(_match_variance, ranks_models=False, **_EQUATION),
}
