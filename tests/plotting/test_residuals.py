"""ResidualDisplay draws the diagnostics."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from support.plots import WEIGHT, A, N, X, y

from splinesk import AdditiveSpline, PartialSpline, SmoothingSpline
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
