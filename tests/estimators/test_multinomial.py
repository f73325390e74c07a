"""The multinomial classifier, against scikit-learn and against Newton's method written plainly."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space
from scipy.special import expit, logit, ndtri, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from support.peers import unpenalized_logistic

from splinesk import PenalizedGLMClassifier, gcv_scorer, inference
from splinesk.exceptions import TooLargeError
from splinesk.terms import Factor, Linear, Offset, Spline

LINES = [Linear(0), Linear(1)]


def multinomial(*args, **parameters):
    return PenalizedGLMClassifier(*args, multi_class="multinomial", **parameters)


def draw(scores, rng):
    probabilities = softmax(scores, axis=1)
    return (rng.random((len(scores), 1)) > probabilities.cumsum(axis=1)).sum(axis=1)


def truth(X):
    a, b = X.T
    return np.c_[2 * np.sin(6 * a), 2 * b - 1, 0 * a, np.cos(4 * b)]


def sample(n=400, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    return X, draw(truth(X), rng)


def dense_newton(columns, penalty, y, weight):
    """Scores that sum to zero, their covariance at each row, and df, with one Kronecker product."""
    count = y.max() + 1
    basis = null_space(np.ones((1, count)))
    rows = np.array([np.kron(basis, row) for row in columns])  # (rows, classes, coefficients)
    prior = weight.sum() * np.kron(np.eye(count - 1), penalty)
    coef = np.zeros(len(prior))
    for _ in range(30):
        p = softmax(rows @ coef, axis=1)
        curvature = p[:, :, None] * (np.eye(count) - p[:, None, :]) * weight[:, None, None]
        information = np.tensordot(rows, curvature @ rows, ([0, 1], [0, 1]))
        gradient = np.einsum("ika,ik,i->a", rows, np.eye(count)[y] - p, weight)
        coef += np.linalg.solve(information + prior, gradient - prior @ coef)
    covariance = np.linalg.inv(information + prior)
    return rows @ coef, rows @ covariance @ rows.swapaxes(1, 2), np.sum(covariance * information)


def cubic_columns(x):
    """The natural cubic splines with knots at x's values, by those values; and their roughness."""
    knots, where = np.unique(x, return_inverse=True)
    gaps = np.diff(knots)
    second = np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)
    band = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1)
    band += np.diag(gaps[1:-1] / 6, -1)
    return np.eye(len(knots))[where], second.T @ np.linalg.solve(band, second)


@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3.0}])
def test_straight_lines_are_scikit_learns_logistic_regression(class_weight):
    X, y = sample()
    ours = multinomial(LINES, class_weight=class_weight).fit(X, y)
    theirs = unpenalized_logistic(solver="newton-cg", class_weight=class_weight)
    theirs.fit(X, y)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-8)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-6)
    assert ours.df_ == pytest.approx(9)


def test_each_lam_multiplies_the_roughness_summed_over_the_classes():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 9, (300, 2)) / 8
    y, weight = draw(truth(X), rng), rng.uniform(0.5, 1.5, 300)
    model = multinomial([Spline(0), Spline(1, lam=1e-3)], lam=1e-5, n_basis="all").fit(X, y, weight)
    (first, rough), (second, other) = map(cubic_columns, X.T)
    penalty = np.zeros((17, 17))
    penalty[:9, :9], penalty[9:, 9:] = 1e-5 * rough, 1e-3 * other[1:, 1:]
    scores, covariance, df = dense_newton(np.c_[first, second[:, 1:]], penalty, y, weight)
    assert_array_equal(model.lam_, [1e-5, 1e-3])
    assert_allclose(model.decision_function(X), scores, atol=1e-6)
    assert model.df_ == pytest.approx(df)
    assert model.term_df_.sum() == pytest.approx(df - 3)
    p = softmax(scores, axis=1)
    deviance = 2 * log_loss(y, p, sample_weight=weight)
    assert gcv_scorer(model, X) == pytest.approx(-deviance / (1 - df / 900) ** 2)
    slopes = (np.eye(4) - p[:, None, :]) / (1 - p[:, :, None])
    half = ndtri(0.975) * np.sqrt(np.einsum("ika,iab,ikb->ik", slopes, covariance, slopes))
    limits = expit(np.stack([logit(p) - half, logit(p) + half], axis=1))
    assert_allclose(model.predict_interval(X), limits, atol=1e-6)


