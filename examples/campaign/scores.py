"""How a fit's predictions compare with the truth. Both sides are judged by this one function.

The headline `error` is the mean squared error of the predicted mean, at an exposure of 1. That is
what `predict` returns. On the link scale, a level with no events has an estimate of minus infinity,
so `link_error` there measures only where the iteration stopped.
"""

import numpy as np
from responses import to_mean

ABSURD_WIDTHS = 10


def observed(problem):
    """The training responses at an exposure of 1, and the weight of each."""
    exposure = np.exp(np.asarray(problem.X.get("log_exposure", np.zeros(len(problem.y)))))
    return problem.y / exposure, exposure if problem.weight is None else problem.weight


def intercept_error(problem):
    """The error of predicting the weighted mean of y everywhere."""
    y, weight = observed(problem)
    return float(np.mean((np.average(y, weights=weight) - problem.mean_new) ** 2))


def is_absurd(problem, mean):
    """Whether a prediction is not finite, or is ten widths outside the range of y and the truth."""
    known = np.concatenate([observed(problem)[0], problem.mean_new])
    margin = ABSURD_WIDTHS * np.ptp(known)
    return not np.all((mean >= known.min() - margin) & (mean <= known.max() + margin))


def coverage(problem, eta, limits):
    """The share of rows whose limits, on the response scale, hold the true mean."""
    truth = to_mean(problem.traits["link"], eta)
    return float(np.mean((limits[:, 0] <= truth) & (truth <= limits[:, 1])))


def score(problem, eta, mean, limits):
    with np.errstate(all="ignore"):
        return {
            "error": float(np.mean((mean - problem.mean_new) ** 2)),
            "link_error": float(np.mean((eta - problem.eta_new) ** 2)),
            "coverage": coverage(problem, problem.eta_new, limits),
            "nonfinite": not np.isfinite(mean).all(),
            "absurd": is_absurd(problem, mean),
            "negative": bool(problem.traits["family"] != "gaussian" and (mean < 0).any()),
        }
