"""The estimators that choose their own terms, on unusual tables and requests."""

import warnings

import numpy as np
import pandas as pd
import pytest

from splinesk import PenalizedGLMClassifier, SplineClassifier, SplineRegressor
from splinesk.data.training import sample_rows
from splinesk.inference import leverage, null_space_test, term_test


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.random(300), "b": rng.normal(size=300)})
    return X, (3 * X.a + X.a * X.b + rng.normal(0, 0.1, 300)).to_numpy()


@pytest.mark.parametrize("link", ["log", "inverse"])
@pytest.mark.parametrize("sign", [1, -1])
def test_monotonic_cst_binds_the_prediction_under_any_link(link, sign):
    rng = np.random.default_rng(0)
    x, grid = rng.random((300, 1)), np.linspace(0, 1, 50)[:, None]
    y = (2 + sign * x[:, 0]) * rng.gamma(100, 1 / 100, 300)
    mean = SplineRegressor("gamma", link=link, monotonic_cst=[sign]).fit(x, y).predict(grid)
    assert (sign * np.diff(mean) > -1e-9).all()
    np.testing.assert_allclose(mean, 2 + sign * grid[:, 0], rtol=0.1)


def test_a_given_interaction_may_name_a_copied_column(table):
    X, y = table
    X = X.assign(copy=X.b)
    model = SplineRegressor(interactions=[("a", "copy")]).fit(X, y)
    assert "a:copy" in model.term_names_
    assert model.score(X, y) > 0.98


@pytest.mark.parametrize("estimator", [SplineRegressor, SplineClassifier])
def test_new_levels_of_a_factor_that_was_left_out_are_no_news(estimator, table):
    X, y = pd.concat([table[0]] * 2), np.tile(table[1] > 1.5, 2)
    X = X.assign(g=np.repeat(["u", "v"], 300))
    model = estimator(interactions=0).fit(X, y)
    assert "g" not in model.term_names_
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(model.predict(X.assign(g="w")), model.predict(X))


def test_a_column_is_not_called_constant_on_the_word_of_a_sample():
    n = 21_000
    y = np.random.default_rng(0).normal(size=n)
    rare = np.arange(n) == np.setdiff1d(np.arange(n), sample_rows(n))[0]
    summary = SplineRegressor().fit(rare[:, None], y).summary()
    assert f"constant in the {len(sample_rows(n)):,} rows searched" in str(summary)


@pytest.mark.parametrize("estimator", [SplineRegressor, SplineClassifier])
def test_terms_are_not_tested_on_the_rows_that_chose_them(estimator, table):
    """On pure noise such a test rejected one time in ten, at a level of 5%."""
    X, y = table[0], table[1] > 1.5
    model = estimator(interactions=0).fit(X, y)
    with pytest.raises(ValueError, match="chosen on the same rows"):
        term_test(model, X, y, "a")
    with pytest.raises(ValueError, match="chosen on the same rows"):
        null_space_test(model, X, y)
    assert np.isfinite(leverage(model, X, y)).all()


def test_the_remark_on_weights_has_a_remedy_that_the_classifier_can_follow(table):
    X, y = table[0], table[1] > 1.5
    model = PenalizedGLMClassifier().fit(X, y, sample_weight=np.full(300, 0.01))
    assert "divide them by 0.01" in " ".join(model.summary().notes)


def test_the_leverages_of_several_classes_sum_to_df(table):
    X, y = table[0], np.digitize(table[1], [1, 2])
    model = SplineClassifier(interactions=0).fit(X, y)
    assert leverage(model, X, y).sum() == pytest.approx(model.df_)


def test_a_gap_that_shows_no_effect_keeps_an_error():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1, 1, (2, 400))
    y = 3 * x + noise
    x[:16], y[:16] = np.nan, y[16:].mean() + noise[:16] - noise[:16].mean()
    model = SplineRegressor().fit(x[:, None], y)
    std = model.predict_terms([[np.nan]], return_std=True)[1].item()
    assert 0.75 < std / (noise.std() / 4) < 1  # of the error of the gaps' own mean
