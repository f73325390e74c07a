"""`contrast`, against the covariance of predictions and against least squares."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.gallery import GALLERY, counts, frame, labels

import splinesk as sk
from splinesk.exceptions import UnseenLevelWarning
from splinesk.inference import contrast
from splinesk.terms import Factor, Linear, Spline

EXACT = ["curve", "lattice", "banded", "adaptive", "surface", "partial", "robust"]
IN_BASES = ["mixed", "poisson", "exotic", "anova", "transform", "parametric", "any table"]


@pytest.mark.parametrize("name", EXACT + IN_BASES)
def test_it_follows_from_the_covariance_of_the_predictions(name):
    exhibit = GALLERY[name]
    with warnings.catch_warnings(action="ignore"):
        model = exhibit.model().fit(*exhibit.data())
    X = exhibit.data(140, seed=1)[0]
    mean, covariance = getattr(model, "predict_link", model.predict)(X, return_cov=True)
    for reference in (np.array([3]), np.arange(140)[::-1]):
        matrix = np.eye(140) - np.eye(140)[reference]
        found = contrast(model, X, X.iloc[reference])
        assert_allclose(found.estimate, matrix @ mean, atol=1e-9)
        assert_allclose(found.std**2, np.diag(matrix @ covariance @ matrix.T), atol=1e-9)
        assert_allclose(found.interval.mean(axis=1), found.estimate, atol=1e-9)


def test_two_groups_give_students_interval():
    X, y = frame(30)
    X = pd.DataFrame({"g": np.resize(["u", "v"], 30)})
    found = contrast(sk.AdditiveSpline([Factor("g")]).fit(X, y), X[:2], X[:1], level=0.9)
    expected = stats.ttest_ind(y[1::2], y[::2]).confidence_interval(0.9)
    assert_allclose(found.interval, [[0, 0], expected], atol=1e-12)


def test_a_ratio_is_the_exponential_and_a_band_is_wider():
    X, y = frame(100)
    model = sk.PenalizedGLM([Spline("a"), Linear("b")], "poisson").fit(X, counts(y))
    link, ratio = contrast(model, X, X[:1]), contrast(model, X, X[:1], scale="ratio")
    assert_allclose(ratio.estimate, model.predict(X) / model.predict(X[:1]))
    assert_allclose(ratio.interval, np.exp(link.interval))
    assert ratio.interval[0].tolist() == [1, 1]
    band = contrast(model, X, X[:1], kind="simultaneous")
    widening = np.ptp(band.interval[1:], axis=1) / np.ptp(link.interval[1:], axis=1)
    assert 1.2 < widening.min() <= widening.max() < 1.7


def test_an_unseen_level_cancels_only_against_itself():
    X, y = frame(90)
    model = sk.AdditiveSpline([Spline("a"), Factor("g")]).fit(X, y)
    rows = X[:2].assign(a=0.2, g=["new", "other"])
    seen = contrast(model, rows.assign(g="u"), X[:1].assign(g="u")).std
    with pytest.warns(UnseenLevelWarning):
        std = contrast(model, rows, X[:1].assign(g="other")).std
    assert std[0] > 1.2 * seen[0]
    assert_allclose(std[1], seen[1])


def test_classes():
    X, y = frame(150)
    X = X[["a", "b"]]
    for multi_class in ("ovr", "multinomial"):
        model = sk.PenalizedGLMClassifier(multi_class=multi_class, lam=1e-2).fit(X, labels(y))
        found, scores = contrast(model, X, X[:1]), model.decision_function(X)
        assert_allclose(found.estimate, scores - scores[0], atol=1e-12)
        assert found.interval.shape == (150, 2, 3)
    odds = model.predict_proba(X) / model.predict_proba(X)[:, [1]]
    found = contrast(model, X, X[:1], scale="ratio", baseline_class=model.classes_[1])
    assert_allclose(found.estimate, odds / odds[0])
    assert not found.std[:, 1].any()


def test_an_interpolant_has_no_finite_error():
    x = np.arange(8.0)
    found = contrast(sk.SmoothingSpline(lam=0).fit(x, np.sin(x)), [1.0, 2.5], [1.0])
    assert found.std.tolist() == [0, np.inf]


def test_bad_input():
    X, y = frame()
    model = sk.AdditiveSpline([Spline("a")]).fit(X, y)
    for options, message in [
        ({"X_reference": X[:2]}, "one row, or one for each of the 40"),
        ({"scale": "odds"}, "scale"),
        ({"level": 95}, "level"),
        ({"kind": "prediction"}, "kind"),
        ({"baseline_class": 1}, "multinomial"),
    ]:
        with pytest.raises(ValueError, match=message):
            contrast(model, X, **{"X_reference": X[:1]} | options)
