"""The sums over the rows behind the deviance explained and the log likelihood."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.diagnostics.assessment.null_model import null_deviance, rows_without_terms
from splinesk.engine.family_parameters import FittedMeans
from splinesk.likelihoods.distributional import DistributionalFamily
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.losses import Pinball, StudentT
from splinesk.model.rows import rows_of
from splinesk.model.specification import Specification
from splinesk.model.whitening import correlation_logdet
from splinesk.noise import AR1
from splinesk.problems.indirect import IndirectSolution
from splinesk.problems.problem import Solution
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.results.errors import Errors
from splinesk.results.fit import Fit
from splinesk.solvers.reduced.passes import Block

_DISPERSION_STEPS = 30


def goodness_of_fit(
    fit: Fit, model: Specification, data: Data, solution: Solution
) -> dict[str, float]:
    """The share of the deviance explained, the log likelihood, and its parameters beside df."""
    known = model.smoothing.criterion.variance
    with np.errstate(all="ignore"):
        if fit.errors is not None and fit.correlation is None:
            deviance, null, likelihood = _under_loss(fit, fit.errors, data)
        elif model.family.is_linear:
            deviance, null, likelihood = _least_squares(fit, solution, known)
        else:
            assert isinstance(solution, ReducedSolution)
            deviance, null, likelihood = _under_family(fit, solution, known)
    low, high = data.bounds[:, -1]
    has_offset = bool(getattr(getattr(fit.function, "design", None), "offsets", ()))
    varies = (low < high or has_offset or data.y.ndim > 1) and null > 0
    explained = 1 - deviance / null if varies else np.nan
    if isinstance(model.family, DistributionalFamily):  # with no saturated model: Cox and Snell's
        explained = -np.expm1(min((deviance - null) / fit.n, 500))
    return {
        "explained": float(explained),
        "log_likelihood": float(likelihood),
        "parameters": _other_parameters(fit, model) + solution.shape_df,
    }


def _other_parameters(fit: Fit, model: Specification) -> float:
    """The number of estimated parameters of the noise."""
    count = float(model.smoothing.criterion.variance is None) + model.estimates_power
    count += len(model.family.parameters) * model.estimates_parameters
    count += isinstance(model.noise, AR1) and model.noise.rho is None
    count += len((fit.noise or {}).get("variances", [1.0])) - 1
    if (errors := fit.errors) is not None:
        count += isinstance(errors.loss, StudentT) + (errors.spread.df - 1 if errors.spread else 0)
    return count


def _least_squares(fit: Fit, solution: Any, known: float | None) -> tuple[float, float, float]:
    """The deviance, the null deviance and the log likelihood, at the likeliest variance."""
    problem, correlation = solution.problem, solution.problem.model.correlation
    rows = problem.design if isinstance(solution, IndirectSolution) else problem.data
    if isinstance(solution, ReducedSolution):
        null = null_deviance(rows, solution.family, problem.design.basis.offsets, correlation)
    else:
        null = _sum_of_squares(rows.y, rows.weight, np.ndim(problem.data.y[0]) + 1)
    if problem.data.is_local:
        log_weights = 0.0 if rows.weight.strides == (0,) else np.log(rows.weight).sum()
    else:
        (log_weights,) = rows_without_terms(rows).sum(_log_weights)
    misfit = fit.n if known is None else fit.deviance / known
    variance = known or (fit.deviance / fit.n if fit.residual_df else np.nan)
    logdet = (
        fit.n * np.log(2 * np.pi * variance) - log_weights + correlation_logdet(correlation, fit.n)
    )
    return fit.deviance, null, -(misfit + logdet) / 2


def _sum_of_squares(y: Array, weight: Array, components: int) -> float:
    """About the mean of each component. Those of a vector field alternate."""
    total = 0.0
    for k in range(components):
        own, own_weight = y[k::components], weight[k::components]
        centred = own - np.einsum("i,i", own, own_weight) / own_weight.sum()
        total += np.einsum("i,i,i", centred, centred, own_weight)
    return total


def _log_weights(block: Block) -> tuple[float]:
    return (np.log(block.weight).sum(),)


def _under_family(
    fit: Fit, solution: ReducedSolution, known: float | None
) -> tuple[float, float, float]:
    """Class weights make the loss something other than a likelihood."""
    family, data, basis = solution.family, solution.problem.data, solution.problem.design.basis
    has_likelihood = family.has_density and fit.evidence.class_weights is None
    null = null_deviance(data, family, basis.offsets)
    if not isinstance(family, Family):  # its deviance is minus twice the log likelihood itself
        return (
            fit.deviance,
            null,
            -fit.deviance / (2 * (known or 1.0)) if has_likelihood else np.nan,
        )
    if not (has_likelihood and (known or (fit.residual_df and fit.deviance))):
        return fit.deviance, null, np.nan
    means = FittedMeans(solution.objective.rows, family, solution.raw_coef, 0.0)
    if known:
        dispersion = known
    elif solution.dispersion:  # a restricted estimate, which is larger than the likeliest
        dispersion = solution.dispersion * (1 - fit.df / fit.n)
    else:
        has_levels = solution.problem.levels is not None  # which are not in the basis
        sample = means if has_levels else replace(means, rows=rows_of(data.sample, basis))
        dispersion = sample.dispersion(fit.deviance / fit.n, 1e-300, _DISPERSION_STEPS)
    return fit.deviance, null, means.log_likelihood(dispersion)


def _under_loss(fit: Fit, errors: Errors, data: Data) -> tuple[float, float, float]:
    """The loss takes the place of the deviance. The null model has the same noise as the fit."""
    sample = data.sample
    offsets = fit.function.design.offsets
    y = sample.y - sample.table[:, offsets].sum(axis=1)
    standardized = errors.standardize(sample.table, y, sample.weight)
    level = getattr(errors.loss, "level", 0.5)
    start, low, high = np.quantile(y, [level, 0.001 * level, 1 - 0.001 * (1 - level)])
    step = minimize_scalar(
        lambda step: _cost(standardized, start + step * (high - low)),
        bracket=(0, 0.01),
        options={"xtol": 1e-6},
    ).x
    sums = partial(_loss_sums, errors, fit.function, start + step * (high - low))
    return rows_without_terms(data, offsets).sum(sums)


def _cost(rows: Any, fitted: Array | float) -> float:
    residuals = rows.y - fitted
    if isinstance(rows.loss, Pinball):  # without the rounded corner that fitting uses
        return rows.counts @ (residuals * (rows.loss.level - (residuals < 0)))
    return rows.loss.cost(residuals * rows.root).sum()


def _loss_sums(errors: Errors, function: Any, constant: float, block: Block) -> tuple[float, ...]:
    rows = errors.standardize(block.table, block.y, block.weight)
    fitted, likelihood = function.mean(Functionals(block.table)), np.nan
    if not isinstance(errors.loss, Pinball):
        u = (rows.y - fitted) * rows.root
        likelihood = (np.log(rows.root) - errors.loss.deviance(u) / 2).sum()
    return _cost(rows, fitted), _cost(rows, constant + block.offset), likelihood
