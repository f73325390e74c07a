"""Leverages, the bootstrap, the tests and the checks of a multinomial model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.base import clone

from splinesk import PenalizedGLMClassifier, inference
from splinesk.terms import Factor, Linear, Spline


def multinomial(terms=None, **parameters):
    return PenalizedGLMClassifier(terms, multi_class="multinomial", **parameters)


def draw(rng, scores):
    return np.array(["a", "b", "c"])[rng.multinomial(1, softmax(scores, axis=1)).argmax(axis=1)]


def sample(n=300, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    return X, draw(rng, np.c_[2 * np.sin(6 * X[:, 0]), 2 * X[:, 0] - 1, np.zeros(n)])


def test_leverages_are_those_of_the_textbook_and_sum_to_df():
    X, y = sample()
    weight = np.arange(len(y)) % 3
    model = multinomial([Linear(0), Linear(1)]).fit(X, y, weight)
    chances = model.predict_proba(X)[:, :2]
    curvatures = [w * (np.diag(p) - np.outer(p, p)) for w, p in zip(weight, chances)]
    blocks = np.array(
        [np.kron(c, np.outer(x, x)) for c, x in zip(curvatures, np.c_[X, 0 * weight + 1])]
    )
    expected = np.einsum("ijk,kj->i", blocks, np.linalg.inv(blocks.sum(axis=0)))
    assert_allclose(inference.leverage(model, X, sample_weight=weight), expected, atol=1e-8)
    smooth = multinomial().fit(X, y)
    assert inference.leverage(smooth, X).sum() == pytest.approx(smooth.df_)


def test_leaving_out_a_row_is_close_to_fitting_without_it():
    X, y = sample()
    model = multinomial([Linear(0), Linear(1)]).fit(X, y)
    residuals, distances = (
        inference.loo_residuals(model, X, y),
        inference.cooks_distance(model, X, y),
    )
    for i in np.argsort(distances)[-3:]:
        without = clone(model).fit(np.delete(X, i, 0), np.delete(y, i))
        new, old = without.predict_proba(X), model.predict_proba(X)
        assert_allclose(
            residuals[i], (y[i] == model.classes_) - new[i], atol=0.03 * np.ptp(new - old)
        )
        assert distances[i] == pytest.approx(2 * np.sum(old * np.log(old / new)) / 6, rel=0.1)


@pytest.mark.parametrize("weight", [None, np.arange(300) % 3 + 3.1], ids=["rows", "cases"])
def test_the_bootstrap_of_lines_has_the_width_of_the_posterior(weight):
    X, y = sample()
    model = multinomial([Linear(0)]).fit(X, y, weight)
    limits = inference.bootstrap_interval(model, X, y, X[:4], sample_weight=weight, n_resamples=199)
    assert limits.shape == (4, 2, 3)
    ratios = np.diff(limits, axis=1) / np.diff(model.predict_interval(X[:4]), axis=1)
    assert ratios.mean() == pytest.approx(1, abs=0.12)


def test_the_tests_find_a_curve_and_hold_their_size():
    pvalues = []
    for seed in range(30):
        X, y = sample(seed=seed)
        model = multinomial(n_basis=8, lam=1e-3).fit(X, y)
        pvalues.append(
            [inference.term_test(model, X, y, j, n_simulations=199).pvalue for j in (0, 1)]
        )
    real, null = np.transpose(pvalues)
    assert real.max() < 0.01 and np.sum(null <= 0.05) <= 4 and np.sum(null <= 0.3) >= 3
    assert inference.null_space_test(model, X, y).pvalue == 0.001


def test_the_checks_name_concurvity_shared_noise_and_empty_cells():
    X, y = sample(1000)
    assert multinomial().fit(X, y).summary().notes == ()
    twins = np.c_[X[:, 0], X[:, 0] + X[:, 1] / 10]
    assert "Concurvity" in str(multinomial().fit(twins, y).summary())
    rng = np.random.default_rng(0)
    day = np.arange(4000) // 100
    shared = draw(rng, rng.normal(size=(40, 3))[day])
    assert "share noise too" in str(
        multinomial([Spline(0, n_basis=40)]).fit(day[:, None], shared).summary()
    )
    level = np.where(y == "a", 0, np.arange(1000) % 2)[:, None]
    with pytest.warns(UserWarning, match=r"x0\[1\].*some class never occurs"):
        multinomial([Factor(0)]).fit(level, y)
