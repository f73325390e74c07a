"""ThinPlateSpline against the dense equations, fields and gss."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import special_ortho_group
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score
from support.dense import Dense, assert_matches, polynomials, thin_plate_kernel
from support.reference import R
from support.samples import surface

from splinesk import SmoothingSpline, ThinPlateSpline
from splinesk.exceptions import IdentifiabilityWarning, SmoothingWarning, TooLargeError

ORDERS = [(1, 2), (2, 2), (3, 2), (2, 3), (1, 1.5), (1, 1.7), (2, 1.5), (2, 2.3), (4, 2), (6, 2)]


@pytest.mark.parametrize("n_basis", ["auto", 500])
@pytest.mark.parametrize(("d", "order"), ORDERS)
def test_the_posterior_matches_dense(d, order, n_basis):
    X, y, w, new = surface(d)
    model = ThinPlateSpline(order, lam=1e-4, n_basis=n_basis).fit(X, y, w)
    kernel, null = partial(thin_plate_kernel, m=order), partial(polynomials, m=order)
    assert_matches(model, kernel, null, X, y, w, new, 1e-4)


@pytest.mark.parametrize("n_basis", ["auto", 500])
@pytest.mark.parametrize("name", ["gcv", "gml", "loo", "ubr", "discrepancy", "match_variance"])
def test_criteria_match_dense(name, n_basis):
    X, y, w, _ = surface()
    variance = None if name in ("gcv", "gml", "loo") else 0.05
    model = ThinPlateSpline(criterion=name, noise_variance=variance, n_basis=n_basis).fit(X, y, w)
    K, T, path = thin_plate_kernel(X, X, 2), polynomials(X, 2), model.criterion_path_
    usable = (path["df"] > 3.01) & (path["df"] < 80)
    expected = [Dense(K, T, y, lam, w).score(name, variance) for lam in path["lam"][usable]]
    assert usable.sum() >= 4
    assert_allclose(path["score"][usable], expected, rtol=1e-7, atol=1e-10)
    exact = ThinPlateSpline(criterion=name, noise_variance=variance).fit(X, y, w)
    assert model.lam_ == pytest.approx(exact.lam_, rel=1e-4)


@pytest.mark.parametrize("order", [2, 2 - 1e-11])  # the second takes the spectral solver
def test_one_dimension_is_the_smoothing_spline(order):
    X, y, w, new = surface(1)
    model, curve = ThinPlateSpline(order).fit(X, y, w), SmoothingSpline().fit(X, y, w)
    assert model.lam_ == pytest.approx(curve.lam_, rel=1e-5)
    assert_allclose(model.predict_interval(new), curve.predict_interval(new), atol=1e-5)
    assert_allclose(model.gradient(new)[:, 0], curve.derivative(new), atol=1e-5)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_fit_matches_fields(d):
    model = ThinPlateSpline(lam=1e-4).fit(R["X"][:, :d], R["y"])
    assert_allclose(np.r_[model.df_, model.predict(R["new"][:, :d])], R[f"tps{d}"], atol=1e-7)


def test_the_gcv_fit_matches_gss():
    model = ThinPlateSpline().fit(R["X"][:, :2], R["y"])
    assert model.gcv_ == pytest.approx(R["gss_tp_score"][0], rel=1e-7)
    expected = R["gss_tp_mean"], R["gss_tp_std"]
    assert_allclose(model.predict(R["new"][:, :2], return_std=True), expected, atol=1e-4)


@pytest.mark.parametrize(("d", "order", "n_basis"), [(2, 2, "auto"), (3, 2.5, "auto"), (2, 3, 40)])
def test_gradient_matches_differences(d, order, n_basis):
    X, y, _, new = surface(d)
    model = ThinPlateSpline(order, lam=1e-4, n_basis=n_basis).fit(X, y)
    steps = [(model.predict(new + h) - model.predict(new - h)) / 2e-5 for h in 1e-5 * np.eye(d)]
    assert_allclose(model.gradient(new), np.column_stack(steps), atol=1e-6)


def test_rotation_changes_nothing():
    X, y, _, new = surface(3)
    Q = special_ortho_group.rvs(3, random_state=0)
    turned, plain = ThinPlateSpline(df=30).fit(X @ Q, y), ThinPlateSpline(df=30).fit(X, y)
    assert_allclose(turned.predict_interval(new @ Q), plain.predict_interval(new), atol=1e-8)


def test_lam_zero_interpolates():
    X, y, _, _ = surface()
    model = ThinPlateSpline(lam=0).fit(X[5:], y[5:])
    assert_allclose(model.predict(X[5:]), y[5:], atol=1e-9)
    assert model.df_ == 85


def test_a_lam_below_rounding_is_reported():
    x = np.random.default_rng(0).random((300, 1))
    with pytest.warns(SmoothingWarning, match="double precision"):
        ThinPlateSpline(3.5, lam=0).fit(x, np.sin(x[:, 0]))


def test_a_wide_table_fits_by_default():
    X, y = load_diabetes(return_X_y=True)
    assert cross_val_score(ThinPlateSpline(), X, y, cv=3).mean() > 0.45


@pytest.mark.parametrize("n_basis", ["auto", 20])
@pytest.mark.parametrize("second", [lambda x: 2 * x + 1, np.ones_like])
def test_sites_on_a_line_warn_and_fit(second, n_basis):
    X, y, _, _ = surface(1)
    X = np.c_[X, second(X)]
    with pytest.warns(IdentifiabilityWarning, match="'x1'"):
        model = ThinPlateSpline(n_basis=n_basis).fit(X, y)
    assert model.score(X, y) > 0.85


def test_an_exact_fit_too_large_is_refused():
    X = np.random.default_rng(0).random((300_000, 2))
    with pytest.raises(TooLargeError, match=r"GB.*n_basis"):
        ThinPlateSpline(n_basis="all").fit(X, X[:, 0])


@pytest.mark.parametrize("lam", [1e-9, 1e-4, 10.0])
def test_errors_at_many_points_equal_those_at_a_few(lam):
    rng = np.random.default_rng(0)
    model = ThinPlateSpline(lam=lam).fit(rng.random((80, 2)), rng.normal(size=80))
    points = rng.uniform(-1, 2, (600, 2))
    few = model.predict(points[:50], return_std=True)[1]
    assert_allclose(model.predict(points, return_std=True)[1][:50], few, rtol=1e-7)
