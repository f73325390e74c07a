"""The dispersion is estimated beside the penalties, and is not assumed against the evidence."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning
from support.assertions import rms

from splinesk import PenalizedGLM
from splinesk.exceptions import ExtrapolationWarning, SmoothingWarning
from splinesk.inference import term_test
from splinesk.terms import Factor, Linear, Offset, Spline


def test_a_gamma_dispersion_maximizes_the_restricted_likelihood():
    rng = np.random.default_rng(0)
    X = rng.random((300, 2))
    y = rng.gamma(0.7, np.exp(np.sin(6 * X[:, 0])) / 0.7)
    model = PenalizedGLM(family="gamma").fit(X, y)

    def loss(phi):
        density = stats.gamma(1 / phi, scale=model.predict(X) * phi).logpdf(y)
        return -density.sum() - model.df_ / 2 * np.log(phi)

    best = optimize.minimize_scalar(loss, bounds=(0.1, 10)).x
    assert model.noise_variance_ == pytest.approx(best, rel=1e-3)


def claims(n, seed):
    """Pure premiums: one policy in 60 has a claim, and exposures span three orders of magnitude."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.gamma(6, 7, n), "group": rng.integers(0, 30, n)})
    mean = 250 * np.exp(np.cos(X.age / 15) + rng.normal(0, 0.7, 30)[X.group])
    years, power, phi = 10 ** rng.uniform(-2.5, 0.5, n), 1.7, 500
    count = rng.poisson(years * mean ** (2 - power) / (phi * (2 - power)))
    scale = phi / years * (power - 1) * mean ** (power - 1)
    return X, rng.gamma(count * (2 - power) / (power - 1), scale), years, mean.to_numpy()


@pytest.mark.parametrize(("n", "n_basis"), [(20_000, 10), (20_000, "auto"), (60_000, "auto")])
def test_rare_claims_keep_their_real_effects_and_their_dispersion(n, n_basis):
    X, y, years, mean = claims(n, seed=0)
    terms = [Spline("age"), Factor("group", random=True)]
    model = PenalizedGLM(terms, "tweedie", power=1.7, n_basis=n_basis).fit(X, y, years)
    assert model.noise_variance_ == pytest.approx(500, rel=0.12)
    assert model.term_df_[1] > 10
    assert rms(np.log(model.predict(X) / mean)) < 0.5 * np.std(np.log(mean))


def overdispersed(n=300):
    rng = np.random.default_rng(0)
    X = rng.random((n, 2))
    mean = (15 + 5 * np.sin(5 * X[:, 0]) + 3 * X[:, 1]) ** 2
    return X, 60 * rng.poisson(mean / 60)


@pytest.mark.parametrize("n", [30, 300])
def test_overdispersed_counts_are_smoothed_for_the_dispersion_that_they_show(n):
    X, y = overdispersed(n)
    with pytest.warns(SmoothingWarning, match="negative_binomial") as caught:
        model = PenalizedGLM(family="poisson").fit(X, y)
    advised = float(str(caught[0].message).split("noise_variance=")[1].rstrip("."))
    assert advised == pytest.approx(60, rel=3 * np.sqrt(2 / n))
    assert model.df_ < 10 and model.noise_variance_ == 1
    for remedy in {"noise_variance": advised}, {"family": "quasi_poisson"}:
        mended = PenalizedGLM(**{"family": "poisson"} | remedy).fit(X, y)
        assert not mended.summary().notes
        mean, std = np.divide(mended.predict(X, True), model.predict(X, True))
        assert rms(mean - 1) < 0.05 and rms(std - 1) < 0.3  # the family's are 8 times smaller


def test_overdispersed_proportions_are_noticed_too():
    rng = np.random.default_rng(0)
    X = rng.random((200, 1))
    y = rng.binomial(500, rng.beta(5 + 10 * X[:, 0], 15 - 10 * X[:, 0])) / 500
    with pytest.warns(SmoothingWarning, match="times as much"):
        assert PenalizedGLM(family="binomial").fit(X, y, 500).df_ < 5


