"""A curve whose penalty varies along x, as far as the marginal likelihood supports."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.bases.shapes import read_shapes
from splinesk.fitting.adaptive_search import IntensityFit, Likelihood, is_near_top, search
from splinesk.problems.exact import ExactProblem, ExactSolution, PenaltyShape
from splinesk.problems.problem import Problem, Solution
from splinesk.selection.criteria import Sums
from splinesk.selection.search import choose
from splinesk.solvers.sites import Sites
from splinesk.solvers.state_space import Intensity, StateSpace
from splinesk.solvers.state_space.posterior import MarkovPosterior

_FEWEST_SITES = 10  # beyond the null space; fewer cannot show where the detail lies
_WORTH_VARYING = 2.0  # in marginal deviance: Akaike's charge for choosing the steps' variance
_LEAST_START_DF = 3.0  # beyond the null space: a stiffer fit cannot see a narrow feature
_DRAWS = 24  # of the shape, whose errors are a small part of the variance
_KNOTS_PER_DF = 4  # of the curves that hold those errors


class _Choice(NamedTuple):
    shape: PenaltyShape
    rho: float  # the likeliest level of that shape
    root: Array  # of the posterior covariance of its logs


def check_adaptive(adaptive: Any, period: Any, constraint: Any, n_basis: Any) -> None:
    """Refuse the settings that take a curve away from the state-space solver."""
    if not isinstance(adaptive, bool | np.bool_):
        raise ValueError(f"adaptive must be True or False; got {adaptive!r}.")
    obstacles = {
        "a period": (period is not None, "Drop the period"),
        "a constraint": (bool(read_shapes(constraint)), "Drop the constraint"),
        "an integer n_basis": (not isinstance(n_basis, str), "Use n_basis='auto'"),
    }
    for name, (is_present, remedy) in obstacles.items():
        if adaptive and is_present:
            raise ValueError(
                f"adaptive=True cannot be used with {name}, because only the exact solver for an "
                f"open, unconstrained curve can vary its penalty. {remedy}, or set adaptive=False."
            )


def adapted(problem: Problem) -> Solution:
    """Choose the shape of the penalty, and solve. A problem that has a shape starts from it.

    The solution's problem keeps the shape, and is a linear smoother at any given `lam`.
    """
    if not isinstance(problem, ExactProblem):  # all the x are equal, or nearly
        return problem.solve()
    problem.model.smoothing.report("choosing the shape of the penalty")
    with serial_blas():
        found = _choose_shape(problem)
        if found is not None:
            solution = problem.with_shape(found.shape).solve()
            if solution.penalties.limit != "rounding":
                return _with_shape_errors(solution, found)
    return problem.with_shape(None).solve()


def _choose_shape(problem: ExactProblem) -> _Choice | None:
    """None where variation does not pay."""
    pooled, earlier = problem.pooled(), problem.shape
    smoother = cast(StateSpace, pooled.smoother)
    x, order = smoother.sites.points[:, 0], smoother.null_dim
    if len(x) < order + _FEWEST_SITES:
        return None
    criterion = replace(problem.model.smoothing.criterion, name="gml")

    def start(
        intensity: Intensity | None, df: float | None = None
    ) -> tuple[Likelihood, IntensityFit]:
        """At the likeliest level of this intensity, or at the level that gives `df`."""
        profile = replace(pooled, smoother=smoother.with_intensity(intensity))
        likelihood = Likelihood(smoother, choose(profile, criterion, df).rho, pooled.n, criterion)
        intensity = intensity or Intensity(x[[0, -1]], np.zeros(2))
        return likelihood, likelihood.coarse(intensity).at(intensity)

    likelihood, trial = start(smoother.intensity)
    if trial.balance.quad <= criterion.resolution or not trial.is_sound:
        return None
    try:
        if earlier is not None and is_near_top(trial, earlier.step_variance):
            variance = earlier.step_variance
        else:
            plain = trial if earlier is None else start(None)[1]
            if trial.balance.df.sum() < _LEAST_START_DF:
                likelihood, trial = start(None, order + _LEAST_START_DF)
            trial, variance = search(likelihood, trial)
            if not trial.marginal_deviance(variance) < plain.deviance - _WORTH_VARYING:
                return None
        root = trial.root(variance)
    except np.linalg.LinAlgError:  # rounding left no information, as gaps of wild sizes can
        return None
    # At this scale a `lam` gives about the df that it gives to the plain fit.
    mean = np.average(trial.intensity.of_gaps(x) ** (1 / (2 * order)), weights=np.diff(x))
    shift = 2 * order * np.log(mean)
    intensity = replace(trial.intensity, logs=trial.intensity.logs - shift)
    return _Choice(PenaltyShape(intensity, variance), likelihood.rho - shift, root)


def _with_shape_errors(solution: ExactSolution, choice: _Choice) -> ExactSolution:
    """Widen the covariance to the fit's mean squared error over the penalty's posterior.

    That has three parts: the mean covariance given the penalty, the scatter of the fits, and the
    distance of this fit from the likeliest. To first order the scatter, summed over the rows, is
    also what choosing the shape adds to the fit's divergence, which is its df in Stein's sense.
    """
    problem, room = solution.problem, solution.n - solution.df
    smoothing, shape = problem.model.smoothing, choice.shape
    criterion, rss = smoothing.criterion, solution.residuals.deviance
    if room < 1 or rss <= criterion.resolution:
        return solution
    centre = solution.rho if smoothing.is_fixed else choice.rho
    smoother = cast(StateSpace, solution.pooled.smoother)
    likelihood = Likelihood(smoother, min(centre, solution.rho), solution.n, criterion)
    likelihood = replace(likelihood.coarse(shape.intensity), rho=centre)
    trial, coarse = likelihood.at(shape.intensity), likelihood.smoother
    if not trial.is_sound:
        return solution
    noise = np.sqrt(criterion.variance or rss / room)
    likeliest, own = (coarse.smooth(rho).fitted[0] for rho in (centre, solution.rho))
    scatter, mean_df = _scatter(trial, choice.root, likeliest, noise)
    errors = np.vstack([scatter, (likeliest - own) / noise]) * np.exp(solution.rho / 2)
    if not np.isfinite(errors).all():
        return solution
    df = min(float((scatter**2).sum(axis=0) @ coarse.sites.weight), room / 2)
    inflation = max(1.0, mean_df / solution.df)  # a df is the sum of the variances at the rows
    shape = replace(shape, errors=_as_curves(trial, errors), inflation=inflation, df=df)
    penalties = replace(solution.penalties, score=_charged_score(solution, df))
    return replace(solution, problem=replace(problem, shape=shape), penalties=penalties)


def _charged_score(solution: ExactSolution, shape_df: float) -> float:
    """The criterion with the shape's df counted, so that it can compare orders."""
    criterion, score = solution.problem.model.smoothing.criterion, solution.penalties.score
    if np.isnan(score) or not criterion.definition.ranks_models:
        return score
    n, df, rss = solution.n, solution.df + shape_df, solution.residuals.deviance
    press = n * score * ((n - solution.df) / (n - df)) ** 2  # used only if the score is PRESS / n
    return float(criterion.score(Sums(n, solution.null_dim, rss, df, np.nan, np.nan, press)))


