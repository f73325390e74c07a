"""One smooth term and any unpenalized ones, fitted exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.fitting.design import Design
from splinesk.fitting.layout import Layout
from splinesk.fitting.plan import Plan
from splinesk.fitting.result import Fit, Note, lag_one
from splinesk.fitting.smoothing import settle
from splinesk.kernels.probe import Probe
from splinesk.solvers.exact import ExactProblem, PartialPosterior
from splinesk.solvers.interface import Smoother
from splinesk.solvers.linalg import covariance_root
from splinesk.solvers.sites import Pooling, Sites

_LOST_PRECISION = (
    "Rounding has spoiled this fit: the gaps between the x differ too widely for this order. Use a "
    "lower order, or transform x or drop its far outliers."
)


@saved("exact_function")
@dataclass(frozen=True)
class ExactFunction:
    posterior: PartialPosterior
    columns: tuple[int, ...]  # of the smooth term
    design: Design  # of the others
    transform: Array  # from that design to the posterior's linear columns

    def mean(self, probe: Probe) -> Array:
        return self.posterior.mean(*self._split(probe))

    def variance(self, probe: Probe) -> Array:
        return self.posterior.variance(*self._split(probe))

    def covariance(self, probe: Probe) -> Array:
        return self.posterior.covariance(*self._split(probe))

    def knots(self) -> Array:
        """Of a function of one column."""
        smooth: Any = self.posterior.smooth
        return smooth.knots if hasattr(smooth, "knots") else smooth.sites[:, 0]

    def _split(self, probe: Probe) -> tuple[Probe, Array]:
        if not self.design.features:
            return probe, np.empty((len(probe), 0))
        linear = self.design.matrix(probe.points).T @ self.transform
        return Probe(probe.points[:, self.columns]), linear


def fit_exact(plan: Plan, pooling: Pooling, make_smoother: Callable[[Sites], Smoother]) -> Fit:
    view = plan.view
    data = plan.view.data
    smooth, *others = [term for (term,) in plan.terms]
    layout = Layout(plan.names[1:], [term._build(view, 0) for term in others])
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
        function=ExactFunction(
            posterior, tuple(map(view.find, smooth._keys())), layout.design, transform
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
