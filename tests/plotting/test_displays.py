"""What all displays share: axes, labels, wrapped models and refusals."""

import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support.plots import AB, A, N, X, y

from splinesk import AdditiveSpline, SmoothingSpline, ThinPlateSpline
from splinesk.plotting import (
    CriterionDisplay,
    CurveDisplay,
    ResidualDisplay,
    SurfaceDisplay,
    TermsDisplay,
)
from splinesk.terms import Factor, Spline


def test_dates_read_as_dates():
    table = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=N, freq="W"), "a": X.a})
    model = SmoothingSpline().fit(table.day, y)
    days, drawn = CurveDisplay.from_estimator(model, table.day, y).lines_[0].get_data()
    assert days[0] == np.datetime64("2020-01-05")
    assert_allclose(drawn, model.predict(days))
    model = AdditiveSpline(interactions=[("day", "a")], lam=1e-3).fit(table, y)
    for display in SurfaceDisplay, TermsDisplay:
        ax = display.from_estimator(model, table, y).axes_[0]
        assert "2021" in [text.get_text() for text in ax.get_xticklabels()]


def test_names_are_not_mathtext():
    table = pd.DataFrame({r"$\bad{$": X.a, "$^$": X.g.map({"u": "$_$", "v": "_v", "w": "w"})})
    response, name = y.rename("$^^$"), table.columns[0]
    model = AdditiveSpline([Spline(name, by="$^$"), Factor("$^$", random=True)], lam=1e-3)
    display = TermsDisplay.from_estimator(model.fit(table, response), table, response)
    assert len(display.axes_[0].get_legend().get_texts()) == 3
    model = SmoothingSpline().fit(table[[name]], response)
    for display in CurveDisplay, ResidualDisplay:
        display.from_estimator(model, table[[name]], response)


def test_pipelines_say_which_columns_they_changed():
    first = make_column_transformer((StandardScaler(), ["a"]), ("passthrough", ["b"]))
    pipeline = make_pipeline(first, AdditiveSpline()).fit(X, y)
    display = TermsDisplay.from_estimator(pipeline, X, y)
    assert [ax.get_xlabel() for ax in display.axes_] == ["standardscaler__a (transformed)", "b"]
    for other in SurfaceDisplay, CriterionDisplay, ResidualDisplay:
        other.from_estimator(pipeline, X, y)


def test_degenerate_fits_draw():
    curve, surface = SmoothingSpline(lam=0).fit(A[:9], y[:9]), ThinPlateSpline(lam=0).fit(AB, y)
    CurveDisplay.from_estimator(curve, A[:9], y[:9])
    CriterionDisplay.from_estimator(curve)
    SurfaceDisplay.from_estimator(surface, AB, n_points=5)
    with pytest.raises(ValueError, match="interpolates"):
        ResidualDisplay.from_estimator(surface, AB, y)
    flat = AdditiveSpline().fit(AB, np.ones(N))
    for display in SurfaceDisplay, TermsDisplay, CriterionDisplay, ResidualDisplay:
        display.from_estimator(flat, AB, np.ones(N))


def test_axes_are_used_divided_or_refused():
    display = TermsDisplay.from_estimator(AdditiveSpline().fit(AB, y), AB, y)
    figure, axes = plt.subplots(1, 3)
    assert list(display.plot(axes[:2]).axes_) == list(axes[:2])
    assert display.plot(axes[2]).figure_ is figure
    assert len(figure.axes) == 4
    with pytest.raises(ValueError, match="needs 2 axes"):
        display.plot(axes)
    with pytest.raises(TypeError, match="ax must be"):
        display.plot(figure)


def test_wrong_models_are_refused():
    curve, additive = SmoothingSpline().fit(A, y), AdditiveSpline().fit(AB, y)
    with pytest.raises(ValueError, match="Use TermsDisplay"):
        CurveDisplay.from_estimator(additive, AB, y)
    with pytest.raises(ValueError, match="Use CurveDisplay"):
        SurfaceDisplay.from_estimator(curve, A, y)
    with pytest.raises(TypeError, match="needs an AdditiveSpline"):
        TermsDisplay.from_estimator(curve, A, y)
    with pytest.raises(ValueError, match="no term 'z'"):
        TermsDisplay.from_estimator(additive, AB, y, terms=["z"])
    with pytest.raises(TypeError, match="splinesk model"):
        CriterionDisplay.from_estimator(Ridge().fit(A, y))
    with pytest.raises(NotFittedError):
        CurveDisplay.from_estimator(SmoothingSpline(), A, y)
    assert not plt.get_fignums()


def test_matplotlib_is_imported_late(monkeypatch):
    code = "import sys, splinesk.plotting; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="plot extra"):
        CriterionDisplay.from_estimator(SmoothingSpline().fit(A, y))


def test_a_fitted_search_stands_for_its_best_model():
    search = GridSearchCV(make_pipeline(SmoothingSpline()), {"smoothingspline__df": [3, 8]})
    display = CurveDisplay.from_estimator(search.fit(A, y), A, y)
    assert_allclose(display.mean, SmoothingSpline(df=8).fit(A, y).predict(display.grid))


@pytest.mark.parametrize("first", [1905, 1930, 1951])
@pytest.mark.parametrize("span", [45, 91, 95, 125])
def test_an_axis_of_years_has_three_ticks_that_do_not_touch(first, span):
    table = pd.DataFrame({"year": np.linspace(first, first + span, N), "a": X.a})
    display = TermsDisplay.from_estimator(AdditiveSpline(lam=1e-3).fit(table, y), table, y)
    display.figure_.draw_without_rendering()
    ax = display.axes_[0]
    low, high = ax.get_xlim()
    shown = [text for text in ax.get_xticklabels() if low <= text.get_position()[0] <= high]
    boxes = [text.get_window_extent() for text in shown]
    assert len(boxes) >= 3
    assert all(left.x1 < right.x0 for left, right in zip(boxes, boxes[1:]))


def test_a_long_tail_gets_a_log_axis_with_room_for_zeros():
    rng = np.random.default_rng(0)
    X = np.round(rng.lognormal(3, 2, (500, 1)))
    y = np.log1p(X[:, 0]) + rng.normal(0, 0.3, 500)
    ax = TermsDisplay.from_estimator(AdditiveSpline().fit(X, y), X, y).figure_.axes[0]
    assert "log scale" in ax.get_xlabel() and ax.get_xticks()[0] == 0
    median = (ax.transData - ax.transAxes).transform([np.median(X), 0])[0]
    assert 0.2 < median < 0.6


def test_a_daily_cycle_is_marked_in_hours_alone():
    X = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=200, freq="h")})
    y = np.sin(np.arange(200) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.3, 200)
    model = AdditiveSpline([Spline("time", period=1)]).fit(X, y)
    ax = TermsDisplay.from_estimator(model, X, y).figure_.axes[0]
    assert all(re.fullmatch(r"\d\d:00", text.get_text()) for text in ax.get_xticklabels())
