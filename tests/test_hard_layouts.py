"""Awkward places of the rows, and extreme values of lam, against every estimator."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from zoo import CASES, every_case

from splinesk import AdditiveSpline
from splinesk.exceptions import IdentifiabilityWarning, SmoothingWarning
from splinesk.terms import Spline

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
def test_many_rows_at_one_place(case):
    X, y, _ = case.data(6)
    rows = np.r_[np.zeros(20, int), 1:6]
    y = y[rows] + np.random.default_rng(0).normal(0, 0.01, 25)
    model = case.model().fit(X[rows], y)
    assert model.predict(X[:1]) == pytest.approx(y[:20].mean(), abs=0.05)
    assert np.isfinite(model.predict_interval(case.data(9, seed=1)[0])).all()


@every_case(lambda case: case.prototype.n_basis != "all")
def test_ten_thousand_random_rows(case):
    rng = np.random.default_rng(0)
    X = rng.random((10_000, case.width))
    truth = case.model(lam=case.lam).fit(*case.data()).predict(X)
    model = case.model().fit(X, truth + rng.normal(0, 0.3, len(X)))
    assert np.std(model.predict(X) - truth) < 0.05
    assert model.noise_variance_ == pytest.approx(0.09, rel=0.05)


@tolerant
@every_case()
@pytest.mark.parametrize("n", [2, 3, 4])
def test_very_few_rows(case, n):
    X, y, _ = case.data(n)
    if n < case.least_rows:
        with pytest.raises(ValueError, match=f"at least {case.least_rows}"):
            case.model().fit(X, y)
        return
    model, new = case.model().fit(X, y), case.data(9, seed=1)[0]
    assert np.isfinite(model.predict(new)).all()
    assert not np.isnan(model.predict_interval(new)).any()
    assert model.df_ <= n + 1e-6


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


@every_case(lambda case: case.has_units)
def test_intervals_widen_beyond_the_data(case):
    model = case.model().fit(*case.data())
    for steps in np.linspace(1.2, 9, 8), np.linspace(-0.2, -8, 8):
        mean, std = model.predict(np.outer(steps, np.ones(case.width)), return_std=True)
        assert np.isfinite(mean).all()
        assert (np.diff(std) > 0).all()


@every_case(lambda case: case.has_units)
def test_dates_count_in_days_in_any_unit_and_zone(case):
    X, y, _ = case.data()
    days = X * 1024 + 19_000
    dates = pd.DataFrame(days.astype("datetime64[D]").astype("datetime64[s]")).add_prefix("c")
    zoned = dates.astype("datetime64[ns]").apply(
        lambda column: column.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    )
    expected = case.model().fit(days, y).predict_interval(days)
    assert_allclose(case.model().fit(dates, y).predict_interval(zoned), expected, rtol=1e-12)


@every_case(lambda case: case.width > 1 and case.has_line and not case.is_indirect)
@pytest.mark.parametrize("is_constant", [False, True])
def test_a_constant_or_duplicated_column_is_named(case, is_constant):
    X, y, _ = case.data()
    has_by = any(term.by for term in getattr(case.prototype, "terms", None) or [])
    X[:, -1] = 0.5 if is_constant or has_by else X[:, 0]  # x may multiply a curve in x
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SmoothingWarning)
        with pytest.warns(IdentifiabilityWarning, match=f"x{case.width - 1}"):
            first, second = (case.model().fit(X, y) for _ in range(2))
    assert np.isfinite(first.predict_interval(X)).all()
    assert_allclose(first.predict(X), second.predict(X), rtol=0, atol=0)
    assert first.score(X, y) > 0.5


@tolerant
@every_case()
def test_columns_of_three_values(case):
    X, y, _ = case.data()
    X = np.floor(3 * X) / 3
    model = case.model().fit(X, y)
    assert model.df_ <= len(np.unique(X, axis=0)) + 1e-6
    assert np.isfinite(model.predict_interval(X + 0.1)).all()
