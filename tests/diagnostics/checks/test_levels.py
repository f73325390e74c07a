"""A factor's baseline in the summary, and the notes on rare levels."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.daily import DAILY, DAILY_Y, N_ROWS
from support.notes import notes, rmse

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, PenalizedGLMClassifier
from splinesk.terms import Factor, Spline

ROWS = np.arange(N_ROWS)
COMMON = DAILY[["x"]].assign(g=np.array(["b", "c", "c"])[ROWS % 3])
RARE_BASELINE = COMMON.assign(g=np.where(ROWS % 75 == 0, "a", COMMON.g))
RARE_LEVELS = COMMON.assign(g=np.where(ROWS % 30 == 0, [f"row {i}" for i in ROWS], COMMON.g))
estimators = pytest.mark.parametrize("estimator", [AdditiveSpline, PartialSpline])


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (AdditiveSpline(), DAILY_Y),
        (PartialSpline(), DAILY_Y),
        (PenalizedGLMClassifier(), ROWS % 2),
        (PenalizedGLMClassifier(), ROWS // 3 % 3),
    ],
)
def test_the_summary_states_the_baseline(model, y):
    assert model.fit(COMMON, y).summary().facts["baseline of g"] == "b"


def test_a_random_factor_has_no_baseline():
    model = AdditiveSpline([Factor("g", random=True)]).fit(RARE_BASELINE, DAILY_Y)
    assert "baseline" not in str(model.summary())


@estimators
def test_a_rare_baseline_is_named_and_another_sharpens_the_coefficients(estimator):
    plain, mended = estimator(), estimator()
    text = notes(plain, RARE_BASELINE, DAILY_Y)
    assert "The baseline of 'g' is 'a'" in text
    assert "'c' as its first category" in text
    reordered = RARE_BASELINE.assign(g=pd.Categorical(RARE_BASELINE.g, ["c", "b", "a"]))
    assert notes(mended, reordered, DAILY_Y) == notes(estimator(), COMMON, DAILY_Y) == ""
    before, after = (model.summary().tables["Coefficients"] for model in (plain, mended))
    assert before["name"][0] == after["name"][0] == "g[b]"
    assert after["std error"][0] < before["std error"][0] / 3
    assert_allclose(mended.predict(reordered), plain.predict(RARE_BASELINE), atol=1e-4)


@estimators
def test_rare_levels_are_named(estimator):
    assert "mostly noise: 'row 0', 'row 120'" in notes(estimator(), RARE_LEVELS, DAILY_Y)


def test_rare_levels_are_found_in_data_that_come_in_parts():
    parts = dd.from_pandas(RARE_LEVELS.assign(y=DAILY_Y), npartitions=3)
    assert "mostly noise: 'row 0', 'row 120'" in notes(AdditiveSpline(), parts[["x", "g"]], parts.y)


@pytest.mark.parametrize(
    "mended", [AdditiveSpline(select=True), AdditiveSpline([Spline("x"), Factor("g", random=True)])]
)
def test_shrinking_mends_the_effects_of_rare_levels(mended):
    plain, rare = AdditiveSpline().fit(RARE_LEVELS, DAILY_Y), RARE_LEVELS[::30]
    assert notes(mended, RARE_LEVELS, DAILY_Y) == ""
    errors = [rmse(model.predict(rare), np.sin(6 * rare.x)) for model in (mended, plain)]
    assert errors[0] < errors[1] / 3


def test_a_level_of_small_exposure_is_not_called_rare():
    exposure = np.where(DAILY.flag, 1e2, 1e5)
    rates = np.random.default_rng(0).poisson(exposure) / exposure
    model = PenalizedGLM([Factor("flag")], "poisson")
    assert notes(model, DAILY, rates, sample_weight=exposure) == ""
