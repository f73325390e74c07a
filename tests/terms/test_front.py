"""Jumps along a curve in the plane."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM
from splinesk.bases.front import FrontBasis
from splinesk.terms import Front, ThinPlate

RNG = np.random.default_rng(0)
X, NEW = RNG.random((200, 2)), RNG.uniform(-0.2, 1.2, (20, 2))
SMOOTH = np.sin(3 * X[:, 0]) + X[:, 1] ** 2 + RNG.normal(0, 0.05, 200)
FAULT = np.array([(-1, 0), (0.4, 0.6), (2, 0.7)])
SQUARE = [(0.3, 0.3), (0.3, 0.8), (0.8, 0.8), (0.8, 0.3), (0.3, 0.3)]


def height(x):
    return np.interp(x, *FAULT.T)


def above(P):
    return P[:, 1] - height(P[:, 0])


CASES = {
    "step": (FAULT, 0, lambda P: above(P) >= 0),
    "reversed": (FAULT[::-1], 0, lambda P: above(P) <= 0),
    "function": (height, 0, lambda P: above(P) >= 0),
    "crease": (FAULT, 1, lambda P: abs(above(P)) / 2),
    "tropopause": (height, 1, lambda P: abs(above(P)) / 2),
    "island": (SQUARE, 0, lambda P: (abs(P - 0.55) <= 0.25).all(axis=1)),
}
every_front = pytest.mark.parametrize(("curve", "order", "psi"), CASES.values(), ids=list(CASES))


@every_front
def test_the_fit_solves_the_equations_after_6_1_4(curve, order, psi):
    def kernel(A):
        r = np.linalg.norm(A[:, None] - X, axis=2)
        return r**2 * np.log(r + (r == 0)) / (8 * np.pi)

    def null(P):
        return np.c_[psi(P), np.ones(len(P)), P]

    y, lam = SMOOTH + 2 * psi(X), 1e-5
    system = np.block(
        [[kernel(X) + 200 * lam * np.eye(200), null(X)], [null(X).T, np.zeros((4, 4))]]
    )
    solution = np.linalg.solve(system, np.r_[y, np.zeros(4)])
    model = PartialSpline([0, 1], breaks=[(curve, order)], lam=lam).fit(X, y)
    assert_allclose(model.predict(NEW), np.c_[kernel(NEW), null(NEW)] @ solution, atol=1e-8)
    assert_allclose(model.coef_, solution[200], rtol=1e-8)


@every_front
def test_the_jump_is_recovered_and_survives_cloning_and_saving(curve, order, psi):
    y = SMOOTH + 10 * psi(X)
    model = clone(PartialSpline([0, 1], breaks=[(curve, order)])).fit(X, y)
    assert abs(model.coef_[0] - 10) < 3 * model.coef_std_[0] < 2
    additive = clone(AdditiveSpline([ThinPlate([0, 1]), Front([0, 1], curve, order)])).fit(X, y)
    assert_allclose(additive.predict(X), model.predict(X), atol=0.05)
    for each in model, additive:
        assert "Concurvity" not in str(each.summary())
        assert_array_equal(pickle.loads(pickle.dumps(each)).predict(NEW), each.predict(NEW))


def test_a_front_in_counts():
    y = np.random.default_rng(1).poisson(np.exp(3 + X[:, 0] + (above(X) >= 0)))
    model = PenalizedGLM([ThinPlate([0, 1]), Front([0, 1], FAULT)], family="poisson").fit(X, y)
    assert np.ptp(model.predict_terms(X)[:, 1]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), ([1e-6, 1e6], 0), (1024, 5e6)])
def test_the_sides_of_a_hook_in_any_units_and_on_the_curve_itself(scale, shift):
    hook = np.array([(0, 2), (3, 2), (6, 2), (6, 6), (4, 6), (4, 4), (2, 4), (2, 8)], float)
    points = np.indices((21, 21)).reshape(2, -1).T / 2 - 1
    x, z = points.T
    expected = (z >= 2) & ((x <= 2) | ((x <= 6) & (z <= 4)) | ((abs(x - 5) <= 1) & (z <= 6)))
    basis = FrontBasis(hook * scale + shift, 0)
    assert_array_equal(basis.is_beyond(points * scale + shift), expected)


def test_vertices_may_hold_dates():
    day = pd.Timestamp("2024-01-01")
    table = pd.DataFrame({"day": day + pd.to_timedelta(X[:, 0], "D"), "z": X[:, 1]})
    curve = pd.DataFrame({"day": day + pd.to_timedelta(FAULT[:, 0], "D"), "z": FAULT[:, 1]})
    dated = PartialSpline(["day", "z"], breaks=[(curve, 1), (curve, 0)], df=20).fit(table, SMOOTH)
    plain = PartialSpline([0, 1], breaks=[(FAULT, 1), (FAULT, 0)], df=20).fit(X, SMOOTH)
    assert_allclose(dated.coef_, plain.coef_, atol=1e-7)
    assert dated.coef_names_.tolist() == ["jump in z' at front 1", "jump at front 2"]


@pytest.mark.parametrize(
    ("smooth", "pair", "message"),
    [
        (0, (FAULT, 0), "exactly two"),
        ([0, 1], (0.5, 0), "exactly one"),
        ([0, 1], ([0.5, 0.5], 0), "shape"),
        ([0, 1], ([(0, 0), (0, 0)], 0), "2 different vertices"),
        ([0, 1], ([(0, 0), (1, np.nan)], 0), "finite"),
        ([0, 1], ([(0, 0), (1, 1), (0.5, 0.5)], 0), "turns straight back"),
        ([0, 1], (FAULT + 5, 0), "one side only"),
        ([0, 1], (SQUARE, 1), "must increase"),
        ([0, 1], (lambda x: x[:3], 0), "finite value"),
    ],
)
def test_a_bad_front_is_refused(smooth, pair, message):
    with pytest.raises(ValueError, match=message):
        PartialSpline(smooth, breaks=[pair]).fit(X, SMOOTH)
