"""Variance components whose sources have known correlations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, null_space, toeplitz
from scipy.optimize import minimize, minimize_scalar
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel

from splinesk import AdditiveSpline, PartialSpline
from splinesk.noise import AR1, Sources
from splinesk.terms import Factor, Kernel, Spline

SHARED = 0.8 * Matern(0.02, nu=0.5) + WhiteKernel(0.2)
NOISE = Sources("source", correlations={"b": Kernel("t", SHARED), "c": AR1(0.7)})
VARIANCES = [0.04, 0.25, 0.09]


def sample(m):
    """Three sources of m rows, which take turns, and a function that gives their covariance."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((3 * m, 2)), columns=["x", "t"])
    X["source"] = np.tile(["a", "b", "c"], m)
    parts = np.eye(m), SHARED(X[["t"]][1::3]), toeplitz(0.7 ** np.arange(m))
    order = np.arange(3 * m).reshape(3, m).T.ravel()

    def covariance(variances):
        return block_diag(*(v * part for v, part in zip(variances, parts)))[np.ix_(order, order)]

    errors = np.linalg.cholesky(covariance(VARIANCES)) @ rng.normal(size=3 * m)
    return X, np.sin(6 * X.x.to_numpy()) + errors, covariance


def test_the_variances_the_fit_and_its_errors_are_those_of_dense_gml():
    X, y, covariance = sample(30)
    w = np.random.default_rng(1).uniform(0.5, 2, 90)
    prior, Q = Matern(0.3)(X[["x"]]), null_space(np.ones((1, 90)))

    def total(values):
        return covariance(values[:3]) / np.sqrt(np.outer(w, w)) + values[3] * prior

    def deviance(logs):  # (11.4.1), before the scale is taken out
        V = Q.T @ total(np.exp(logs)) @ Q
        return y @ Q @ np.linalg.solve(V, Q.T @ y) + np.linalg.slogdet(V)[1]

    best = np.exp(minimize(deviance, np.log([*VARIANCES, 1])).x)
    model = AdditiveSpline([Kernel("x", Matern(0.3))], noise=NOISE, criterion="gml").fit(X, y, w)
    assert_allclose(list(model.source_variances_.values()), best[:3], rtol=1e-3)
    flat = 1e6  # the variance of the constant
    gain = np.linalg.solve(total(best) + flat, signal := best[3] * prior + flat)
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, y @ gain, atol=1e-4)
    assert_allclose(std**2, np.diag(signal - signal @ gain), rtol=2e-3)


def test_with_f_left_free_it_is_the_likelihood_of_the_books_differences():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 60)
    sigma = Matern(0.1)(t[:, None])
    errors = np.r_[rng.normal(0, 0.3, 60), np.linalg.cholesky(sigma) @ rng.normal(size=60)]
    y = np.tile(rng.normal(0, 5, 60), 2) + errors
    u = y[:60] - y[60:]

    def gml(log_ratio):  # (11.4.1)
        V = np.eye(60) + np.exp(log_ratio) * sigma
        return 60 * np.log(u @ np.linalg.solve(V, u)) + np.linalg.slogdet(V)[1]

    X = np.c_[np.tile(np.arange(60), 2), np.tile(t, 2), np.repeat([0, 1], 60)]
    noise = Sources(2, correlations={1: Kernel(1, Matern(0.1))})
    found = AdditiveSpline([Factor(0)], noise=noise).fit(X, y).source_variances_
    assert found[1] / found[0] == pytest.approx(np.exp(minimize_scalar(gml).x), rel=2e-3)


@pytest.mark.parametrize(
    "model", [PartialSpline("x", noise=NOISE), AdditiveSpline([Spline("x")], noise=NOISE)]
)
def test_the_truth_is_recovered_and_survives_cloning_and_saving(model):
    X, y, _ = sample(400)
    model = clone(model).fit(X, y)
    assert_allclose(list(model.source_variances_.values()), VARIANCES, rtol=0.2)
    assert np.std(model.predict(X) - np.sin(6 * X.x)) < 0.03
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.noise == NOISE
    assert_array_equal(*(m.predict_interval(X[:9], kind="prediction") for m in (loaded, model)))


def test_no_correlation_is_plain_sources():
    X, y, _ = sample(30)
    plain, white = (
        AdditiveSpline([Spline("x")], noise=Sources("source", correlations=given)).fit(X, y)
        for given in (None, dict.fromkeys("abc", AR1(0)))
    )
    assert_allclose(white.predict(X, return_std=True), plain.predict(X, return_std=True), rtol=1e-6)
    assert white.intercept_ == pytest.approx(plain.intercept_)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([AR1(0.5)], "must be a dict"),
        ({"b": AR1()}, "must be known"),
        ({"b": RBF()}, "must be known"),
        ({"b": Kernel("t", RBF(), optimize=True)}, "must be known"),
        ({"d": AR1(0.5)}, "has no rows"),
        ({"b": Kernel("source", RBF())}, "column of labels"),
        ({"b": Kernel("t", RBF())}, "WhiteKernel"),
        ({"b": Kernel("t", DotProduct())}, "one positive variance"),
    ],
)
def test_a_bad_correlation_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        PartialSpline("x", noise=Sources("source", correlations=given)).fit(*sample(30)[:2])
