"""One smooth term, fitted exactly."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.fitting.result import Fit, lag_one
from splinesk.fitting.smoothing import Smoothing, settle
from splinesk.kernels.probe import Probe
from splinesk.solvers.exact import ExactProblem, PartialPosterior


@saved("exact_function")
@dataclass(frozen=True)
class ExactFunction:
    posterior: PartialPosterior

    def mean(self, probe: Probe) -> Array:
        return self.posterior.mean(probe, np.empty((len(probe), 0)))

    def variance(self, probe: Probe) -> Array:
        return self.posterior.variance(probe, np.empty((len(probe), 0)))

    def covariance(self, probe: Probe) -> Array:
        return self.posterior.covariance(probe, np.empty((len(probe), 0)))


def fit_exact(problem: ExactProblem, smoothing: Smoothing) -> Fit:
    settled = settle(problem, smoothing, problem.smoother.log_unit)
    solution = problem.solve(settled.rho)
    return Fit(
        function=ExactFunction(solution.posterior),
        lam=settled.lam,
        df=solution.df,
        deviance=solution.rss,
        n=problem.n,
        null_dim=problem.null_dim,
        score=settled.score,
        path=settled.path_or_point(solution.df),
        notes=settled.notes,
        autocorrelation=lag_one(solution.residuals * np.sqrt(problem.weight)),
    )
