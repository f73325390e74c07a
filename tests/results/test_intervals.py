"""Intervals, bands and draws from the posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.samples import curve, surface

from splinesk import AdditiveSpline, PenalizedGLM, SmoothingSpline


def test_derivatives_integrals_and_terms_have_intervals_around_their_estimates():
    x, y, _ = curve()
    model, t = SmoothingSpline().fit(x, y), np.linspace(0.3, 1.1, 30)
    k = stats.t.ppf([0.025, 0.975], 60 - model.df_)
    for limits, (mean, std) in [
        (model.derivative_interval, model.derivative(t, return_std=True)),
        (lambda t, **kw: model.integral_interval(0.2, t, **kw), model.integrate(0.2, t, True)),
    ]:
        assert_allclose(limits(t), mean[:, None] + std[:, None] * k)
        assert (np.diff(limits(t, kind="simultaneous")) > 1.1 * np.diff(limits(t))).all()
    additive = AdditiveSpline().fit(*surface()[:2])
    values = additive.predict_terms(surface()[3])
    assert_allclose(additive.predict_terms_interval(surface()[3]).mean(axis=2), values)


def test_the_interval_of_a_term_is_as_wide_as_its_standard_error_says():
    X, y, _, new = surface()
    model = AdditiveSpline(lam=1e-3, n_basis=10).fit(X, y)
    values, std = model.predict_terms(new, return_std=True)
    t = stats.t.ppf([0.05, 0.95], len(y) - model.df_)
    assert_allclose(model.predict_terms_interval(new, 0.9), values[..., None] + std[..., None] * t)


NEW = np.array([0.9, 0.0, 0.1, 0.45, 0.4501, 1.5, 1.3, 0.45])  # inside, outside and repeated


def test_intervals_use_t_quantiles_and_predictions_add_the_noise():
    x, y, w = curve()
    model = SmoothingSpline().fit(x, y, w)
    mean, std = model.predict(NEW, return_std=True)
    t = stats.t.ppf([0.05, 0.95], len(x) - model.df_)
    assert_allclose(model.predict_interval(NEW, 0.9), mean[:, None] + std[:, None] * t)
    spread = np.sqrt(std**2 + model.noise_variance_ / 4)[:, None]
    limits = model.predict_interval(NEW, 0.9, "prediction", sample_weight=4)
    assert_allclose(limits, mean[:, None] + spread * t)


def test_known_variance_gives_normal_intervals():
    model = SmoothingSpline(noise_variance=0.05).fit(*curve())
    mean, std = model.predict(NEW, return_std=True)
    assert model.noise_variance_ == pytest.approx(0.05)
    assert_allclose(model.predict_interval(NEW)[:, 1], mean + stats.norm.ppf(0.975) * std)


def test_draws_follow_the_posterior_and_the_band_holds_them():
    model = SmoothingSpline(noise_variance=0.04).fit(*curve()[:2])
    t = np.linspace(0.1, 1.3, 40)
    mean, covariance = model.predict(t, return_cov=True)
    draws = model.sample_y(t, 20_000)
    std = np.sqrt(np.diag(covariance))
    assert_allclose((draws.mean(axis=1) - mean) / std, 0, atol=0.04)
    assert_allclose((np.cov(draws) - covariance) / np.outer(std, std), 0, atol=0.05)
    low, high = model.predict_interval(t, kind="simultaneous").T[..., None]
    assert ((low < draws) & (draws < high)).all(axis=0).mean() == pytest.approx(0.95, abs=0.01)
    assert_allclose(model.sample_y(t, 2, random_state=1), model.sample_y(t, 2, random_state=1))
    assert (model.sample_y(t, 2, random_state=1) != model.sample_y(t, 2, random_state=2)).all()


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_one_huge_amount_does_not_swell_the_band_around_it(copies):
    """The band widens everywhere with the scatter, but the row is no evidence of a narrow peak."""
    rng = np.random.default_rng(0)
    X = np.linspace(0, 1, 600)[:, None]
    y = rng.exponential(np.exp(X[:, 0]))
    y[150] = 50.0
    model = PenalizedGLM(family="gamma", criterion="gml")
    model.fit(np.tile(X, (copies, 1)), np.tile(y, copies))
    near, far = model.predict_link(X[[150, 449]], return_std=True)[1]
    assert near < 1.5 * far
