"""Each family's log density, against SciPy and a series in high precision."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from splinesk.likelihoods.families import Binomial, Gaussian, NegativeBinomial, Poisson, Tweedie
from splinesk.likelihoods.links import LINKS

Y, MEAN, SIZE = np.array([1.0, 3, 12]), np.array([2.5, 0.4, 9]), np.array([1.0, 2, 5])
PHI, LOG = 1 / SIZE, LINKS["log"]


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        (Gaussian(), stats.norm(MEAN, PHI**0.5).logpdf(Y)),
        (Tweedie(LOG, 2.0), stats.gamma(SIZE, scale=MEAN * PHI).logpdf(Y)),
        (Tweedie(LOG, 3.0), stats.invgauss(MEAN * PHI, scale=SIZE).logpdf(Y)),
        (Poisson(LOG), stats.poisson(MEAN * SIZE).logpmf(Y * SIZE)),
        (NegativeBinomial(LOG, shape=3), SIZE * stats.nbinom(3, 3 / (3 + MEAN)).logpmf(Y)),
        (
            NegativeBinomial(LOG, shape=3, is_rate=True),
            stats.nbinom(3 * SIZE, 3 / (3 + MEAN)).logpmf(Y * SIZE),
        ),
    ],
    ids=["gaussian", "gamma", "inverse gaussian", "poisson", "cases", "rates"],
)
def test_a_density_is_scipys(family, expected):
    assert_allclose(family.log_density(Y, MEAN, PHI), expected, rtol=1e-12)


def test_the_binomial_density_is_scipys():
    successes, p = np.array([0, 1, 4]), np.array([0.2, 0.5, 0.9])
    found = Binomial().log_density(successes / SIZE, p, PHI)
    assert_allclose(found, stats.binom(SIZE.astype(int), p).logpmf(successes))


def test_a_gamma_of_very_low_noise_keeps_its_digits():
    found = Tweedie(LOG, 2.0).log_density(np.ones(1), np.ones(1), np.array([1e-14]))
    assert found == pytest.approx(stats.norm(0, 1e-7).logpdf(0), rel=1e-12)


@pytest.mark.parametrize("shape", [9e3, 1.1e4, 1e5])
def test_a_gamma_of_low_noise_is_scipys(shape):
    found = Tweedie(LOG, 2.0).log_density(np.ones(1), np.ones(1), np.array([1 / shape]))
    assert found == pytest.approx(stats.gamma(shape, scale=1 / shape).logpdf(1), abs=1e-8)


@pytest.mark.parametrize("dispersion", [1e-5, 1e-7, 1e-12])
def test_a_tweedie_of_very_low_noise_is_normal(dispersion):
    found = Tweedie(LOG, 1.5).log_density(MEAN, MEAN, np.full(3, dispersion))
    assert_allclose(found, stats.norm(0, np.sqrt(dispersion * MEAN**1.5)).logpdf(0), atol=1e-5)


@pytest.mark.parametrize("power", [1.05, 1.3, 1.684, 1.95])
@pytest.mark.parametrize("dispersion", [0.01, 1.0, 800.0])
def test_the_tweedie_density_is_its_series(power, dispersion):
    mean, shape = mpmath.mpf(2), (2 - power) / (power - 1)
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    scale = dispersion * (power - 1) * mean ** (power - 1)

    def term(y, j):
        poisson = j * mpmath.log(rate) - rate - mpmath.loggamma(j + 1)
        gamma = j * shape * mpmath.log(y / scale) - y / scale - mpmath.loggamma(j * shape)
        return mpmath.exp(poisson + gamma) / y

    def density(y):
        peak = int(y ** (2 - power) / (dispersion * (2 - power)))
        reach = 30 + int(8 * peak**0.5)
        return sum(term(y, j) for j in range(max(peak - reach, 1), peak + reach))

    y = np.array([0, 1e-3, 1.7, 40])
    expected = [float(-rate), *(float(mpmath.log(density(value))) for value in y[1:])]
    found = Tweedie(LOG, power).log_density(y, np.full(4, 2.0), np.full(4, dispersion))
    assert_allclose(found, expected, rtol=1e-9, atol=1e-5)


@pytest.mark.parametrize("family", [Tweedie(LOG, 1.4), Tweedie(LOG, 2.0), NegativeBinomial(LOG)])
def test_the_observed_curvature_is_the_deviances(family):
    eta, h = np.log(MEAN), 1e-4
    low, middle, high = (family.deviance(Y, np.exp(eta + k * h)) / 2 for k in (-1, 0, 1))
    _, weight, residual = family.steering.working(Y, eta, np.ones(3))
    assert_allclose(weight, (high - 2 * middle + low) / h**2, rtol=1e-5)
    assert_allclose(weight * residual, (low - high) / (2 * h), rtol=1e-6)
