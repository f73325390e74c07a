"""What holds for every estimator at a given lam, from zero to infinity."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.zoo import CASES, every_case

from splinesk import AdditiveSpline
from splinesk.terms import Spline


@every_case()
@pytest.mark.parametrize("lam", [0, 1e-30])
@pytest.mark.parametrize("seed", [3, 4, 7, 8])
def test_lam_zero_interpolates_and_leaves_the_noise_unknown(case, lam, seed):
    X, y, _ = case.data(9, seed)
    model = case.model(lam=lam).fit(X, y)
    assert_allclose(model.predict(X), y, atol=1e-4)
    assert model.df_ == pytest.approx(9, abs=1e-9)
    assert np.isinf(model.predict(case.data(5, seed=1)[0], return_std=True)[1]).all()


@pytest.mark.parametrize("seed", range(10))
def test_one_tied_row_still_measures_the_noise_at_lam_zero(seed):
    case = CASES["nonlinear partial"]
    X, y, _ = case.data(9, seed)
    model = case.model(lam=0).fit(np.r_[X, X[:1]], np.r_[y, y[0] + 0.5])
    assert model.df_ == pytest.approx(9, abs=0.05)
    assert model.noise_variance_ == pytest.approx(0.5**2 / 2, rel=0.05)


@pytest.mark.parametrize("seed", [2, 4, 17])
def test_a_constrained_interpolant_leaves_the_noise_unknown(seed):
    X, y, _ = CASES["exact additive"].data(9, seed)
    model = AdditiveSpline([Spline(0, constraint="increasing"), Spline(1)], lam=0).fit(X, y)
    assert model.df_ == 9
    assert model.noise_variance_ == np.inf


@every_case()
def test_a_huge_lam_is_an_infinite_one(case):
    X, y, w = case.data()
    huge, infinite = (case.model(lam=lam).fit(X, y, w) for lam in (1e16, np.inf))
    assert infinite.df_ == pytest.approx(round(infinite.df_), abs=1e-9)
    assert_allclose(huge.predict_interval(X), infinite.predict_interval(X), atol=1e-9)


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
