"""Beyond the data, a reduced basis has the errors of the exact model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF, Matern
from support.dense import Dense, monomials, wiener_kernel

from splinesk import (
    AdditiveSpline,
    GeneralSpline,
    NonlinearPartialSpline,
    SmoothingSpline,
    SphericalSpline,
    ThinPlateSpline,
)
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.operators import LSplineBasis
from splinesk.bases.tails import OperatorTails
from splinesk.inference import leverage
from splinesk.observations import Average, Derivative
from splinesk.terms import Factor, Kernel, Sphere, Spline, Tensor, ThinPlate

rng = np.random.default_rng(0)
X = np.c_[rng.random((150, 2)), rng.integers(0, 3, 150)]
Y = np.sin(5 * X[:, 0]) * X[:, 1] + rng.normal(0, 0.1, 150)
FAR = np.array([[1.5, 0.3, 2], [2.0, 2.0, 1], [-1.2, 0.5, 1], [-2.0, -3.0, 0], [2.2, 1.8, 1]])


def line(X, params):
    return params[0] + params[1] * X[:, 0]


def additive(*terms, lam=1e-5):
    return AdditiveSpline(list(terms), lam=lam)


MODELS = {
    "surface": (ThinPlateSpline(lam=1e-4), 2, 60),
    "surface of order 3": (ThinPlateSpline(3, lam=1e-7), 2, 60),
    "sphere": (SphericalSpline(lam=1e-7), 2, 60),
    "sphere term": (additive(Sphere([0, 1], 3), lam=1e-9), 3, 20),
    "smooth kernel": (additive(Kernel([0, 1], RBF(0.3)), lam=1e-4), 3, 50),
    "rough kernel": (additive(Kernel([0, 1], Matern(0.2, nu=0.5)), lam=1e-2), 3, 60),
    "by a number": (additive(Spline(0, by=1)), 3, 20),
    "in a domain": (additive(Spline(0, domain=(-1, 3), by=1), lam=1e-7), 3, 20),
    "by a factor": (additive(Spline(0, by=2), Factor(2)), 3, 20),
    "surface by a factor": (additive(ThinPlate([0, 1], by=2), Factor(2), lam=1e-4), 3, 60),
    "interaction": (additive(Tensor(Spline(0), Spline(1)), lam=1e-6), 3, 40),
    "interaction with a factor": (additive(Tensor(Spline(0), Factor(2))), 3, 20),
    "part of a period": (additive(Spline(0, period=4.5), lam=1e-7), 3, 30),
    "nonlinear curve": (NonlinearPartialSpline(line, [0, 1], lam=1e-5), 1, 30),
    "nonlinear surface": (NonlinearPartialSpline(line, [0, 1], lam=1e-4), 2, 60),
}


def exact_and_reduced(model, size, X):
    model = clone(model).set_params(noise_variance=0.01)
    return [clone(model).set_params(n_basis=n_basis).fit(X, Y) for n_basis in ("all", size)]


@pytest.mark.parametrize(("model", "width", "size"), MODELS.values(), ids=list(MODELS))
def test_the_covariance_is_the_exact_one(model, width, size):
    exact, reduced = exact_and_reduced(model, size, X[:, :width])
    expected, found = (m.predict(FAR[:, :width], return_cov=True)[1] for m in (exact, reduced))
    std = np.sqrt(np.diag(expected))
    assert_allclose(np.sqrt(np.diag(found)), std, rtol=0.1)
    assert_allclose(found / np.outer(std, std), expected / np.outer(std, std), atol=0.2)
    assert_allclose(reduced.predict(FAR[:, :width], return_std=True)[1] ** 2, np.diag(found))
    assert np.linalg.eigvalsh(found).min() > 0
    assert leverage(reduced, X[:, :width]).sum() == pytest.approx(reduced.df_, rel=1e-5)


def test_a_small_basis_with_a_light_penalty_keeps_its_errors_among_the_data():
    light, none = (ThinPlateSpline(lam=lam, n_basis=12).fit(X[:, :2], Y) for lam in (1e-13, 0))
    inside = np.r_[X[:, :2], np.random.default_rng(1).uniform(0.15, 0.85, (200, 2))]
    assert_allclose(*(m.predict(inside, return_std=True)[1] for m in (light, none)), rtol=1e-5)


def test_an_outlying_site_does_not_hide_the_other_directions():
    sites = np.random.default_rng(1).random((600, 2))
    sites[300] = 30, 30
    exact, reduced = (
        ThinPlateSpline(lam=1e-3, n_basis=n_basis, noise_variance=1).fit(sites, sites[:, 0] ** 2)
        for n_basis in ("all", 30)
    )
    found, expected = (m.predict([[-4.0, 5.0]], return_std=True)[1] for m in (reduced, exact))
    assert_allclose(found, expected, rtol=0.1)


@pytest.mark.parametrize(("order", "period"), [(2, None), (3, None), (2, 4), (3, 4), (2.5, 4)])
def test_derivatives_and_integrals(order, period):
    model = SmoothingSpline(order, period, lam=10.0 ** (-2 * order - 2))
    exact, reduced = exact_and_reduced(model, 40, 0.6 * X[:, 0])
    far = FAR[:, 0]
    for ask in [
        lambda m: m.derivative(far, return_std=True)[1],
        lambda m: m.integrate(0.3, far + 0.2, return_std=True)[1],
        lambda m: m.integrate(-2.0, 9.0, return_std=True)[1],
        lambda m: np.diff(m.integral_interval(far, far + 0.5, kind="simultaneous")),
    ]:
        assert_allclose(ask(reduced), ask(exact), rtol=0.1)


@pytest.mark.parametrize("n_basis", [30, "all"])
def test_the_derivative_of_a_term(n_basis):
    x = (X[:, :1] - X[:, 0].min()) / np.ptp(X[:, 0])
    term = AdditiveSpline(lam=1e-5, n_basis=n_basis).fit(x, Y)
    expected = SmoothingSpline(lam=1e-5).fit(x, Y).derivative(FAR[:, 0], return_std=True)[1]
    found = term.term_derivative(FAR[:, :1], 0, return_std=True)[1]
    assert_allclose(found, expected, rtol=1e-5 if n_basis == "all" else 0.03)


GREEN = {
    "sinusoid": ([25, 0, 1], lambda u: np.sin(5 * u) / 5),
    "decay": ([3, 1], lambda u: np.exp(-3 * u)),
    "repeated root": ([4, 4, 1], lambda u: u * np.exp(-2 * u)),
    "growth and decay": ([-9, 0, 1], lambda u: np.sinh(3 * u) / 3),
    "level and cycle": ([0, 400, 0, 1], lambda u: (1 - np.cos(20 * u)) / 400),
}


def through_green(green, s, t):
    """The covariance of white noise from 0, passed through a Green's function."""
    return quad(lambda u: green(s - u) * green(t - u), 0, max(min(s, t), 0), limit=200)[0]


