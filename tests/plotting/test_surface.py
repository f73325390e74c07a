"""SurfaceDisplay draws what the model predicts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.plots import AB, COUNTS, X, y

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, SphericalSpline, ThinPlateSpline
from splinesk.plotting import SurfaceDisplay
from splinesk.terms import Sphere


@pytest.mark.parametrize(
    ("model", "response"),
    [
        (ThinPlateSpline(), y),
        (PenalizedGLM(family="quasi_poisson"), COUNTS),
        (PartialSpline([0, 1]), y),
    ],
)
def test_surface_is_the_prediction(model, response):
    display = SurfaceDisplay.from_estimator(model.fit(AB, response), AB, response, n_points=7)
    row = pd.DataFrame({"a": display.grid_x, "b": display.grid_y[2]})
    assert_allclose([display.mean[2], display.std[2]], model.predict(row, return_std=True))
    for ax, contours, values in zip(display.axes_, display.contours_, (display.mean, display.std)):
        assert (contours.zmin, contours.zmax) == (
            values[~display.mask].min(),
            values[~display.mask].max(),
        )
        assert_allclose(ax.lines[0].get_xydata(), AB)


@pytest.mark.parametrize("model", [SphericalSpline(df=9), AdditiveSpline(Sphere([0, 1]), df=9)])
def test_longitude_is_horizontal(model):
    places = pd.DataFrame({"lat": 60 * X.a, "lon": 100 + 120 * X.b})
    display = SurfaceDisplay.from_estimator(model.fit(places, y), places, n_points=5)
    assert (display.axes_[0].get_xlabel(), display.axes_[0].get_ylabel()) == ("lon", "lat")
    row = pd.DataFrame({"lat": display.grid_y[1], "lon": display.grid_x})
    assert_allclose(display.mean[1], model.predict(row))


def test_a_map_across_the_date_line_is_in_one_piece():
    table = np.c_[40 * X.a, (160 + 50 * X.b + 180) % 360 - 180]
    model = SphericalSpline(df=10).fit(table, y)
    display = SurfaceDisplay.from_estimator(model, table)
    assert np.ptp(display.grid_x) < 50
    assert display.mean[0, 0] == pytest.approx(
        model.predict([[table[:, 0].min(), 160 + 50 * X.b.min()]])
    )