def test_two_classes_are_the_binomial_model():
    X, y = sample()
    ours, binomial = multinomial().fit(X, y > 1), PenalizedGLMClassifier().fit(X, y > 1)
    assert_array_equal(ours.predict_interval(X), binomial.predict_interval(X))


def test_no_class_is_a_baseline():
    X, y = sample()
    order = np.array([2, 0, 3, 1])
    model, other = multinomial().fit(X, y), multinomial().fit(X, order[y])
    assert_allclose(other.lam_, model.lam_, rtol=1e-6)
    assert_allclose(other.predict_interval(X)[..., order], model.predict_interval(X), atol=1e-7)


def test_the_terms_add_up_to_the_scores_and_every_output_agrees():
    X, y = sample()
    model = multinomial().fit(X, np.array(list("abcd"))[y])
    p, (terms, std) = model.predict_proba(X), model.predict_terms(X, return_std=True)
    assert_allclose(terms.sum(axis=1) + model.intercept_, model.decision_function(X), atol=1e-10)
    assert_allclose(terms.sum(axis=2), 0, atol=1e-10)
    assert_allclose(model.predict_terms_interval(X)[:, :, 1], terms + ndtri(0.975) * std)
    step = model.predict_terms(X + 1e-6)[:, 0] - terms[:, 0]
    assert_allclose(model.term_derivative(X, 0), step / 1e-6, atol=1e-3)
    slope, error = model.term_derivative(X, 0, return_std=True)
    assert_allclose(model.term_derivative_interval(X, 0)[:, 1], slope + ndtri(0.975) * error)
    assert_allclose(model.log_likelihood_ratio(X), logit(p) - logit(model.class_prior_))
    assert_allclose(model.estimators_[2].predict(X), p[:, 2])
    variances = terms.var(axis=0).sum(axis=1)
    assert_allclose(model.feature_importances_, variances / variances.sum())
    band, limits = model.predict_interval(X, kind="simultaneous"), model.predict_interval(X)
    assert (band[:, 0] < limits[:, 0]).all()
    summary = model.summary()
    assert summary.facts["family"] == "multinomial"
    assert list(summary.tables) == [*(f"Terms: score of {c}" for c in "abcd"), "Penalties"]
    assert str(pickle.loads(pickle.dumps(model)).summary()) == str(summary)


@pytest.mark.parametrize("factors", [None, [5.0, 1.0, 1.0, 0.3]])
def test_intervals_cover_the_probabilities(factors):
    class_weight = factors and dict(enumerate(factors))
    covered = []
    for seed in range(20):
        X, y = sample(600, seed)
        low, high = (
            multinomial(class_weight=class_weight).fit(X, y).predict_interval(X).swapaxes(0, 1)
        )
        p = softmax(truth(X) + np.log(factors or 1.0), axis=1)
        covered.append(np.mean((low < p) & (p < high), axis=0))
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.035)


def test_class_weights_give_sandwich_errors():
    X, y = sample(4000)
    factors = np.array([8.0, 1.0, 1.0, 0.5])
    y = draw(np.c_[X, -X], np.random.default_rng(1))
    model = multinomial(LINES, class_weight=dict(enumerate(factors))).fit(X, y)
    p, basis = model.predict_proba(X), null_space(np.ones((1, 4)))
    rows = np.array([np.kron(basis, row) for row in np.c_[np.ones(len(X)), X]])
    curvature = p[:, :, None] * (np.eye(4) - p[:, None, :]) * factors[y, None, None]
    bread = np.linalg.inv(np.tensordot(rows, curvature @ rows, ([0, 1], [0, 1])))
    scores = np.einsum("ika,ik,i->ia", rows, np.eye(4)[y] - p, factors[y])
    slopes = np.kron(basis, [0, 1, 0])
    expected = np.linalg.norm(slopes @ bread @ scores.T, axis=1)
    tables = model.summary().tables
    found = [tables[f"Coefficients: score of {k}"]["std error"][0] for k in range(4)]
    assert_allclose(found, expected, rtol=0.07)


@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_copies_of_rows_add_no_information():
    X, y = sample()
    once, thrice = multinomial().fit(X, y), multinomial().fit(np.tile(X, (3, 1)), np.tile(y, 3))
    assert_allclose(thrice.predict_interval(X), once.predict_interval(X), atol=2e-3)


def test_a_class_of_no_weight_is_absent():
    X, y = sample()
    model = multinomial(lam=1e-4).fit(X, y, y != 1)
    expected = multinomial(lam=1e-4).fit(X[y != 1], y[y != 1])
    assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=1e-10)