@pytest.mark.parametrize(("operator", "green"), GREEN.values(), ids=list(GREEN))
def test_an_operators_tails_are_integrals_of_its_greens_function(operator, green):
    splines = BSplineBasis(np.linspace(0, 1, 5), len(operator) - 1)
    tails = OperatorTails(LSplineBasis.of(splines, np.array(operator, float)))
    places = np.array([-3.0, -0.2, 0.5, 1.001, 1.4, 6.0])
    expected = [
        [
            through_green(green, s - 1, t - 1) + through_green(lambda u: green(-u), -s, -t)
            for t in places
        ]
        for s in places
    ]
    assert_allclose(tails(places[:, None], places[:, None]), expected, rtol=1e-6, atol=1e-14)


def test_an_l_spline_matches_the_dense_solution():
    x = np.linspace(0, 1, 40)
    new = np.array([-1.0, 1.3, 3.0])

    def kernel(s, t):
        """Of the process started at -1."""
        s, t = s[:, None] + 1, t + 1
        low = np.minimum(s, t)
        waves = np.sin(5 * (s + t)) - np.sin(5 * (s + t - 2 * low))
        return (low * np.cos(5 * (s - t)) - waves / 10) / 50

    def null(s):
        return np.c_[np.ones(len(s)), np.sin(5 * s), np.cos(5 * s)]

    dense = Dense(kernel(x, x), null(x), Y[:40], 1e-5)
    model = additive(Spline(0, operator=[25, 0, 1])).set_params(n_basis=40).fit(x[:, None], Y[:40])
    expected = dense.std(kernel(new, new), kernel(new, x), null(new))
    assert_allclose(model.predict(new[:, None], return_std=True)[1], expected, rtol=0.02)


def test_mixed_derivatives_and_the_solution_match_the_dense_solution():
    rows = np.c_[X[:40, 0] + 2, np.arange(40) % 2]
    new = np.array([[0.5, 0], [1.0, 1], [3.5, 1], [4.0, 0], [5.0, 1]])

    def kernel(a, b):
        return np.block(
            [[wiener_kernel(s[:1], t[:1], 2, int(s[1]), int(t[1])) for t in b] for s in a]
        )

    def null(a):
        return np.vstack([monomials(s[:1], 2, int(s[1])) for s in a])

    dense = Dense(kernel(rows, rows), null(rows), Y[:40], 1e-2)
    model = GeneralSpline(Spline(0), Derivative(None), lam=1e-2, n_basis=200).fit(rows, Y[:40])
    expected = dense.covariance(kernel(new, new), kernel(new, rows), null(new))
    assert_allclose(model.predict(new, return_cov=True)[1], expected, rtol=0.02)
    assert_allclose(model.predict(new, return_std=True)[1] ** 2, np.diag(expected), rtol=0.02)
    solution = model.solution([0.5, 4.0], return_std=True)[1]
    assert_allclose(solution**2, np.diag(expected)[[0, 3]], rtol=0.02)


def test_averages_match_the_dense_solution():
    edges = np.linspace(1.5, 3.5, 31)
    bins, new = np.c_[edges[:-1], edges[1:]], np.array([[0.2, 1.0], [1.0, 4.0], [4.0, 4.5]])

    def over(ends, function):
        return (function(ends[:, 1]) - function(ends[:, 0])) / np.diff(ends)

    def kernel(a, b):
        return over(a, lambda s: over(b, lambda t: wiener_kernel(t, s, 2, -1, -1)).T)

    def null(a):
        return over(a, lambda s: monomials(s, 2, -1))

    dense = Dense(kernel(bins, bins), null(bins), Y[:30], 1e-4)
    model = GeneralSpline(Spline(0), Average(), lam=1e-4, n_basis=100).fit(bins, Y[:30])
    expected = dense.covariance(kernel(new, new), kernel(new, bins), null(new))
    assert_allclose(model.predict(new, return_cov=True)[1], expected, rtol=0.01)
    points = model.predict([[5, 5], [5, 5 + 1e-9]], return_std=True)[1]
    assert_allclose(points, model.solution([5, 5], return_std=True)[1])
