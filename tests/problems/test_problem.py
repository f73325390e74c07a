"""A problem that reuses earlier work has the solution of one prepared afresh."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from support.problems import specify

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, SmoothingSpline, ThinPlateSpline
from splinesk.bases.functionals import Functionals
from splinesk.noise import AR1
from splinesk.problems.prepare import prepare
from splinesk.solvers.reduced.compiled import Slotted
from splinesk.solvers.reduced.matrices import Piecewise, Whole
from splinesk.terms import Factor, Linear, Spline

BLOCKS = pytest.mark.parametrize(
    ("n", "form"), [(300, Whole), (9000, Piecewise | Slotted)], ids=["dense", "cell-wise"]
)


def terms(sizes=(12, 12, 12)):
    first, second, third = (Spline(j, n_basis=size) for j, size in enumerate(sizes))
    return [first, Linear(3), second, Factor(4, random=True), third]


def specified(estimator, n, width=5):
    rng = np.random.default_rng(0)
    X = np.c_[rng.random((n, 4)), rng.integers(0, 12, n)][:, :width]
    y = rng.poisson(np.exp(1 + np.sin(6 * X).mean(axis=1)))
    return specify(estimator, X, y, rng.uniform(0.8, 1.2, n))


def solved_once(model, data, form=None):
    """The problem with the work that a solution leaves in it."""
    problem = prepare(model, data).solve().problem
    assert problem.is_exact if form is None else isinstance(problem.rows.matrices[0], form)
    return problem


def assert_same_solution(problem, model, data):
    found, expected = problem.solve(), prepare(model, data).solve()
    assert found.df == pytest.approx(expected.df, rel=1e-6)
    assert found.penalties.score == pytest.approx(expected.penalties.score, rel=1e-9, nan_ok=True)
    assert found.residuals.deviance == pytest.approx(expected.residuals.deviance, rel=1e-8)
    rows, posteriors = Functionals(data.table[:50]), (found.posterior(), expected.posterior())
    assert_allclose(*(each.mean(rows) for each in posteriors), atol=1e-6)
    assert_allclose(*(each.variance(rows) for each in posteriors), rtol=1e-5)


def with_y(model, data):
    return model, replace(data, y=np.random.default_rng(1).poisson(data.y).astype(float))


def with_weights(model, data):
    return model, replace(data, weight=data.weight[::-1].copy())


def with_rows(model, data):
    """Other rows at the same sites, which therefore have the same knots."""
    return model, data.take(np.arange(data.n)[::-1])


def with_lam(model, data):
    return model.with_smoothing(lam=1e-3), data


CHANGES = pytest.mark.parametrize("change", [with_y, with_weights, with_rows, with_lam])


@BLOCKS
@pytest.mark.parametrize("sizes", [(25, 12, 12), (12, 25, 12), (20, 12, 30)], ids=str)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_resizing_gives_the_solution_of_the_larger_bases(n, form, sizes, family):
    small, data = specified(PenalizedGLM(terms(("auto",) * 3), family, lam=1e-4), n)
    start = solved_once(small, data, form).resized({0: 12, 2: 12, 4: 12}).solve().problem
    larger = start.resized({2 * j: size for j, size in enumerate(sizes) if size > 12})
    assert (larger.known is not None) == (family == "gaussian")
    assert_same_solution(larger, *specified(PenalizedGLM(terms(sizes), family, lam=1e-4), n))


@BLOCKS
@CHANGES
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_reduced_problem_with_other_data_has_their_solution(n, form, change, family):
    before = specified(PenalizedGLM(terms(), family), n)
    after = change(*before)
    problem = solved_once(*before, form).with_data(*after)
    assert (problem.known is not None) == (family == "gaussian" and change in (with_y, with_lam))
    assert_same_solution(problem, *after)


@BLOCKS
def test_cross_products_are_not_carried_from_one_correlation_to_another(n, form):
    model, data = specified(AdditiveSpline(terms()), n)
    problem = solved_once(model, data, form)
    for noise in AR1(0.3), AR1(0.6), None:
        model = replace(model, noise=noise)
        problem = problem.with_data(model, data)
        assert_same_solution(problem, model, data)
        problem = problem.solve().problem


@CHANGES
@pytest.mark.parametrize(
    ("estimator", "width"),
    [
        (SmoothingSpline(), 1),
        (SmoothingSpline(period=1), 1),
        (ThinPlateSpline(), 2),
        (PartialSpline(), 3),
    ],
    ids=["state space", "periodic", "spectral", "partial"],
)
def test_an_exact_problem_with_other_data_has_their_solution(estimator, width, change):
    before = specified(clone(estimator), 120, width)
    after = change(*before)
    assert_same_solution(solved_once(*before).with_data(*after), *after)
