"""What every solver's work comes to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from splinesk._arrays import Array
from splinesk._saving import Deferred, saved
from splinesk.bases.fixed import LevelBasis, LineBasis
from splinesk.exceptions import ConstraintWarning, IdentifiabilityWarning, Note, SmoothingWarning
from splinesk.likelihoods.distributional import DistributionalFamily
from splinesk.results.errors import Errors
from splinesk.selection.criteria import plain_gcv
from splinesk.terms.random import RandomTerm

WARNINGS = {
    "smoothing": SmoothingWarning,
    "identifiability": IdentifiabilityWarning,
    "convergence": ConvergenceWarning,
    "constraint": ConstraintWarning,
}


@saved("information")
@dataclass(frozen=True)
class Information:
    """The fit to the independent rows, from which the noise is estimated and GCV is scored."""

    n: int
    df: float
    deviance: float
    pearson: float
    dispersion: float | None = None  # as estimated beside the penalties; else Pearson's serves
    weight_ratio: float = 1.0  # the mean weight of these rows, over that of all the rows
    design_effect: float = 1.0  # multiplies the posterior variance; see `Evidence`
    class_weights: Array | None = None
    excess_scatter: float = 1.0  # multiplies the posterior variance too; see `Solution`
    n_predictors: int = 1  # of a row, which holds as many free values; `df` counts them all


@saved("fit")
@dataclass(frozen=True)
class Fit:
    function: Any  # a `Posterior`
    lam: Any  # a number, or an array with one for each penalty
    df: float
    deviance: float  # the residual sum of squares, at a mean weight of 1
    n: int
    null_dim: int
    score: float  # of the criterion; NaN where none was consulted
    path: dict[str, Array]
    notes: tuple[Note, ...] = ()
    autocorrelation: float = np.nan  # unused; models saved in format 1 hold it
    coefficients: dict[str, Any] | None = None  # names, values and unit variances
    terms: dict[str, Any] | None = None  # for each term: name, df, size, share, roughness
    penalty_names: tuple[str, ...] = ()
    family: Any = None  # a `Likelihood`; None for least squares
    pearson: float | None = None  # takes the place of the deviance in estimating the dispersion
    n_iter: int = 1
    is_constrained: bool = False  # whether any inequality is active
    noise: dict[str, Any] | None = None  # the parameters of a noise model
    order: float | None = None  # of the first term
    information: Information | None = None  # None in models that were saved without it
    largest_response: float = np.inf  # in size
    is_limited: bool = False  # whether a limit of the search, the solver or the basis set the fit
    column_variances: Array | None = None  # of the terms, for each column; not in older models
    shapes: dict[int, Any] | None = None  # `HeldShapes` of each term that has any; -1 for the whole
    free: Information | None = None  # of the fit without constraints, unless they are wrong
    advice: tuple[Note, ...] | Deferred = ()  # more notes, none of them a warning
    errors: Errors | None = None  # under a robust or quantile loss or noise that varies
    kernels: dict[str, Any] | None = None  # those that were estimated, by the name of the term
    # Dictionaries from `diagnostics/assessment`, or `Deferred`s that give them; None in older
    # models.
    goodness: Any = None  # explained, log_likelihood, and the number of its other parameters
    # pvalues; the choice_df that choosing the penalties adds; and see `error_df`.
    tests: Any = None
    random: tuple[RandomTerm, ...] | None = None  # None in older models
    random_columns: tuple[int, ...] = ()  # the factors of all random effects; not in older models
    bounds: Array | None = None  # of each column and then of y; not in older or indirect models
    limits: tuple[float, float] | None = None  # to which `predict` holds the linear predictor

    @property
    def correlation(self) -> float | None:
        """The correlation of neighbouring errors, under AR(1) noise."""
        return (self.noise or {}).get("rho")

    def relative_variance(self, table: Array) -> Array | float:
        """The noise variance of each row. An unseen source, coded < 0, gets the mean."""
        if self.errors is not None:
            return 1 / self.errors.precision(table)
        noise = self.noise or {}
        if "variances" not in noise:
            return 1.0
        relative = np.append(noise["variances"], noise["variances"].mean())
        return relative[np.maximum(table[:, noise["column"]], -1).astype(int)]

    @property
    def evidence(self) -> Information:
        pearson = self.deviance if self.pearson is None else self.pearson
        return self.information or Information(self.n, self.df, self.deviance, pearson)

    @property
    def gcv(self) -> float:
        if self.errors is not None:
            return self.errors.score
        n = self.evidence.n
        if isinstance(self.family, DistributionalFamily):  # a normal as hard to predict, by AIC
            charge = 2 * self.evidence.df / n
            return float(np.exp(min(self.evidence.deviance / n + charge - 1, 700)) / (2 * np.pi))
        return plain_gcv(self.evidence.deviance, n - self.residual_df, n)

    @property
    def residual_df(self) -> float:
        n, df = self.evidence.n, self.evidence.df / self.evidence.n_predictors
        return n - df if n - df > 1e-9 * n else 0.0

    @property
    def estimated_variance(self) -> float:
        """The noise variance at mean weight. An interpolant sets no limit on it."""
        if not self.residual_df:
            return np.inf
        found, slack = self.evidence, self.errors.slack if self.errors else 1.0
        return (found.dispersion or found.pearson / self.residual_df) * found.weight_ratio * slack

    def posterior_scale(self, known_variance: float | None) -> tuple[float, float]:
        """The factor on the posterior's covariance, and the df with which it is estimated."""
        found = self.evidence
        factor = found.design_effect * found.excess_scatter
        factor *= self.errors.inflation if self.errors else 1.0
        if known_variance is not None and found.dispersion is None:  # and not overdispersed
            return known_variance * factor, np.inf
        measured = self if self.free is None else replace(self, information=self.free)
        return measured.estimated_variance * factor, measured.residual_df

    def error_df(self, of: str) -> Array | None:
        """Of each "term" or "coefficient"; None unless random effects leave fewer than the rows."""
        if not self.random_columns:
            return None
        return (self.tests() if callable(self.tests) else self.tests).get(f"{of}_df")

    def term_names(self, columns: list[str]) -> list[str]:
        """Given the columns' names. An exact fit keeps no table of terms, so its basis tells."""
        if self.terms is not None:
            return list(self.terms["names"])
        features = self.function.design.features
        plain = [f for f in features if isinstance(f.basis, LineBasis | LevelBasis)]
        coefficients = (self.coefficients or {}).get("names", [])
        jumps = coefficients[len(coefficients) - len(features) + len(plain) :]  # these come last
        smooth = ", ".join(columns[j] for j in self.function.columns)
        return [smooth, *(columns[feature.columns[0]] for feature in plain), *jumps]

    def remarks(self) -> list[str]:
        """The text of every note, and of one that follows from these figures alone."""
        advice = self.advice() if callable(self.advice) else self.advice
        texts = [text for _, text in (*self.notes, *advice)]
        if self.residual_df:
            return texts
        return [
            *texts,
            "The fit interpolates, so the data say nothing about the noise. For intervals, give "
            "noise_variance, or smooth more.",
        ]
