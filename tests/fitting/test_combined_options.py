"""Options that meet in one fit, each against the truth or against a dense likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.gaussian_process.kernels import RBF

import splinesk as sk
from splinesk.inference import bootstrap_interval
from splinesk.noise import Sources, Varying
from splinesk.terms import Effect, Kernel, Linear, Tensor

RANGE = 0.08
rng = np.random.default_rng(0)
X = np.c_[np.tile(np.linspace(0, 1, 60), 6)[rng.permutation(360)], np.arange(360) % 2]
SITES = np.linspace(0, 1, 60)[:, None]
F = rng.multivariate_normal(np.zeros(60), RBF(RANGE)(SITES))[np.rint(59 * X[:, 0]).astype(int)]
SERIES = lfilter([0.2], [1, -0.6], rng.normal(size=360))
OPEN = Kernel(0, RBF(0.5), optimize=True)
KRIGING = {
    "ar1": (sk.AdditiveSpline([OPEN], noise="ar1"), F + SERIES),
    "sources": (sk.AdditiveSpline([OPEN], noise=Sources(1)), F + rng.normal(0, 0.1 + X[:, 1])),
    "varying": (
        sk.AdditiveSpline([OPEN], noise=Varying([Linear(1)])),
        F + rng.normal(0, 0.1 + X[:, 1]),
    ),
    "student_t": (sk.AdditiveSpline([OPEN], loss="student_t"), F + 0.2 * rng.standard_t(2, 360)),
    "gamma": (sk.PenalizedGLM([OPEN], "gamma"), rng.gamma(20, np.exp(F) / 20)),
    "negative binomial": (
        sk.PenalizedGLM([OPEN], "negative_binomial"),
        rng.poisson(rng.gamma(20, np.exp(F))),
    ),
    "tensor": (sk.AdditiveSpline([Tensor(OPEN, Linear(1))]), F * (2 * X[:, 1] - 1) + SERIES),
}


@pytest.mark.parametrize(("model", "y"), KRIGING.values(), ids=list(KRIGING))
def test_the_range_of_a_kernel_is_found_under_any_family_or_noise(model, y):
    (kernel,) = model.fit(X, y).kernels_.values()
    assert kernel.length_scale == pytest.approx(RANGE, rel=0.25)


def test_the_bootstrap_keeps_an_estimated_kernel():
    model = sk.AdditiveSpline([OPEN]).fit(X, y := F + 0.3 * rng.normal(size=360))
    limits = bootstrap_interval(model, X, y, X[:20], n_resamples=99)
    assert np.mean(np.diff(limits) / np.diff(model.predict_interval(X[:20]))) == pytest.approx(
        1, abs=0.2
    )


def test_varying_noise_with_ar1_finds_both_and_is_generalized_least_squares():
    rng, x = np.random.default_rng(1), np.linspace(0, 1, 1500)[:, None]
    y = x[:, 0] + lfilter([0.8], [1, -0.6], rng.normal(size=1500)) * 0.1 * 9 ** x[:, 0]
    model = sk.AdditiveSpline([Linear(0)], noise=["varying", "ar1"]).fit(x, y)
    scale = model.predict_noise_scale(x)
    assert model.rho_ == pytest.approx(0.6, abs=0.05)
    assert np.mean(np.log(scale / (0.1 * 9 ** x[:, 0])) ** 2) < 0.1**2
    lags, design = np.abs(np.subtract.outer(*[np.arange(1500)] * 2)), np.c_[x**0, x]
    whitened = np.linalg.solve(model.rho_**lags * np.outer(scale, scale), design).T
    covariance = np.linalg.inv(whitened @ design)
    mean, std = model.predict(x, return_std=True)
    assert_allclose(mean, design @ covariance @ whitened @ y, atol=1e-6)
    assert_allclose(std**2, np.sum(design @ covariance * design, axis=1), rtol=0.01)


def test_ar1_noise_does_not_swallow_a_cycle_that_the_first_basis_misses():
    t = np.arange(90)
    y = np.sin(t * 97 / 1440 * 2 * np.pi) + np.random.default_rng(0).normal(0, 0.1, 90)
    assert abs(sk.AdditiveSpline(noise="ar1").fit(t[:, None], y).rho_) < 0.4


def test_a_sphere_takes_a_robust_loss_and_varying_noise():
    rng = np.random.default_rng(2)
    places = np.c_[np.degrees(np.arcsin(rng.uniform(-1, 1, 400))), rng.uniform(-180, 180, 400)]
    truth = np.sin(np.radians(places[:, 0]))
    y = truth + rng.normal(0, 0.1, 400) + 8 * (np.arange(400) % 20 == 0)
    assert (
        np.std(sk.SphericalSpline(loss="student_t").fit(places, y).predict(places) - truth) < 0.04
    )
    model = sk.SphericalSpline(noise="varying").fit(places, truth + rng.normal(0, 0.1 * 3**truth))
    assert_allclose(model.predict_noise_scale([[-45, 0], [45, 0]]), [0.046, 0.217], rtol=0.35)


def test_the_derivative_of_an_effect_is_the_slope_between_its_knots():
    model = sk.AdditiveSpline([Effect(0, knots=8)]).fit(X, F + SERIES)
    at = np.c_[[0.03, 0.4, 0.77, 2.0], np.zeros(4)]
    change = model.predict(at + np.array([1e-6, 0])) - model.predict(at)
    assert_allclose(model.term_derivative(at, 0), change / 1e-6, atol=1e-5)


@pytest.mark.parametrize(
    "kind", [sk.SmoothingSpline, sk.ThinPlateSpline, sk.PartialSpline, sk.AdditiveSpline]
)
def test_the_automatic_criterion_of_least_squares_is_gcv(kind):
    lams = [kind(criterion=name).fit(X[:, :1], F + SERIES).lam_ for name in ("auto", "gcv")]
    assert_allclose(*lams)


def test_a_precise_group_does_not_take_over_the_search_for_a_quantile():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        level = rng.integers(0, 3, 300)
        means, scales = np.array([[0, 5.5, 3.2], [1e-4, 0.04, 0.04]])[:, level]
        groups = np.array(["a", "b", "c"], object)[level, None]
        model = sk.SplineRegressor(loss="quantile", quantile=0.9).fit(
            groups, rng.normal(means, scales)
        )
        assert_allclose(model.predict(groups), means + 1.28 * scales, atol=0.05)