def _scatter(trial: IntensityFit, root: Array, fitted: Array, noise: float) -> tuple[Array, float]:
    """Over drawn shapes: a root of the fits' scatter at unit noise, and their mean df."""
    smoother, rho, intensity = trial.likelihood.smoother, trial.likelihood.rho, trial.intensity
    shifts = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(root))) @ root
    changes, dfs = np.empty((_DRAWS, len(fitted))), np.empty(_DRAWS)
    for i, logs in enumerate(intensity.logs + np.vstack([shifts, -shifts])):
        drawn = smoother.with_intensity(replace(intensity, logs=logs)).smooth(rho)
        changes[i] = (drawn.fitted[0] - fitted) / noise
        dfs[i] = drawn.df if drawn.is_sound else trial.balance.df.sum()
    # A true draw costs about one unit of deviance for each node. One that moves the fit by more has
    # met a wall in the likelihood that Laplace's approximation missed, and is pulled back.
    excess = np.maximum(changes**2 @ smoother.sites.weight / len(root), 1.0)
    return changes / np.sqrt(_DRAWS * excess)[:, None], float(dfs.mean())


def _as_curves(trial: IntensityFit, values: Array) -> MarkovPosterior:
    """Interpolate rows of values at the sites, from as few of the sites as their detail needs."""
    count = int(_KNOTS_PER_DF * (trial.balance.df.sum() + _FEWEST_SITES))
    chosen = np.unique(np.searchsorted(trial.x, trial.spaced(count)))
    scatter = np.zeros((len(values),) * 2)
    sites = Sites(trial.x[chosen, None], np.ones(len(chosen)), values[:, chosen], scatter)
    smoother = StateSpace(sites, trial.order, intensity=trial.intensity)
    return cast(MarkovPosterior, smoother.smooth(smoother.limits()[0]).posterior)
