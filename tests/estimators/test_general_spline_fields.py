"""GeneralSpline in several variables: rays, boxes, transforms and nonlinear maps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from support.dense import Dense, polynomials, thin_plate_kernel

from splinesk import GeneralSpline, ThinPlateSpline
from splinesk.exceptions import IdentifiabilityWarning, TooLargeError
from splinesk.observations import Average, Derivative, IntegralTransform, LineIntegral, Nonlinear
from splinesk.terms import ThinPlate

BOX, SIDES = [(0, 2), (0, 1)], np.array([2.0, 1.0])
RNG = np.random.default_rng(0)
ENDS, NOISE = RNG.random((150, 4)) * np.tile(SIDES, 2), RNG.normal(size=150)
NEW = RNG.random((30, 2)) * SIDES


def truth(s):
    return np.sin(2 * s[..., 0]) * np.cos(2 * s[..., 1]) + 2


def gauss(count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def square(count):
    nodes, weights = gauss(count)
    return np.dstack(np.meshgrid(nodes, nodes)).reshape(-1, 2), np.outer(weights, weights).ravel()


def rays(X):
    """Nodes, and the matrix from the values there to the observations."""
    (u, w), steps = gauss(25), X[:, 2:] - X[:, :2]
    nodes = X[:, None, :2] + u[:, None] * steps[:, None]
    return nodes.reshape(-1, 2), np.kron(np.diag(np.hypot(*steps.T)), w)


def boxes(X):
    u, w = square(6)
    nodes = X[:, None, :2] + u * (X[:, 2:] - X[:, :2])[:, None]
    return nodes.reshape(-1, 2), np.kron(np.eye(len(X)), w)


def blur(t, s):
    return np.exp(-((t - s) ** 2).sum(axis=-1) / 0.1)


def blurs(X):
    u, w = square(30)
    return u * SIDES, blur(X[:, None], u * SIDES) * w * SIDES.prod()


def observed(rule, X, noise=0.01):
    nodes, L = rule(X)
    return L @ truth(nodes) + noise * NOISE[: len(X)]


@pytest.mark.parametrize(
    ("observation", "rule", "X"),
    [
        (LineIntegral(), rays, ENDS[:30]),
        (Average(), boxes, np.c_[0.8 * ENDS[:30, :2], 0.8 * ENDS[:30, :2] + 0.2]),
        (IntegralTransform(blur), blurs, ENDS[:30, :2]),
    ],
)
def test_it_matches_the_dense_solution(observation, rule, X):
    """(1.3.8) and (1.3.9), with the kernel of (2.4.10). The basis of 300 is not the exact one."""
    (nodes, L), y, w = rule(X), observed(rule, X), np.linspace(0.5, 2, 30)
    dense = Dense(
        L @ thin_plate_kernel(nodes, nodes, 2) @ L.T, L @ polynomials(nodes, 2), y, 1e-4, w
    )
    model = GeneralSpline(BOX, observation, lam=1e-4, n_basis=300).fit(X, y, w)
    new = np.vstack([NEW, [3, 2]])
    cross, null = thin_plate_kernel(new, nodes, 2) @ L.T, polynomials(new, 2)
    f, std = model.solution(new, return_std=True)
    assert_allclose(f, dense.mean(cross, null), atol=2e-3)
    assert_allclose(std, dense.std(thin_plate_kernel(new, new, 2), cross, null), rtol=0.01)
    assert_allclose([model.df_, model.gcv_], [dense.df, dense.gcv], rtol=0.01)
    covariance = model.predict(X[:4], return_cov=True)[1]
    assert_allclose(np.diag(covariance), model.predict(X[:4], return_std=True)[1] ** 2)
    assert_allclose(np.diag(covariance), (dense.noise_variance * np.diag(dense.A) / w)[:4], 0.02)


def test_rays_recover_a_picture_in_any_units_and_survive_saving():
    y = observed(rays, ENDS)
    model = GeneralSpline(BOX, LineIntegral(), n_basis=80).fit(ENDS, y)
    f, std = model.solution(NEW, return_std=True)
    assert np.sqrt(np.mean((f - truth(NEW)) ** 2)) < 0.05
    assert np.mean(np.abs(f - truth(NEW)) < 2 * std) >= 0.9
    assert_array_equal(pickle.loads(pickle.dumps(model)).solution(NEW, return_std=True), (f, std))
    far = clone(model).set_params(space=[(5e6, 5e6 + 2e3), (5e6, 5e6 + 1e3)])
    far.fit(5e6 + 1e3 * ENDS, 1e3 * y)
    assert_allclose(far.solution(5e6 + 1e3 * NEW, return_std=True), (f, std), rtol=1e-4)


def test_values_in_three_variables_are_close_to_the_thin_plate_spline():
    X = ENDS[:60, :3]
    y = truth(X) + X[:, 2] ** 2
    model = GeneralSpline(ThinPlate([0, 1, 2], 3, isotropic=True), Derivative(0), lam=1e-4)
    exact = ThinPlateSpline(order=3, lam=1e-4).fit(X, y)
    assert_allclose(model.fit(X, y).solution(X), exact.predict(X), atol=2e-3)


def test_a_plain_thin_plate_maps_its_box_to_the_unit_square():
    X, y = ENDS[:, :2], truth(ENDS[:, :2])
    mapped = GeneralSpline(ThinPlate([0, 1]), Derivative(0), domain=BOX, lam=1e-4, n_basis=40)
    unit = GeneralSpline([(0, 1), (0, 1)], Derivative(0), lam=1e-4, n_basis=40).fit(X / SIDES, y)
    assert_allclose(mapped.fit(X, y).solution(NEW), unit.solution(NEW / SIDES))


def test_no_penalty_matches_the_rays():
    y = observed(rays, ENDS[:20])
    model = GeneralSpline(BOX, LineIntegral(), lam=0, n_basis=60).fit(ENDS[:20], y)
    assert_allclose(model.predict(ENDS[:20]), y, atol=1e-7)


def test_a_nonlinear_map_recovers_its_function_with_or_without_its_jacobian():
    (u, w), X = square(14), ENDS[:60, :2]

    def forward(f, X):
        return blur(X[:, None], u * SIDES) @ (2 * w * f(u * SIDES) ** 2)

    y, fits = forward(truth, X) + 1e-3 * NOISE[:60], []
    for jacobian in None, lambda f, t, s: 2 * blur(t, s) * f(s[0]):
        model = GeneralSpline(BOX, Nonlinear(forward, jacobian), initial=1, lam=1e-8, n_basis=25)
        fits.append(model.fit(X, y).solution(NEW))
    assert_allclose(*fits, atol=0.01)
    assert_allclose(fits[0], truth(NEW), atol=0.1)


def test_bounds_help_a_picture_and_cut_its_intervals():
    def lump(s):
        return np.exp(-((s - [1, 0.5]) ** 2).sum(axis=-1) / 0.06)

    (nodes, L), pixels = rays(ENDS), square(30)[0] * SIDES
    y = L @ lump(nodes) + 0.01 * NOISE
    free = GeneralSpline(np.array(BOX), LineIntegral(), n_basis=80).fit(ENDS, y)
    held = clone(free).set_params(constraint="nonnegative").fit(ENDS, y)
    errors = [np.linalg.norm(model.solution(pixels) - lump(pixels)) for model in (free, held)]
    assert errors[1] < 0.8 * errors[0]
    f = held.solution(pixels)
    assert f.min() > -1e-3
    assert held.solution_interval(pixels)[f >= 0].min() >= 0
    space = ThinPlate([0, 1], isotropic=True, constraint="nonnegative")
    own = GeneralSpline(space, LineIntegral(), domain=BOX, n_basis=80).fit(ENDS, y)
    assert_allclose(pickle.loads(pickle.dumps(own)).solution(pixels), f)


def test_named_variables_are_found_by_name():
    model = GeneralSpline(ThinPlate(["x", "y"]), LineIntegral(), n_basis=20, df=10)
    model.fit(ENDS, observed(rays, ENDS))
    frame = pd.DataFrame(NEW, columns=["x", "y"])
    assert_array_equal(model.solution(frame[["y", "x"]]), model.solution(NEW))
    for s, message in (frame.add_prefix("_"), "must have the columns"), (NEW[:, 0], "2 columns"):
        with pytest.raises(ValueError, match=message):
            model.solution(s)
    with pytest.raises(TooLargeError, match="near the domain"):
        model.predict([[0, 0, 1e12, 0]])


def test_what_the_data_or_the_quadrature_miss_is_reported():
    level = np.linspace(0, 1, 20)
    with pytest.warns(IdentifiabilityWarning, match=r"part of f in s\[0\]"):
        parallel = np.c_[0 * level, level, 2 + 0 * level, level]
        GeneralSpline(BOX, LineIntegral(), lam=1e-3, n_basis=20).fit(parallel, level**2)
    disc = IntegralTransform(lambda t, s: ((t - s) ** 2).sum(axis=-1) < 0.01, n_panels=20)
    with pytest.warns(ConvergenceWarning, match="n_panels"):
        GeneralSpline(BOX, disc, lam=1e-3, n_basis=20).fit(NEW, truth(NEW))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GeneralSpline(BOX, LineIntegral(), constraint={0: "increasing"}), "no direction"),
        (GeneralSpline(BOX, LineIntegral(), constraint="convex"), "of a surface"),
        (GeneralSpline(BOX, LineIntegral(), target="derivative"), "one variable"),
        (GeneralSpline(BOX, LineIntegral(), n_basis="all"), "large integer"),
        (GeneralSpline(BOX, LineIntegral(), domain=BOX), "its own domain"),
        (GeneralSpline(BOX, Derivative(1)), "one variable"),
        (GeneralSpline(BOX, Derivative(0)), "2 columns"),
        (GeneralSpline((0, 2), LineIntegral()), "use Average"),
        (GeneralSpline([(0, 1), (0, 1)], Average()), "outside the domain"),
        (GeneralSpline([(0, 2), (1, 1)], Average()), "pair .* for each"),
        (GeneralSpline(ThinPlate([0, 1]), IntegralTransform(blur)), "Give a domain"),
        (GeneralSpline(BOX, IntegralTransform(lambda t, s: s)), "must return shape"),
        (GeneralSpline(BOX, IntegralTransform(lambda t, s: np.log(-s[..., 0]))), "finite"),
        (GeneralSpline(BOX, Nonlinear(lambda f, X: f(X))), r"shape \(\.\.\., 2\)"),
    ],
)
def test_bad_settings_are_explained(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(ENDS, NOISE)
