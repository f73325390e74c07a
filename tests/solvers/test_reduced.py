"""The fast paths of the reduced solver give the fit of the plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.samples import curve, mixed_table, surface

from splinesk import AdditiveSpline, PenalizedGLM, ThinPlateSpline
from splinesk.terms import Factor, Linear, Spline


def test_cellwise_sums_equal_the_dense_ones(monkeypatch):
    frame, y, _ = mixed_table(9000)
    terms = [Spline("a"), Spline("b", 1), Spline("noise", period=0.7), Factor("g"), Linear("flag")]
    model, w = AdditiveSpline(terms, n_basis=12, criterion="loo"), curve(9000)[2]
    cellwise = model.fit(frame, y, w).predict_interval(frame[:50])
    monkeypatch.setattr("splinesk.model.rows._PIECEWISE_SIZE", 0)
    assert_allclose(model.fit(frame, y, w).predict_interval(frame[:50]), cellwise, atol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_large_bases_and_factors_take_sparse_paths_to_the_same_fit(family, monkeypatch):
    rng = np.random.default_rng(0)
    rows = np.c_[rng.random((8000, 2)), rng.integers(0, 110, 8000), rng.integers(0, 12, 8000)]
    y = rng.poisson(np.exp(np.sin(6 * rows[:, 0]) + rows[:, 2] / 100))
    terms = [Factor(3), Spline(0, n_basis=120), Factor(2, random=True), Spline(1, n_basis=10)]
    model = PenalizedGLM(terms, family, lam=1e-4)
    mean, std = model.fit(rows, y).predict(rows[:50], return_std=True)
    monkeypatch.setattr("splinesk.model.rows._PIECEWISE_SIZE", 0)
    expected, covariance = model.fit(rows, y).predict(rows[:50], return_cov=True)
    assert_allclose([mean, std**2], [expected, np.diag(covariance)], rtol=1e-7)


def test_unmixed_representers_lose_no_accuracy(monkeypatch):
    """Many rows take a fast path, whose cross-products come from the raw kernel."""
    X, y, _, new = surface(n=5000)
    mixed = ThinPlateSpline(lam=1e-7, n_basis=150).fit(X, y)
    monkeypatch.setattr("splinesk.terms.smooth._MIXING_IS_CHEAP", 0)
    raw = ThinPlateSpline(lam=1e-7, n_basis=150).fit(X, y)
    assert raw._result.function.design.features[0].basis.mixing is None
    assert_allclose(raw.predict_interval(new), mixed.predict_interval(new), atol=1e-6)
