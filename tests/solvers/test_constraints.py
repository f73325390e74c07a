"""Shape constraints."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special
from scipy.interpolate import CubicSpline
from support.assertions import rms

from splinesk import AdditiveSpline, PenalizedGLM, PenalizedGLMClassifier, SmoothingSpline
from splinesk.bases.shapes import read_shapes
from splinesk.inference import bootstrap_interval, leverage
from splinesk.solvers.banded import fit_shaped
from splinesk.solvers.sites import Sites
from splinesk.terms import Spline

# Many of these constraints are false on purpose, so that they bind.
pytestmark = pytest.mark.filterwarnings("ignore::splinesk.exceptions.ConstraintWarning")

RULES = {
    "increasing": [(1, 1, 0)],
    "decreasing": [(1, -1, 0)],
    "convex": [(2, 1, 0)],
    "concave": [(2, -1, 0)],
    "nonnegative": [(0, 1, 0)],
    (0.1, 0.8): [(0, 1, 0.1), (0, -1, 0.8)],
    ("increasing", "convex", (None, 0.9)): [(1, 1, 0), (2, 1, 0), (0, -1, 0.9)],
}


def ramp(n=20, noise=0.15, seed=0):
    rng = np.random.default_rng(seed)
    x = (np.arange(n) + 0.8 * rng.random(n)) / n
    return x, special.expit(20 * (x - 0.6)) + noise * rng.normal(size=n)


@pytest.mark.parametrize("constraint", RULES, ids=str)
def test_the_fit_matches_a_general_qp_solver(constraint):
    (x, y), lam = ramp(), 1e-5
    basis, t = CubicSpline(x, np.eye(20), bc_type="natural"), np.linspace(x[0], x[-1], 800)
    gaps, ends = np.diff(x)[:, None], basis(x, 2)
    root = np.vstack(
        [(ends[1:] + ends[:-1]) / 2, (ends[1:] - ends[:-1]) / 12**0.5] * np.sqrt([gaps, gaps])
    )
    hessian = np.eye(20) + 20 * lam * root.T @ root
    rows = [
        (sign * basis(t if d < 2 else x[1:-1], d), sign * bound)
        for d, sign, bound in RULES[constraint]
    ]
    limits = [optimize.LinearConstraint(a / abs(a).max(), b / abs(a).max()) for a, b in rows]
    objective = lambda f: (f @ hessian @ f / 2 - y @ f, hessian @ f - y)  # noqa: E731
    best = optimize.minimize(
        objective, np.full(20, 0.5), jac=True, constraints=limits, method="SLSQP", tol=1e-14
    )
    assert_allclose(
        SmoothingSpline(constraint=constraint, lam=lam).fit(x, y).predict(x), best.x, atol=2e-4
    )


@pytest.mark.parametrize("constraint", RULES, ids=str)
@pytest.mark.parametrize(("n", "order"), [(40, 2), (2000, 2), (300, 3)])
def test_constraints_hold_between_the_data(constraint, n, order):
    x, y = ramp(n)
    model, t = (
        SmoothingSpline(order, constraint=constraint).fit(x, y),
        np.linspace(x[0], x[-1], 9999),
    )
    for d, sign, bound in RULES[constraint]:
        assert (sign * (model.derivative(t, d) - bound)).min() > -1e-7
    assert model.summary().facts["constraint"] == "active"


@pytest.mark.parametrize("constraint", RULES, ids=str)
@pytest.mark.parametrize("order", [2, 3])
def test_the_banded_solver_agrees_with_the_dense_one(constraint, order):
    x, y = ramp(400)
    lam, weight = 1e-4**order * 10, np.random.default_rng(1).uniform(0.5, 1.5, 400)
    dense = SmoothingSpline(order, constraint=constraint, lam=lam, n_basis=40).fit(x, y, weight)
    basis = dense._result.function.design.features[0].basis
    sites = Sites(x[:, None], weight / weight.mean(), y[None], np.zeros((1, 1)))
    penalty = 400 * lam / basis.span ** (2 * order - 1)
    coef, df = fit_shaped(basis, sites, penalty, read_shapes(constraint))
    assert_allclose(basis.to_scipy(coef)(x), dense.predict(x), atol=2e-5)
    assert df == pytest.approx(dense.df_, abs=1)


def test_exact_leave_one_out_is_that_of_refits():
    x, y = ramp(15)
    model = SmoothingSpline(constraint="increasing", criterion="loo_constrained").fit(x, y)
    refit = SmoothingSpline(constraint="increasing", lam=model.lam_)
    # A tiny weight keeps the row's knot, and the range over which the constraint holds.
    weights = 1 - np.eye(15) * (1 - 1e-12)
    left_out = [refit.set_params(lam=model.lam_ * 15 / 14).fit(x, y, w).predict(x) for w in weights]
    score = np.mean((y - np.diag(left_out)) ** 2)
    assert model.criterion_path_["score"].min() == pytest.approx(score, rel=1e-6)


def test_an_inactive_constraint_changes_nothing():
    x, y = ramp(300, 0.02)
    free, held = (
        SmoothingSpline(constraint=c).fit(x, y + 3 * x) for c in (None, ["increasing", (-9, 9)])
    )
    assert_array_equal(held.predict_interval(x), free.predict_interval(x))


def test_df_is_the_divergence_and_gcv_is_least():
    x, y = ramp(30)
    model = SmoothingSpline(constraint="increasing", criterion="gcv_constrained").fit(x, y)
    fixed = SmoothingSpline(constraint="increasing", lam=model.lam_)
    moved = [fixed.fit(x, y + 1e-6 * e).predict(x) @ e for e in np.eye(30)]
    assert (np.sum(moved) - model.predict(x).sum()) / 1e-6 == pytest.approx(model.df_, abs=1e-3)
    assert model.gcv_ == pytest.approx(model.criterion_path_["score"].min())
    with pytest.raises(ValueError, match="active constraint"):
        leverage(model, x)
    assert (np.diff(bootstrap_interval(model, x, y, n_resamples=5), axis=0) > -1e-9).all()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_a_constrained_term_is_monotone_in_each_family(family):
    rng = np.random.default_rng(0)
    X = rng.random((800, 2))
    eta = 2 * special.expit(30 * (X[:, 0] - 0.5)) + np.sin(6 * X[:, 1]) - 1
    y = {
        "gaussian": rng.normal(eta, 0.5),
        "poisson": rng.poisson(np.exp(eta)),
        "binomial": rng.random(800) < special.expit(eta),
    }[family]
    model = PenalizedGLM([Spline(0, constraint="increasing"), Spline(1)], family).fit(X, y)
    assert np.diff(model.predict_terms(np.linspace(X.min(0), X.max(0), 2000))[:, 0]).min() > -1e-9
    assert rms(model.predict_link(X) - eta) < 0.3
    assert model.predict(X).sum() == pytest.approx(y.sum())


def test_bounds_on_a_term_apply_with_the_intercept():
    x, y = ramp(200)
    X = np.c_[x, np.random.default_rng(0).random(200)]
    model = AdditiveSpline([Spline(0, constraint=(0.2, 0.7)), Spline(1)]).fit(X, y)
    level = model.intercept_ + model.predict_terms(X)[:, 0]
    assert [level.min(), level.max()] == pytest.approx([0.2, 0.7], abs=1e-3)


def test_a_periodic_curve_takes_bounds():
    x, y = ramp(100)
    model = SmoothingSpline(period=1, constraint="nonnegative").fit(x, y - 0.2)
    assert -1e-9 < model.predict(np.linspace(-1, 1, 999)).min() < 1e-4


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"constraint": "up"}, "must be one of"),
        ({"constraint": (2, 1)}, "no room"),
        ({"constraint": (np.nan, 1)}, "must be one of"),
        ({"constraint": ["convex", "concave"]}, "contradicts"),
        ({"constraint": "convex", "order": 1}, "at least 2"),
        ({"constraint": "increasing", "period": 1}, "periodic"),
    ],
)
def test_bad_constraints_are_explained(parameters, message):
    with pytest.raises(ValueError, match=message):
        SmoothingSpline(**parameters).fit(*ramp())


def test_a_constraint_that_leaves_a_line_gives_its_intervals():
    x = np.linspace(0, 1, 100)
    y = x**2 + np.random.default_rng(0).normal(0, 0.01, 100)
    line = SmoothingSpline(lam=np.inf).fit(x, y).predict_interval(x)
    held = SmoothingSpline(constraint="concave", criterion="gcv_constrained").fit(x, y)
    assert_allclose(held.predict_interval(x), line, 1e-5)


def test_bounds_that_exclude_each_other_are_refused():
    X = np.random.default_rng(0).random((50, 2))
    with pytest.raises(ValueError, match="no value in common"):
        AdditiveSpline([Spline(0, constraint=(0, 1)), Spline(1, constraint=(2, 3))]).fit(X, X[:, 0])


def test_a_constraint_needs_two_classes():
    with pytest.raises(ValueError, match="needs two classes"):
        PenalizedGLMClassifier([Spline(0, constraint="increasing")]).fit(np.c_[:30], [0, 1, 2] * 10)
