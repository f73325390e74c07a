"""Deviance explained, the log likelihood and the AIC, against SciPy, scikit-learn and mgcv."""

import json
import pickle
import runpy
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import metrics
from sklearn.exceptions import NotFittedError
from support.beta_family import Beta
from support.gallery import GALLERY
from support.stored import stored_models

import splinesk as sk
from splinesk.noise import AR1
from splinesk.terms import Linear, Offset, Spline

TESTS = Path(__file__).parents[2]
NAMES = ["deviance_explained_", "log_likelihood_", "aic_", "term_pvalues_"]
RNG = np.random.default_rng(0)
X, W = RNG.random((150, 2)), RNG.integers(1, 5, 150)
MEAN = np.exp(np.sin(5 * X[:, 0]) + X[:, 1])
Y, RATES = RNG.gamma(8, MEAN / 8), RNG.poisson(MEAN * W) / W


@pytest.mark.parametrize("name", ["mcycle", "airquality", "Pima.te", "Insurance", "quakes"])
def test_real_tables_agree_with_mgcv(name):
    """The bases differ, so the fits agree only to a fraction of their errors."""
    study = runpy.run_path(str(TESTS.parent / "examples" / "reading" / "against_mgcv.py"))
    explained, _, aic, difference, std = study["ours"](study["cases"]()[name])
    expected = json.loads((TESTS / "reference" / "reading.json").read_text())[name]
    assert explained == pytest.approx(expected[0], abs=0.015)
    assert aic == pytest.approx(expected[2], abs=2)
    assert difference == pytest.approx(expected[3], abs=std / 4)
    assert std == pytest.approx(expected[4], rel=0.1)


@pytest.mark.parametrize("model", [sk.PartialSpline(lam=1e-4), sk.AdditiveSpline(lam=1e-4)])
def test_least_squares(model):
    fitted = model.fit(X, Y, W).predict(X)
    variance = np.mean(W * (Y - fitted) ** 2)
    likelihood = stats.norm.logpdf(Y, fitted, np.sqrt(variance / W)).sum()
    assert model.deviance_explained_ == pytest.approx(metrics.r2_score(Y, fitted, sample_weight=W))
    assert model.log_likelihood_ == pytest.approx(likelihood)
    assert model.aic_ == pytest.approx(2 * (model.df_ + 1 - likelihood))
    model.set_params(noise_variance=3).fit(X, Y, W)
    likelihood = stats.norm.logpdf(Y, fitted, np.sqrt(3 / W)).sum()
    assert model.aic_ == pytest.approx(2 * (model.df_ - likelihood))


def test_choosing_lam_costs_the_same_df_under_both_solvers():
    costs = []
    for size in ("all", 80):
        model = sk.SmoothingSpline(n_basis=size).fit(X[:, 0], Y)
        costs.append(model.aic_ / 2 + model.log_likelihood_ - model.df_ - 1)
    assert 0.1 < costs[0] < 1.5
    assert costs[0] == pytest.approx(costs[1], rel=0.02)


def test_correlated_noise():
    model = sk.PartialSpline(noise=AR1(0.4), lam=1e-4).fit(X, Y)
    residuals = Y - model.predict(X)
    correlation = 0.4 ** np.abs(np.subtract.outer(range(150), range(150)))
    squares = residuals @ np.linalg.solve(correlation, residuals)
    expected = stats.multivariate_normal.logpdf(residuals, cov=squares / 150 * correlation)
    assert model.log_likelihood_ == pytest.approx(expected)
    weights = np.linalg.solve(correlation, np.ones(150))
    centred = Y - weights @ Y / weights.sum()
    total = centred @ np.linalg.solve(correlation, centred)
    assert model.deviance_explained_ == pytest.approx(1 - squares / total)


def test_counts_with_exposure_as_weight_or_as_offset():
    rates = sk.PenalizedGLM([Spline(0)], "poisson", lam=1e-4).fit(X, RATES, W)
    fitted, counts = rates.predict(X), (RATES * W).round()
    offset = sk.PenalizedGLM([Spline(0), Offset(2)], "poisson", lam=1e-4 * W.mean())
    for model in rates, offset.fit(np.c_[X, np.log(W)], counts):
        expected = metrics.d2_tweedie_score(RATES, fitted, sample_weight=W, power=1)
        assert model.deviance_explained_ == pytest.approx(expected, rel=1e-4)
        expected = stats.poisson.logpmf(counts, fitted * W).sum()
        assert model.log_likelihood_ == pytest.approx(expected, rel=1e-4)


