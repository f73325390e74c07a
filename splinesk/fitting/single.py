"""Models with one penalty: which solver takes them."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.exact import fit_exact
from splinesk.fitting.growth import fit_growing
from splinesk.fitting.notes import null_space_notes
from splinesk.fitting.plan import Plan
from splinesk.results.curves import has_shapes
from splinesk.results.fit import Fit
from splinesk.solvers.sites import Pooling
from splinesk.solvers.spectral.smoother import Spectral, is_lattice
from splinesk.solvers.state_space import StateSpace
from splinesk.terms import Spline
from splinesk.terms.smooth import Smooth

EXACT_SITES = 3000  # the dense solver's time grows as the cube of this
_CONSTRAINED_SIZES = (60, 300)


def fit_single(plan: Plan) -> Fit:
    """Exactly if that is cheap or asked for, and otherwise in a reduced basis.

    The plan's first term is the smooth one, and the others are unpenalized.
    """
    smooth = cast(Smooth, plan.terms[0][0])
    is_automatic = isinstance(plan.smoothing.n_basis, str)
    may_be_exact = is_automatic and plan.rho is None and plan.context.data.is_local
    fit = _try_exact(plan, smooth) if may_be_exact else None
    if fit is not None and not _has_its_shapes(fit, smooth):
        plan, fit = _sized_for_constraints(plan, fit), None
    if fit is None:
        return fit_growing(plan).with_one_lam()
    return replace(fit, notes=null_space_notes(smooth, plan.context) + fit.notes)


def _has_its_shapes(fit: Fit, smooth: Smooth) -> bool:
    if not (isinstance(smooth, Spline) and smooth._shapes):
        return True
    return has_shapes(fit.function, smooth._shapes, int(smooth.order), smooth._period)


def _sized_for_constraints(plan: Plan, free: Fit) -> Plan:
    """A knot at every site if they are few, and else ample knots for the free fit's df."""
    if plan.smoothing.n_basis == "all":
        return plan
    count = len(free.function.knots())
    least, most = _CONSTRAINED_SIZES
    size = count if count <= 2 * least else int(np.clip(2.5 * free.df, least, most))
    size = max(size, int(2 * (plan.smoothing.df or 0)))
    return replace(plan, smoothing=replace(plan.smoothing, n_basis=size))


def _try_exact(plan: Plan, smooth: Smooth) -> Fit | None:
    context, data, keys = plan.context, plan.context.data, smooth._keys()
    is_periodic = isinstance(smooth, Spline) and smooth.period is not None
    is_demanded = plan.smoothing.n_basis == "all"
    if len(keys) > 1 and not is_demanded and len(context.distinct(keys)) > 2 * EXACT_SITES:
        return None
    is_whole_table = len(keys) == data.table.shape[1] == 1  # which spares a copy
    points = data.table if is_whole_table else data.table[:, [*map(context.find, keys)]]
    pooling = Pooling.of(smooth._canonical(points))
    count = len(pooling.points)
    order = getattr(smooth, "order", None)
    if count < 2:
        return None
    if len(keys) == 1 and not is_periodic and order in (1, 2, 3, 4):
        return fit_exact(plan, pooling, partial(StateSpace, order=min(int(order), count)))
    kernel = smooth._kernel(context)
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
