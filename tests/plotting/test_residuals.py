"""ResidualDisplay draws the diagnostics."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from support.plots import WEIGHT, A, N, X, y

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, SmoothingSpline
from splinesk.inference import cooks_distance, leverage
from splinesk.noise import AR1, Sources
from splinesk.plotting import ResidualDisplay
from splinesk.terms import Spline


def test_residuals_agree_with_the_diagnostics():
    model, kept = SmoothingSpline().fit(A, y, WEIGHT), WEIGHT > 0
    display = ResidualDisplay.from_estimator(model, A, y, sample_weight=WEIGHT)
    h, fitted = leverage(model, A, sample_weight=WEIGHT), model.predict(A)
    r = ((y - fitted) * np.sqrt(WEIGHT / model.noise_variance_ / (1 - h))).to_numpy()
    against_fit, quantiles, influence, lags = display.axes_
    assert_allclose(against_fit.lines[0].get_xydata(), np.c_[fitted, r][kept])
    assert_allclose(quantiles.lines[0].get_ydata(), np.sort(r[kept]))
    assert_allclose(influence.lines[0].get_xydata(), np.c_[h, r][kept])
    assert influence.texts[0].get_text() == str(cooks_distance(model, A, y, WEIGHT).argmax())
    z = r[kept][np.argsort(X.a.to_numpy()[kept])] - r[kept].mean()
    assert_allclose(lags.containers[0][1].get_height(), z[2:] @ z[:-2] / (z @ z))


def test_residuals_are_whitened_by_a_noise_model():
    model = PartialSpline(noise=AR1(0.6)).fit(A, y)
    r = ((y - model.predict(A)) / np.sqrt(model.noise_variance_)).to_numpy()
    display = ResidualDisplay.from_estimator(model, A, y)
    assert_allclose(display.standardized, np.r_[r[0], (r[1:] - 0.6 * r[:-1]) / 0.8])
    assert np.isnan(display.leverage).all()
    assert_allclose(display.axes_[2].lines[0].get_xydata(), np.c_[range(N), display.standardized])
    noisy = y + 3 * (X.h == "p") * np.random.default_rng(1).normal(size=N)
    model = AdditiveSpline([Spline("a")], noise=Sources("h")).fit(X, noisy)
    standardized = ResidualDisplay.from_estimator(model, X, noisy).standardized
    assert_allclose(pd.Series(standardized).groupby(X.h).std(), 1, atol=0.1)


def test_two_rare_events_do_not_pass_for_autocorrelation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 2))
    events = rng.random(5000) < 1 / (1 + np.exp(5 - 2 * x[:, 0]))
    x[[100, 116], 0], events[[100, 116]] = -1.5, True
    model = PenalizedGLM(family="binomial").fit(x, events)
    display = ResidualDisplay.from_estimator(model, x, events)
    assert display.autocorrelation[15] > 10 / np.sqrt(5000)
    assert (np.abs(display.autocorrelation) < 1.96 * display.autocorrelation_std).all()
    shading = display.axes_[3].collections[0].get_paths()[0]
    assert shading.contains_point((16, display.autocorrelation[15]))


def test_real_autocorrelation_stands_out_of_the_usual_band():
    rng = np.random.default_rng(0)
    noise = np.convolve(rng.normal(size=2001), [1, 0.2], "valid")
    x = rng.random((2000, 2))
    display = ResidualDisplay.from_estimator(AdditiveSpline().fit(x, noise), x, noise)
    assert_allclose(display.autocorrelation_std, 2000**-0.5, rtol=0.1)
    assert display.autocorrelation[0] > 5 * display.autocorrelation_std[0]
