"""GeneralSpline's choice of lam for other losses than prediction (Wahba 1990, section 8.4)."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from support.dense import Dense, curve_functionals, monomials, wiener_kernel

from splinesk import GeneralSpline, SmoothingSpline
from splinesk.observations import Derivative, Nonlinear
from splinesk.terms import Spline

T, S = np.linspace(0, 1, 50), (np.arange(400) + 0.5) / 400
Y = np.sin(7 * T) + np.random.default_rng(0).normal(0, 0.1, 50)


@pytest.mark.parametrize(
    ("target", "derivative", "order"),
    [("solution", 0, 2), ("derivative", 1, 2), ("second_derivative", 2, 3)],
)
def test_lam_minimizes_the_dense_bias_and_variance_of_the_pilot(target, derivative, order):
    model = GeneralSpline(Spline(0, order), Derivative(0), n_basis=200)
    K, null, w = wiener_kernel(T, T, order), monomials(T, order), np.linspace(0.5, 2, 50)
    pilot = Dense(K, null, Y, model.fit(T, Y, w).lam_, w)
    functionals = curve_functionals(S, T, order, derivative)[1:]

    def risk(log_lam):  # (8.4.1), summed as in (8.4.2)
        weights = Dense(K, null, Y, np.exp(log_lam), w).weights(*functionals)
        bias = weights @ pilot.fitted - pilot.mean(*functionals)
        return np.mean(bias**2 + pilot.noise_variance * (weights**2 / w).sum(axis=1))

    best = minimize_scalar(risk, bounds=np.log(model.lam_) + np.array([-4, 4]), method="bounded")
    model.set_params(target=target).fit(T, Y, w)
    assert model.lam_ == pytest.approx(np.exp(best.x), rel=0.01)
    assert f"error of the {target}" in str(model.summary())
    expected = Dense(K, null, Y, model.lam_, w).mean(*functionals)
    assert_allclose(model.solution(S, derivative=derivative), expected, atol=1e-3 * 7**derivative)


def test_aiming_at_the_slope_recovers_it_better():
    errors = np.zeros(2)
    for seed in range(12):
        y = np.sin(7 * T) + np.random.default_rng(seed).normal(0, 0.1, 50)
        for j, target in enumerate(["prediction", "derivative"]):
            model = GeneralSpline((0, 1), Derivative(0), target=target, n_basis=25).fit(T, y)
            errors[j] += np.mean((model.solution(S, derivative=1) - 7 * np.cos(7 * S)) ** 2) / 12
    assert errors[1] < errors[0] < 0.1 * 7**2 / 2


def test_a_nonlinear_map_is_aimed_as_its_tangent_is():
    linear, nonlinear = (
        GeneralSpline((0, 1), observation, target="derivative", n_basis=30).fit(T, Y)
        for observation in (Derivative(0), Nonlinear(lambda f, X: f(X[:, 0])))
    )
    assert nonlinear.lam_ == pytest.approx(linear.lam_, rel=0.03)


def test_a_surface_is_aimed_at_its_mean_squared_error_over_the_box():
    rng, grid = np.random.default_rng(0), (np.mgrid[:30, :30].reshape(2, -1).T + 0.5) / 30
    X, noise = rng.random((40, 2)), rng.normal(0, 0.1, 40)
    y = np.sin(4 * X[:, 0]) * X[:, 1] + noise
    model = GeneralSpline([(0, 1), (0, 1)], Derivative(0), n_basis=15).fit(X, y)
    fitted, f, variance = model.predict(X), model.solution(grid), model.noise_variance_
    lam = model.set_params(target="solution").fit(X, y).lam_

    def risk(lam):
        model.set_params(lam=lam)
        weights = np.transpose([model.fit(X, unit).solution(grid) for unit in np.eye(40)])
        return np.mean((weights @ fitted - f) ** 2 + variance * (weights**2).sum(axis=1))

    assert risk(lam) < min(risk(lam / 1.2), risk(lam * 1.2))


@pytest.mark.parametrize("setting", [{"lam": 1e-5}, {"df": 6}])
def test_given_smoothing_is_kept(setting):
    plain = GeneralSpline((0, 1), Derivative(0), n_basis=20, **setting)
    expected = plain.fit(T, Y).solution(S)
    assert_array_equal(plain.set_params(target="solution").fit(T, Y).solution(S), expected)


def test_a_line_stays_a_line_and_a_saved_model_keeps_its_target():
    model = GeneralSpline((0, 1), Derivative(0), target="derivative").fit(T, 1 + 2 * T)
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(loaded.solution(S, derivative=1), 2)
    assert loaded.target == "derivative"


def test_the_slope_of_plain_values_is_the_smoothing_splines():
    model = GeneralSpline(Spline(0), Derivative(0)).fit(T, Y)
    assert_allclose(model.solution(S, derivative=1), SmoothingSpline().fit(T, Y).derivative(S))
    with pytest.raises(ValueError, match="derivative"):
        model.solution(S, derivative=2)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"target": "slope"}, "target"),
        ({"target": "second_derivative"}, "order 3"),
        ({"target": "solution", "constraint": "nonnegative"}, "Drop the constraint"),
    ],
)
def test_bad_targets_are_explained(setting, message):
    with pytest.raises(ValueError, match=message):
        GeneralSpline((0, 1), Derivative(0), **setting).fit(T, Y)
