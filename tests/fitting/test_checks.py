"""The notes in `summary()`, and the warnings, that say a model does not suit its data."""

import numpy as np
import pytest
from scipy import signal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from support.daily import DAILY, DAILY_COUNTS, DAILY_Y, N_ROWS, rng

from splinesk import AdditiveSpline, PenalizedGLM, SmoothingSpline
from splinesk.terms import Factor, Linear, Offset, Spline


def notes(model, response, table=DAILY, **weights):
    return " ".join(model.fit(table, response, **weights).summary().notes)


def test_a_curve_that_follows_shared_noise_is_named():
    model, daily = AdditiveSpline([Spline("x"), Spline("day")]), rng.normal(size=60)[DAILY.day]
    assert "'day' spends" in notes(model, DAILY_Y + daily)
    assert "spends" not in notes(model, DAILY_Y + np.sin(DAILY.day / 10))


@pytest.mark.parametrize(("select", "random"), [(False, False), (True, False), (False, True)])
def test_rare_levels_are_remarked_on_unless_they_are_shrunk(select, random):
    table = DAILY.assign(g=np.where(DAILY.index < 2, "rare", "common"))
    model = AdditiveSpline([Spline("x"), Factor("g", random)], select=select)
    assert ("levels of 'g'" in notes(model, DAILY_Y, table)) == (not select and not random)


def test_an_indicator_as_by_is_remarked_on_unless_the_plain_curve_is_there():
    assert "as a number" in notes(AdditiveSpline([Spline("x", by="flag")]), DAILY_Y)
    assert "as a number" not in notes(
        AdditiveSpline([Spline("x"), Spline("x", by="flag")]), DAILY_Y
    )


def test_terms_that_cancel_are_named():
    table = DAILY.assign(
        near=DAILY.x + 1e-4 * np.sin(np.arange(N_ROWS) ** 2), other=DAILY.x + DAILY.day
    )
    assert "('x', 'near')" in notes(AdditiveSpline([Linear("x"), Linear("near")]), DAILY_Y, table)
    assert "cancel" not in notes(AdditiveSpline([Spline("x"), Linear("other")]), DAILY_Y, table)


@pytest.mark.filterwarnings("ignore:The (responses|fit did not)")
def test_an_exposure_given_in_place_of_its_log_is_noticed():
    with pytest.warns(ConvergenceWarning, match="pass its logarithm"):
        PenalizedGLM([Linear("x"), Offset("day")], "poisson").fit(DAILY, DAILY_COUNTS)


def test_a_level_of_small_exposure_is_not_called_rare():
    exposure = np.where(DAILY.flag, 1e2, 1e5)
    rates = np.random.default_rng(0).poisson(exposure) / exposure
    assert notes(PenalizedGLM([Factor("flag")], "poisson"), rates, sample_weight=exposure) == ""


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
@pytest.mark.parametrize("rho", [0, 0.7])
@pytest.mark.parametrize(
    "model", [SmoothingSpline(), SmoothingSpline(df=8), AdditiveSpline(n_basis=10)]
)
def test_summary_remarks_on_autocorrelated_noise(model, rho):
    x = np.linspace(0, 1, 400)[:, None]
    noise = signal.lfilter([0.2], [1, -rho], np.random.default_rng(0).normal(size=400))
    notes = clone(model).fit(x, np.sin(6 * x[:, 0]) + noise).summary().notes
    assert any("correlated" in note for note in notes) == (rho > 0)
