"""How much each training row matters. For a GLM these are the usual one-step approximations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.training import check_length
from splinesk.inference.subject import Subject, lacks_influence
from splinesk.likelihoods.losses import StudentT
from splinesk.model.whitening import innovations


@public("splinesk.inference")
def leverage(model: Any, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
    """The diagonal of the influence matrix, which sums to `df_`. y is not needed.

    Examples
    --------
    >>> from splinesk import SmoothingSpline
    >>> from splinesk.inference import leverage
    >>> x = [0, 1, 2, 3]
    >>> leverage(SmoothingSpline(df=2).fit(x, [1, 3, 2, 5]), x).round(2)
    array([0.7, 0.3, 0.3, 0.7])
    """
    return Influence.of(model, X, None, sample_weight).leverage


@public("splinesk.inference")
def loo_residuals(model: Any, X: Any, y: Any, sample_weight: Any = None) -> Array:
    """y minus its prediction from all the other rows, with the same penalty.

    No model is refitted (Wahba 1990, section 4.2). A row that alone determines part of the model
    cannot be predicted without it, and gets NaN.
    """
    influence = Influence.of(model, X, y, sample_weight)
    return influence.residuals + influence.psi * influence.leverage / influence.remainder


@public("splinesk.inference")
def cooks_distance(model: Any, X: Any, y: Any, sample_weight: Any = None) -> Array:
    """How far the fit moves when each row is left out, in the posterior's metric, per df."""
    return Influence.of(model, X, y, sample_weight).cooks_distance


@public("splinesk.inference")
def robust_weights(model: Any, X: Any, y: Any, sample_weight: Any = None) -> Array:
    """How much each row counts under ``loss="student_t"``, from 1 down to 0 for a gross outlier.

    It is ``1 / (1 + (r / c)**2)``, where r is the residual and c the width of the loss. The
    rows need not be those of the fit, so new ones can be screened too.

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import SmoothingSpline
    >>> from splinesk.inference import robust_weights
    >>> x = np.linspace(0, 3, 100)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 100)
    >>> y[[20, 70]] += 5
    >>> model = SmoothingSpline(loss="student_t").fit(x, y)
    >>> np.flatnonzero(robust_weights(model, x, y) < 0.05)
    array([20, 70])
    """
    subject = Subject.of(model)
    model, errors = subject.model, subject.model._result.errors
    if errors is None or not isinstance(errors.loss, StudentT):
        raise ValueError("robust_weights needs a model that was fitted with loss='student_t'.")
    functionals, response = model._functionals(subject.transform(X)), subject.response(y)
    check_length("y", response, len(functionals))
    scale = np.sqrt(model._new_noise(functionals, sample_weight))
    standardized = (response - model._result.function.mean(functionals)) / scale
    return errors.loss.weights(standardized * errors.loss.scale)


@dataclass(frozen=True)
class Influence:
    """For each row of X, in order."""

    fitted: Array
    residuals: Array
    psi: Array  # what a robust or quantile loss makes of them; else the same
    pearson: Array  # the residuals over the standard deviation of the noise
    leverage: Array
    df: float

    @classmethod
    def of(
        cls, model: Any, X: Any, y: Any, sample_weight: Any, needs_leverage: bool = True
    ) -> "Influence":
        """Where the model has no leverage and none is needed, it is NaN."""
        subject = Subject.of(model)
        model = subject.model
        if (reason := lacks_influence(model)) and needs_leverage:
            raise ValueError(f"Leverage is not available {reason}.")
        data, present = subject.training_data(X, y, sample_weight)
        function, family = model._result.function, model._fitted_family
        if not reason:
            function = function.given_penalties()
        eta = function.mean(Functionals(model._encode(subject.transform(X))))
        mean, slope = family.link.inverse(eta)
        precision, leverage = np.zeros((2, len(mean)))
        errors, relative = model._result.errors, model._result.relative_variance(data.table)
        precision[present] = data.weight / family.variance(mean[present]) / relative
        variance = np.nan if reason else function.variance(Functionals(data.table))
        leverage[present] = precision[present] * slope[present] ** 2 * variance
        residuals = np.zeros_like(mean) if y is None else subject.response(y) - mean
        noise = model._context.scale / model._result.evidence.design_effect
        psi = residuals.copy()
        if errors is not None and y is not None:
            rows = errors.standardize(data.table, data.y, data.weight)
            psi[present] = rows.working_residuals(mean[present])
            noise = errors.loss.scale**2 if errors.loss.weights_are_precisions else noise
        pearson = np.where(present, residuals, 0) * np.sqrt(precision / (noise or 1))
        if (correlation := model._result.correlation) is not None:
            pearson[present] = innovations(pearson[present], correlation)
        return cls(mean, residuals, psi, pearson, leverage, model.df_)

    @property
    def remainder(self) -> Array:
        return np.where(self.leverage < 1 - 1e-10, 1 - self.leverage, np.nan)

    @property
    def standardized(self) -> Array:
        return self.pearson / np.sqrt(np.where(np.isnan(self.leverage), 1.0, self.remainder))

    @property
    def cooks_distance(self) -> Array:
        ones = np.ones_like(self.psi)
        share = np.divide(self.psi, self.residuals, ones, where=self.residuals != 0)
        return (share * self.standardized) ** 2 * self.leverage / (self.remainder * self.df)
