"""Estimating the parameters of a noise model, by GML."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.bases.functionals import Functionals
from splinesk.data.schema import find_column
from splinesk.data.training import Data
from splinesk.fitting.constraints import impose_constraints
from splinesk.model.specification import Specification
from splinesk.model.whitening import Whitening
from splinesk.noise import AR1, Sources
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.prepare import prepare
from splinesk.problems.reduced import ReducedProblem
from splinesk.solvers.reduced.passes import Block, predictor

_CORRELATIONS = (-0.999, -0.6, 0.0, 0.5, 0.85, 0.97, 0.999)  # the first scan, between its two ends
_RANDOM_WALK = 0.99  # a correlation beyond this cannot be told from the function
_LEAST_SOURCE_ROWS = 3
_TOLERANCE = 1e-4  # of the log of each source's variance


def estimate_noise(model: Specification, data: Data) -> tuple[Specification, dict[str, Any] | None]:
    """Return the model with any correlation fixed, and the parameters of its noise model."""
    noise = model.noise
    if noise is None:
        return model, None
    if isinstance(noise, Sources):
        column = find_column(noise.column, data.schema.names)
        if noise.correlations:
            model = replace(model, whitening=Whitening.of(noise, data))
        variances, converged = _source_variances(model.by_gml(), data, column)
        record = {"column": column, "variances": variances, "is_sound": converged}
        return model, record
    if noise.rho is not None:
        return model, {"rho": float(noise.rho), "is_sound": True}
    # The first basis gives a rough correlation, and the basis that this needs gives the estimate.
    correlation = _likeliest_correlation(
        ReducedProblem.of(replace(model.by_gml(), noise=AR1(0.0)), data)
    )
    rough = replace(model.by_gml(), noise=AR1(correlation))
    correlation = _likeliest_correlation(grow_basis(ReducedProblem.of(rough, data)).problem)
    record = {"rho": correlation, "is_sound": abs(correlation) <= _RANDOM_WALK}
    return replace(model, noise=AR1(correlation)), record


def weighted_for(noise: dict[str, Any] | None, data: Data) -> Data:
    """The data, with each weight divided by the estimated variance of its source, if any."""
    if noise is None or "variances" not in noise:
        return data
    return _reweighted(data, noise["column"], noise["variances"])


def _likeliest_correlation(problem: Any) -> float:
    smoothing = problem.model.smoothing

    def deviance(angle: float) -> float:
        correlation = float(np.tanh(angle))
        model = replace(problem.model, noise=AR1(correlation))
        ridge = problem.with_data(model, problem.data).solve().ridge
        sums, known = ridge.sums, smoothing.criterion.variance
        fit = sums.quad / known if known else (sums.n - sums.null_dim) * np.log(sums.quad + 1e-300)
        smoothing.report(f"rho {correlation:.4f}")
        whitening = (sums.n - 1) * np.log1p(-(correlation**2))
        return fit + sums.logdet + ridge.normal.null_logdet + whitening

    with serial_blas():
        grid = np.arctanh(_CORRELATIONS)
        at = 1 + int(np.argmin([deviance(angle) for angle in grid[1:-1]]))
        bounds = grid[at - 1], grid[at + 1]
        least = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-3})
        return float(np.tanh(least.x))


def _source_variances(model: Specification, data: Data, column: int) -> tuple[Array, bool]:
    """Each source's relative variance, and whether these converged.

    GML is stationary where each is its source's residual sum of squares over its residual df.
    """
    if model.smoothing.criterion.variance is not None:
        raise ValueError(
            "noise=Sources(...) estimates every variance, so leave noise_variance out."
        )
    codes = data.table[:, column].astype(np.intp)
    counts = np.bincount(codes)
    if counts.min() < _LEAST_SOURCE_ROWS:
        level = data.schema.fields[column].levels[counts.argmin()]
        raise ValueError(
            f"Source {level!r} has {counts.min()} row(s), too few to estimate a variance from. "
            "Merge it with another source."
        )
    variances = np.ones(len(counts))
    for _ in range(model.smoothing.max_iter):
        solution = grow_basis(prepare(model, _reweighted(data, column, variances)))
        squares, df = _source_sums(impose_constraints(solution), data, column, variances)
        new = squares / np.maximum(counts - df, 1e-3) + 1e-300
        new = np.maximum(new, 1e-12 * new.max())
        new *= np.mean(data.weight / new[codes])  # keeps the mean weight at 1
        variances, change = new, np.abs(np.log(new / variances)).max()
        model.smoothing.report(f"relative variances {variances.round(4).tolist()}")
        if change < _TOLERANCE:
            return variances, True
    return variances, False


def _source_sums(solution: Any, data: Data, column: int, variances: Array) -> tuple[Array, Array]:
    """Each source's residual sum of squares, under the given weights, and its share of df."""
    if solution.problem.model.whitening is None:
        codes, rows = data.table[:, column].astype(np.intp), Functionals(data.table)
        posterior = solution.posterior()
        squares = np.bincount(codes, data.weight * (data.y - posterior.mean(rows)) ** 2)
        return squares, np.bincount(codes, data.weight * posterior.variance(rows)) / variances
    variance = solution.row_variances()

    def of_whitened(block: Block) -> tuple[Array, ...]:
        codes = block.table[:, column].astype(np.intp)
        residuals = block.y - predictor(solution.raw_coef, block)
        parts = residuals**2, variance(block)
        return tuple(np.bincount(codes, block.weight * part, len(variances)) for part in parts)

    squares, df = solution.objective.rows.sum(of_whitened)
    return squares * variances, df


def _reweighted(data: Data, column: int, variances: Array) -> Data:
    return replace(data, weight=data.weight / variances[data.table[:, column].astype(np.intp)])
