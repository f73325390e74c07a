"""SmoothingSpline against the dense equations and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline
from support.dense import curve_functionals, dense_curve
from support.samples import curve, real, tied_curve

from splinesk import SmoothingSpline

LAMS = {1: 1e-3, 2: 1e-5, 3: 1e-7, 4: 1e-8}
NEW = np.array([0.9, 0.0, 0.1, 0.45, 0.4501, 1.5, 1.3, 0.45])  # inside, outside and repeated


def test_the_motorcycle_data_give_the_known_gcv_fit():
    data = real("MASS", "mcycle")
    model = SmoothingSpline().fit(data.times, data.accel)
    assert round(model.lam_, 5) == 0.14004
    assert round(model.df_, 4) == 12.2528
    assert round(model.gcv_, 4) == 565.4837


def test_the_fit_matches_scipy_at_a_fixed_lam():
    x = np.linspace(0, 5, 80)
    y = curve(80)[1]
    expected = make_smoothing_spline(x, y, lam=80 * 1e-3)(x[1:] - 0.01)
    assert_allclose(SmoothingSpline(lam=1e-3).fit(x, y).predict(x[1:] - 0.01), expected, atol=1e-10)


@pytest.mark.parametrize("order", LAMS)
def test_posterior_matches_dense(order):
    x, y, w = tied_curve()
    model = SmoothingSpline(order, lam=LAMS[order]).fit(x, y, w)
    dense, t = dense_curve(x, y, LAMS[order], order, w), np.r_[NEW, x[:3], x.min(), x.max()]
    prior, cross, null = curve_functionals(t, x, order)
    mean, covariance = model.predict(t, return_cov=True)
    assert_allclose(mean, dense.mean(cross, null), rtol=1e-7, atol=1e-8)
    assert_allclose(covariance, dense.covariance(prior, cross, null), rtol=1e-6, atol=1e-8)
    assert_allclose(model.predict(t, return_std=True)[1] ** 2, np.diag(covariance), rtol=1e-10)
    assert_allclose(
        [model.df_, model.gcv_, model.noise_variance_],
        [dense.df, dense.gcv, dense.noise_variance],
        rtol=1e-8,
    )


@pytest.mark.parametrize(("order", "d"), [(2, 1), (3, 1), (3, 2), (4, 3)])
def test_derivatives_match_dense(order, d):
    x, y, w = tied_curve()
    model = SmoothingSpline(order, lam=LAMS[order]).fit(x, y, w)
    dense = dense_curve(x, y, LAMS[order], order, w)
    prior, cross, null = curve_functionals(NEW, x, order, d)
    mean, std = model.derivative(NEW, d, return_std=True)
    assert_allclose(mean, dense.mean(cross, null), rtol=1e-6)
    assert_allclose(std, dense.std(prior, cross, null), rtol=1e-6)


@pytest.mark.parametrize("order", LAMS)
def test_integrals_match_dense(order):
    x, y, w = tied_curve()
    model = SmoothingSpline(order, lam=LAMS[order]).fit(x, y, w)
    dense = dense_curve(x, y, LAMS[order], order, w)
    prior, cross, null = curve_functionals(NEW, x, order, -1)
    ends = np.eye(len(NEW))[1:] - np.eye(len(NEW))[:-1]
    mean, std = model.integrate(NEW[:-1], NEW[1:], return_std=True)
    assert_allclose(mean, dense.mean(ends @ cross, ends @ null), rtol=1e-6, atol=1e-10)
    expected = dense.std(ends @ prior @ ends.T, ends @ cross, ends @ null)
    assert_allclose(std, expected, rtol=1e-6, atol=1e-7)
    assert model.integrate(NEW[0], NEW[1], return_std=True) == pytest.approx((mean[0], std[0]))
    assert model.integrate(0.5, 0.5, return_std=True) == (0, 0)


def test_rough_derivatives_have_no_standard_error():
    model = SmoothingSpline().fit(*curve()[:2])
    with pytest.raises(ValueError, match="order=3"):
        model.derivative([0.5], 2, return_std=True)


@pytest.mark.parametrize("order", LAMS)
def test_to_scipy_is_the_same_curve(order):
    x, y, _ = curve()
    model = SmoothingSpline(order).fit(x, y)
    spline, t = model.to_scipy(), np.r_[NEW, -4, 7]
    for d in range(2 * order + 1):
        expected = model.derivative(t, d)
        assert_allclose(spline(t, d), expected, atol=1e-9 * (1 + abs(expected).max()))
    assert spline.integrate(-1, 2) == pytest.approx(model.integrate(-1, 2))


def test_verbose_reports_progress(capsys):
    SmoothingSpline().fit(*curve())
    assert capsys.readouterr().out == ""
    SmoothingSpline(verbose=True).fit(*curve())
    assert "degrees of freedom" in capsys.readouterr().out
