"""A level that `fit` did not see is one more draw from the population of levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, PenalizedGLMClassifier
from splinesk.noise import Sources
from splinesk.terms import Factor, Linear, Spline, Tensor

pytestmark = pytest.mark.filterwarnings("ignore::splinesk.exceptions.UnseenLevelWarning")

FIXED, RANDOM = [Linear("x"), Factor("g")], [Linear("x"), Factor("g", random=True)]
NEW = pd.DataFrame({"x": np.linspace(0.05, 0.95, 7), "g": "new"})


def table(rng, n_levels, n_rows):
    codes = np.arange(n_levels * n_rows) % n_levels
    return pd.DataFrame({"x": rng.random(len(codes)), "g": [f"g{i}" for i in codes]}), codes


def sample(n_levels=8, n_rows=30, noise=0.3):
    rng = np.random.default_rng(0)
    X, codes = table(rng, n_levels, n_rows)
    effects, slopes = rng.normal(size=(2, n_levels))
    return X, effects[codes] + slopes[codes] * X.x.to_numpy() + rng.normal(0, noise, len(X))


@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
@pytest.mark.parametrize("n_levels", [2, 3, 8, 100])
@pytest.mark.parametrize(
    "model", [AdditiveSpline(FIXED), PartialSpline("x"), PartialSpline("x", n_basis=5)]
)
def test_without_noise_it_is_the_textbook_interval_for_a_new_value(model, n_levels, level):
    rng = np.random.default_rng(0)
    X, codes = table(rng, n_levels, 5)
    effects = rng.normal(size=n_levels)
    model.set_params(noise_variance=1e-12, lam=1.0).fit(X, effects[codes])
    scale = effects.std(ddof=1) * np.sqrt(1 + 1 / n_levels)
    expected = stats.t.interval(level, n_levels - 1, effects.mean(), scale)
    assert_allclose(model.predict_interval(NEW[:1], level)[0], expected, atol=1e-5)


CASES = {
    "fixed": (AdditiveSpline(FIXED), "normal"),
    "random": (AdditiveSpline(RANDOM), "normal"),
    "select": (AdditiveSpline(FIXED, select=True), "normal"),
    "by": (AdditiveSpline([Spline("x", by="g")], n_basis=5, lam=1e-3), "curves"),
    "tensor": (AdditiveSpline([Tensor(Spline("x"), RANDOM[1])], n_basis=5), "curves"),
    "counts": (PenalizedGLM(RANDOM, family="poisson"), "counts"),
    "classes": (PenalizedGLMClassifier(RANDOM), "classes"),
}


@pytest.mark.parametrize(("n_levels", "spread"), [(3, 1.0), (10, 0.25), (10, 1.0)])
@pytest.mark.parametrize(("model", "kind"), CASES.values(), ids=list(CASES))
def test_intervals_cover_new_levels_without_being_far_too_wide(model, kind, n_levels, spread):
    rng = np.random.default_rng(n_levels)
    link = {"counts": np.log, "classes": logit}.get(kind, np.asarray)
    covered, widths = [], []
    for _ in range(25):
        X, codes = table(rng, n_levels, 30)
        effects, waves = rng.normal(0, spread, (2, n_levels + 50, 1))

        def truth(x, rows, effects=effects, waves=waves):
            return effects[rows] + (kind == "curves") * waves[rows] * np.sin(4 * x)

        eta = truth(X[["x"]].to_numpy(), codes)[:, 0]
        draws = {"counts": rng.poisson(np.exp(eta)), "classes": rng.random(len(X)) < expit(eta)}
        model.fit(X, draws.get(kind, rng.normal(eta)))
        low, high = link(model.predict_interval(NEW)).T
        new = truth(NEW.x.to_numpy(), slice(n_levels, None))
        covered.append(np.mean((low < new) & (new < high)))
        widths.append(np.mean((high - low) / (2 * 1.96 * new.std(axis=0))))
    assert np.mean(covered) > 0.88
    assert np.median(widths) < (1.6 if (n_levels, spread) == (10, 1.0) else 3.0)


def test_a_random_effect_shrunk_to_nothing_leaves_the_doubt_of_a_levels_mean():
    X, codes = table(np.random.default_rng(0), 10, 20)
    y = np.random.default_rng(1).normal(size=200)
    y -= np.bincount(codes, y)[codes] / 20
    model = AdditiveSpline([Factor("g", random=True)]).fit(X, y)
    assert model.term_df_[0] < 0.01
    assert 0.7 < model.predict(NEW[:1], return_std=True)[1][0] * np.sqrt(20) < 1.2


@pytest.mark.parametrize(
    "model",
    [
        AdditiveSpline(RANDOM),
        PartialSpline("x", lam=1e-3),
        AdditiveSpline([Spline("x", by="g")], lam=1e-3),
        AdditiveSpline([Tensor(Spline("x"), Factor("g"))], lam=1e-3, n_basis="all"),
    ],
)
def test_every_kind_of_output_agrees_and_labels_are_independent(model):
    model.fit(*sample(n_rows=12))
    rows = pd.DataFrame({"x": [0.5, 0.5, 0.5, 0.5, 2.0, 3.0], "g": [*"aab", "g0", *"aa"]})
    mean, covariance = model.predict(rows, return_cov=True)
    std = model.predict(rows, return_std=True)[1]
    correlation = covariance / np.outer(std, std)
    assert_allclose(np.diag(correlation), 1)
    assert mean[0] == pytest.approx(mean[2]) and std[0] > 5 * std[3]
    assert correlation[0, 1] == pytest.approx(1) and abs(correlation[0, 2]) < 0.02
    assert_allclose(model.predict(rows[4:5], return_std=True)[1], std[4])
    assert_allclose(model.sample_y(rows, 4000).std(axis=1), std, rtol=0.05)
    pointwise, band, prediction = (
        np.diff(model.predict_interval(rows, kind=kind))[:, 0]
        for kind in ("confidence", "simultaneous", "prediction")
    )
    assert_allclose(pointwise, 2 * 1.96 * std, rtol=0.03)
    assert (band > pointwise).all() and (prediction > pointwise).all()


def test_only_the_terms_of_the_factor_widen():
    model = AdditiveSpline(FIXED).fit(*sample())
    rows = pd.DataFrame({"x": 0.9, "g": ["g0", "new"]})
    std = model.predict_terms(rows, return_std=True)[1]
    assert std[1, 0] == pytest.approx(std[0, 0])
    assert std[1, 1] == pytest.approx(model.predict(rows, return_std=True)[1][1], rel=0.01)
    width = np.diff(model.predict_terms_interval(rows))[1, 1, 0]
    assert width == pytest.approx(2 * 1.96 * std[1, 1], rel=0.01)


def test_two_new_labels_in_one_row_have_a_new_interaction():
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(15, 15))
    X = np.tile(np.indices(cells.shape).reshape(2, -1).T, (2, 1))
    y = cells[X[:, 0], X[:, 1]] + rng.normal(0, 0.01, len(X))
    model = AdditiveSpline([Tensor(Factor(0), Factor(1))]).fit(X, y)
    assert model.predict([[-1, 99]], return_std=True)[1][0] == pytest.approx(1.15, abs=0.15)


def test_a_barely_known_level_does_not_swamp_the_spread():
    X, y = sample()
    rare = pd.DataFrame({"x": [0.5, 0.501], "g": "rare"})
    model = AdditiveSpline([Spline("x", by="g")], lam=1e-3)
    before = model.fit(X, y).predict(NEW, return_std=True)[1]
    model.fit(pd.concat([X, rare]), np.r_[y, 0.0, 0.0])
    assert (model.predict(NEW, return_std=True)[1] < 2 * before).all()


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.IdentifiabilityWarning")
def test_one_level_says_nothing_about_another():
    model = AdditiveSpline(FIXED).fit(*sample(n_levels=1))
    rows = pd.DataFrame({"x": 0.5, "g": ["g0", "new"]})
    for kind in ("confidence", "simultaneous"):
        assert np.isinf(model.predict_interval(rows, kind=kind)).tolist() == [[0, 0], [1, 1]]
    with pytest.raises(ValueError, match="only one level"):
        model.sample_y(rows)


def test_every_unseen_source_has_the_mean_noise():
    model = AdditiveSpline([Linear("x")], noise=Sources("g")).fit(*sample(n_levels=2))
    limits = model.predict_interval(pd.DataFrame({"x": 0.5, "g": [*"abcde"]}), kind="prediction")
    assert_allclose(limits, np.tile(limits[0], (5, 1)))


def test_the_warning_gives_a_code_as_it_was_written():
    model = AdditiveSpline([Factor(0)]).fit([[5], [5], [9], [9]], [0, 1, 2, 4])
    with pytest.warns(UserWarning, match="did not see: 7. They"):
        model.predict([[7]])
