"""Whether a fit under a likelihood can be believed: its means, its dispersion and its weights."""

import numpy as np

from splinesk._arrays import Array
from splinesk.diagnostics.assessment.null_model import null_deviance
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.exceptions import Note
from splinesk.likelihoods.families import POWERS, Binomial, Poisson
from splinesk.likelihoods.multinomial import Multinomial
from splinesk.problems.overdispersion import overdispersion_notes
from splinesk.problems.reduced_solution import ReducedSolution

WILDEST_MEAN = 100.0  # times the largest y; no sound fit comes near it
_AT_AN_END = 0.005  # of the range of the power; its search stops short of an end by about 0.002
_TIGHT = 0.5  # of the variance that the family assumes; the errors are then 1.4 times too large
_SEVERAL_CASES = 1.5  # a weight from which a row of 0 or 1 claims clearly more than itself


def likelihood_notes(fitted: Fitted) -> tuple[Note, ...]:
    solution = fitted.solution
    if not isinstance(solution, ReducedSolution) or solution.family.is_linear:
        return ()
    checks = (
        _divergence,
        overdispersion_notes,
        _not_counts,
        _weighted_cases,
        _extreme_power,
        _rough_likelihood,
    )
    return tuple(note for check in checks for note in check(solution))


def _rough_likelihood(solution: ReducedSolution) -> tuple[Note, ...]:
    text = (
        "The responses are so nearly separated that Laplace's approximation to the marginal "
        "likelihood fails. So each lam was chosen on the working problem, which predicts better "
        "here, but tends to understate the spread of random effects."
    )
    return (("remark", text),) * solution.selection.is_working


def _extreme_power(solution: ReducedSolution) -> tuple[Note, ...]:
    model, power = solution.problem.model, getattr(solution.family, "power", np.nan)
    # A model that chose its terms has fixed the power that it estimated before its last search.
    is_estimated = model.estimates_power or model.smoothing.is_searched
    if not (is_estimated and np.abs(np.subtract(POWERS, power)).min() < _AT_AN_END):
        return ()
    other = "'poisson' or 'quasi_poisson'" if power < 1.5 else "'gamma' or 'inverse_gaussian'"
    text = f"The power, {power:.2f}, is at an end of its range. Try family={other}."
    return (("smoothing" if model.estimates_power else "remark", text),)


def _divergence(solution: ReducedSolution) -> tuple[Note, ...]:
    """Warn of fitted means far beyond every y, and of a fit that a constant beats."""
    data, residuals = solution.problem.data, solution.residuals
    largest = np.abs(data.bounds[:, -1]).max()
    if residuals.largest_mean > WILDEST_MEAN * largest > 0:
        sign = f"a fitted mean is {residuals.largest_mean:.3g}, where no y is above {largest:.3g}"
    elif not solution.ridge.is_constrained and _loses_to_a_constant(solution):
        sign = "it is further from y than the intercept alone"
    else:
        return ()
    text = (
        f"The fit has diverged: {sign}. Give a larger lam or let fit choose it, use the family's "
        "default link, or transform columns with far outliers."
    )
    return (("convergence", text),)


def _loses_to_a_constant(solution: ReducedSolution) -> bool:
    """A converged fit cannot, so only one that has not converged costs this pass."""
    if solution.selection.converged:
        return False
    problem = solution.problem
    null = null_deviance(problem.data, solution.family, problem.design.basis.offsets)
    return not (np.isnan(null) or solution.residuals.deviance <= null)


def _not_counts(solution: ReducedSolution) -> tuple[Note, ...]:
    """Warn of shares or amounts that vary far less than the counts which they are taken for."""
    data, model, family = solution.problem.data, solution.problem.model, solution.family
    assumed = model.smoothing.criterion.variance or 0.0
    is_fixed = assumed and not (model.smoothing.is_variance_given or family.has_dispersion)
    if not (is_fixed and type(family) in (Binomial, Poisson)):
        return ()
    counts = data.sample.y * data.sample.weight * data.mean_weight
    if not (data.sample.y % 1).any() or np.allclose(counts, counts.round(), rtol=1e-6, atol=1e-3):
        return ()
    means = solution.fitted_means
    found, error = means.scatter(assumed)
    if not 0 < found < min(_TIGHT * assumed, assumed - 2 * error):
        return ()
    unit, other = "units of exposure", "use family='quasi_poisson'"
    if isinstance(family, Binomial):
        unit, other = "trials", f"give noise_variance={found * data.mean_weight:.2g}"
        other = "use family='gaussian'" if model.smoothing.is_searched else other
    text = (
        f"y times its weight is not a whole count, and it varies only {found / assumed:.2g} times "
        f"as much as a count would. So the errors are about {(assumed / found) ** 0.5:.2g} times "
        f"too large, and the fit is too smooth. If the rows have no {unit}, {other}. If they do, "
        "give their number as sample_weight."
    )
    return (("smoothing", text),)


def _weighted_cases(solution: ReducedSolution) -> tuple[Note, ...]:
    """Say what weights on rows of 0 and 1 mean, unless those rows look like a table of counts."""
    data = solution.problem.data
    sample, mean = data.sample, data.mean_weight
    is_binary = isinstance(solution.family, Binomial) and np.isin(sample.y, (0, 1)).all()
    if not (is_binary or isinstance(solution.family, Multinomial)):
        return ()
    typical = mean * np.average(sample.weight, weights=sample.weight)
    if mean >= 1 / _SEVERAL_CASES and typical <= _SEVERAL_CASES:
        return ()
    cases = sample.weight * mean
    shares_sites = len(np.unique(sample.table, axis=0)) < sample.n
    if shares_sites and np.allclose(cases, cases.round()) and np.ptp(cases) > 0:
        return ()
    if (advice := _weights_that_follow_the_class(sample.y, cases)) is not None:
        return (("remark", advice),)
    text = (
        f"Weights count cases, so these {data.n:,} rows stand for {data.n * mean:,.0f}. If the "
        f"weights only say which rows matter more, divide them by {typical:.3g} or, where the "
        f"estimator takes it, give noise_variance={typical:.3g}, which makes the smoothing and the "
        "errors fit the rows that are there. To weight classes, use class_weight."
    )
    is_given = not np.isclose((solution.rule.criterion.variance or 0) * mean, 1)
    return () if is_given else (("remark", text),)


def _weights_that_follow_the_class(y: Array, weight: Array) -> str | None:
    """Advice for a survey that sampled the classes at different rates. No one variance fits it."""
    codes = np.unique(y, return_inverse=True)[1]
    counts = np.bincount(codes)
    means = np.bincount(codes, weight) / counts
    effects = np.bincount(codes, weight**2) / counts / means**2  # Kish's, within each class
    ends = [means.argmin(), means.argmax()]
    error = np.sqrt(max(np.mean(weight**2) / weight.mean() ** 2 - 1, 0) * (1 / counts[ends]).sum())
    if np.log(means.max() / means.min()) < max(np.log(_SEVERAL_CASES), 3 * error):
        return None
    variance = np.average(effects, weights=1 / counts)  # the rarer class sets the errors
    return (
        f"Weights count cases, and their mean differs by class, from {means.min():.3g} to "
        f"{means.max():.3g}. If they only say which rows matter more, divide each by the mean of "
        "its class, give those means as the class_weight of PenalizedGLMClassifier, and give "
        f"noise_variance={variance:.3g}, or the errors will be wrong."
    )
