"""B-spline bases against the exact spline and the regression spline."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_lsq_spline
from support.samples import curve, tied_curve

from splinesk import AdditiveSpline, SmoothingSpline


def test_b_splines_are_as_unsure_beyond_the_data_as_the_exact_model():
    x, far = np.linspace(0, 10, 100)[:, None], np.array([[-3.0], [11], [12], [20]])
    y = np.sin(x[:, 0]) + np.random.default_rng(0).normal(0, 0.1, 100)
    exact, reduced = (AdditiveSpline(lam=1e-6, n_basis=size).fit(x, y) for size in ("all", 100))
    covariance = reduced.predict(far, return_cov=True)[1]
    # What is still missing is the end slope's variance given the knots' values: gap / sqrt(12).
    beyond = np.array([[3, 0, 0, 0], [0, 1, 2, 10]]) / 10
    slopes = beyond.T @ beyond / 99 / np.sqrt(12) * exact.noise_variance_ / (100 * 1e-6)
    assert_allclose(covariance + slopes, exact.predict(far, return_cov=True)[1], 1e-6, 1e-9)
    assert_allclose(reduced.predict(far, return_std=True)[1] ** 2, np.diag(covariance))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_b_spline_at_every_site_is_the_exact_spline(order):
    x, y, w = tied_curve()
    exact, reduced = (SmoothingSpline(order, df=9, n_basis=k).fit(x, y, w) for k in ("all", 50))
    t = np.linspace(0, 1.4, 50)
    assert reduced.lam_ == pytest.approx(exact.lam_, rel=1e-6)
    assert_allclose(reduced.predict(t), exact.predict(t), atol=1e-6)
    assert_allclose(reduced.derivative(t), exact.derivative(t), atol=1e-5)
    assert_allclose(reduced.integrate(0.5, t), exact.integrate(0.5, t), atol=1e-6)
    assert_allclose(reduced.predict_interval(x), exact.predict_interval(x), atol=1e-6)
    assert_allclose(reduced.to_scipy()(t), reduced.predict(t), atol=1e-8)


def test_lam_zero_gives_a_regression_spline():
    x, y, _ = curve(200)
    model = SmoothingSpline(n_basis=9, lam=0).fit(x, y)
    breaks, order = np.quantile(x, np.linspace(0, 1, 7)), np.argsort(x)
    expected = make_lsq_spline(x[order], y[order], np.r_[[x.min()] * 3, breaks, [x.max()] * 3])
    assert_allclose(model.predict(x), expected(x), atol=1e-9)
    assert model.df_ == pytest.approx(9)


def test_a_reduced_model_does_not_grow_with_the_rows():
    small, large = (pickle.dumps(SmoothingSpline(n_basis=20).fit(*curve(n))) for n in (500, 50_000))
    assert len(large) < 1.1 * len(small) < 12_000
