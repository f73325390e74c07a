"""Ties, tiny tables and responses without noise, for every estimator."""

import traceback

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.gallery import every_exhibit, outputs
from support.zoo import every_case


@pytest.mark.filterwarnings("ignore::UserWarning")
@every_exhibit
@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from([None, 0, np.inf]))
def test_a_tiny_table_is_fitted_or_refused_in_words(exhibit, seed, n, lam):
    X, y = exhibit.data(n, seed)
    smoothing = {
        k: v for k, v in {"lam": lam, "df": None}.items() if k in exhibit.model().get_params()
    }
    try:
        model = exhibit.model(**smoothing).fit(X, y)
    except ValueError as error:
        assert "splinesk" in traceback.extract_tb(error.__traceback__)[-1].filename
        assert type(error) is ValueError
    else:
        assert not np.isnan(outputs(model, X)).any()
        assert "df" in str(model.summary())


@every_case()
@pytest.mark.parametrize("value", [0.0, 0.1, 1e9])
def test_a_constant_y_is_reproduced_without_uncertainty(case, value):
    X, _, w = case.data()
    model = case.model().fit(X, np.full(len(X), value), w)
    assert_allclose(model.predict_interval(X), value, rtol=1e-12, atol=1e-12)


@every_case(lambda case: case.has_line)
@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_a_linear_y_is_reproduced_by_the_null_space(case):
    X = case.data()[0]
    y = 0.3 + 1.7 * X.sum(axis=1)
    model = case.model().fit(X, y)
    assert_allclose(model.predict_interval(X), np.c_[y, y], atol=1e-9)
    assert model.df_ == pytest.approx(case.model(lam=np.inf).fit(X, y).df_, abs=1e-3)


tolerant = pytest.mark.filterwarnings(
    "ignore::splinesk.exceptions.SmoothingWarning",
    "ignore::splinesk.exceptions.IdentifiabilityWarning",
)


@every_case()
def test_tied_rows_are_pooled_but_still_count(case):
    X, y, _ = case.data(60)
    spread = np.linspace(-1, 1, 60)
    tied = case.model(lam=case.lam).fit(np.r_[X, X], np.r_[y + spread, y - spread])
    pooled = case.model(lam=case.lam).fit(X, y)
    assert_allclose(tied.predict(X), pooled.predict(X), atol=1e-7)
    rss = 2 * ((y - pooled.predict(X)) ** 2 + spread**2).sum()
    assert tied.noise_variance_ == pytest.approx(rss / (120 - tied.df_))
    assert tied.gcv_ == pytest.approx(rss / 120 / (1 - tied.df_ / 120) ** 2)


@every_case()
@pytest.mark.parametrize("is_chosen", [False, True])
def test_near_ties_give_the_tied_fit(case, is_chosen):
    X, y, _ = case.data(60)
    X[0], lam = X[1], None if is_chosen else case.lam
    tied = case.model(lam=lam).fit(X, y).predict_interval(X)
    X[0] += 1e-12
    assert_allclose(case.model(lam=lam).fit(X, y).predict_interval(X), tied, atol=1e-5)


@tolerant
@every_case()
def test_many_rows_at_one_place_give_their_mean(case):
    X, y, _ = case.data(6)
    rows = np.r_[np.zeros(20, int), 1:6]
    y = y[rows] + np.random.default_rng(0).normal(0, 0.01, 25)
    model = case.model().fit(X[rows], y)
    assert model.predict(X[:1]) == pytest.approx(y[:20].mean(), abs=0.05)
    assert np.isfinite(model.predict_interval(case.data(9, seed=1)[0])).all()


@tolerant
@every_case()
@pytest.mark.parametrize("n", [2, 3, 4])
def test_very_few_rows_are_fitted_or_the_minimum_is_named(case, n):
    X, y, _ = case.data(n)
    if n < case.least_rows:
        with pytest.raises(ValueError, match=f"at least {case.least_rows}"):
            case.model().fit(X, y)
        return
    model, new = case.model().fit(X, y), case.data(9, seed=1)[0]
    assert np.isfinite(model.predict(new)).all()
    assert not np.isnan(model.predict_interval(new)).any()
    assert model.df_ <= n + 1e-6


@tolerant
@every_case()
def test_columns_of_three_values_bound_the_df(case):
    X, y, _ = case.data()
    X = np.floor(3 * X) / 3
    model = case.model().fit(X, y)
    assert model.df_ <= len(np.unique(X, axis=0)) + 1e-6
    assert np.isfinite(model.predict_interval(X + 0.1)).all()
