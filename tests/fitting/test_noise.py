"""Noise that is correlated, or that differs between sources."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal
from support.assertions import rms
from support.dense import monomials, wiener_kernel
from support.samples import curve

from splinesk import AdditiveSpline, PartialSpline
from splinesk.noise import AR1, Sources


def series(n, rho=0.7, seed=0):
    x, shocks = np.linspace(0, 1, n), np.random.default_rng(seed).normal(size=n + 50)
    return x[:, None], np.sin(6 * x) + signal.lfilter(
        [0.3 * np.sqrt(1 - rho**2)], [1, -rho], shocks
    )[50:]


def reml(x, y, lam, noise):
    """Minus twice the profile restricted log likelihood, and the fitted values."""
    V, T = wiener_kernel(x, x, 2) / (len(x) * lam) + noise, monomials(x, 2)
    Q = linalg.null_space(T.T)
    solved = Q @ np.linalg.solve(Q.T @ V @ Q, Q.T @ y)
    return (len(x) - 2) * np.log(y @ solved) + np.linalg.slogdet(Q.T @ V @ Q)[1], y - noise @ solved


def test_ar1_matches_dense_reml():
    (X, y), w = series(80), curve(80)[2]
    model = PartialSpline(noise="ar1", criterion="gml", n_basis="all").fit(X, y, w)

    def dense(point):
        scale = np.sqrt(w.mean() / w)
        return reml(
            X[:, 0],
            y,
            np.exp(point[0]),
            linalg.toeplitz(point[1] ** np.arange(80)) * np.outer(scale, scale),
        )

    point = [np.log(model.lam_), model.rho_]
    assert_allclose(model.predict(X), dense(point)[1], atol=1e-8)
    assert_allclose(
        optimize.minimize(lambda p: dense(p)[0], point, method="Nelder-Mead").x, point, atol=3e-3
    )


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
@pytest.mark.parametrize("estimator", [PartialSpline, AdditiveSpline])
def test_ar1_beats_the_plain_fit(estimator):
    errors, coverage, rhos = np.zeros(2), np.zeros(2), []
    for seed in range(4):
        X, y = series(500, seed=seed)
        for i, noise in enumerate([None, AR1()]):
            model, truth = estimator(noise=noise).fit(X, y), np.sin(6 * X[:, 0])
            low, high = model.predict_interval(X).T
            errors[i] += rms(model.predict(X) - truth)
            coverage[i] += np.mean((low < truth) & (truth < high)) / 4
        rhos.append(model.rho_)
    assert np.mean(rhos) == pytest.approx(0.7, abs=0.05)
    assert errors[1] < 0.5 * errors[0]
    assert coverage[0] < 0.7 < 0.88 < coverage[1]


def test_rho_zero_is_the_plain_fit_across_blocks():
    X, y = series(30_000, 0)
    plain, model = (AdditiveSpline(noise=noise, n_basis=12).fit(X, y) for noise in (None, AR1(0)))
    assert_allclose(
        model.predict_terms(X[::99], True), plain.predict_terms(X[::99], True), atol=1e-7
    )


@pytest.mark.parametrize("model", [PartialSpline("x"), AdditiveSpline(n_basis="all")])
def test_source_variances_maximize_the_likelihood(model):
    x, y, _ = curve(90, noise=0.05)
    is_rough = np.arange(90) % 3 == 0
    y = y + is_rough * 0.5 * np.random.default_rng(1).normal(size=90)
    frame = pd.DataFrame({"x": x, "sensor": np.where(is_rough, "cheap", "good")})
    model.set_params(noise=Sources("sensor"), criterion="gml").fit(frame, y)
    ratio = model.source_variances_["cheap"] / model.source_variances_["good"]
    best = optimize.minimize(
        lambda p: reml(x, y, np.exp(p[0]), np.diag(np.exp(p[1] * is_rough)))[0],
        [-10, 4],
        method="Nelder-Mead",
    )
    assert np.log(ratio) == pytest.approx(best.x[1], abs=2e-3)
    widths = np.diff(model.predict_interval(frame, kind="prediction"))[:, 0]
    assert widths[is_rough].min() > 3 * np.median(widths[~is_rough])


@pytest.mark.parametrize(("noise", "message"), [("pink", "noise must be"), (Sources(1), "too few")])
def test_a_bad_noise_model_is_explained(noise, message):
    with pytest.raises(ValueError, match=message):
        AdditiveSpline(noise=noise).fit(np.c_[curve()[:2]], curve()[1])
