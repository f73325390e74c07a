"""The notes on terms that can imitate each other."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from support.notes import ar1, notes

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM
from splinesk.terms import Factor, Linear, Spline

TIME = pd.DataFrame({"t": np.arange(400), "phase": np.arange(400) % 100})
SEASON = np.sin(2 * np.pi * TIME.t / 100)
SIGNAL = TIME.t / 200 + SEASON
TREND, CYCLE = Spline("t"), Spline("t", period=100)
A, B, NOISE = np.random.default_rng(0).normal(size=(3, 400))


@pytest.mark.parametrize("criterion", ["gcv", "gml"])
@pytest.mark.parametrize(
    ("season", "name"), [(CYCLE, "t (period 100)"), (Spline("phase", period=100), "phase")]
)
def test_a_trend_that_hides_a_season_is_named_with_it(season, name, criterion):
    model = AdditiveSpline([TREND, season], criterion=criterion)
    text = notes(model, TIME, SIGNAL + 0.5 * ar1(400, 0.8))
    assert "the trend 't' is wiggly" in text
    assert f"the season {name!r}" in text
    assert notes(model, TIME, SIGNAL + 0.5 * NOISE) == ""


@pytest.mark.parametrize(
    "mended",
    [AdditiveSpline([Spline("t", n_basis=4), CYCLE]), AdditiveSpline([TREND, CYCLE], noise="ar1")],
)
def test_either_remedy_gives_the_season_back(mended):
    plain, y = AdditiveSpline([TREND, CYCLE]), SIGNAL + 0.5 * ar1(400, 0.8)
    assert "may hide it" in notes(plain, TIME, y)
    assert "Concurvity" not in notes(mended, TIME, y)
    errors = [np.std(model.predict_terms(TIME)[:, 1] - SEASON) for model in (mended, plain)]
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize(
    "model",
    [
        AdditiveSpline(),
        AdditiveSpline([Spline("a"), Linear("b")]),
        PartialSpline("a"),
        PartialSpline("a", method="speckman"),
        PenalizedGLM(family="poisson"),
    ],
)
def test_a_column_that_is_nearly_a_function_of_another_is_named(model):
    y = np.random.default_rng(1).poisson(np.exp(3 + np.sin(2 * A)))
    near, far = (pd.DataFrame({"a": A, "b": np.sin(A) + spread * B}) for spread in (0.02, 0.5))
    text = notes(clone(model), near, y)
    assert "'a' can imitate" in text or "'b' can imitate" in text
    assert "Concurvity" not in notes(clone(model), far, y)


def test_the_share_for_two_lines_is_their_squared_correlation_and_dropping_one_mends_it():
    X = pd.DataFrame({"t": TIME.t, "a": A, "b": A + 0.2 * B})
    share = f"can imitate {np.corrcoef(X.a, X.b)[0, 1] ** 2:.0%} of"
    both, one = PartialSpline("t"), PartialSpline("t")
    assert share in notes(both, X, A + NOISE)
    assert share in notes(AdditiveSpline([Linear("a"), Linear("b")]), X, A + NOISE)
    assert notes(one, X[["t", "a"]], A + NOISE) == ""
    assert one.coef_std_[0] < both.coef_std_[0] / 3


@pytest.mark.parametrize(
    "model",
    [
        AdditiveSpline([Linear("dose"), Factor("subject", random=True)]),
        AdditiveSpline([Spline("dose"), Spline("a")], interactions=[("dose", "a")]),
        PartialSpline("dose", breaks=[(0.5, 0)]),
    ],
)
def test_terms_that_overlap_by_design_are_left_alone(model):
    subject = np.arange(400) % 40
    X = pd.DataFrame({"dose": subject / 40, "a": A, "subject": subject})
    y = np.sin(6 * X.dose) + (X.dose >= 0.5) + X.a * X.dose + 0.3 * NOISE
    X = X.drop(columns="subject") if isinstance(model, PartialSpline) else X
    assert "Concurvity" not in notes(model, X, y)
