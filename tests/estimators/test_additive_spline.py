"""AdditiveSpline against the dense equations and gss, and what it reports of each term."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.assertions import rms
from support.dense import assert_matches, cubic_kernel
from support.reference import NEW, A, B, R, X, Y
from support.samples import curve, mixed_table, real

from splinesk import AdditiveSpline, SmoothingSpline
from splinesk.terms import Linear, Offset, Spline, Tensor


def linear_kernel(s, t):
    return np.outer(s - 0.5, t - 0.5)


def test_exact_anova_matches_dense():
    lams, w = np.array([1e-4, 1e-3, 2e-4, 3e-5, 1e-6]), curve(80)[2]

    def kernel(s, t):
        pairs = [
            (cubic_kernel, None),
            (None, cubic_kernel),
            (linear_kernel, cubic_kernel),
            (cubic_kernel, linear_kernel),
            (cubic_kernel, cubic_kernel),
        ]
        factors = ([f(s[:, j], t[:, j]) for j, f in enumerate(pair) if f] for pair in pairs)
        return sum(np.prod(f, axis=0) / lam for f, lam in zip(factors, lams))

    def null(s):
        return np.c_[np.ones(len(s)), s, (s[:, 0] - 0.5) * (s[:, 1] - 0.5)]

    model = AdditiveSpline([A, B, Linear(2), Tensor(A, B)], lam=lams, n_basis="all").fit(X, Y, w)
    assert_matches(model, kernel, null, X, Y, w, NEW, 1.0)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("criterion", ["gcv", "gml", "loo"])
def test_one_exact_term_is_the_smoothing_spline_beyond_the_data_too(order, criterion):
    x, y, w = curve()
    model = AdditiveSpline([Spline(0, order)], n_basis="all", criterion=criterion).fit(
        x[:, None], y, w
    )
    spline, t = SmoothingSpline(order, criterion=criterion).fit(x, y, w), np.linspace(-0.5, 2, 30)
    assert model.lam_[0] * np.ptp(x) ** (2 * order - 1) == pytest.approx(spline.lam_, rel=1e-4)
    assert_allclose(
        model.predict_interval(t[:, None]), spline.predict_interval(t), rtol=1e-4, atol=1e-5
    )


@pytest.mark.parametrize(("name", "terms"), [("additive", [A, B]), ("anova", [A, B, Tensor(A, B)])])
def test_fits_at_the_lams_of_gss_match_it_and_our_search_does_as_well(name, terms):
    lam, score, *expected = (R[f"gss_{name}_{key}"] for key in ("lam", "score", "mean", "std"))
    lam = lam[[0, 1, 3, 2, 4]] if name == "anova" else lam  # gss varies the first margin fastest
    model = AdditiveSpline(terms, lam=lam, n_basis="all").fit(X, Y)
    assert_allclose(model.predict(NEW, return_std=True), expected, atol=1e-6)
    assert model.gcv_ == pytest.approx(score[0], rel=1e-7)
    assert AdditiveSpline(terms, n_basis="all").fit(X, Y).gcv_ < score[0] * (1 + 1e-6)


def test_default_terms_add_up_and_are_centred():
    frame, y, truth = mixed_table()
    w = curve(len(y))[2]
    model = AdditiveSpline(interactions=[("a", "g"), ("a", "b")]).fit(frame, y, w)
    values, std = model.predict_terms(frame, return_std=True)
    assert model.term_names_.tolist() == ["a", "b", "noise", "g", "flag", "a:g", "a:b"]
    assert_allclose(model.intercept_ + values.sum(axis=1), model.predict(frame), atol=1e-10)
    assert_allclose(w @ values, 0, atol=1e-8)
    assert_allclose(model.term_share_, w @ values**2 / (w @ values**2).sum(), atol=1e-9)
    assert model.term_df_.sum() + 1 == pytest.approx(model.df_)
    assert model.term_df_[[3, 4]] == pytest.approx([2, 1])
    assert ((std > 0) & (std < 0.3)).all()
    assert rms(model.predict(frame) - truth) < 0.04


def test_term_errors_of_a_linear_model_are_those_of_least_squares():
    model = AdditiveSpline([Linear(0), Linear(1), Offset(2)]).fit(X, Y)
    centred = X[:, :2] - X[:, :2].mean(axis=0)
    errors = np.sqrt(model.noise_variance_ * np.diag(np.linalg.inv(centred.T @ centred)))
    values, std = model.predict_terms(X, return_std=True)
    assert_allclose(std, np.c_[np.abs(centred) * errors, 0 * Y], atol=1e-12)
    assert_allclose(values[:, :2], centred * np.linalg.lstsq(centred, Y - X[:, 2], rcond=None)[0])
    assert_allclose(values[:, 2], X[:, 2])


def test_roughness_is_the_penalty():
    x, y, _ = curve()
    model, t = AdditiveSpline().fit(x[:, None], y), np.linspace(x.min(), x.max(), 4001)
    second = np.diff(model.predict(t[:, None]), 2) * 4000**2
    assert model.term_roughness_[0] == pytest.approx(np.mean(second**2), rel=0.01)


def test_a_real_table_with_dates_is_followed_closely():
    frame = real("ggplot2", "economics").drop(columns="rownames")
    frame["date"] = pd.to_datetime(frame.date)
    model = AdditiveSpline().fit(frame[["date", "psavert"]], frame.unemploy)
    assert model.score(frame[["date", "psavert"]], frame.unemploy) > 0.99


@pytest.mark.parametrize("period", [None, 1])
def test_a_terms_derivative_and_its_error_match_differences(period):
    model = AdditiveSpline([Spline(0, period=period), Spline(1)]).fit(X, Y)
    rows = np.tile(X[:1], (2, 1))
    rows[:, 0] = 0.4 - 1e-4, 0.4 + 1e-4
    (mean, covariance), slope = model.predict(rows, return_cov=True), np.array([-1, 1]) / 2e-4
    found = model.term_derivative(rows.mean(axis=0)[None], "x0", return_std=True)
    assert_allclose(np.ravel(found), [slope @ mean, np.sqrt(slope @ covariance @ slope)], rtol=1e-5)
    with pytest.raises(ValueError, match="infinite posterior"):
        model.term_derivative(X, 0, order=2, return_std=True)
    with pytest.raises(ValueError, match="not a curve"):
        AdditiveSpline([Linear(0)]).fit(X, Y).term_derivative(X, 0)


def test_a_derivatives_limits_are_students_and_its_band_holds_whole_draws():
    model = AdditiveSpline([Spline(0), Spline(1)]).fit(X, Y)
    rows = np.tile(X[:1], (60, 1))
    rows[:, 0] = np.linspace(0.05, 0.95, 60)
    slope, std = model.term_derivative(rows, 0, return_std=True)
    expected = stats.t.interval(0.9, len(Y) - model.df_, slope, std)
    assert_allclose(model.term_derivative_interval(rows, 0, level=0.9).T, expected)
    step = 1e-4 * np.eye(X.shape[1])[0]
    ahead, behind = np.split(model.sample_y(np.r_[rows + step, rows - step], 4000), 2)
    low, high = model.term_derivative_interval(rows, 0, level=0.9, kind="simultaneous").T
    slopes = (ahead - behind).T / 2e-4
    assert ((low < slopes) & (slopes < high)).all(axis=1).mean() == pytest.approx(0.9, abs=0.03)
    with pytest.raises(ValueError, match="infinite posterior"):
        model.term_derivative_interval(rows, 0, order=2)
    with pytest.raises(ValueError, match="kind must be"):
        model.term_derivative_interval(rows, 0, kind="prediction")


def test_a_derivatives_limits_respect_only_its_own_terms_direction():
    rng = np.random.default_rng(0)
    table = rng.random((300, 2))
    y = np.maximum(table[:, 0] - 0.5, 0) * 4 + rng.normal(0, 0.2, 300)
    model = AdditiveSpline([Spline(0, constraint="increasing"), Spline(1)]).fit(table, y)
    held, free = (model.term_derivative_interval(table, j, kind="simultaneous") for j in (0, 1))
    assert held.min() == pytest.approx(0, abs=1e-6)
    assert_allclose(free.mean(axis=1), model.term_derivative(table, 1))
