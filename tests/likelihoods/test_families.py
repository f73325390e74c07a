"""Families and links against R and against simulated responses."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from support.assertions import rms
from support.daily import DAILY, SCATTERED
from support.reference import COUNTS, NEW, A, B, R, X, response
from support.samples import SQUARE, SQUARE_Y

from splinesk import PenalizedGLM
from splinesk.terms import Linear, Offset, Spline


def test_quasi_poisson_is_poisson_with_scaled_errors():
    poisson, quasi = (
        PenalizedGLM([Spline("x")], name, lam=1e-4).fit(DAILY, SCATTERED)
        for name in ("poisson", "quasi_poisson")
    )
    (mean, std), expected = (
        quasi.predict(DAILY, return_std=True),
        poisson.predict(DAILY, return_std=True),
    )
    assert_allclose([mean, std / np.sqrt(quasi.noise_variance_)], expected, rtol=1e-6)


def test_the_negative_binomial_does_not_take_cycles_for_dispersion():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 1))
    eta = 1 + np.sin(40 * np.pi * x[:, 0])
    model = PenalizedGLM(family="negative_binomial").fit(
        x, rng.negative_binomial(5, 5 / (5 + np.exp(eta)))
    )
    assert rms(model.predict_link(x) - eta) < 0.2


@pytest.mark.parametrize("criterion", ["auto", "gml"])
def test_tweedie_responses_that_are_mostly_zero_give_their_mean(criterion):
    rng = np.random.default_rng(0)
    x = rng.random((5000, 1))
    eta = np.sin(6 * x[:, 0])
    y = rng.gamma(rng.poisson(0.05 * np.exp(eta)), 1.0)
    model = PenalizedGLM(family="tweedie", criterion=criterion).fit(x, y)
    assert rms(model.predict_link(x) - (np.log(0.05) + eta)) < 0.3


def test_a_log_link_needs_positive_responses():
    with pytest.raises(ValueError, match="positive"):
        PenalizedGLM(link="log").fit(SQUARE, SQUARE_Y - 5)


PAIRS = [tuple(name[4:].rsplit("_", 1)) for name in R if name.startswith("glm_")]


@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_linear_terms_match_glm_in_r(family, link):
    shape = {"shape": 3} if family == "negative_binomial" else {}
    model = PenalizedGLM([Linear(j) for j in range(3)], family, link, **shape)
    model.fit(X, response(family))
    mean, std, deviance = R[f"glm_{family}_{link}"]
    assert_allclose(model.predict_link(NEW, return_std=True), [mean, std], rtol=1e-5, atol=1e-7)
    assert model.gcv_ == pytest.approx(deviance[0] / 80 / (1 - 4 / 80) ** 2)


DRAWS = {
    "poisson": lambda rng, mean: rng.poisson(mean),
    "gamma": lambda rng, mean: rng.gamma(4, mean / 4),
    "inverse_gaussian": lambda rng, mean: rng.wald(mean, 100),
    "negative_binomial": lambda rng, mean: rng.negative_binomial(3, 3 / (3 + mean)),
    "tweedie": lambda rng, mean: rng.gamma(rng.poisson(2 * mean**0.5), 0.5 * mean**0.5),
}


@pytest.mark.parametrize("family", DRAWS)
def test_each_family_recovers_its_mean_and_predicts_new_rows(family):
    rng = np.random.default_rng(0)
    x = rng.random((3000, 2))
    mean = np.exp(3 + np.sin(6 * x[:, 0]) + x[:, 1] ** 2)
    model = PenalizedGLM(family=family).fit(x, DRAWS[family](rng, mean))
    assert rms(np.log(model.predict(x) / mean)) < 0.06
    low, high = model.predict_interval(x[:100], 0.8, "prediction").T
    new = DRAWS[family](rng, np.tile(mean[:100], (50, 1)))
    assert 0.77 < np.mean((low <= new) & (new <= high)) < 0.87
    assert getattr(model, "shape_", 3) == pytest.approx(3, rel=0.1)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(x), model.predict(x))


@pytest.mark.filterwarnings("ignore:The residuals vary")  # these counts had no such exposures
def test_exposures_as_weights_or_as_an_offset_give_the_same_rates():
    exposure = np.linspace(0.3, 2, 80)
    rates, tenfold = (
        PenalizedGLM([A, B], "poisson").fit(X, COUNTS / (k * exposure), k * exposure)
        for k in (1, 10)
    )
    assert tenfold.intercept_ == pytest.approx(rates.intercept_ - np.log(10))
    assert_allclose(tenfold.predict_terms(NEW), rates.predict_terms(NEW), atol=1e-7)
    table = np.c_[X[:, :2], np.log(exposure)]
    offset = PenalizedGLM([A, B, Offset(2)], "poisson").fit(table, COUNTS)
    assert_allclose(offset.predict(table), exposure * rates.predict(X), rtol=2e-3)


def test_binomial_weights_are_trials():
    trials, rng = np.arange(80) % 4 + 1, np.random.default_rng(0)
    rows = np.repeat(np.arange(80), trials)
    outcomes = rng.random(len(rows)) < special.expit(R["y"] - 1)[rows]
    model = PenalizedGLM(family="binomial", n_basis=8)
    grouped = model.fit(X, np.bincount(rows, outcomes) / trials, trials).predict_interval(NEW)
    assert_allclose(grouped, model.fit(X[rows], outcomes).predict_interval(NEW), atol=2e-3)


@pytest.mark.parametrize(
    ("parameters", "y", "message"),
    [
        ({"family": "binomial"}, COUNTS, "proportion"),
        ({"family": "poisson"}, -COUNTS, "zero or more"),
        ({"family": "gamma"}, 0 * COUNTS, "positive"),
        ({"family": "cauchy"}, COUNTS, "family must be"),
        ({"family": "poisson", "link": "logit"}, COUNTS, "link must be"),
        ({"family": "poisson", "criterion": "loo"}, COUNTS, "least squares"),
        ({"family": "gamma", "criterion": "ubr"}, COUNTS + 1, "noise_variance"),
    ],
)
def test_bad_families_links_and_responses_are_explained(parameters, y, message):
    with pytest.raises(ValueError, match=message):
        PenalizedGLM(**parameters).fit(X, y)
