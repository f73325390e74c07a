"""Quadrature weights and optimal designs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from support.samples import curve

from splinesk import SmoothingSpline
from splinesk.inference import optimal_design, quadrature_weights
from splinesk.terms import Spline, ThinPlate


def test_quadrature_integrates_the_natural_spline():
    x, y, _ = curve(15)
    spline = CubicSpline(np.sort(x), y[np.argsort(x)], bc_type="natural")
    assert quadrature_weights(x, 0.3, 1) @ y == pytest.approx(spline.integrate(0.3, 1))
    assert quadrature_weights(x, 0, 2, order=3) @ x**2 == pytest.approx(8 / 3)
    assert_allclose(quadrature_weights([2, 0, 1, 1], order=1), [0.5] * 4)


def test_the_best_design_for_a_rough_integrand_is_the_midpoint_rule():
    grid = np.linspace(0, 1, 201)
    rows = optimal_design(Spline(0, order=1), grid, 5, target="integral")
    assert_allclose(grid[rows], [0.1, 0.3, 0.5, 0.7, 0.9], atol=0.031)


def test_a_design_in_the_plane_spreads_out():
    grid = np.indices((11, 11)).reshape(2, -1).T
    chosen = grid[optimal_design(ThinPlate([0, 1]), grid, 4)]
    assert len({tuple(point) for point in chosen > 5}) == 4


def test_new_points_fill_the_gap_in_a_fitted_model():
    x, y, _ = curve(200)
    kept, grid = np.abs(x - 0.7) > 0.15, np.linspace(0.25, 1.15, 50)
    rows = optimal_design(SmoothingSpline().fit(x[kept], y[kept]), grid, 3)
    assert (np.abs(grid[rows] - 0.7) < 0.12).all()


def test_quadrature_pools_near_ties():
    assert_allclose(quadrature_weights([0, 1, 1 + 1e-12, 2]), [0.375, 0.625, 0.625, 0.375])