def test_gamma_takes_the_likeliest_dispersion():
    model = sk.PenalizedGLM(family="gamma", lam=1e-4).fit(X, Y)
    fitted = model.predict(X)
    shapes = np.linspace(4, 16, 2000)[:, None]
    best = stats.gamma.logpdf(Y, shapes, scale=fitted / shapes).sum(axis=1).max()
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("cuts", [[2], [1, 3]])
def test_classes(cuts):
    y = np.digitize(Y, cuts)
    model = sk.PenalizedGLMClassifier(multi_class="multinomial", lam=1e-3).fit(X, y)
    probabilities = model.predict_proba(X)
    assert model.log_likelihood_ == pytest.approx(-150 * metrics.log_loss(y, probabilities))
    assert model.deviance_explained_ == pytest.approx(metrics.d2_log_loss_score(y, probabilities))


def test_other_losses():
    model = sk.SmoothingSpline(loss="quantile", quantile=0.8, df=5).fit(X[:, 0], Y)
    expected = metrics.d2_pinball_score(Y, model.predict(X[:, 0]), alpha=0.8)
    assert model.deviance_explained_ == pytest.approx(expected, abs=1e-3)
    model = sk.SmoothingSpline(loss="student_t", df=5).fit(X[:, 0], Y, W)
    scale = model.predict_noise_scale(X[:, 0], sample_weight=W)
    expected = stats.t.logpdf(Y, model.tail_df_, model.predict(X[:, 0]), scale).sum()
    assert model.log_likelihood_ == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (sk.PenalizedGLM(family="quasi_poisson"), Y),
        (sk.PenalizedGLM(family="tweedie", power=2.5), Y),
        (sk.PenalizedGLM(family=Beta()), Y / (1 + Y)),  # it has no log_density of its own
        (sk.AdditiveSpline(loss="quantile"), Y),
        (sk.PenalizedGLMClassifier(class_weight="balanced"), Y > 3),
    ],
)
def test_without_a_likelihood_there_is_no_aic(model, y):
    model.set_params(lam=1e-3).fit(X, y)
    assert np.isnan([model.log_likelihood_, model.aic_]).all()
    assert 0.2 < model.deviance_explained_ < 1
    assert "AIC" not in model.summary().facts


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_dask_gives_the_same_figures(family):
    rng = np.random.default_rng(0)
    table, weight = rng.random((60_000, 3)), rng.integers(0, 3, 60_000)
    y = rng.poisson(np.exp(0.03 * np.sin(6 * table[:, 0]) + table[:, 2]))
    model = sk.PenalizedGLM([Spline(0), Linear(1), Offset(2)], family, lam=1e-4, n_basis=8)
    model.fit(table, y, weight)
    expected = [getattr(model, name) for name in NAMES]
    model.fit(*(da.from_array(each, (25_000, 3)[: each.ndim]) for each in (table, y, weight)))
    for name, value in zip(NAMES, expected):
        assert_allclose(getattr(model, name), value, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
@pytest.mark.parametrize("name", ["curve", "mixed", "multinomial", "any classes", "winds"])
def test_the_figures_are_saved_and_reading_them_sets_nothing(name):
    model = GALLERY[name].model()
    for attribute in NAMES:
        with pytest.raises(NotFittedError):
            getattr(model, attribute)
    table, y = GALLERY[name].data()
    before = set(vars(model.fit(table, y)))
    loaded = pickle.loads(pickle.dumps(model))
    assert hasattr(model, "term_pvalues_") == (name != "winds")
    for attribute in NAMES[: 4 - (name == "winds")]:
        assert_array_equal(getattr(loaded, attribute), getattr(model, attribute))
    assert set(vars(model)) == before


@pytest.mark.parametrize("model", [sk.PartialSpline(), sk.PenalizedGLM(family="gamma")])
def test_changing_the_data_after_fit_changes_nothing(model):
    expected = model.fit(X, Y, W).summary()
    table, y, weight = np.asfortranarray(X).copy("F"), Y.copy(), W.astype(float)
    model.fit(table, y, weight)
    table[:], y[:], weight[:] = 0.5, 1, 1
    assert str(model.summary()) == str(expected)


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_model_says_to_fit_again(version):
    for model, _ in stored_models(version).values():
        with pytest.raises(AttributeError, match="Fit it again"):
            _ = model.aic_
        assert "Fit it again" in model.summary().footnotes[0]


def test_each_of_many_curves_has_its_own_figures():
    many = sk.SmoothingSpline().fit(X[:, 0], np.c_[Y, RATES, W])
    alone = sk.SmoothingSpline().fit(X[:, 0], RATES)
    for name in NAMES:
        assert_allclose(getattr(many, name)[1], getattr(alone, name), rtol=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        sk.AdditiveSpline(),
        sk.AdditiveSpline(noise_variance=0.5),
        sk.AdditiveSpline(loss="student_t"),
        sk.PartialSpline(),
        sk.PenalizedGLM(family="gamma"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_doubling_the_rows_doubles_the_aic_and_so_favours_no_larger_model(model):
    once, rows = model.fit(X, Y, W).aic_, np.r_[:150, :150]
    assert model.fit(X[rows], Y[rows], W[rows]).aic_ == pytest.approx(2 * once, abs=0.05)
