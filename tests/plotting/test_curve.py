"""CurveDisplay draws what the model predicts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.plots import COUNTS, LABELS, WEIGHT, A, X, y

from splinesk import (
    AdditiveSpline,
    PartialSpline,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    ThinPlateSpline,
)
from splinesk.plotting import CurveDisplay


@pytest.mark.parametrize("kind", ["confidence", "prediction", "simultaneous"])
@pytest.mark.parametrize(
    ("model", "response"),
    [
        (SmoothingSpline(), y),
        (ThinPlateSpline(), y),
        (AdditiveSpline(), y),
        (PenalizedGLM(family="quasi_poisson"), COUNTS),
        (PenalizedGLMClassifier(), LABELS),
    ],
    ids=lambda value: type(value).__name__,
)
def test_curve_and_band_are_the_predictions(model, response, kind):
    model.fit(A, response)
    display = CurveDisplay.from_estimator(model, A, response, level=0.8, kind=kind, n_points=30)
    x, drawn = display.lines_[0].get_data()
    grid, is_label = pd.DataFrame({"a": x}), response is LABELS
    assert_allclose(drawn, model.predict_proba(grid)[:, 1] if is_label else model.predict(grid))
    outline = display.bands_[0].get_paths()[0].vertices
    limits = [[f(outline[outline[:, 0] == at, 1]) for f in (min, max)] for at in x]
    assert_allclose(limits, model.predict_interval(grid, 0.8, kind))
    assert_allclose(display.points_.get_ydata(), response == "yes" if is_label else response)
    assert display.ax_.get_xlabel() == "a"
    assert display.ax_.get_ylabel() == ("P(answer = yes)" if is_label else response.name)


def test_weights_drop_rows_and_set_the_prediction_band():
    model, kept = SmoothingSpline().fit(X.a, y, WEIGHT), WEIGHT > 0
    display = CurveDisplay.from_estimator(model, X.a, y, sample_weight=WEIGHT, kind="prediction")
    assert_allclose(display.points_.get_offsets(), np.c_[X.a, y][kept])
    mean = WEIGHT[kept].mean()
    limits = model.predict_interval(display.grid, kind="prediction", sample_weight=mean)
    assert_allclose(display.limits, limits)


def test_partial_spline_is_adjusted_and_cut_at_its_jumps():
    table, response = X[["b", "a", "g"]], y + 2 * (X.a >= 0.5)
    model = PartialSpline("a", breaks=[(0.5, 0), (0.8, 1)]).fit(table, response)
    display = CurveDisplay.from_estimator(model, table, response)
    left, right = (line.get_xydata() for line in display.lines_)
    assert_allclose(right[0] - left[-1], [0, model.coef_[-2]], atol=1e-9)
    assert 0.8 in right[:, 0]
    average = [model.predict(table.assign(a=at)).mean() for at in display.grid[::50]]
    assert_allclose(display.mean[::50], average)
    average = [model.predict(table.assign(a=at)).mean() for at in X.a[:5]]
    assert_allclose(display.y[:5] - average, (response - model.predict(table))[:5])


def test_many_rows_are_all_drawn_and_rasterized():
    x, noise = np.random.default_rng(1).random((2, 20_000))
    points = CurveDisplay.from_estimator(SmoothingSpline(df=5).fit(x, noise), x, noise).points_
    assert points.get_rasterized()
    assert_array_equal(points.get_xdata(), x)