def test_a_basis_grows_for_detail_in_one_class():
    rng = np.random.default_rng(0)
    X = rng.random((6000, 1))
    scores = np.c_[0 * X, X, 2 * np.sin(100 * X)]
    model = multinomial().fit(X, draw(scores, rng))
    assert np.abs(model.predict_proba(X) - softmax(scores, axis=1)).mean() < 0.04


@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_rows_in_parts_give_the_same_fit(class_weight):
    X, y = sample(9000)  # enough to be summed by cells
    model = multinomial(class_weight=class_weight, n_basis=12)
    expected = model.fit(X, y).predict_interval(X[:50])
    model.fit(da.from_array(X, (2500, 2)), da.from_array(y, 2500))
    assert_allclose(model.predict_interval(X[:50]), expected, atol=1e-6)
    assert np.abs(model.predict_proba(X) - softmax(truth(X), axis=1)).mean() < 0.1


def test_an_unseen_level_gets_the_average_effect_and_wider_limits():
    rng = np.random.default_rng(0)
    group = rng.integers(0, 12, 1500)
    y = draw(rng.normal(size=(12, 3))[group], rng)
    model = multinomial([Factor("g", random=True)]).fit(pd.DataFrame({"g": group.astype(str)}), y)
    new = pd.DataFrame({"g": ["0", "new"]})
    with pytest.warns(UserWarning, match="new"):
        limits, band = model.predict_interval(new), model.predict_interval(new, kind="simultaneous")
    widths = np.diff(logit(limits), axis=1)[:, 0]
    assert (widths[1] > 3 * widths[0]).all()
    assert (band[:, 1] >= limits[:, 1]).all()


def separated():
    x = np.linspace(0, 3, 150, endpoint=False)
    return x[:, None], x.astype(int)


@pytest.mark.parametrize("parameters", [{}, {"lam": 1e-3}])
def test_separated_classes_stay_finite_with_a_warning(parameters):
    X, y = separated()
    with pytest.warns(ConvergenceWarning, match="separated by 'x0'"):
        model = multinomial(**parameters).fit(X, y)
    assert model.score(X, y) > 0.98
    assert np.isfinite(model.predict_log_proba(X)).all()
    assert model.n_iter_ < 60


@pytest.mark.filterwarnings("ignore:The responses are perfectly separated")
@pytest.mark.parametrize(("bands", "criterion"), [(9, "gml"), (3, "ubr")])
def test_the_search_does_not_flatten_the_curves_that_separate_classes(bands, criterion):
    X = np.linspace(0, 1, 5000, endpoint=False)[:, None]
    y = (bands * X[:, 0]).astype(int) % 3
    model = multinomial(criterion=criterion, n_basis=20).fit(X, y)
    assert model.score(X, y) > 0.99
    assert model.df_ > 6


def test_given_penalties_hold_separated_classes_without_a_warning():
    X, y = separated()
    model = multinomial(select=True, lam=1e-9).fit(X, y)
    assert model.score(X, y) == 1
    assert np.isfinite(model.predict_interval(X)).all()


def test_given_penalties_take_few_steps():
    assert multinomial(lam=1e-4, n_basis=10).fit(*sample()).n_iter_ <= 7


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"link": "probit"}, "only the logit link"),
        ({"terms": [Spline(0, constraint="increasing")]}, "constraint needs two classes"),
        ({"terms": [Spline(0), Offset(1)]}, "offset 'x1'"),
        ({"multi_class": "softmax"}, "multi_class must be one of"),
    ],
)
def test_what_has_no_multinomial_meaning_is_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        multinomial().set_params(**parameters).fit(*sample())


@pytest.mark.parametrize(
    "function",
    [
        lambda model, X, y: inference.leverage(model, X),
        lambda model, X, y: inference.term_test(model, X, y, 0),
        lambda model, X, y: inference.bootstrap_interval(model, X, y, X),
        inference.cooks_distance,
        inference.loo_residuals,
        inference.null_space_test,
    ],
)
def test_inference_refuses_one_class_by_itself(function):
    X, y = sample()
    model = multinomial(lam=1e-3).fit(X, y)
    with pytest.raises(ValueError, match="pass the classifier itself"):
        function(model.estimators_[1], X, 1.0 * (y == 1))


def test_a_model_beyond_memory_is_refused():
    X, _ = sample(3000)
    with pytest.raises(TooLargeError, match=r"999 linear predictors.*multi_class='ovr'"):
        multinomial(n_basis=100).fit(X, np.arange(3000) % 1000)
