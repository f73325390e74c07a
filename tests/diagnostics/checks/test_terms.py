"""The notes on terms that are probably not what the user meant."""

import numpy as np
import pandas as pd
from support.daily import DAILY, DAILY_Y
from support.notes import notes, rmse

from splinesk import AdditiveSpline, PenalizedGLM
from splinesk.terms import Factor, Linear, Offset, Spline, Tensor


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


def test_a_line_beside_curves_by_level_is_said_to_be_the_last_levels_slope():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(300), "g": rng.choice(["a", "b", "c"], 300)})
    y = X.x * X.g.map({"a": 1.0, "b": 2.0, "c": 6.0}) + rng.normal(0, 0.01, 300)
    by, advised = Spline("x", by="g"), Tensor(Spline("x"), Factor("g"))
    for term, slope, is_noted in (by, 6, True), (advised, 3, False):
        model = AdditiveSpline([Linear("x"), term])
        assert ("last level alone" in notes(model, X, y)) == is_noted
        assert abs(model.summary().tables["Coefficients"]["estimate"][0] - slope) < 0.05


def test_the_summary_says_when_a_slopes_p_value_includes_the_intercepts():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(200), "g": np.arange(200) % 20})
    y, group = rng.normal(size=20)[X.g] + rng.normal(0, 0.3, 200), Factor("g", random=True)
    joined = AdditiveSpline([Tensor(Linear("x"), group)]).fit(X, y)
    apart = AdditiveSpline([group, Tensor(Linear("x"), group)]).fit(X, y)
    assert "random effect 'g'" in joined.summary().footnotes[0] and not apart.summary().footnotes
    assert joined.term_pvalues_[-1] < 1e-9 and apart.term_pvalues_[-1] > 0.01
