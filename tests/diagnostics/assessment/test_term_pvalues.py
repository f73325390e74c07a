"""`term_pvalues_`, against classical tests and under a true null."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from support.samples import mixed_table

import splinesk as sk
from splinesk.terms import Effect, Factor, Linear, Offset, Spline, Tensor

X, _, TRUTH = mixed_table(120)
Y = 0.3 * TRUTH + np.random.default_rng(1).normal(size=120)


@pytest.mark.parametrize("term", [Factor("g"), Factor("g", random=True)])
@pytest.mark.parametrize("effect", [0, 0.5])
@pytest.mark.parametrize("select", [False, True])
def test_a_balanced_factor_gets_the_analysis_of_variance(term, effect, select):
    rng = np.random.default_rng(2)
    y = rng.normal(size=(3, 20)) + effect * rng.normal(size=20)
    table = pd.DataFrame({"g": np.tile(np.arange(20), 3)})
    model = sk.AdditiveSpline([term], select=select).fit(table, y.ravel())
    assert model.term_pvalues_ == pytest.approx([stats.f_oneway(*y.T).pvalue], rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        sk.AdditiveSpline([Linear(0)]),
        sk.AdditiveSpline(lam=np.inf),
        sk.SmoothingSpline(lam=np.inf),
    ],
)
def test_a_line_gets_students_test(model):
    expected = stats.linregress(X.b, Y).pvalue
    assert model.fit(X[["b"]], Y).term_pvalues_ == pytest.approx([expected], rel=1e-5)


@pytest.mark.parametrize("n", [120, 3000])
def test_the_exact_and_the_reduced_solver_agree(n):
    table, _, truth = mixed_table(n)
    y = 4 * truth / np.sqrt(n) + np.random.default_rng(1).normal(size=n)
    models = (sk.PartialSpline("a", lam=3e-5, n_basis=size) for size in ("all", 60))
    exact, reduced = (model.fit(table, y).term_pvalues_ for model in models)
    assert_allclose(np.log(exact), np.log(reduced), rtol=0.05)


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_pvalues_are_uniform_under_a_true_null(family):
    rng = np.random.default_rng(0)
    terms = [Spline("a", n_basis=8), Effect("b", knots=8), Factor("g", random=True)]
    model = sk.PenalizedGLM(terms, family, criterion="gml")
    found = np.array([model.fit(X, rng.poisson(5, 120)).term_pvalues_ for _ in range(40)])
    assert all(stats.kstest(column, "uniform").pvalue > 0.01 for column in found.T)


def test_fine_detail_in_a_fully_penalized_term_is_found():
    rng = np.random.default_rng(0)
    x = rng.random((600, 1))
    y = np.sin(40 * np.pi * x[:, 0]) + rng.normal(0, 0.5, 600)
    assert sk.AdditiveSpline([Spline(0, period=1)]).fit(x, y).term_pvalues_ < 1e-20


@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_units_and_copies_of_rows_change_nothing():
    model = sk.AdditiveSpline([Spline("a"), Linear("b"), Factor("g", random=True)], n_basis=10)
    expected = model.fit(X, Y).term_pvalues_
    rescaled = model.fit(X.assign(b=1e9 * X.b), 1e-9 * Y, np.full(120, 1e6)).term_pvalues_
    assert_allclose(rescaled, expected, rtol=1e-3)
    assert_allclose(model.fit(pd.concat([X, X]), np.r_[Y, Y]).term_pvalues_, expected, rtol=0.05)


def test_a_constrained_term_is_tested_without_its_constraint():
    free = sk.AdditiveSpline([Spline("a"), Linear("b")], n_basis=10).fit(X, Y)
    held = clone(free).set_params(terms=[Spline("a", constraint="convex"), Linear("b")]).fit(X, Y)
    assert_allclose(held.term_pvalues_, free.term_pvalues_, rtol=0.2)
    assert "without its constraints" in " ".join(held.summary().footnotes)


def test_what_cannot_be_tested_is_nan():
    model = sk.AdditiveSpline([Linear("a"), Linear("b"), Offset("noise")])
    with pytest.warns(sk.exceptions.IdentifiabilityWarning):
        model.fit(X.assign(b=X.a), Y)
    assert np.isnan(model.term_pvalues_).tolist() == [False, True, True]
    interpolant = sk.SmoothingSpline(lam=0).fit(X.a[:9], Y[:9])
    assert np.isnan([*interpolant.term_pvalues_, interpolant.aic_]).all()


@pytest.mark.parametrize("model", [sk.SmoothingSpline(), sk.AdditiveSpline()])
@pytest.mark.parametrize("level", [0.0, 1e9 + 0.1])
def test_a_constant_response_shows_no_effect(model, level):
    assert model.fit(X[["a"]], np.full(120, level)).term_pvalues_ > 0.5
    assert np.isnan(model.deviance_explained_)


def test_a_multinomial_term_has_one_pvalue_whatever_the_order_of_the_classes():
    codes = np.digitize(Y, np.quantile(Y, [0.3, 0.7]))
    terms = [Spline("a"), Linear("b"), Factor("g")]
    model = sk.PenalizedGLMClassifier(terms, multi_class="multinomial", lam=1e-4)
    expected = model.fit(X, codes).term_pvalues_
    assert expected.shape == (3,)
    assert_allclose(model.fit(X, (codes + 1) % 3).term_pvalues_, expected, rtol=1e-3)
    assert model.set_params(multi_class="ovr").fit(X, codes).term_pvalues_.shape == (3, 3)


def test_random_slopes_are_found_whether_or_not_their_line_is_a_term():
    rng = np.random.default_rng(1)
    levels, x = rng.integers(0, 30, 600), rng.normal(size=600)
    y = rng.normal(size=30)[levels] + 0.25 * rng.normal(size=30)[levels] * x + rng.normal(size=600)
    group = Factor(1, random=True)
    for line in [], [Linear(0)]:
        model = sk.AdditiveSpline([group, *line, Tensor(Linear(0), group)]).fit(np.c_[x, levels], y)
        assert model.term_pvalues_[-1] < 0.001
