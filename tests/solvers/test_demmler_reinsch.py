"""One penalty, diagonalized once, against a dense solve at each of its values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from splinesk.selection.criteria import Criterion
from splinesk.solvers.reduced.demmler_reinsch import DemmlerReinsch
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.ridge import solve_ridge

GROUPS = np.array([-1, -1, 0, 0, 0, 1, 1])


@pytest.mark.parametrize("variance", [1.0, 4.0])
def test_the_uncertainty_of_a_penalty_is_the_extra_spread_of_the_mixed_posterior(variance):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 7))
    y = 0.3 * X.sum(axis=1) + rng.normal(0, variance**0.5, 40)
    normal = NormalEquations(40, X.T @ X, X.T @ y, y @ y, np.zeros(7), GROUPS, 2)
    # Only a rise in the variance is counted, so start from a term that is smoothed away.
    rhos = np.array([12.0, 2.0])
    profile = DemmlerReinsch.of(solve_ridge(normal, rhos), np.array([True, False]))

    def posterior(log_factor):
        """The mean, the covariance at unit noise, and the log of the marginal likelihood."""
        penalty = np.append(np.exp(rhos + np.array([log_factor, 0])), 0)[GROUPS]
        covariance = np.linalg.inv(X.T @ X + np.diag(penalty))
        mean = covariance @ X.T @ y
        logdet = np.linalg.slogdet(covariance)[1] + np.log(penalty[2:]).sum()
        return mean, covariance, (logdet - y @ (y - X @ mean) / variance) / 2

    means, covariances, likelihoods = map(np.array, zip(*map(posterior, profile.grid())))
    amplitudes = np.exp(-profile.grid() / 2)  # a flat prior on these has this density in the log
    weights, (mean, covariance, _) = softmax(likelihoods + np.log(amplitudes)), posterior(0)
    spread = np.cov(means.T, aweights=weights, ddof=0)
    bias = weights @ means - mean
    expected = np.tensordot(weights, covariances, 1) + (spread + np.outer(bias, bias)) / variance
    root, _ = profile.smoothing_uncertainty(Criterion("gml", variance=variance))
    assert_allclose(covariance + root @ root.T, expected, rtol=1e-6, atol=1e-10)
