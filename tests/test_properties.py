"""Properties that hold for any data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from zoo import every_case

quick = settings(max_examples=8, derandomize=True, deadline=None, database=None)
seeds, sizes, decades = st.integers(0, 10**6), st.integers(30, 150), st.floats(-2, 2)


@every_case()
@quick
@given(seeds, sizes, decades)
def test_df_falls_and_rss_rises_with_lam(case, seed, n, decade):
    X, y, w = case.data(n, seed)
    rough, smooth = (case.model(lam=case.lam * 10 ** (decade + k)).fit(X, y, w) for k in (0, 1))
    assert rough.df_ > smooth.df_
    assert rough.score(X, y, w) > smooth.score(X, y, w)


@every_case()
@quick
@given(seeds, sizes, decades)
def test_the_fit_is_linear_in_y_with_trace_df(case, seed, n, decade):
    X, y, w = case.data(n, seed)
    other, model = case.data(n, seed + 1)[1], case.model(lam=case.lam * 10**decade)
    parts = [model.fit(X, response, w).predict(X) for response in (y, other, y - 3 * other)]
    assert_allclose(parts[0] - 3 * parts[1], parts[2], atol=1e-7)
    leverage = w * model.predict(X, return_std=True)[1] ** 2 / model.noise_variance_
    assert leverage.sum() == pytest.approx(model.df_)


@every_case()
@quick
@given(seeds, sizes)
def test_row_order_does_not_matter(case, seed, n):
    X, y, w = case.data(n, seed)
    rows, model = np.random.default_rng(seed).permutation(n), case.model(lam=case.lam)
    expected = model.fit(X, y, w).predict_interval(X)
    assert_allclose(model.fit(X[rows], y[rows], w[rows]).predict_interval(X), expected, atol=1e-7)
