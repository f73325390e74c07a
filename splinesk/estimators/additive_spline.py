"""Additive and smoothing-spline ANOVA models."""

from typing import Any

from splinesk._saving import public
from splinesk.estimators.parts.additive import Additive
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.losses import TakesLosses


@public("splinesk")
@shared_docs
class AdditiveSpline(TakesLosses, Additive):
    """A sum of smooth terms, each with its own smoothing (Wahba 1990, chapter 10).

    It minimizes ``sum(w * (y - f(x))**2) / sum(w) + sum(lam[j] * J[j](f))``, and chooses all the
    smoothing parameters together by Newton's method.

    Parameters
    ----------
    {terms}
    {additive}
    {criterion}
    {loss}
    {noise}
    {search}

    Attributes
    ----------
    {term_attributes}
    {kernels_}
    {importances}
    {noise_attributes}
    {tail_df_}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import AdditiveSpline
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((500, 2))
    >>> y = np.sin(2 * np.pi * X[:, 0]) + 2 * X[:, 1] + rng.normal(0, 0.05, 500)
    >>> AdditiveSpline().fit(X, y).predict_terms([[0.25, 0.9]]).round()
    array([[1., 1.]])
    """

    _takes_correlated_noise = True

    def __init__(
        self,
        terms: Any = None,
        interactions: Any = None,
        select: bool = False,
        *,
        loss: str = "squared_error",
        quantile: float = 0.5,
        noise: Any = None,
        lam: Any = None,
        df: float | None = None,
        criterion: str = "gcv",
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
        n_basis: int | str = "auto",
        guard: bool | str = "auto",
        max_iter: int = 100,
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.terms = terms
        self.interactions = interactions
        self.select = select
        self.noise = noise
        self.loss = loss
        self.quantile = quantile
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.guard = guard
        self.max_iter = max_iter
        self.independent_rows = independent_rows
        self.verbose = verbose
