"""The tables and the text of `summary()`."""

import pytest
from support.daily import DAILY, DAILY_COUNTS
from support.samples import real

from splinesk import PenalizedGLM, SmoothingSpline
from splinesk.terms import Linear, Spline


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
