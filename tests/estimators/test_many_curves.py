"""A y with many columns: each curve is what its own fit gives, unless they share lam."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import minimize_scalar
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV

from splinesk import FullSample, SmoothingSpline, gcv_scorer, inference, make_gcv_scorer, plotting
from splinesk.exceptions import SmoothingWarning

pytestmark = pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
NEW = np.linspace(-0.1, 1.1, 9)


def curves(n=50, k=5, seed=0, gaps=False):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    Y = np.sin(np.outer(x, rng.uniform(3, 12, k))) + rng.normal(size=(n, k)) * rng.uniform(
        0.05, 0.4, k
    )
    if gaps:
        Y[[3, 17, 18], 1] = np.nan
    return x, Y, rng.uniform(0.5, 4, n)


def own_fits(model, x, Y, w=None):
    w = np.ones(len(x)) if w is None else w
    return [clone(model).fit(x[s], y[s], w[s]) for y, s in zip(Y.T, ~np.isnan(Y.T))]


def assert_equals_own_fits(model, x, Y, w=None, new=NEW):
    many, own = clone(model).fit(x, Y, w), own_fits(model, x, Y, w)
    for name in "lam_", "df_", "gcv_", "noise_variance_", "order_":
        assert_allclose(
            getattr(many, name), [getattr(m, name) for m in own], 1e-3, 1e-300, err_msg=name
        )
    mean, std = np.stack([m.predict(new, return_std=True) for m in own], axis=-1)
    assert_allclose(many.predict(new), mean, atol=2e-5 * np.abs(mean).max())
    assert_allclose(many.predict(new, return_std=True)[1], std, rtol=1e-4)
    return many


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        *({"order": order} for order in (1, 2, 3, 4)),
        {"period": 1},
        {"period": 2, "order": 1.5},
        {"criterion": "gml"},
        {"criterion": "loo"},
        {"criterion": "ubr", "noise_variance": 0.1},
        {"criterion": "discrepancy", "noise_variance": 0.1},
        {"df_cost": 1.4},
        {"max_df_fraction": 0.1},
        {"df": 6},
        {"lam": 1e-4},
        {"lam": np.inf},
    ],
    ids=str,
)
def test_curves_fitted_at_once_equal_their_own_fits(options, ties):
    x, Y, w = curves(gaps=True)
    w[5] = 0
    many = assert_equals_own_fits(SmoothingSpline(**options), x.round(2) if ties else x, Y, w)
    assert sum(len(batch.curves) for batch in many._curves.batches) >= 4


@pytest.mark.parametrize(
    "options",
    [
        {"constraint": (-0.9, 0.9)},
        {"loss": "student_t"},
        {"noise": "varying"},
        {"adaptive": True},
        {"n_basis": 8},
        {"order": "auto"},
        {"lam": 0},
    ],
    ids=str,
)
def test_other_options_work_curve_by_curve(options):
    x, Y, w = curves(k=2, gaps=True)
    many = assert_equals_own_fits(SmoothingSpline(**options), x, Y, w)
    assert hasattr(many, "tail_df_") == ("loss" in options)
    assert_allclose(many.to_scipy()(NEW), many.predict(NEW), atol=1e-7, rtol=1e-7)
    assert np.ptp(SmoothingSpline(**options, share_lam=True).fit(x, Y, w).lam_) == 0


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(8, 70), st.integers(1, 3), st.integers(-9, 9))
def test_any_order_scale_and_offset(seed, n, order, power):
    x, Y, w = curves(n, 3, seed)
    unit = 10.0**power
    Y = (Y + np.array([0, 1e4, 0])) * [1e-14, 1, 1e9]
    assert_equals_own_fits(SmoothingSpline(order), x * unit, Y, w * unit, NEW * unit)


def test_given_lam_matches_scipy():
    x, Y, _ = curves()
    order = np.argsort(x)
    many = SmoothingSpline(lam=1e-4).fit(x, Y)
    for y, values in zip(Y.T, many.derivative(x, 2).T):
        expected = make_smoothing_spline(x[order], y[order], lam=1e-4 * len(x))(x, 2)
        assert_allclose(values, expected, atol=1e-4)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("kind", ["near ties", "outlier", "geometric", "lattice"])
def test_hard_designs(kind, order):
    x, Y, _ = curves(40, 3)
    x = {
        "near ties": np.r_[x[:-3], x[:3] + 1e-12],
        "outlier": np.r_[x[:-1], 300],
        "geometric": 1e4 ** (x - 1),
        "lattice": np.arange(40) / 40,
    }[kind]
    model = SmoothingSpline(order, period=1 if kind == "lattice" else None)
    assert_equals_own_fits(model, x, Y, new=x)


@pytest.mark.parametrize("lam", [0, 1e-25, 1e-14, 1e-11])
def test_tied_curves_near_interpolation(lam):
    x, Y, _ = curves(k=3)
    assert_equals_own_fits(SmoothingSpline(3, lam=lam), x.round(1), Y, new=NEW + 0.013)


def test_constant_straight_and_copied_curves():
    x, Y, _ = curves()
    Y[:, 0], Y[:, 1], Y[:, 2] = 0, 7, 3 * x + 1
    many = SmoothingSpline().fit(x, Y)
    assert_allclose(many.df_[:3], 2, atol=1e-6)
    assert_allclose(many.predict_interval(x)[:, :3, 0], Y[:, :3], atol=1e-10)
    x, Y, _ = curves(k=4)
    Y = np.r_[Y, Y]
    Y[:, :3] += np.random.default_rng(1).normal(0, 0.2, (100, 3))
    many = assert_equals_own_fits(SmoothingSpline(), np.r_[x, x], Y)
    assert "Column 3: 50 of the 100 rows are copies" in many.summary().notes[0]


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("derivative", {"X": NEW, "return_std": True}),
        ("derivative", {"X": NEW, "order": 3}),
        ("derivative_interval", {"X": NEW, "level": 0.8}),
        ("integrate", {"a": 0, "b": NEW, "return_std": True}),
        ("integral_interval", {"a": 0, "b": NEW}),
        ("predict_interval", {"X": NEW}),
        ("predict_interval", {"X": NEW, "kind": "prediction", "sample_weight": NEW + 1}),
        ("predict_quantiles", {"X": NEW, "quantiles": [0.9, 0.5, 0.2]}),
        ("predict_noise_scale", {"X": NEW}),
        ("penalty_profile", {"X": NEW}),
    ],
)
def test_every_result_gains_an_axis_after_that_of_x(method, arguments):
    x, Y, w = curves(k=4, gaps=True)
    found = getattr(SmoothingSpline().fit(x, Y, w), method)(**arguments)
    own = [getattr(m, method)(**arguments) for m in own_fits(SmoothingSpline(), x, Y, w)]
    expected = np.stack(own, axis=2 if isinstance(found, tuple) else 1)
    assert np.shape(found) == expected.shape
    assert_allclose(found, expected, rtol=1e-4, atol=1e-5 * np.abs(expected).max())


def test_simultaneous_bands_are_each_curves_own_to_the_error_of_their_simulation():
    x, Y, w = curves(k=4, gaps=True)
    models = [SmoothingSpline().fit(x, Y, w), *own_fits(SmoothingSpline(), x, Y, w)]
    bands, *own = (model.predict_interval(NEW, kind="simultaneous") for model in models)
    assert_allclose(np.diff(bands), np.diff(np.stack(own, axis=1)), rtol=0.03)
    assert_array_equal(bands[:, 2], models[0].curve(2).predict_interval(NEW, kind="simultaneous"))


def test_shapes_follow_the_gaussian_process_of_scikit_learn():
    x, Y, _ = curves(gaps=True)
    many = SmoothingSpline().fit(x, Y)
    std, cov = many.predict(NEW, return_std=True)[1], many.predict(NEW, return_cov=True)[1]
    assert_allclose(np.einsum("iik->ik", cov), std**2, rtol=1e-4)
    draws = many.sample_y([0.5], 2000)
    assert draws.shape == (1, 5, 2000)
    assert np.abs(np.corrcoef(draws[0]) - np.eye(5)).max() < 0.1
    assert_allclose(many.integrate(0, 1), many.to_scipy().integrate(0, 1))
    assert many.integral_interval(0, 1).shape == (5, 2)
    assert many.predict_interval([]).shape == (0, 5, 2)
    with pytest.raises(ValueError, match="infinite posterior"):
        many.derivative(NEW, 2, return_std=True)
    with pytest.raises(ValueError, match="kind must be"):
        many.derivative_interval(NEW, kind="prediction")


@pytest.mark.parametrize("options", [{}, {"period": 1}, {"order": 3}], ids=str)
def test_a_shared_lam_minimizes_the_gcv_of_all_the_rows(options):
    x, Y, w = curves(k=4, gaps=True)
    shared = SmoothingSpline(share_lam=True, **options).fit(x, Y, w)

    def gcv(log_lam):
        own = own_fits(SmoothingSpline(lam=np.exp(log_lam), **options), x, Y, w)
        rss = np.nansum(w[:, None] * (Y - np.transpose([m.predict(x) for m in own])) ** 2)
        return rss / (np.isfinite(Y).sum() - sum(m.df_ for m in own)) ** 2

    start = np.log(shared.lam_[0])
    assert minimize_scalar(gcv, (start - 1, start + 1), tol=1e-5).x == pytest.approx(
        start, abs=1e-3
    )
    given = assert_equals_own_fits(SmoothingSpline(lam=shared.lam_[0], **options), x, Y, w)
    assert_allclose(shared.predict(NEW), given.predict(NEW))
    assert shared.curve(0).lam_ == shared.lam_[0]


def test_long_curves_share_lam_through_coarser_copies():
    x, Y, _ = curves(4000, 2)
    shared = SmoothingSpline(share_lam=True).fit(x, Y)
    beside = (SmoothingSpline(lam=shared.lam_[0] * f).fit(x, Y) for f in (0.98, 1.02))
    assert shared.gcv_.mean() < min(model.gcv_.mean() for model in beside)


def test_a_shared_df_is_the_mean_and_a_shared_order_is_the_best():
    x, Y, _ = curves(gaps=True)
    assert SmoothingSpline(df=7, share_lam=True).fit(x, Y).df_.mean() == pytest.approx(7)
    scores = [SmoothingSpline(m, share_lam=True).fit(x, Y).gcv_.mean() for m in (1, 2, 3, 4)]
    assert_array_equal(
        SmoothingSpline("auto", share_lam=True).fit(x, Y).order_, np.argmin(scores) + 1
    )


def test_warnings_are_gathered_and_name_their_columns():
    x, Y, _ = curves(k=6, gaps=True)
    Y[:, [0, 1, 4]] = np.where(np.isnan(Y), np.nan, np.sin(9 * x)[:, None])[:, [0, 1, 4]]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        SmoothingSpline().fit(x, pd.DataFrame(Y, columns=list("abcdef")))
    (warning,) = caught
    assert (warning.category, warning.filename) == (SmoothingWarning, __file__)
    assert str(warning.message).startswith(
        "Columns 'a', 'b', 'e', with the figures of 'a': The search ended on its bound of 40.4"
    )
    with pytest.warns(SmoothingWarning, match="^The search ended on its bound of 40.4"):
        SmoothingSpline(share_lam=True).fit(x, Y[:, [0, 4]])


def test_tables_lists_and_masks_are_read_alike_and_not_kept():
    x, Y, _ = curves(gaps=True)
    many = SmoothingSpline().fit(x, Y)
    expected = many.predict(NEW)
    tables = [pd.DataFrame(Y).astype("Float64"), pl.DataFrame(Y).fill_nan(None)]
    for y in *tables, Y.tolist(), np.ma.masked_invalid(Y):
        assert_allclose(SmoothingSpline().fit(x, y).predict(NEW), expected)
    x[:], Y[:] = 0, 0
    assert_allclose(many.curve(0).predict(NEW), expected[:, 0], atol=1e-5)


def test_one_curve_serves_inference_and_plotting():
    x, Y, _ = curves()
    X = pd.DataFrame({"t": x})
    many = SmoothingSpline().fit(X, pd.DataFrame(Y, columns=list("abcde")))
    many = pickle.loads(pickle.dumps(many.set_params(order=3)))
    one, own = many.curve("e"), SmoothingSpline().fit(X, Y[:, 4])
    assert str(one.summary()) == str(own.summary()) == str(many.curve(-1).summary())
    assert_array_equal(inference.leverage(one, X), inference.leverage(own, X))
    for call in inference.leverage, plotting.CurveDisplay.from_estimator:
        with pytest.raises(ValueError, match=r"model\.curve\(j\)"):
            call(many, X)
    for key in "z", 5:
        with pytest.raises(ValueError, match="position"):
            many.curve(key)
    assert many.fit(x, Y[:, 0]).predict(NEW).shape == NEW.shape


def test_scores_are_means_over_the_curves():
    x, Y, w = curves(gaps=True)
    many = SmoothingSpline().fit(x, Y)
    seen, fitted = ~np.isnan(Y.T), many.predict(x).T
    each = [r2_score(y[s], f[s], sample_weight=w[s]) for y, f, s in zip(Y.T, fitted, seen)]
    assert many.score(x, Y, w) == pytest.approx(np.mean(each))
    assert gcv_scorer(many, x, Y) == -many.gcv_.mean()
    search = GridSearchCV(SmoothingSpline(), {"df": [2.5, 8]}, scoring=gcv_scorer, cv=FullSample())
    assert search.fit(x, Y).best_params_ == {"df": 8}
    with pytest.raises(ValueError, match="use gcv_scorer"):
        make_gcv_scorer()(many, x, Y)


def test_a_summary_lists_few_curves_and_gives_the_quartiles_of_many():
    for k, rows in (3, 3), (30, 5):
        many = SmoothingSpline().fit(*curves(k=k))
        df = many.summary().tables["Curves"]["df"]
        assert (len(df), min(df), max(df)) == (rows, many.df_.min(), many.df_.max())


@pytest.mark.parametrize(
    ("rows", "value", "message"),
    [
        (slice(None), np.nan, "Column 2: A curve needs at least 2 values"),
        (slice(2, None), np.nan, "Column 2: .* needs at least 3 distinct values"),
        (7, np.inf, "infinity, first in row 7 of column 2"),
    ],
)
def test_a_bad_curve_is_named(rows, value, message):
    x, Y, _ = curves()
    Y[rows, 2] = value
    model = SmoothingSpline(3)
    with pytest.raises(ValueError, match=message):
        model.fit(x, Y)
    with pytest.raises(NotFittedError):
        model.predict(x)


def test_other_bad_input():
    x, Y, _ = curves()
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        SmoothingSpline().fit(x, Y.T)
    with pytest.raises(ValueError, match="its columns 'b' do not"):
        SmoothingSpline().fit(x, pd.DataFrame({"a": x, "b": "text"}))
    with pytest.raises(ValueError, match="share_lam must be"):
        SmoothingSpline(share_lam="yes").fit(x, Y)
