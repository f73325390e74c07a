"""Noise that is not white, L-splines, quadrature and designs."""

import numpy as np
import pandas as pd
import pytest
from dense import monomials, wiener_kernel
from numpy.testing import assert_allclose
from samples import curve
from scipy import linalg, optimize, signal
from scipy.interpolate import CubicSpline

from splinesk import AdditiveSpline, PartialSpline, SmoothingSpline
from splinesk.inference import optimal_design, quadrature_weights
from splinesk.noise import AR1, Sources
from splinesk.terms import Spline, ThinPlate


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
            errors[i] += np.std(model.predict(X) - truth)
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
def test_bad_noise(noise, message):
    with pytest.raises(ValueError, match=message):
        AdditiveSpline(noise=noise).fit(np.c_[curve()[:2]], curve()[1])


@pytest.mark.parametrize(
    ("operator", "function"),
    [
        ([49, 0, 1], lambda x: 1 + np.sin(7 * x + 1)),
        ([0, 0, 49, 0, 1], lambda x: x + np.cos(7 * x)),
        ([4, 4, 1], lambda x: (1 + x) * np.exp(-2 * x)),
        ([-3, 1], lambda x: np.exp(3 * x)),
    ],
)
def test_an_operators_null_functions_go_unpenalized(operator, function):
    x, t = curve()[0][:, None], np.linspace(-1, 2, 30)[:, None]
    model = AdditiveSpline([Spline(0, operator=operator, lam=np.inf)]).fit(x, function(x[:, 0]))
    assert_allclose(model.predict(t), function(t[:, 0]), rtol=1e-6, atol=1e-6)


def test_an_l_spline_matches_its_greens_function():
    x, y, _ = curve()
    low, span = x.min(), np.ptp(x)
    u, t = np.linspace(0, 1, 20_001)[:-1] + 2.5e-5, np.r_[x, 0, 1.5]
    omega, scaled = 5 * span, (t - low) / span
    green = np.sin(omega * np.maximum(scaled[:, None] - u, 0)) / omega
    design = np.c_[t**0, np.sin(5 * t), np.cos(5 * t)]
    K = green @ green[:60].T / 20_000
    system = np.block(
        [[K[:60] + 60 * 1e-5 * np.eye(60), design[:60]], [design[:60].T, np.zeros((3, 3))]]
    )
    expected = np.c_[K, design] @ np.linalg.solve(system, np.r_[y, 0, 0, 0])
    model = AdditiveSpline([Spline(0, operator=[25, 0, 1], lam=1e-5)], n_basis="all").fit(
        x[:, None], y
    )
    assert_allclose(model.predict(t[:, None]), expected, atol=1e-4)


def test_quadrature_integrates_the_natural_spline():
    x, y, _ = curve(15)
    spline = CubicSpline(np.sort(x), y[np.argsort(x)], bc_type="natural")
    assert quadrature_weights(x, 0.3, 1) @ y == pytest.approx(spline.integrate(0.3, 1))
    assert quadrature_weights(x, 0, 2, order=3) @ x**2 == pytest.approx(8 / 3)
    assert_allclose(quadrature_weights([2, 0, 1, 1], order=1), [0.5] * 4)


def test_the_best_design_for_a_rough_integrand_is_the_midpoint_rule():
    grid = np.linspace(0, 1, 201)
    rows = optimal_design(Spline(0, order=1), grid, 5, target="integral")
    assert_allclose(grid[rows], [0.1, 0.3, 0.5, 0.7, 0.9], atol=0.031)


def test_a_design_in_the_plane_spreads_out():
    grid = np.indices((11, 11)).reshape(2, -1).T
    chosen = grid[optimal_design(ThinPlate([0, 1]), grid, 4)]
    assert len({tuple(point) for point in chosen > 5}) == 4


def test_new_points_fill_the_gap_in_a_fitted_model():
    x, y, _ = curve(200)
    kept, grid = np.abs(x - 0.7) > 0.15, np.linspace(0.25, 1.15, 50)
    rows = optimal_design(SmoothingSpline().fit(x[kept], y[kept]), grid, 3)
    assert (np.abs(grid[rows] - 0.7) < 0.12).all()


def test_quadrature_pools_near_ties():
    assert_allclose(quadrature_weights([0, 1, 1 + 1e-12, 2]), [0.375, 0.625, 0.625, 0.375])
