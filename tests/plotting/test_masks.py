"""Maps are blank far from the data, and only what is drawn sets the colours."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from support.plots import AB, X, marks, y

from splinesk import AdditiveSpline, PartialSpline, SphericalSpline, ThinPlateSpline
from splinesk.plotting import SurfaceDisplay, TermsDisplay
from splinesk.plotting.region import remoteness
from splinesk.terms import Front, Sphere, Spline, ThinPlate

COAST = pd.DataFrame({"a": X.a, "b": X.a + 0.1 * X.b, "c": X.c})
SLOPE = 10 * (COAST.b - COAST.a) + y / 100  # from 0 to 1 on the coast, and 10 at a corner


def test_the_ocean_is_blank_and_sets_no_colour():
    table = COAST[["a", "b"]]
    model = ThinPlateSpline(df=6).fit(table, SLOPE)
    display = SurfaceDisplay.from_estimator(model, table, n_points=30, max_distance=0.05)
    nodes = np.dstack(np.meshgrid(display.grid_x, display.grid_y)).reshape(-1, 2)
    assert_array_equal(display.mask.ravel(), cdist(nodes, table).min(1) > 0.05 * np.ptp(table.b))
    assert np.abs(display.contours_[0].levels).max() < 2 < np.abs(display.mean).max()
    assert display.contours_[1].zmax == display.std[~display.mask].max()
    display.figure_.canvas.draw()
    pixels = np.asarray(display.figure_.canvas.buffer_rgba())[::-1]
    for place, is_blank in ((0.2, 0.8), True), ((0.5, 0.55), False):
        column, row = display.axes_[0].transData.transform(place).astype(int)
        assert (pixels[row, column] == 255).all() == is_blank
    assert not SurfaceDisplay.from_estimator(model, table, n_points=5, max_distance=None).mask.any()
    with pytest.raises(ValueError, match="max_distance"):
        SurfaceDisplay.from_estimator(model, table, max_distance=-1)


@pytest.mark.parametrize("shape", [(4, 4), (3, 100), (40, 40)])
def test_a_lattice_leaves_no_holes_in_any_units(shape):
    sites = np.dstack(np.meshgrid(*(np.linspace(0, 1, n) for n in shape))).reshape(-1, 2)
    grid = np.linspace(0, 1, 41)
    assert remoteness(1e6 * grid, grid, sites * [1e6, 1], "free", "auto").max() < 1


def test_a_sphere_measures_distance_across_the_seam_and_the_pole():
    sites = np.array([[179.0, 0], [0, 89]])
    far = remoteness(np.array([-180.0, 90, 180]), np.array([0.0, 89]), sites, "sphere", 0.05) > 1
    assert far.tolist() == [[False, True, False], [False, False, False]]
    places = np.c_[40 * COAST.a, 40 * COAST.b]
    model = SphericalSpline(df=9).fit(places, y)
    assert SurfaceDisplay.from_estimator(model, places, n_points=9).mask[0, -1]


@pytest.mark.parametrize("term", [ThinPlate, Sphere])
def test_a_surface_among_terms_has_its_standard_error(term):
    table = 40 * COAST
    model = AdditiveSpline([term(["a", "b"]), Spline("c")], df=10, n_basis=15).fit(table, y)
    display = TermsDisplay.from_estimator(model, table, y)
    panel = display.panels[0]
    rows = pd.DataFrame(panel.grid, columns=[s.name for s in panel.scales]).assign(c=0.0)
    std = model.predict_terms(rows[["a", "b", "c"]], return_std=True)[1][:, 0]
    assert_allclose(panel.std, std)
    assert 0.5 < panel.mask.mean() < 0.9
    assert display.std_axes_["a, b"].collections[0].zmax == pytest.approx(std[~panel.mask].max())
    assert len(display.axes_) == 2
    assert not display.plot(plt.subplots(2)[1]).std_axes_


def test_a_front_is_drawn_right_across_its_map():
    fault = [(0.3, 0.4), (0.6, 0.5)]
    model = PartialSpline([0, 1], breaks=[(fault, 0)], df=8).fit(AB, y)
    line = marks(SurfaceDisplay.from_estimator(model, AB, n_points=9).axes_[0], "front")
    assert_allclose(line[:, 1], 0.3 + line[:, 0] / 3)
    assert line[0, 0] < 0 < 1 < line[-1, 0]
    model = AdditiveSpline([Front(["b", "a"], np.sqrt)]).fit(AB, y)
    line = marks(TermsDisplay.from_estimator(model, AB).axes_[0], "front")
    assert_allclose(line[:, 1], np.sqrt(line[:, 0]))
