"""Periodic splines."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from support.assertions import rms
from support.dense import assert_matches
from support.samples import curve

from splinesk import SmoothingSpline
from splinesk.bases.periodic import PeriodicKernel

PERIOD = 2.5


def cycle(n, even, seed=0):
    rng = np.random.default_rng(seed)
    x = 0.1 + PERIOD * (np.arange(n) / n if even else rng.random(n))
    return x, np.exp(np.sin(2 * np.pi * x / PERIOD)) + 0.2 * rng.normal(size=n)


@pytest.mark.parametrize("order", [0.6, 1, 1.25, 1.5, 1.5 + 1e-9, 1.51, 2, 2.5, 3.3, 12])
def test_kernel_matches_the_polylogarithm(order):
    angles = np.array([1e-3, 0.5, 2, np.pi, -1, 8])
    with mpmath.workdps(40):
        expected = [float(mpmath.clcos(2 * order, mpmath.mpf(angle))) for angle in angles]
    assert_allclose(
        PeriodicKernel(order, 2 * np.pi).at_lags(angles), expected, atol=2e-14, rtol=1e-13
    )


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("order", [0.8, 1.5, 2, 2.7])
def test_the_posterior_matches_dense(order, even):
    def kernel(s, t):
        scale = 2 * (PERIOD / (2 * np.pi)) ** (2 * order) / PERIOD
        return scale * PeriodicKernel(order, PERIOD).at_lags(s[:, None] - t)

    x, y = cycle(120, even)
    new = np.r_[x[:3], np.linspace(-3, 7, 100)]  # enough rows for the lattice's fast path
    model = SmoothingSpline(order, PERIOD, lam=1e-4).fit(x, y)
    assert type(model._result.function.posterior.smooth).__name__.startswith("Lattice") == even
    assert_matches(model, kernel, lambda s: np.ones((len(s), 1)), x, y, None, new, 1e-4)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_b_splines_at_every_site_give_the_exact_fit(order):
    x, y = cycle(40, False)
    exact, reduced = (SmoothingSpline(order, PERIOD, n_basis=k).fit(x, y) for k in ("all", 40))
    t = np.linspace(-3, 4, 50)
    assert reduced.lam_ == pytest.approx(exact.lam_, rel=1e-4)
    assert_allclose(reduced.predict(t), exact.predict(t), atol=1e-5)


SETTINGS = [
    (2, True, "auto"),
    (2, False, "auto"),
    (2.5, True, "auto"),
    (2, False, 12),
    (2.2, False, 12),
]


@pytest.mark.parametrize(("order", "even", "n_basis"), SETTINGS)
def test_derivatives_and_integrals_follow_from_values(order, even, n_basis):
    model = SmoothingSpline(order, PERIOD, n_basis=n_basis).fit(*cycle(100, even))
    t = np.linspace(-1, 3.3, 1001)
    mean, covariance = model.predict(t, return_cov=True)
    weights = trapezoid(np.eye(len(t)), t)
    expected = weights @ mean, np.sqrt(weights @ covariance @ weights)
    assert model.integrate(-1, 3.3, return_std=True) == pytest.approx(expected, rel=1e-4)
    t = np.linspace(0.05, 0.15, 101)
    mean, covariance = model.predict(t, return_cov=True)
    slope, std = model.derivative(t[1:-1], return_std=True)
    differences = np.gradient(np.eye(len(t)), t, axis=0)[1:-1]
    assert_allclose(slope, differences @ mean, atol=2e-3)
    assert_allclose(std**2, ((differences @ covariance) * differences).sum(axis=1), rtol=0.02)


@pytest.mark.parametrize("n_basis", ["auto", 10])
def test_hours_of_the_day_join_smoothly_at_midnight(n_basis):
    hours = np.tile(np.arange(24), 5)
    y = np.cos(2 * np.pi * hours / 24) + 0.2 * curve(120)[1]
    model = SmoothingSpline(period=24, n_basis=n_basis).fit(hours, y)
    assert_allclose(model.predict_interval([-1, 47]), model.predict_interval([23, 23]))
    for d in range(3):
        assert_allclose(*model.derivative([24 - 1e-9, 1e-9], d), atol=1e-8)
    t = np.linspace(-30, 50, 77)
    assert_allclose(model.to_scipy()(t), model.predict(t), atol=1e-9)


def test_a_period_may_be_a_duration():
    times = pd.date_range("2024-01-01", periods=500, freq="h")
    y = np.sin(2 * np.pi * np.arange(500) / 24) + 0.1 * curve(500)[1]
    model = SmoothingSpline(period=pd.Timedelta("1D")).fit(times, y)
    assert model.predict([pd.Timestamp("2030-05-05 06:00")]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("even", [True, False])
def test_many_rows_recover_the_cycle(even):
    x, y = cycle(2**16, even)
    model = SmoothingSpline(period=PERIOD).fit(x, y)
    assert rms(model.predict(x + 0.01) - np.exp(np.sin(2 * np.pi * (x + 0.01) / PERIOD))) < 0.005


@pytest.mark.parametrize("parameters", [{"order": 0.5, "period": 1}, {"period": 0}, {"order": 1.5}])
def test_bad_orders_and_periods_are_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        SmoothingSpline(**parameters).fit(*curve())
