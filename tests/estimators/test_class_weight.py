"""Class weights move the probabilities, and add no information."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from sklearn.utils import compute_sample_weight
from support.peers import unpenalized_logistic

from splinesk import PenalizedGLM, PenalizedGLMClassifier
from splinesk.exceptions import SmoothingWarning
from splinesk.inference import bootstrap_interval, leverage, term_test
from splinesk.terms import Linear


def rare_events(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 1))
    return X, rng.random(n) < expit(X[:, 0] - 3.3)


@pytest.mark.parametrize("class_weight", ["balanced", {False: 0.5, True: 7}, {True: 3}])
def test_a_linear_model_is_scikit_learns(class_weight):
    X, y = rare_events(500)
    w = np.random.default_rng(1).integers(1, 4, 500)
    model = PenalizedGLMClassifier([Linear(0)], class_weight=class_weight).fit(X, y, w)
    factors = class_weight
    if class_weight == "balanced":
        factors = {label: 1 / np.average(y == label, weights=w) for label in (False, True)}
    peer = unpenalized_logistic(class_weight=factors).fit(X, y, w)
    assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-6)


def test_balancing_keeps_the_ranking_and_the_smoothness():
    X, y = rare_events(5600)
    plain = PenalizedGLMClassifier().fit(X[:600], y[:600])
    balanced = PenalizedGLMClassifier(class_weight="balanced").fit(X[:600], y[:600])
    scores = [roc_auc_score(y[600:], m.decision_function(X[600:])) for m in (plain, balanced)]
    assert scores[1] > scores[0] - 0.01
    assert balanced.df_ < plain.df_ + 1
    assert_allclose(balanced.class_prior_, [0.5, 0.5])


def test_errors_are_the_spread_over_samples():
    new, fits = np.array([[-1.0], [0.0], [2.0]]), []
    for seed in range(200):
        model = PenalizedGLMClassifier([Linear(0)], class_weight="balanced")
        binomial = model.fit(*rare_events(1000, seed)).estimators_[0]
        mean, std = binomial.predict_link(new, return_std=True)
        fits.append([mean - np.log(1 / np.mean(rare_events(1000, seed)[1]) - 1), std])
    means, stds = np.swapaxes(fits, 0, 1)
    assert_allclose(stds.mean(axis=0), means.std(axis=0), rtol=0.15)


def test_the_size_of_the_weights_does_not_matter():
    X, y = rare_events(800)
    small, large = (
        PenalizedGLMClassifier(class_weight={False: k, True: 9 * k}).fit(X, y) for k in (0.01, 100)
    )
    assert_allclose(small.predict_interval(X), large.predict_interval(X), atol=1e-8)


@pytest.mark.parametrize("model", [PenalizedGLMClassifier(), PenalizedGLM(family="binomial")])
def test_sample_weights_that_only_balance_classes_are_class_weights(model):
    X, y = rare_events(600)
    with pytest.warns(SmoothingWarning, match="class_weight"):
        model.fit(X, y, compute_sample_weight("balanced", y))
    expected = PenalizedGLMClassifier(class_weight="balanced").fit(X, y)
    assert_allclose(model.predict_interval(X), expected.predict_interval(X), atol=1e-5)


def test_three_balanced_classes_are_predicted_equally_often():
    rng = np.random.default_rng(0)
    y = rng.choice(3, 1500, p=[0.85, 0.1, 0.05])
    X = rng.normal(size=(1500, 2)) + 1.5 * np.array([[1, 0], [-0.5, 0.87], [-0.5, -0.87]])[y]
    model = PenalizedGLMClassifier(class_weight="balanced").fit(X, y)
    recalls = [np.mean(model.predict(X[y == k]) == k) for k in range(3)]
    assert np.ptp(recalls) < 0.1 < min(recalls)
    assert model.df_.max() < 10


def test_dask_takes_class_weights():
    import dask.array as da

    X, y = rare_events(2000)
    model = PenalizedGLMClassifier(class_weight="balanced")
    expected = model.fit(X, y).predict_interval(X)
    model.fit(da.from_array(X, (500, 1)), da.from_array(y, 500))
    assert_allclose(model.predict_interval(X), expected, atol=1e-6)


def test_inference_knows_the_class_weights():
    X, y = rare_events(600)
    plain, balanced = (PenalizedGLMClassifier(class_weight=k).fit(X, y) for k in (None, "balanced"))
    assert term_test(balanced, X, y, 0).statistic == term_test(plain, X, y, 0).statistic
    for function in leverage, bootstrap_interval:
        with pytest.raises(ValueError, match="with class weights"):
            function(balanced, X, y)


def test_uneven_weights_on_single_cases_are_explained_and_the_remedy_works():
    X, y = rare_events(600)
    weights = np.random.default_rng(0).uniform(5, 15, 600)
    (note,) = PenalizedGLMClassifier([Linear(0)]).fit(X, y, weights).summary().notes
    variance = float(note.split("noise_variance=")[1].split(",")[0])
    mended = PenalizedGLMClassifier([Linear(0)], noise_variance=variance).fit(X, y, weights)
    plain = PenalizedGLMClassifier([Linear(0)]).fit(X, y)
    assert not mended.summary().notes and not plain.summary().notes
    errors = [m.estimators_[0].predict_link([[0.0]], return_std=True)[1] for m in (mended, plain)]
    assert errors[0] == pytest.approx(errors[1], rel=0.15)


@pytest.mark.parametrize(
    ("class_weight", "message"),
    [("even", "must be None"), ({True: -1}, "class_weight of True"), ({"yes": 2}, "names 'yes'")],
)
def test_bad_class_weights_are_explained(class_weight, message):
    with pytest.raises(ValueError, match=message):
        PenalizedGLMClassifier(class_weight=class_weight).fit(*rare_events(200))


def test_nearly_equal_class_weights_give_the_errors_of_none():
    rng = np.random.default_rng(0)
    X = rng.random((500, 1))
    y = rng.random(500) < expit(2 * np.sin(7 * X[:, 0]))
    plain, weighted = (
        PenalizedGLMClassifier(class_weight=k).fit(X, y) for k in (None, {True: 1.0001})
    )
    assert_allclose(weighted.predict_interval(X), plain.predict_interval(X), atol=1e-3)


def test_the_advice_on_a_survey_that_oversampled_a_class_gives_the_sandwich_errors():
    X, y = rare_events(4000)
    weights = np.random.default_rng(0).lognormal(0, 0.7, 4000) * np.where(y, 10, 200)
    (note,) = PenalizedGLMClassifier([Linear(0)]).fit(X, y, weights).summary().notes[-1:]
    variance = float(note.split("noise_variance=")[1].split(",")[0])
    means = {k: weights[y == k].mean() for k in (False, True)}
    model = PenalizedGLMClassifier([Linear(0)], class_weight=means, noise_variance=variance)
    model.fit(X, y, weights / np.where(y, means[True], means[False]))
    Z, p = np.c_[np.ones(len(y)), X], model.predict_proba(X)[:, 1]
    bread = np.linalg.inv((Z.T * weights * p * (1 - p)) @ Z)
    expected = np.linalg.norm(bread[1] @ Z.T * weights * (y - p))
    found = model.summary().tables["Coefficients"]["std error"][0]
    assert found == pytest.approx(expected, rel=0.15)
