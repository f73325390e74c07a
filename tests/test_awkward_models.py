"""Data that make additive models and likelihoods hard."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from zoo import every_case

from splinesk import AdditiveSpline, PenalizedGLM, SmoothingSpline
from splinesk.terms import Spline, Tensor

RNG = np.random.default_rng(0)
X = RNG.random((100, 2))
Y = np.sin(6 * X[:, 0]) + 0.2 * RNG.normal(size=100)


def with_outlier(value):
    return np.r_[X[:-1, 0], value][:, None]


def test_the_negative_binomial_does_not_take_cycles_for_dispersion():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 1))
    eta = 1 + np.sin(40 * np.pi * x[:, 0])
    model = PenalizedGLM(family="negative_binomial").fit(
        x, rng.negative_binomial(5, 5 / (5 + np.exp(eta)))
    )
    assert np.std(model.predict_link(x) - eta) < 0.2


@pytest.mark.parametrize("criterion", ["auto", "gml"])
def test_tweedie_responses_that_are_mostly_zero(criterion):
    rng = np.random.default_rng(0)
    x = rng.random((5000, 1))
    eta = np.sin(6 * x[:, 0])
    y = rng.gamma(rng.poisson(0.05 * np.exp(eta)), 1.0)
    assert (
        np.std(PenalizedGLM(family="tweedie", criterion=criterion).fit(x, y).predict_link(x) - eta)
        < 0.3
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("family", ["poisson", "tweedie", "negative_binomial"])
@pytest.mark.parametrize("settings", [{"lam": 0}, {"link": "identity"}], ids=str)
def test_estimates_on_the_boundary_stay_among_the_data(family, settings):
    assert_stays_among_the_data(1, family, settings)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", [7, 16, 18, 89])
def test_a_negative_binomial_recovers_from_a_step_that_overshoots(seed):
    assert_stays_among_the_data(seed, "negative_binomial", {"lam": 0})


def assert_stays_among_the_data(seed, family, settings):
    counts = np.random.default_rng(seed).poisson(np.exp(Y))
    fitted = PenalizedGLM(family=family, **settings).fit(X[:, :1], counts).predict(X[:, :1])
    assert 0 <= fitted.min() <= fitted.max() < 1.1 * counts.max()
    assert fitted.mean() == pytest.approx(counts.mean(), rel=0.3)


@pytest.mark.parametrize(("order", "outlier"), [(2, 1e5), (3, 1e3)])
def test_an_exact_term_survives_an_outlier(order, outlier):
    model = AdditiveSpline([Spline(0, order)], n_basis="all").fit(with_outlier(outlier), Y)
    assert model.gcv_ == pytest.approx(
        SmoothingSpline(order).fit(with_outlier(outlier), Y).gcv_, rel=1e-4
    )


def test_the_search_crosses_a_long_plateau():
    assert SmoothingSpline().fit(with_outlier(1e9), Y).gcv_ < 0.06


def test_values_that_differ_by_rounding_share_a_knot():
    x = np.round(X[:, :1] * 7) / 10
    blurred = x + 1e-16 * (np.arange(100) % 3)[:, None]
    assert_allclose(
        AdditiveSpline().fit(blurred, Y).predict(x),
        AdditiveSpline().fit(x, Y).predict(x),
        atol=1e-6,
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_df_stays_between_zero_and_n():
    assert (
        1
        < AdditiveSpline([Tensor(Spline(0), Spline(1))]).fit(np.r_[X[:-1], [[1e6, 1e6]]], Y).df_
        < 80
    )
    assert AdditiveSpline(lam=0).fit(X, Y).df_ <= 100


def test_a_perfect_fit_stops_the_growth():
    model = AdditiveSpline(interactions=[(0, 1)], select=True).fit(X, 2 * X[:, 0])
    assert model.summary().facts["basis functions"] < 100


def test_df_is_met_or_refused():
    assert SmoothingSpline("auto", 1, df=30).fit(X[:, 0], Y).df_ == pytest.approx(30)
    with pytest.raises(ValueError, match="no lam left"):
        AdditiveSpline([Spline(0, lam=1e-3)], df=12).fit(X, Y)


def test_a_log_link_needs_positive_responses():
    with pytest.raises(ValueError, match="positive"):
        PenalizedGLM(link="log").fit(X, Y - 5)


@every_case()
def test_no_rows_to_predict(case):
    table, y, _ = case.data()
    model = case.model(lam=case.lam).fit(table, y)
    assert model.predict(table[:0], return_cov=True)[1].shape == (0, 0)
    assert model.predict_interval(table[:0], kind="simultaneous").shape == (0, 2)
    assert model.sample_y(table[:0], 3).shape == (0, 3)