def test_overdispersion_at_a_given_lam_is_a_remark():
    X, y = overdispersed()
    (note,) = PenalizedGLM(family="poisson", lam=1e-2).fit(X, y).summary().notes
    assert "too narrow" in note


@pytest.mark.parametrize("seed", range(6))
def test_hazard_data_have_a_known_dispersion(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(400)
    time = rng.exponential(np.exp(-1.5 * x))
    X, y = pd.DataFrame({"x": x, "log_time": np.log(np.minimum(time, 1.5))}), time < 1.5
    model = PenalizedGLM([Linear("x"), Offset("log_time")], "poisson").fit(X, y)
    assert not model.summary().notes
    assert term_test(model, X, y, "x").pvalue == 0.001


def test_a_negative_binomial_rate_has_the_shape_of_one_unit_of_exposure():
    rng = np.random.default_rng(0)
    X, years = rng.random((4000, 1)), rng.uniform(0.2, 8, 4000)
    y = rng.negative_binomial(2 * years, 2 / (2 + np.exp(1 + X[:, 0]))) / years
    model = PenalizedGLM(family="negative_binomial").fit(X, y, years)
    assert model.shape_ == pytest.approx(2, rel=0.12)


def test_a_fit_that_diverged_says_so_until_its_far_outlier_is_transformed():
    x = np.r_[np.linspace(0, 1, 50), 12][:, None]
    y, weight = np.r_[np.exp(x[:50, 0]), 1], np.r_[np.ones(50), 1e-9]
    with pytest.warns(ConvergenceWarning, match="diverged"):
        PenalizedGLM([Linear(0)], "gamma").fit(x, y, weight)
    mended = PenalizedGLM([Linear(0)], "gamma").fit(np.log1p(x), y, weight)
    assert not mended.summary().notes
    assert rms(mended.predict(np.log1p(x[:50])) / y[:50] - 1) < 0.05


@pytest.mark.parametrize(("link", "far"), [("log", 30.0), ("inverse", 30.0), ("identity", -30.0)])
def test_a_wild_or_impossible_prediction_is_not_silent_and_order_one_mends_it(link, far):
    rng = np.random.default_rng(0)
    x = rng.random((300, 1))
    y = rng.gamma(50, np.exp(x[:, 0]) / 50)
    with pytest.warns(ExtrapolationWarning, match="in row 1"):
        PenalizedGLM(family="gamma", link=link).fit(x, y).predict([[0.5], [far]])
    assert 0.8 < PenalizedGLM([Spline(0, 1)], "gamma", link).fit(x, y).predict([[far]])[0] < 3


@pytest.mark.parametrize(("family", "share", "unit"), [("gamma", 1, 1e-4), ("tweedie", 0.3, 1e4)])
def test_claims_with_heavy_tails_do_not_make_an_idle_term_significant(family, share, unit):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(20):
        X, y = rng.random((600, 1)), unit * rng.lognormal(0, 1.7, 600) * (rng.random(600) < share)
        model = PenalizedGLM(family=family).fit(X, y)
        pvalues.append(term_test(model, X, y, 0, n_simulations=99).pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= 3  # a test of the right size passes 98% of seeds


def test_gamma_intervals_cover_under_heavier_tails():
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.random((1000, 1))
        mean = np.exp(np.sin(6 * X[:, 0]))
        y = mean * rng.lognormal(-(1.4**2) / 2, 1.4, 1000)
        low, high = PenalizedGLM(family="gamma").fit(X, y).predict_interval(X).T
        covered.append(np.mean((low < mean) & (mean < high)))
    assert np.mean(covered) > 0.88


def test_a_given_variance_stands_against_overdispersion():
    X, y = overdispersed()
    given = PenalizedGLM(family="poisson", noise_variance=1.0).fit(X, y)
    unguarded = PenalizedGLM(family="poisson", guard=False).fit(X, y)
    np.testing.assert_allclose(given.predict(X, True), unguarded.predict(X, True), rtol=1e-6)
    assert "too narrow" in str(given.summary())
