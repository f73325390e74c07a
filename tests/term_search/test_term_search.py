"""The search finds the terms that are there, and few that are not."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support.assertions import rms

from splinesk import SplineClassifier, SplineRegressor
from splinesk.exceptions import ConstraintWarning
from splinesk.term_search.working_fit import WorkingFit, gram, inverse_root


def joint(model):
    return [name for name in model.term_names_ if ":" in name]


def noisy(truth, n=1500, width=5, seed=0, noise=0.3):
    rng = np.random.default_rng(seed)
    X = rng.random((n, width))
    return X, truth(X) + rng.normal(0, noise, n)


def additive(X):
    return np.sin(6 * X[:, 0]) + 2 * np.abs(X[:, 1] - 0.4) + (X[:, 2] > 0.6)


def paired(X):
    return 4 * X[:, 0] * X[:, 1] + 2 * X[:, 2] * np.sin(5 * X[:, 3])


def test_a_gain_is_the_rise_in_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    old, new, weight = rng.normal(size=(4, 60)), rng.normal(size=(3, 60)), np.ones((1, 1, 60))
    y = old.sum(axis=0) + 0.4 * new[0] + rng.choice([-1, 1], 60)
    root = inverse_root(gram(weight, old))
    fit = WorkingFit(old, root, weight, (y - old.T @ root @ root.T @ old @ y)[None])
    vars(fit)["noise"] = np.ones(60)  # as the model has it
    gain = fit.gain(new)

    def deviance(variance):
        covariance = np.eye(60) + old.T @ old + variance * new.T @ new
        return -2 * stats.multivariate_normal(cov=covariance).logpdf(y)

    assert gain.deviance == pytest.approx(deviance(0) - deviance(gain.variance))
    best = optimize.minimize_scalar(deviance, bounds=(0, 5)).fun
    assert gain.deviance == pytest.approx(deviance(0) - best, abs=0.03)


def test_a_random_factor_gets_the_textbook_variance():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(30, 1)) + rng.normal(size=(30, 8))
    X = pd.DataFrame({"g": pd.Categorical(np.repeat(np.arange(30), 8))})
    within = y.var(axis=1, ddof=1).mean()
    between = y.mean(axis=1).var(ddof=1) - within / 8
    lam = SplineRegressor().fit(X, y.ravel()).lam_[0]
    assert 240 * lam == pytest.approx(within / between, rel=1e-3)


def test_a_step_is_followed_and_idle_columns_vanish():
    X, y = noisy(additive, width=10)
    model = SplineRegressor().fit(X, y)
    across = np.full((2, 10), 0.5)
    across[:, 2] = 0.595, 0.605
    assert np.diff(model.predict(across)) == pytest.approx(1, abs=0.1)
    assert model.feature_importances_[3:].sum() < 2e-3
    assert rms(model.predict(X) - additive(X)) < 0.06
    assert "step at 0.6" in str(model.summary())


def test_an_additive_truth_seldom_gets_an_interaction_and_is_covered():
    false, covered = 0, []
    for seed in range(30):
        X, y = noisy(additive, n=400, seed=seed)
        model = SplineRegressor().fit(X, y)
        low, high = model.predict_interval(X).T
        false += bool(joint(model))
        covered.append(np.mean((low < additive(X)) & (additive(X) < high)))
    assert false <= 3
    assert np.mean(covered) > 0.9


def test_pairs_are_found_capped_or_given():
    X, y = noisy(paired)
    assert sorted(joint(SplineRegressor().fit(X, y))[:2]) == ["x0:x1", "x2:x3"]
    assert joint(SplineRegressor(interactions=1).fit(X, y)) == ["x2:x3"]
    assert joint(SplineRegressor(interactions=0).fit(X, y)) == []
    assert joint(SplineRegressor(interactions=[(4, 0)]).fit(X, y)) == ["x0:x4"]


def test_a_pair_without_main_effects_and_a_triple():
    X, y = noisy(lambda X: 1.0 * ((X[:, 3] > 0.5) ^ (X[:, 8] > 0.5)), width=12)
    assert joint(SplineRegressor().fit(X, y))[0] == "x3:x8"
    X, y = noisy(lambda X: 12 * X[:, :3].prod(axis=1))
    assert "x0:x1:x2" in joint(SplineRegressor().fit(X, y))


def test_factors_interact_with_numbers_and_each_other():
    rng = np.random.default_rng(0)
    g, h, x = rng.integers(0, 20, 2000), rng.integers(0, 4, 2000), rng.random(2000)
    X = pd.DataFrame({"g": pd.Categorical(g), "h": pd.Categorical(h), "x": x})
    truth = rng.normal(size=(20, 4))[g, h] + rng.normal(0, 2, 20)[g] * x
    model = SplineRegressor().fit(X, truth + rng.normal(0, 0.3, 2000))
    assert {"g:h", "g:x"} <= set(joint(model))
    assert rms(model.predict(X) - truth) < 0.1


@pytest.mark.parametrize("is_class", [False, True])
def test_a_constrained_column_is_monotone_everywhere(is_class):
    X, y = noisy(lambda X: X[:, 0] * (1 + X[:, 1]) + 0.3 * np.sin(15 * X[:, 0]) + X[:, 1] * X[:, 2])
    make = SplineClassifier if is_class else SplineRegressor
    with pytest.warns(ConstraintWarning):  # the truth is not monotone
        model = make(monotonic_cst={0: 1}).fit(X, y > 1 if is_class else y)
    grid = np.repeat(X[:20], 101, axis=0)
    grid[:, 0] = np.tile(np.linspace(-0.1, 1.1, 101), 20)
    values = (model.decision_function if is_class else model.predict)(grid).reshape(20, 101)
    assert np.diff(values).min() > -1e-8
    assert np.ptp(values, axis=1).min() > 0.8


@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_doubled_rows_change_nothing():
    X, y = noisy(paired, n=300)
    once, twice = SplineRegressor().fit(X, y), SplineRegressor().fit(np.r_[X, X], np.r_[y, y])
    np.testing.assert_allclose(twice.predict(X, True), once.predict(X, True), atol=0.02)
