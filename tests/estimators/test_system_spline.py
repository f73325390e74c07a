"""SystemSpline: several unknown functions and numbers (Wahba 1990, section 9.7)."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from support.dense import Dense, monomials, wiener_kernel

from splinesk import GeneralSpline, SystemSpline
from splinesk.exceptions import ConstraintWarning, IdentifiabilityWarning
from splinesk.observations import Nonlinear
from splinesk.terms import Spline, ThinPlate, Through

RNG, S = np.random.default_rng(0), np.linspace(0, 1, 21)
X, NOISE = RNG.random((80, 2)), RNG.normal(size=80)
BOTH = {"f": (0, 1), "g": (0, 1)}


def mixture(X, f, g, b):
    t, z = X.T
    return f(t) + z * g(t) + b * z**2


def product(X, f, g):
    """An initial state g, which decays at the rate f."""
    return g(X[:, 0]) * np.exp(-f(X[:, 0]) * X[:, 1])


Y = mixture(X, lambda t: np.sin(6 * t), lambda t: np.cos(4 * t), 2) + 0.03 * NOISE


def test_a_linear_system_matches_the_dense_solution():
    (t, z), lam = X.T, np.array([1e-6, 1e-4])
    theta, K, T = lam[0] / lam, wiener_kernel(t, t, 2), monomials(t, 2)
    dense = Dense(K * (1 + theta[1] * np.outer(z, z)), np.c_[T, z[:, None] * T, z**2], Y, lam[0])
    model = SystemSpline(mixture, BOTH, p0={"b": 0}, lam=lam, n_basis=70).fit(X, Y)
    for j, name in enumerate(BOTH):
        cross = theta[j] * wiener_kernel(S, t, 2) * z**j
        null = np.pad(monomials(S, 2), ((0, 0), (2 * j, 3 - 2 * j)))
        f, std = model.solution(name, S, return_std=True)
        assert_allclose(f, dense.mean(cross, null), atol=1e-4)
        assert_allclose(std, dense.std(theta[j] * wiener_kernel(S, S, 2), cross, null), rtol=2e-3)
    b = np.zeros((1, 80)), np.eye(5)[4:]
    assert_allclose(model.params_["b"], dense.mean(*b), rtol=1e-4)
    assert_allclose(model.params_std_["b"], dense.std(0, *b), rtol=1e-3)
    assert_allclose([model.df_, model.gcv_], [dense.df, dense.gcv], rtol=1e-3)


def test_a_nonlinear_system_solves_the_dense_equations_of_its_tangent():
    """At the minimum of (9.7.18), the Gauss-Newton step of section 9.6 goes nowhere."""
    (t, z), y = X.T, product(X, lambda t: 1 + t**2, lambda t: 2 + np.sin(5 * t)) + 0.01 * NOISE
    model = SystemSpline(product, BOTH, initial={"g": 1}, lam=1e-5, n_basis=50).fit(X, y)
    f, g = (model.solution(name, t) for name in BOTH)
    by_f, by_g = -z * g * np.exp(-f * z), np.exp(-f * z)
    K, T = wiener_kernel(t, t, 2), monomials(t, 2)
    K_all, T_all = (
        K * (np.outer(by_f, by_f) + np.outer(by_g, by_g)),
        np.c_[by_f[:, None] * T, by_g[:, None] * T],
    )
    dense = Dense(K_all, T_all, y + by_f * f, 1e-5)
    assert_allclose(f, dense.mean(K * by_f, np.c_[T, 0 * T]), atol=1e-4)
    assert_allclose(g, dense.mean(K * by_g, np.c_[0 * T, T]), atol=1e-4)


def test_each_lam_is_chosen_and_saved():
    model = SystemSpline(mixture, BOTH, p0={"b": 0}, n_basis=16).fit(X, Y)
    assert abs(model.params_["b"] - 2) < 2.5 * model.params_std_["b"] < 0.15
    for factors in [2, 1], [0.5, 1], [1, 2], [1, 0.5]:
        assert clone(model).set_params(lam=model.lam_ * factors).fit(X, Y).gcv_ > model.gcv_
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(loaded.solution("g", S, True), model.solution("g", S, True))
    assert "lam of g" in str(loaded.summary())
    with pytest.raises(ValueError, match="'f', 'g'"):
        model.solution("h", S)


def test_the_truth_is_recovered_and_covered():
    """Over several draws, since the errors of b and g move together in each."""
    covered, errors = [], []
    for noise in NOISE, *np.random.default_rng(1).normal(size=(7, 80)):
        model = SystemSpline(mixture, BOTH, p0={"b": 0}, n_basis=12)
        model.fit(X, Y + 0.03 * (noise - NOISE))
        for name, truth in ("f", np.sin(6 * S)), ("g", np.cos(4 * S)):
            low, high = model.solution_interval(name, S).T
            covered.append((low < truth) & (truth < high))
            errors.append(model.solution(name, S) - truth)
    assert np.mean(covered) > 0.85
    assert np.sqrt(np.mean(np.square(errors))) < 0.06


@pytest.mark.parametrize(("scale", "shift"), [(1e-14, 0), (1e14, 0), (1, 1e6)])
def test_the_fit_follows_the_units_of_y_and_of_its_guesses(scale, shift):
    plain = SystemSpline(mixture, BOTH, p0={"b": 1}, n_basis=8, df=12)
    model = clone(plain).set_params(p0={"b": scale}, initial={"f": shift + scale, "g": scale})
    moved = model.fit(X, scale * Y + shift).predict(X)
    assert_allclose((moved - shift) / scale, plain.fit(X, Y).predict(X), atol=1e-3)


def test_boundary_values_are_found_beside_a_coefficient_that_the_start_hides():
    """(rho u_x)_x = 0, with u(0) and the flux unknown. At a flux of 0, rho has no effect."""
    edges = np.linspace(0, 1, 101)

    def head(X, rho, left, flux):
        resistance = np.r_[0, np.cumsum(0.01 / rho(edges[1:] - 0.005))]
        return np.where(X[:, 1] < 0.9, left - flux * np.interp(X[:, 0], edges, resistance), flux)

    y = head(X, lambda x: 1 + x**2, 3, 2) + 1e-3 * NOISE
    rho = Spline(0, domain=(0, 1), constraint=(0.1, None), n_basis=12)
    model = SystemSpline(head, {"rho": rho}, p0={"left": 0, "flux": 0}, initial={"rho": 1})
    assert_allclose([*model.fit(X, y).params_.values()], [3, 2], atol=3e-3)
    assert_allclose(model.solution("rho", S), 1 + S**2, atol=0.05)


def test_each_function_keeps_its_own_constraint_size_and_lam():
    f = Spline(0, domain=(0, 1), constraint=(-0.8, None), n_basis=12, lam=1e-6)
    functions = {"f": f, "g": Spline(0, domain=(0, 1), constraint="decreasing")}
    model = SystemSpline(mixture, functions, p0={"b": 1}, initial={"f": 2}, n_basis=10)
    with pytest.warns(ConstraintWarning, match="'f' and 'g'|'f', 'g'"):  # the true f falls to -1
        model.fit(X, Y)
    fine = np.linspace(0, 1, 501)
    assert model.lam_[0] == 1e-6
    assert -0.8 - 1e-8 < model.solution("f", fine).min() < -0.79
    assert np.diff(model.solution("g", fine)).max() < 1e-8
    assert model.solution_interval("f", fine).min() == pytest.approx(-0.8)
    assert np.diff(model.solution_interval("g", fine), axis=0).max() < 2e-3


def test_a_pin_holds_wherever_the_search_starts():
    f = Spline(0, domain=(0, 1), constraint=Through(0, 0))
    model = SystemSpline(mixture, {"g": (0, 1), "f": f}, p0={"b": 0}, initial={"f": 3}, n_basis=10)
    model.set_params(lam=1e-6).fit(X, Y)
    assert_allclose(model.solution_interval("f", [0]), 0, atol=1e-9)


def test_a_surface_beside_a_curve():
    def forward(X, field, drift):
        return field(X[:, :2]) + X[:, 2] * drift(X[:, 2])

    rows = np.c_[X, np.linspace(-1, 1, 80)]
    y = forward(rows, lambda s: s[:, 0] * s[:, 1], np.exp) + 1e-3 * NOISE
    functions = {"field": [(0, 1), (0, 1)], "drift": (-1, 1)}
    model = SystemSpline(forward, functions, lam=1e-7, n_basis=20).fit(rows, y)
    assert_allclose(model.solution("field", X), X.prod(axis=1), atol=0.01)
    assert_allclose(model.solution("drift", S), np.exp(S), atol=0.02)


def test_one_function_is_the_general_spline():
    y, setting = (2 + np.sin(5 * X[:, 0])) ** 2 + 0.1 * NOISE, {"n_basis": 12}
    system = SystemSpline(lambda X, f: f(X[:, 0]) ** 2, {"f": (0, 1)}, initial={"f": 1}, **setting)
    general = GeneralSpline((0, 1), Nonlinear(lambda f, X: f(X[:, 0]) ** 2), initial=1, **setting)
    assert_allclose(
        system.fit(X, y).solution("f", S, True), general.fit(X, y).solution(S, True), 1e-5
    )


def test_what_cannot_be_identified_is_named_and_stays_at_its_guess():
    model = SystemSpline(lambda X, f, b: f(X[:, 0]), {"f": (0, 1)}, p0={"b": 7}, n_basis=8, df=5)
    with pytest.warns(IdentifiabilityWarning, match="identify b"):
        model.fit(X, Y)
    assert (model.params_, model.params_std_) == ({"b": 7}, {"b": np.inf})


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"functions": [(0, 1)]}, "must be a dict"),
        ({"functions": {}}, "must name a function"),
        ({"functions": {"f": Spline(0), "g": (0, 1)}}, "domain"),
        ({"functions": {"f": ThinPlate([0, 1]), "g": (0, 1)}}, "list of pairs"),
        ({"p0": {"c": 1}}, r"forward\(X, f, g, c\)"),
        ({"p0": {"b": 1, "f": 1}}, "in both"),
        ({"p0": {"b": "one"}}, "p0"),
        ({"initial": {"b": 1}}, "Numbers go in p0"),
        ({"lam": [1, 2, 3]}, "an entry for each"),
        ({"lam": [1, 0]}, "positive lam"),
        ({"n_basis": "all"}, "n_basis"),
        ({"forward": lambda X, f, g, b: f(S)}, "one value for each"),
    ],
)
def test_bad_settings_are_explained(setting, message):
    with pytest.raises(ValueError, match=message):
        SystemSpline(mixture, BOTH, p0={"b": 0}).set_params(**setting).fit(X, Y)
