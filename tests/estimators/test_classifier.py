"""PenalizedGLMClassifier."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.datasets import load_iris
from support.reference import COUNTS, NEW, X

from splinesk import PenalizedGLM, PenalizedGLMClassifier, gcv_scorer
from splinesk.terms import Spline


@pytest.mark.parametrize("labels", [["cat", "dog"], [-1, 1]])
def test_two_classes_are_the_binomial_model(labels):
    model = PenalizedGLMClassifier().fit(X, np.array(labels)[(COUNTS > 4).astype(int)])
    binomial = PenalizedGLM(family="binomial").fit(X, COUNTS > 4)
    assert model.classes_.tolist() == labels
    assert_allclose(model.predict_proba(NEW)[:, 1], binomial.predict(NEW))
    assert_allclose(model.predict_interval(NEW), binomial.predict_interval(NEW))
    assert_allclose(model.predict_terms(NEW, True), binomial.predict_terms(NEW, True))
    assert model.predict(NEW).tolist() == [labels[int(p > 0.5)] for p in binomial.predict(NEW)]
    assert gcv_scorer(model, X) == -binomial.gcv_


@pytest.mark.filterwarnings("ignore:The responses are perfectly separated")
def test_three_classes_are_each_fitted_against_the_rest():
    x, y = load_iris(return_X_y=True)
    model = PenalizedGLMClassifier().fit(x, y)
    assert model.score(x, y) > 0.95
    assert model.predict_terms(x).shape == (150, 4, 3)
    alone = PenalizedGLMClassifier().fit(x, y == 1)
    assert_allclose(model.predict_terms(x)[..., 1], alone.predict_terms(x), atol=1e-8)
    assert_allclose(model.predict_proba(x).sum(axis=1), 1)
    assert "2 against the rest" in str(model.summary())


def test_log_likelihood_ratio_corrects_for_class_sizes():
    rng, t = np.random.default_rng(0), np.linspace(-1.5, 2, 9)
    x = np.r_[rng.normal(0, 1, 20_000), rng.normal(1, 1.5, 3000)][:, None]
    model = PenalizedGLMClassifier([Spline(0, order=3)]).fit(x, np.arange(len(x)) >= 20_000)
    expected = stats.norm.logpdf(t, 1, 1.5) - stats.norm.logpdf(t)
    assert_allclose(model.log_likelihood_ratio(t[:, None]), expected, atol=0.1)


def test_verbose_reports_iterations(capsys):
    PenalizedGLMClassifier(verbose=True).fit(X, COUNTS > 4)
    assert "iteration 2" in capsys.readouterr().out
