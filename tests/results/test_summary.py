"""The tables and the text of `summary()`."""

import sys

import pytest
from support.daily import DAILY, DAILY_COUNTS
from support.samples import mixed_table, real

from splinesk import (
    AdditiveSpline,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    SplineRegressor,
    Summary,
)
from splinesk.terms import Factor, Linear, Spline


def test_coefficients_and_terms_agree_on_a_standard_error():
    table = DAILY.assign(x=DAILY.x + DAILY.flag)
    model = PenalizedGLM([Spline("x"), Linear("flag")], "poisson").fit(table, DAILY_COUNTS)
    std = model.predict_terms(table[:2], return_std=True)[1][:, 1]
    assert model.summary().tables["Coefficients"]["std error"] == pytest.approx([std.sum()])


def test_summary_escapes_column_names():
    data = real("MASS", "mcycle")
    summary = SmoothingSpline().fit(data.times.rename("<script>"), data.accel).summary()
    assert "<script>" in str(summary)
    assert "12.2528" in str(summary)
    assert "&lt;script&gt;" in summary._repr_html_()
    assert "<script>" not in summary._repr_html_()


def test_the_tables_become_frames_and_names_stay_text():
    X, y, _ = mixed_table(200)
    X = X.assign(g=X.g.map({"u": "$<i>", "v": "<b>$", "w": "w"}))
    model = AdditiveSpline([Spline("a"), Linear("b"), Factor("g")]).fit(X, y)
    summary = model.summary()
    frames = summary.to_frames()
    assert frames["Terms"]["p-value"].tolist() == model.term_pvalues_.tolist()
    assert frames["Coefficients"].index.tolist() == ["b", "g[<b>$]", "g[w]"]
    assert frames["Coefficients"]["p-value"]["b"] == pytest.approx(model.term_pvalues_[1], 1e-6, 0)
    assert summary.facts["baseline of g"] == "$<i>"
    assert summary.facts["AIC"] == model.aic_
    html = summary._repr_html_()
    assert "<i>" not in html
    assert "g[&lt;b&gt;$]" in html
    assert "mathjax_ignore" in html


def test_a_search_for_terms_warns_of_its_pvalues():
    X, y, _ = mixed_table(200)
    assert "too small" in SplineRegressor(interactions=0).fit(X, y).summary().footnotes[0]


def test_frames_without_pandas_name_the_way_out(monkeypatch):
    summary = SmoothingSpline(df=3).fit([0, 1, 2, 3, 4], [0, 2, 1, 4, 3]).summary()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        summary.to_frames()


def test_control_characters_in_names_and_labels_are_shown_as_escapes():
    odd = "\n\r\t\x00\x1b\x85\u2028\u202e"
    shown = ascii(odd)[1:-1]

    def summary(mark):
        X = DAILY[["x"]].add_suffix(mark)
        X[f"g{mark}"] = DAILY.flag.map(lambda flag: f"{flag}{mark}")
        return PenalizedGLMClassifier().fit(X, [f"{k % 3}{mark}" for k in range(len(X))]).summary()

    given, plain = summary(odd), summary(shown)
    assert (repr(given), given._repr_html_()) == (repr(plain), plain._repr_html_())
    assert odd in next(iter(given.tables))  # the data keep the real names


def test_wide_characters_keep_the_columns_in_line():
    lines = repr(Summary("title", {"\u4ef7\u683c": 1, "e\u0301": 2, "abcd": 3}, {}, ())).split("\n")
    assert lines[1:] == ["  \u4ef7\u683c  1", "  e\u0301     2", "  abcd  3"]
