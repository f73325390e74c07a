"""Reweighted least squares where the likelihood is extreme or has no maximum."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from support.reference import COUNTS, X
from support.samples import SQUARE, SQUARE_Y

from splinesk import PenalizedGLM, PenalizedGLMClassifier
from splinesk.terms import Factor


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("family", ["poisson", "tweedie", "negative_binomial"])
@pytest.mark.parametrize("settings", [{"lam": 0}, {"link": "identity"}], ids=str)
def test_estimates_on_the_boundary_stay_among_the_data(family, settings):
    assert_stays_among_the_data(1, family, settings)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", [7, 16, 18, 89])
def test_a_negative_binomial_recovers_from_a_step_that_overshoots(seed):
    assert_stays_among_the_data(seed, "negative_binomial", {"lam": 0})


def assert_stays_among_the_data(seed, family, settings):
    counts = np.random.default_rng(seed).poisson(np.exp(SQUARE_Y))
    fitted = (
        PenalizedGLM(family=family, **settings).fit(SQUARE[:, :1], counts).predict(SQUARE[:, :1])
    )
    assert 0 <= fitted.min() <= fitted.max() < 1.1 * counts.max()
    assert fitted.mean() == pytest.approx(counts.mean(), rel=0.3)


def test_counts_from_zero_to_fifty_thousand_are_followed():
    x = np.linspace(0, 1, 200)[:, None]
    y = np.random.default_rng(0).poisson(50_000 * np.exp(-(((x[:, 0] - 0.5) / 0.08) ** 2)))
    fitted = PenalizedGLM(family="poisson").fit(x, y).predict(x)
    assert fitted.sum() == pytest.approx(y.sum(), rel=1e-9)
    assert np.abs(fitted - y).max() < 1000


@pytest.mark.parametrize("label", [X[:, 0] > 0.5, np.abs(X[:, 0] - 0.5) > 0.25])
def test_separable_classes_warn_and_keep_finite_probabilities(label):
    with pytest.warns(ConvergenceWarning, match="separated"):
        model = PenalizedGLMClassifier().fit(X, label)
    assert model.score(X, label) > 0.95
    assert np.isfinite(model.predict_log_proba([[1e6, -1e6, 1e6]])).all()


def test_a_level_with_only_zeros_keeps_a_usable_rate():
    codes = np.arange(80)[:, None] % 8
    with pytest.warns(ConvergenceWarning, match="separated"):
        model = PenalizedGLM([Factor(0)], "poisson").fit(codes, COUNTS * (codes[:, 0] != 3))
    assert 1e-3 < model.predict([[3]])[0] < 0.1


def test_iterations_cut_short_by_max_iter_warn():
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        PenalizedGLM(family="poisson", max_iter=1).fit(X, COUNTS)
