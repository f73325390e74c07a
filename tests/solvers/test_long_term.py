"""The rotated search beside one long term, against the dense solution and the dense search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splinesk import AdditiveSpline, PenalizedGLM
from splinesk.bases.bspline import BSplineBasis
from splinesk.solvers.reduced import long_term, penalty_search
from splinesk.solvers.reduced.demmler_reinsch import profile_of
from splinesk.solvers.reduced.long_term import RotatedEquations
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.ridge import solve_ridge
from splinesk.terms import Spline, spline_bases

GROUPS = np.repeat([-1, 0, 1, -1, 2], [2, 3, 40, 1, 3])
RHOS = np.array([1.0, -2.0, 3.0])


@pytest.fixture
def problem(monkeypatch):
    monkeypatch.setattr(long_term, "_LONG", 30)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, len(GROUPS))) * np.geomspace(3, 0.01, len(GROUPS))
    y, origin = X.sum(axis=1) + rng.normal(size=90), rng.normal(size=len(GROUPS))
    rest = y - X @ origin
    return X, y, NormalEquations(90, X.T @ X, X.T @ rest, rest @ rest, origin, GROUPS, 3)


@pytest.mark.parametrize("name", ["rss", "df", "quad", "logdet"])
def test_the_sums_and_their_derivatives_are_the_dense_ones(problem, name):
    normal = problem[2]
    dense, rotated = (
        getattr(solve_ridge(each, RHOS).jets(), name)
        for each in (normal, RotatedEquations.of(normal))
    )
    for part in ("value", "gradient", "hessian"):
        assert_allclose(getattr(rotated, part), getattr(dense, part), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("scaled", [0, 1])
def test_a_profile_leaves_rows_out_as_the_hat_matrix_does(problem, scaled):
    X, y, normal = problem
    marks, rotated = np.arange(3) == scaled, RotatedEquations.of(normal)

    def press(coef, covariance, directions, change):
        root = covariance.basis_root
        leverage = ((X @ root) ** 2).sum(axis=1)[:, None] + (X @ directions) ** 2 @ change
        return (((y[:, None] - X @ coef) / (1 - leverage)) ** 2).sum(axis=0)

    profile = profile_of(solve_ridge(rotated, RHOS), marks, rotated.rotated_press(press))
    sums = profile.sums(np.array([1.5]), press=True)
    penalty = np.append(np.exp(RHOS + 1.5 * marks), 0)[GROUPS]
    hat = X @ np.linalg.solve(X.T @ X + np.diag(penalty), X.T)
    assert_allclose(sums.df, hat.trace())
    assert_allclose(sums.press, (((y - hat @ y) / (1 - hat.diagonal())) ** 2).sum())


@pytest.mark.parametrize("model", [AdditiveSpline(), PenalizedGLM(family="poisson")])
def test_a_fit_with_a_fast_cycle_is_the_one_that_the_dense_search_finds(model, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.random((3000, 2))
    y = rng.poisson(np.exp(2 + np.sin(300 * X[:, 0]) / 2 + np.sin(5 * X[:, 1])))
    model.set_params(terms=[Spline(0, n_basis=450), Spline(1)])
    agreed, agree = [], penalty_search._agree
    monkeypatch.setattr(penalty_search, "_agree", lambda *s: agreed.append(agree(*s)) or agreed[-1])
    rotated = model.fit(X, y).predict(X)
    assert agreed and all(agreed)
    monkeypatch.setattr(long_term, "_LONG", np.inf)
    assert_allclose(rotated, model.fit(X, y).predict(X), atol=0.01)


@pytest.mark.parametrize("is_natural", [False, True])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_integration_splits_the_penalty_as_the_singular_values_do(order, is_natural):
    basis = BSplineBasis(3 + np.random.default_rng(0).uniform(1, 4, 25).cumsum(), order)
    polynomials = basis.monomials(30.0, 10.0)
    unpenalized, smooth = spline_bases.split_penalty(basis, polynomials, is_natural)
    found = spline_bases._by_integration(basis, polynomials, is_natural)
    assert_allclose(found[0], unpenalized, atol=1e-10)
    prior = smooth @ smooth.T
    assert_allclose(found[1] @ found[1].T, prior, atol=1e-8 * prior.max())
    root = basis.penalty_root() @ found[1]
    assert_allclose(root.T @ root, np.eye(root.shape[1]), atol=1e-8)
