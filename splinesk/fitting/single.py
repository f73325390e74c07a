"""Models with one penalty: which solver takes them, and the search over their order."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

import numpy as np
from scipy.optimize import minimize_scalar

from splinesk._arrays import Array
from splinesk._checks import is_word
from splinesk.fitting.curves import has_shapes
from splinesk.fitting.exact import fit_exact
from splinesk.fitting.growth import fit_growing
from splinesk.fitting.plan import Plan
from splinesk.fitting.record import null_space_notes
from splinesk.fitting.result import Fit
from splinesk.fitting.smoothing import Smoothing
from splinesk.kernels.thin_plate import null_dim
from splinesk.selection.criteria import Sums
from splinesk.solvers.sites import Pooling
from splinesk.solvers.spectral.smoother import Spectral, is_lattice
from splinesk.solvers.state_space import StateSpace
from splinesk.terms import Spline, ThinPlate
from splinesk.terms.smooth import Smooth

EXACT_SITES = 3000  # the dense solver's time grows as the cube of this
_CONSTRAINED_SIZES = (60, 300)
_MOST_POLYNOMIALS = 500
_REAL_ORDERS = (0.55, 0.75, 1.0, 1.5, 2.0, 3.0, 4.5, 7.0, 12.0)


def fit_single(plan: Plan) -> Fit:
    """Exactly if that is cheap or asked for, and otherwise in a reduced basis.

    The plan's first term is the smooth one, and the others are unpenalized.
    """
    smooth = cast(Smooth, plan.terms[0][0])
    is_automatic = isinstance(plan.smoothing.n_basis, str)
    fit = (
        _try_exact(plan, smooth)
        if is_automatic and plan.rho is None and plan.view.data.is_local
        else None
    )
    if fit is not None and isinstance(smooth, Spline) and smooth._shapes:
        is_kept = has_shapes(fit.function, smooth._shapes, int(smooth.order), smooth._period)
        plan, fit = (plan, fit) if is_kept else (_sized_for_constraints(plan, fit), None)
    if fit is None:
        return fit_growing(plan).with_one_lam()
    return replace(fit, notes=null_space_notes(smooth, plan.view) + fit.notes)


def _sized_for_constraints(plan: Plan, free: Fit) -> Plan:
    """A knot at every site if they are few, and else ample knots for the free fit's df."""
    if plan.smoothing.n_basis == "all":
        return plan
    count, (least, most) = len(free.function.knots()), _CONSTRAINED_SIZES
    size = count if count <= 2 * least else int(np.clip(2.5 * free.df, least, most))
    return replace(
        plan,
        smoothing=replace(plan.smoothing, n_basis=max(size, int(2 * (plan.smoothing.df or 0)))),
    )


def best_order(
    fit_at: Callable[[float], Fit],
    orders: Iterable[float],
    smoothing: Smoothing,
    same_null_space: bool = False,
) -> tuple[float, Fit]:
    """The best of several orders (Wahba 1990, section 4.4)."""
    fits = ((order, fit_at(order)) for order in orders)
    return min(fits, key=lambda pair: _rank(pair[1], smoothing, same_null_space))


def best_real_order(fit_at: Callable[[float], Fit], smoothing: Smoothing) -> tuple[float, Fit]:
    """The best order on the circle, where only the constant is unpenalized (Stein 1993)."""
    best: list[tuple[float, float, Fit]] = []

    @cache
    def rank(order: float) -> float:
        fit = fit_at(order)
        score = _rank(fit, smoothing, same_null_space=True)
        smoothing.report(f"order {order:.3f}: score {score:.8g}")
        best[:] = [min([*best, (score, order, fit)], key=lambda entry: entry[0])]
        return score

    at = int(np.argmin([rank(order) for order in _REAL_ORDERS]))
    if np.isfinite(best[0][0]) and all(
        np.isfinite(rank(order)) for order in _REAL_ORDERS[max(at - 1, 0) : at + 2]
    ):
        ends = np.log(
            [_REAL_ORDERS[max(at - 1, 0)], _REAL_ORDERS[min(at + 1, len(_REAL_ORDERS) - 1)]]
        )
        minimize_scalar(
            lambda x: rank(float(np.exp(x))), bounds=ends, method="bounded", options={"xatol": 2e-3}
        )
    return best[0][1:]


def _rank(fit: Fit, smoothing: Smoothing, same_null_space: bool) -> float:
    """The criterion's score where it compares the fits, and else GCV, or UBR if it can be had."""
    criterion, is_fixed = smoothing.criterion, smoothing.is_fixed
    if is_fixed and "smoothing" in dict(fit.notes):  # it misses what was asked for
        return np.inf
    if fit.deviance <= criterion.resolution and fit.df < fit.null_dim + 1e-3:
        return -np.inf
    definition = criterion.definition
    compares = definition.ranks_models or (same_null_space and not definition.is_equation)
    if compares and np.isfinite(fit.score) and not is_fixed:
        return fit.score
    if criterion.variance is None and criterion.df_cost * fit.df >= fit.n * (1 - 1e-9):
        return np.inf
    fallback = replace(criterion, name="gcv" if criterion.variance is None else "ubr")
    return fallback.score(Sums(fit.n, fit.null_dim, fit.deviance, fit.df, np.nan, np.nan))


def _try_exact(plan: Plan, smooth: Smooth) -> Fit | None:
    view, data, keys = plan.view, plan.view.data, smooth._keys()
    is_periodic = isinstance(smooth, Spline) and smooth.period is not None
    is_demanded = plan.smoothing.n_basis == "all"
    if len(keys) > 1 and not is_demanded and len(view.distinct(keys)) > 2 * EXACT_SITES:
        return None
    points = (
        data.table
        if len(keys) == data.table.shape[1] == 1
        else data.table[:, [*map(view.find, keys)]]
    )
    pooling = Pooling.of(smooth._canonical(points))
    count, order = len(pooling.points), getattr(smooth, "order", None)
    if count < 2:
        return None
    if len(keys) == 1 and not is_periodic and order in (1, 2, 3, 4):
        return fit_exact(plan, pooling, partial(StateSpace, order=min(int(order), count)))
    kernel = smooth._kernel(view)
    if (
        count <= EXACT_SITES
        or is_demanded
        or is_lattice(kernel, pooling.points, _site_weights(pooling, data.weight))
    ):
        plan.smoothing.report(f"decomposing the kernel at {count:,} sites")
        return fit_exact(plan, pooling, partial(Spectral, kernel=kernel))
    return None


def _site_weights(pooling: Pooling, weight: Array) -> Array:
    return pooling.pool(np.empty((0, len(weight))), weight[pooling.order]).weight


def thin_plate_orders(order: Any, dimension: int, n: int, df: float | None) -> list[float]:
    """For "auto": from 2 (1 on a line) to 4, while the polynomials take under half the rows."""
    if not is_word(order, "auto"):
        return [ThinPlate([0], order).order]
    lowest, room = min(dimension, 2), min(n / 2, df or n, _MOST_POLYNOMIALS)
    return [lowest, *(m for m in range(lowest + 1, 5) if null_dim(m, dimension) <= room)]
