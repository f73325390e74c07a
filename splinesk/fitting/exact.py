"""One smooth term and any unpenalized ones, fitted exactly."""

from collections.abc import Callable

import numpy as np

from splinesk.fitting.plan import Plan
from splinesk.fitting.smoothing import settle
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.results.exact_posterior import ExactPosterior
from splinesk.results.fit import Fit, Note, lag_one
from splinesk.solvers.exact import ExactProblem
from splinesk.solvers.interface import Smoother
from splinesk.solvers.linalg import covariance_root
from splinesk.solvers.sites import Pooling, Sites

_LOST_PRECISION = (
    "Rounding has spoiled this fit: the gaps between the x differ too widely for this order. Use a "
    "lower order, or transform x or drop its far outliers."
)


def fit_exact(plan: Plan, pooling: Pooling, make_smoother: Callable[[Sites], Smoother]) -> Fit:
    context = plan.context
    data = plan.context.data
    smooth, *others = [term for (term,) in plan.terms]
    layout = PenalizedDesign(plan.names[1:], [term._build(context, 0) for term in others])
    columns = layout.transform[:, 1:]
    linear = layout.design.matrix(data.table).T @ columns if others else np.empty((data.n, 0))
    if (earlier := plan.smoothing.memo.get("smoother")) is not None:
        make_smoother = earlier.with_sites
    problem = ExactProblem(pooling, data.y, linear, data.weight, make_smoother)
    plan.smoothing.memo.keep("smoother", problem.smoother)
    settled = settle(problem, plan.smoothing, problem.smoother.log_unit)
    solution = problem.solve(settled.rho, plan.speckman)
    posterior = solution.posterior
    transform = columns[:, problem.identified]
    identified = np.r_[True, problem.identified]

    root = transform @ covariance_root(posterior.coef_covariance)
    df = solution.df
    notes = settled.notes + layout.alias_notes(identified)
    if not solution.is_sound:
        notes += (("smoothing", _LOST_PRECISION),)
    elif settled.is_floored:
        df, notes = _at_floor(df, problem.rank, settled.lam, notes)
    residuals = solution.residuals * np.sqrt(problem.weight)
    if pooling.points.shape[1] > 1:  # sites have no order, so go by the rows'
        autocorrelation = lag_one(residuals[np.argsort(pooling.order)])
    else:  # smoothing white noise along x leaves about this much negative correlation
        autocorrelation = lag_one(residuals) + min(1.25 * df / problem.n, 0.85)
    return Fit(
        function=ExactPosterior(
            posterior, tuple(map(context.find, smooth._keys())), layout.design, transform
        ),
        lam=settled.lam,
        df=df,
        deviance=solution.rss,
        n=problem.n,
        null_dim=problem.null_dim,
        score=settled.score,
        path=settled.path_or_point(df),
        notes=notes,
        autocorrelation=autocorrelation,
        coefficients=layout.coefficients(transform @ posterior.coef, root, identified),
    )


def _at_floor(
    df: float, rank: int, lam: float, notes: tuple[Note, ...]
) -> tuple[float, tuple[Note, ...]]:
    """The penalty asked for is below what the solver resolves: say so if that shows."""
    if df > rank - 1e-3:
        return (float(rank) if lam == 0 else df), notes
    text = (
        f"lam={lam:g} is below what double precision resolves at these sites, so the fit has "
        f"{df:.1f} degrees of freedom of a possible {rank}. Use a larger lam or a lower order."
    )
    return df, (*notes, ("smoothing", text))
