"""Choosing the order of a model with one penalty (Wahba 1990, section 4.4)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from splinesk._checks import is_word
from splinesk.bases.thin_plate import null_dim
from splinesk.model.specification import Smoothing, Specification
from splinesk.results.fit import Fit
from splinesk.selection.criteria import Sums
from splinesk.terms import ThinPlate

_MOST_POLYNOMIALS = 500  # a higher order would spend its time on them
_REAL_ORDERS = (0.55, 0.75, 1.0, 1.5, 2.0, 3.0, 4.5, 7.0, 12.0)  # a first scan, even in logs


def best_order(fit_at: Callable[[float], Fit], model: Specification) -> Fit:
    """Fit each of the model's candidate orders, and keep the fit that the criterion prefers."""
    orders, smoothing = model.orders, model.smoothing
    assert orders is not None
    if not orders.candidates:
        return _best_real_order(fit_at, smoothing)
    fits = map(fit_at, orders.candidates)
    return min(fits, key=lambda fit: _rank(fit, smoothing, orders.share_null_space))


def _best_real_order(fit_at: Callable[[float], Fit], smoothing: Smoothing) -> Fit:
    """The best order on the circle, where only the constant is unpenalized (Stein 1993)."""
    best: list[tuple[float, Fit]] = []

    @cache
    def rank(order: float) -> float:
        fit = fit_at(order)
        score = _rank(fit, smoothing, same_null_space=True)
        smoothing.report(f"order {order:.3f}: score {score:.8g}")
        best[:] = [min([*best, (score, fit)], key=lambda entry: entry[0])]
        return score

    at = int(np.argmin([rank(order) for order in _REAL_ORDERS]))
    near = _REAL_ORDERS[max(at - 1, 0) : at + 2]
    if all(np.isfinite(rank(order)) for order in near):
        ends, options = np.log([near[0], near[-1]]), {"xatol": 2e-3}
        minimize_scalar(lambda x: rank(float(np.exp(x))), bounds=ends, options=options)
    return best[0][1]


def _rank(fit: Fit, smoothing: Smoothing, same_null_space: bool) -> float:
    """The criterion's score where it compares the fits, and else GCV, or UBR if it can be had."""
    criterion, is_fixed = smoothing.criterion, smoothing.is_fixed
    if is_fixed and fit.is_limited:  # it misses what was asked for
        return np.inf
    if fit.errors is not None:  # each order has working data of its own
        return fit.gcv
    if fit.deviance <= criterion.resolution and fit.df < fit.null_dim + 1e-3:
        return -np.inf
    definition = criterion.definition
    compares = definition.ranks_models or (same_null_space and not definition.is_equation)
    if compares and np.isfinite(fit.score) and not is_fixed:
        return fit.score
    n, df, deviance = fit.evidence.n, fit.evidence.df, fit.evidence.deviance
    if criterion.variance is None and criterion.df_cost * df >= n * (1 - 1e-9):
        return np.inf
    fallback = replace(criterion, name="gcv" if criterion.variance is None else "ubr")
    return fallback.score(Sums(n, fit.null_dim, deviance, df, np.nan, np.nan))


def thin_plate_orders(order: Any, dimension: int, n: int, df: float | None) -> list[float]:
    """For "auto": from 2 (1 on a line) to 4, while the polynomials take under half the rows."""
    if not is_word(order, "auto"):
        return [ThinPlate([0], order).order]
    lowest = min(dimension, 2)
    room = min(n / 2, df or n, _MOST_POLYNOMIALS)
    return [lowest, *(m for m in range(lowest + 1, 5) if null_dim(m, dimension) <= room)]
