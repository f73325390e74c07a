"""The transformer for tables whose rows are curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_smoothing_spline
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from splinesk import CurveSmoother, SmoothingSpline
from splinesk.exceptions import IdentifiabilityWarning

GRID = np.linspace(1, 2, 40) ** 2


def table(count=6, seed=0):
    rng = np.random.default_rng(seed)
    return np.sin(np.outer(rng.uniform(1, 3, count), GRID)) + rng.normal(0, 0.1, (count, len(GRID)))


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_each_row_is_the_spline_of_scipy_at_the_shared_lam(derivative):
    smoother = CurveSmoother(GRID, derivative).fit(table())
    assert smoother.lam_ == SmoothingSpline(share_lam=True).fit(GRID, table().T).lam_[0]
    X = table(seed=1)
    X[0, 5:9] = X[1, 20] = np.nan
    for row, found in zip(X, smoother.transform(X)):
        seen = ~np.isnan(row)
        spline = make_smoothing_spline(GRID[seen], row[seen], lam=smoother.lam_ * seen.sum())
        assert_allclose(found, spline(GRID, derivative), atol=1e-8)
        assert_allclose(smoother.transform([row])[0], found, atol=1e-9)


def test_grids_may_descend_or_hold_dates():
    X = table()
    expected = CurveSmoother(derivative=1).fit_transform(X)
    days = pd.date_range("2024-01-01", periods=40)
    assert_allclose(CurveSmoother(days, 1).fit_transform(X), expected, atol=1e-8)
    turned = CurveSmoother(np.arange(40)[::-1], 1).fit_transform(X[:, ::-1])
    assert_allclose(turned[:, ::-1], expected, atol=1e-8)
    weekly = CurveSmoother(days, period=pd.Timedelta(days=7)).fit_transform(X)
    assert_allclose(weekly[:, 7:], weekly[:, :-7], atol=1e-9)


def test_auto_takes_an_order_above_the_derivative():
    walks = np.random.default_rng(0).normal(size=(2, 30, 40))
    X = walks[0].cumsum(axis=1) + walks[1]
    assert CurveSmoother(order="auto").fit(X).order_ == 1
    assert CurveSmoother(derivative=2, order="auto").fit(X).order_ >= 3


def test_a_frame_keeps_its_names_and_index():
    X = pd.DataFrame(table(), index=list("abcdef")).add_prefix("nm").astype("Float64")
    X.iloc[2, 3] = pd.NA
    smoothed = CurveSmoother(GRID).set_output(transform="pandas").fit_transform(X)
    assert_array_equal(smoothed.columns, X.columns)
    assert_array_equal(smoothed.index, X.index)
    assert smoothed.notna().all(axis=None)


def test_a_row_that_determines_no_curve_is_named_and_stays_a_gap():
    X = table()
    X[4, 1:] = np.nan
    with pytest.warns(IdentifiabilityWarning, match="Rows 4 of X have values at fewer than 2"):
        smoothed = CurveSmoother(GRID).fit_transform(X)
    assert np.isnan(smoothed[4]).all()
    assert_allclose(
        np.delete(smoothed, 4, 0), CurveSmoother(GRID).fit_transform(np.delete(X, 4, 0))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": GRID[1:]}, "grid has 39 points, but X has 40"),
        ({"grid": GRID * np.nan}, "grid must be"),
        ({"grid": np.zeros(40)}, "distinct values"),
        ({"derivative": -1}, "derivative must be"),
        ({"derivative": 4}, "zero everywhere"),
        ({"order": 5}, "order must be"),
        ({"lam": 1, "df": 3}, "both fix"),
        ({"df": 41}, "df must lie between"),
    ],
)
def test_bad_parameters_leave_it_unfitted(options, message):
    smoother = CurveSmoother().fit(table()).set_params(**options)
    with pytest.raises(ValueError, match=message):
        smoother.fit(table())
    with pytest.raises(NotFittedError):
        smoother.transform(table())


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
@pytest.mark.filterwarnings("ignore::splinesk.exceptions.IdentifiabilityWarning")
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_the_checks_of_scikit_learn():
    results = estimator_checks.check_estimator(CurveSmoother(), on_skip=None, on_fail=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    assert sum(result["status"] == "passed" for result in results) >= 40
    for check in (
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ):
        check("CurveSmoother", CurveSmoother())
