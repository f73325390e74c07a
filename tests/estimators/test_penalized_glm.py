"""What PenalizedGLM predicts and reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support.reference import COUNTS, NEW, R, X

from splinesk import AdditiveSpline, PenalizedGLM
from splinesk.selection.criteria import Criterion


def test_the_gaussian_family_is_the_additive_spline():
    expected = AdditiveSpline().fit(X, R["y"]).predict_interval(NEW, kind="prediction")
    assert_array_equal(
        PenalizedGLM().fit(X, R["y"]).predict_interval(NEW, kind="prediction"), expected
    )


def test_the_score_is_the_criterions_own():
    model = PenalizedGLM(family="gamma").fit(X, COUNTS + 1)
    assert model.criterion_path_["score"][-1] == pytest.approx(model.gcv_, rel=1e-5)
    assert Criterion().name == model.summary().facts["smoothing set by"]


def test_intervals_are_formed_on_the_link_scale():
    model = PenalizedGLM(family="poisson").fit(X, COUNTS)
    eta, std = model.predict_link(NEW, return_std=True)
    limits = eta[:, None] + std[:, None] * stats.norm.ppf([0.025, 0.975])
    assert_allclose(model.predict_interval(NEW), np.exp(limits))
    assert_allclose(model.predict(NEW, return_std=True), [np.exp(eta), np.exp(eta) * std])
    assert_allclose(model.intercept_ + model.predict_terms(NEW).sum(axis=1), eta)
    assert_allclose(np.log(model.sample_y(NEW, 4000)).std(axis=1), std, rtol=0.05)


@pytest.mark.parametrize(
    ("family", "value"), [("poisson", 0), ("poisson", 3), ("gamma", 2.5), ("binomial", 1)]
)
@pytest.mark.filterwarnings("ignore:The responses are perfectly separated")
def test_a_constant_response_is_reproduced(family, value):
    model = PenalizedGLM(family=family).fit(X, np.full(80, value))
    assert_allclose(model.predict(NEW), value, atol=1e-6)
    assert not np.isnan(model.predict_interval(NEW)).any()
