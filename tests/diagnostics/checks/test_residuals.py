"""The notes on autocorrelated noise, and on noise that tied rows share."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from support.daily import DAILY, DAILY_Y
from support.notes import ar1, notes, rmse
from support.samples import real

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, SmoothingSpline, ThinPlateSpline
from splinesk.terms import Factor, Spline

N = 500
SERIES = pd.DataFrame({"t": np.linspace(0, 1, N), "z": np.random.default_rng(1).random(N)})
TIME, TRUTH = SERIES[["t"]], np.sin(6 * SERIES.t)
WHITE, CORRELATED = ar1(N, 0), ar1(N, 0.8)


@pytest.mark.parametrize(
    "model", [SmoothingSpline(), SmoothingSpline(df=8), AdditiveSpline(), AdditiveSpline(n_basis=9)]
)
def test_autocorrelation_is_found_whether_or_not_the_fit_absorbs_it(model):
    assert "autocorrelated along 't'" in notes(clone(model), TIME, TRUTH + 0.3 * CORRELATED)
    assert notes(clone(model), TIME, TRUTH + 0.3 * WHITE) == ""


@pytest.mark.parametrize("estimator", [PartialSpline, AdditiveSpline])
def test_modelling_the_autocorrelation_mends_the_fit(estimator):
    truth = TRUTH + SERIES.z
    plain, mended, y = estimator(), estimator(noise="ar1"), truth + 0.3 * CORRELATED
    assert f"Fit {estimator.__name__} with noise='ar1'" in notes(plain, SERIES, y)
    assert notes(mended, SERIES, y) == ""
    assert rmse(mended.predict(SERIES), truth) < 0.6 * rmse(plain.predict(SERIES), truth)


@pytest.mark.parametrize("estimator", [SmoothingSpline, AdditiveSpline])
def test_a_shuffled_series_is_to_be_sorted_first(estimator):
    order, y = np.random.default_rng(0).permutation(N), TRUTH + 0.3 * CORRELATED
    assert "Sort the rows by 't'" in notes(estimator(), TIME.iloc[order], y[order])


def test_a_series_without_a_column_of_times_is_read_in_row_order():
    y = np.sin(6 * SERIES.z) + 0.3 * CORRELATED
    assert "from row to row" in notes(AdditiveSpline(), SERIES[["z"]], y)
    assert notes(AdditiveSpline(noise="ar1"), SERIES[["z"]], y) == ""


def test_a_series_whose_times_are_tied_is_read_in_row_order():
    X = pd.DataFrame({"week": np.arange(N) // 25, "z": SERIES.z})
    assert "from row to row" in notes(AdditiveSpline(), X, SERIES.z + 0.3 * CORRELATED)


def test_a_small_basis_keeps_counts_from_following_their_noise():
    y = np.random.default_rng(0).poisson(np.exp(4 + TRUTH + 0.3 * CORRELATED))
    plain, mended = (PenalizedGLM(family="poisson", n_basis=size) for size in ("auto", 8))
    assert "small n_basis keeps the curve in 't'" in notes(plain, TIME, y)
    notes(mended, TIME, y)
    errors = [rmse(model.predict_link(TIME), 4 + TRUTH) for model in (mended, plain)]
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize("model", [SmoothingSpline(), SmoothingSpline(df=5), AdditiveSpline()])
@pytest.mark.parametrize(
    "y",
    [
        np.exp(-(((SERIES.t - 0.5) / 0.01) ** 2)) + 0.02 * WHITE,
        np.sin(60 * SERIES.t) + 1e-4 * WHITE,
        np.sin(2 * np.pi * np.arange(N) / 7) + 0.3 * WHITE,
        (SERIES.t > 0.4) + 0.05 * WHITE,
        np.sin(40 * SERIES.t),
    ],
    ids=["sharp peak", "low noise", "weekly cycle", "jump", "no noise"],
)
def test_a_detailed_function_is_not_taken_for_correlated_noise(model, y):
    assert "correlated" not in notes(clone(model), TIME, y)


@pytest.mark.parametrize("strength", [0, 1])
@pytest.mark.parametrize("key", ["y", "z", "hidden", "group"])
def test_sorted_rows_are_not_taken_for_a_series(key, strength):
    rng = np.random.default_rng(0)
    frame = SERIES.assign(hidden=rng.random(N), group=rng.integers(40, size=N))
    left_out = frame.hidden + rng.normal(size=40)[frame.group]
    frame["y"] = strength * np.sin(6 * frame.z) + left_out + 0.3 * WHITE
    frame = frame.sort_values(key)
    assert "correlated" not in notes(AdditiveSpline(), frame[["z"]], frame.y)


@pytest.mark.parametrize("model", [ThinPlateSpline(), AdditiveSpline()])
def test_a_map_is_not_taken_for_a_series(model):
    heights = real("datasets", "volcano").iloc[::3, 1::3].to_numpy(float)
    assert "correlated" not in notes(model, np.argwhere(heights), heights.ravel())


def test_families_are_not_taken_for_a_series_but_a_lake_is():
    family, lake = real("HistData", "GaltonFamilies"), real("datasets", "LakeHuron")
    X = family[["father", "mother", "gender", "childNum"]]
    assert "correlated" not in notes(AdditiveSpline(), X, family.childHeight)
    assert "autocorrelated" in notes(SmoothingSpline(), lake[["time"]], lake.value)


@pytest.mark.parametrize("model", [AdditiveSpline(), PartialSpline("day")])
def test_a_curve_that_follows_shared_noise_is_named(model):
    X, rng = DAILY[["day", "flag"]], np.random.default_rng(0)
    noise = rng.normal(0, 0.1, len(X))
    assert "'day' spends" in notes(clone(model), X, rng.normal(size=60).cumsum()[X.day] + noise)
    assert notes(clone(model), X, np.sin(X.day) + noise) == ""


def test_a_random_effect_takes_the_shared_noise_from_the_curve():
    X, truth = DAILY.assign(copy=DAILY.day), np.sin(DAILY.day / 10)
    y = DAILY_Y + truth + np.random.default_rng(0).normal(0, 0.7, 60)[DAILY.day]
    plain = AdditiveSpline([Spline("day"), Spline("x")])
    mended = AdditiveSpline([Spline("day", n_basis=8), Spline("x"), Factor("copy", random=True)])
    assert "share noise" in notes(plain, X, y)
    assert notes(mended, X, y) == ""
    errors = [np.std(model.predict_terms(X)[:, 0] - truth) for model in (mended, plain)]
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ({"loss": "student_t"}, "needs loss='squared_error'"),
        ({"noise": "varying"}, "['varying', 'ar1']"),
    ],
)
def test_the_remedy_says_how_ar1_noise_meets_the_other_options(option, text):
    y = TRUTH + 0.3 * CORRELATED
    assert text in notes(AdditiveSpline(n_basis=9, **option), TIME, y)
    assert "squared_error" not in notes(AdditiveSpline(n_basis=9), TIME, y)
