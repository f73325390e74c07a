"""Estimating a noise model together with the function."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.bases.functionals import Functionals
from splinesk.fitting.attempt import Attempt
from splinesk.fitting.growth import final_attempt, first_basis
from splinesk.fitting.plan import Plan
from splinesk.noise import AR1, Sources
from splinesk.results.fit import Fit
from splinesk.terms.base import TermBasis

_MAX_RHO = 0.999


def read_noise(noise: Any) -> AR1 | Sources | None:
    if isinstance(noise, str) and noise == "ar1":
        return AR1()
    if noise is None or isinstance(noise, AR1 | Sources):
        return noise
    raise ValueError(
        f"noise must be None, 'ar1', or AR1(rho) or Sources(column) from splinesk.noise; "
        f"got {noise!r}."
    )


def fit_with_noise(plan: Plan, noise: Any, fit: Callable[[Plan], Fit]) -> Fit:
    """The noise's own parameters are chosen by GML; the final `lam` by the plan's criterion."""
    noise = read_noise(noise)
    if noise is None:
        return fit(plan)
    if isinstance(noise, Sources):
        return _fit_sources(plan, plan.context.find(noise.column), fit)
    rho = noise.rho
    if rho is None:
        rho = _likeliest_rho(_by_gml(plan), first_basis(plan))
        rho = _likeliest_rho(_by_gml(plan), final_attempt(replace(_by_gml(plan), rho=rho)).built)
    result = fit(replace(plan, rho=float(rho)))
    if noise.rho is None and abs(rho) > 0.99:
        text = (
            f"The estimate of rho is {rho:.3f}: the noise is close to a random walk, which cannot "
            "be told from the function. Fix rho, or difference the data."
        )
        result = result.with_note("identifiability", text)
    return replace(result, noise={"rho": float(rho)})


def _by_gml(plan: Plan) -> Plan:
    criterion = replace(plan.smoothing.criterion, name="gml")
    return replace(plan, smoothing=replace(plan.smoothing, criterion=criterion), speckman=False)


def _likeliest_rho(plan: Plan, built: list[TermBasis]) -> float:
    def deviance(angle: float) -> float:
        rho = np.tanh(angle)
        ridge = Attempt(replace(plan, rho=rho), built, is_free=True).ridge
        sums, known = ridge.sums, plan.smoothing.criterion.variance
        fit = sums.quad / known if known else (sums.n - sums.null_dim) * np.log(sums.quad + 1e-300)
        plan.smoothing.report(f"rho {rho:.4f}")
        return fit + sums.logdet + ridge.normal.null_logdet + (sums.n - 1) * np.log1p(-(rho**2))

    with serial_blas():
        grid = np.arctanh([-_MAX_RHO, -0.6, 0.0, 0.5, 0.85, 0.97, _MAX_RHO])
        at = 1 + int(np.argmin([deviance(angle) for angle in grid[1:-1]]))
        bounds = grid[at - 1], grid[at + 1]
        least = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-3})
        return float(np.tanh(least.x))


def _fit_sources(plan: Plan, column: int, fit: Callable[[Plan], Fit]) -> Fit:
    """GML is stationary where each source's variance is its residual sum over its residual df."""
    data = plan.context.data
    if plan.smoothing.criterion.variance is not None:
        raise ValueError(
            "noise=Sources(...) estimates every variance, so leave noise_variance out."
        )
    codes = data.table[:, column].astype(np.intp)
    functionals = Functionals(data.table)
    counts = np.bincount(codes)
    levels = data.schema.fields[column].levels
    if counts.min() < 3:
        raise ValueError(
            f"Source {levels[counts.argmin()]!r} has {counts.min()} row(s), too few to estimate a "
            "variance from. Merge it with another source."
        )

    def reweighted(plan: Plan, variances: Array) -> Plan:
        weighted = replace(data, weight=data.weight / variances[codes])
        return replace(plan, context=replace(plan.context, data=weighted))

    variances, change = np.ones(len(counts)), np.inf
    for _ in range(plan.max_iter):
        function = fit(reweighted(_by_gml(plan), variances)).function
        squares = np.bincount(codes, data.weight * (data.y - function.mean(functionals)) ** 2)
        df = np.bincount(codes, data.weight * function.variance(functionals)) / variances
        new = squares / np.maximum(counts - df, 1e-3) + 1e-300
        new = np.maximum(new, 1e-12 * new.max())
        new *= np.mean(data.weight / new[codes])  # keeps the mean weight at 1
        variances, change = new, np.abs(np.log(new / variances)).max()
        plan.smoothing.report(f"relative variances {variances.round(4).tolist()}")
        if change < 1e-4:
            break
    result = fit(reweighted(plan, variances))
    if change >= 1e-4:
        text = "The variances of the sources did not converge. One may be heading for zero."
        result = result.with_note("convergence", text)
    return replace(result, noise={"column": column, "variances": variances})
