"""The notes on terms that are probably not what the user meant."""

import numpy as np
from support.daily import DAILY, DAILY_Y
from support.notes import notes, rmse

from splinesk import AdditiveSpline, PenalizedGLM
from splinesk.terms import Linear, Offset, Spline


def test_an_indicator_as_by_is_named_and_a_category_gives_both_curves():
    plain, mended = (AdditiveSpline([Spline("x", by="flag")]) for _ in range(2))
    labelled, truth = DAILY.astype({"flag": "category"}), np.sin(6 * DAILY.x)
    assert "multiplied by 'flag' as a number" in notes(plain, DAILY, DAILY_Y)
    assert notes(mended, labelled, DAILY_Y) == ""
    assert rmse(mended.predict(labelled), truth) < rmse(plain.predict(DAILY), truth) / 5


def test_an_indicator_as_by_beside_the_plain_curve_is_left_alone():
    assert notes(AdditiveSpline([Spline("x"), Spline("x", by="flag")]), DAILY, DAILY_Y) == ""


def test_an_exposure_as_offset_is_named_and_its_log_gives_the_rate():
    X = DAILY.assign(exposure=DAILY.day + 1)
    y = np.random.default_rng(0).poisson(X.exposure * np.exp(X.x))
    model = PenalizedGLM([Linear("x"), Offset("exposure")], "poisson")
    assert "The offset 'exposure'" in notes(model, X, y)
    assert notes(model, X.assign(exposure=np.log(X.exposure)), y) == ""
    assert abs(model.summary().tables["Coefficients"]["estimate"][0] - 1) < 0.05
