"""What leaving out each row would change, by one Newton step (Pregibon 1981)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.inference.subject import Subject
from splinesk.model.whitening import innovations
from splinesk.results.combined import row_covariances

_DECIDES = 1 - 1e-10  # the leverage of a row that alone determines part of the model


@dataclass(frozen=True)
class Influence:
    """For each row of X, in order. A multinomial model's first three have a column a class."""

    fitted: Array
    loo_residuals: Array
    standardized: Array  # the residuals over their own standard deviation
    leverage: Array
    cooks_distance: Array

    @classmethod
    def of(
        cls, model: Any, X: Any, y: Any, sample_weight: Any, needs_leverage: bool = True
    ) -> "Influence":
        """Where the model has no leverage and none is needed, it is NaN."""
        subject = Subject.of(model)
        if (reason := subject.lacks_influence()) and needs_leverage:
            raise ValueError(f"Leverage is not available {reason}.")
        data, present = subject.training_data(X, y, sample_weight)
        at, response = subject.view.functionals(X), None if y is None else subject.response(y)
        if subject.is_joint or subject.fitted.family.n_predictors > 1:
            return _of_several(subject, data, present, at, response, not reason)
        return _of_one(subject, data, present, at, response, not reason)


def _of_one(
    subject: Subject, data: Data, present: Array, at: Functionals, y: Array | None, has: bool
) -> Influence:
    fit, family = subject.fitted.fit, subject.fitted.family
    function = fit.function.given_penalties() if has else fit.function
    mean, slope = family.link.inverse(function.mean(at))
    precision, leverage = np.zeros((2, len(mean)))
    relative = fit.relative_variance(data.table)
    precision[present] = data.weight / family.variance(mean[present]) / relative
    variance = function.variance(Functionals(data.table)) if has else np.nan
    leverage[present] = precision[present] * slope[present] ** 2 * variance
    residuals = np.zeros_like(mean) if y is None else y - mean
    noise = subject.fitted.context.scale / fit.evidence.design_effect
    psi = residuals.copy()  # what a robust or quantile loss makes of them
    if (errors := fit.errors) is not None and y is not None:
        rows = errors.standardize(data.table, data.y, data.weight)
        psi[present] = rows.working_residuals(mean[present])
        noise = errors.loss.scale**2 if errors.loss.weights_are_precisions else noise
    pearson = np.where(present, residuals, 0) * np.sqrt(precision / (noise or 1))
    if fit.correlation is not None:
        pearson[present] = innovations(pearson[present], fit.correlation)
    remainder = np.where(leverage < _DECIDES, 1 - leverage, np.nan)
    standardized = pearson / np.sqrt(np.where(np.isnan(leverage), 1.0, remainder))
    share = np.divide(psi, residuals, np.ones_like(psi), where=residuals != 0)
    distance = (share * standardized) ** 2 * leverage / (remainder * fit.df)
    return Influence(mean, residuals + psi * leverage / remainder, standardized, leverage, distance)


def _of_several(
    subject: Subject, data: Data, present: Array, at: Functionals, y: Array | None, has: bool
) -> Influence:
    """A row's leverage is the trace of its curvature W times the covariance V of its predictors.

    Without the row, they move by -V (I - W V)^-1 times its gradient.
    """
    fit, family = subject.fitted.fit, subject.view.likelihood
    if y is None and family.may_be_indefinite:
        raise ValueError("The curvature of this family depends on y. Pass the y that fit had.")
    function, contrasts = fit.function.given_penalties(), family.score_contrasts
    scores = function.functions if subject.is_joint else function.predictors
    eta = contrasts.T @ np.array([score.mean(at) for score in scores])
    near = family.quadratic_at(data.y, eta[:, present], data.weight)
    curvature, gradient = family.curvatures(near).T, near.gradient.T[:, :, None]
    covariance = contrasts.T @ row_covariances(scores, Functionals(data.table)) @ contrasts
    remainder = np.eye(len(eta)) - curvature @ covariance
    is_kept = has & (np.linalg.eigvals(remainder).real.min(axis=1) > 1 - _DECIDES)
    pull = np.full(gradient.shape, np.nan)
    pull[is_kept] = np.linalg.solve(remainder[is_kept], gradient[is_kept])
    move, noise = (covariance @ pull)[:, :, 0], subject.fitted.context.scale
    noise /= fit.evidence.design_effect
    leverage, distance, standardized = np.zeros((3, len(at)))
    leverage[present] = np.einsum("ijk,ikj->i", curvature, covariance) if has else np.nan
    distance[present] = (move * pull[:, :, 0]).sum(axis=1) / noise / fit.df
    without, y = eta.copy(), np.zeros(len(at)) if y is None else y
    without[:, present] -= move.T
    with np.errstate(invalid="ignore"):
        if subject.is_joint:
            mean, left_out = (np.exp(family.log_probabilities(each)).T for each in (eta, without))
            residuals = family.indicators(y).T
            pearson = (residuals - mean) / np.sqrt(np.maximum(mean * (1 - mean), 1e-300))
            return Influence(mean, residuals - left_out, pearson, leverage, distance)
        mean, left_out = (family.mean(*family.parameters_at(each)) for each in (eta, without))
    first = family.working_by_score(data.y, eta[:, present], data.weight)
    standardized[present] = first.residual[0] * np.sqrt(first.weight[0] / noise)
    return Influence(mean, y - left_out, standardized, leverage, distance)
