"""Columns and levels that the data cannot tell apart are named."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.daily import DAILY, DAILY_Y
from support.reference import X, Y
from support.zoo import every_case

from splinesk import AdditiveSpline
from splinesk.exceptions import IdentifiabilityWarning, SmoothingWarning
from splinesk.terms import Factor, Linear


@pytest.mark.parametrize("column", [np.ones(80), X[:, 0], 1 - 2 * X[:, 1]])
@pytest.mark.parametrize("interactions", [None, [(2, 3)]])
def test_a_constant_or_aliased_column_is_named_beside_an_interaction_too(column, interactions):
    with pytest.warns(IdentifiabilityWarning, match="'x3'"):
        model = AdditiveSpline(interactions=interactions).fit(np.c_[X, column], Y)
    assert model.score(np.c_[X, column], Y) > 0.8


def test_an_aliased_level_is_named():
    table = DAILY.assign(g=np.array(["a", "b", "c"])[DAILY.day % 3], is_c=DAILY.day % 3 == 2)
    with pytest.warns(IdentifiabilityWarning, match=r"levels concerned are 'g\[c\]'\."):
        AdditiveSpline([Linear("is_c"), Factor("g")]).fit(table, DAILY_Y)


@every_case(lambda case: case.width > 1 and case.has_line and not case.is_indirect)
@pytest.mark.parametrize("is_constant", [False, True])
def test_a_constant_or_duplicated_column_is_named(case, is_constant):
    X, y, _ = case.data()
    has_by = any(term.by for term in getattr(case.prototype, "terms", None) or [])
    X[:, -1] = 0.5 if is_constant or has_by else X[:, 0]  # x may multiply a curve in x
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SmoothingWarning)
        with pytest.warns(IdentifiabilityWarning, match=f"x{case.width - 1}"):
            first, second = (case.model().fit(X, y) for _ in range(2))
    assert np.isfinite(first.predict_interval(X)).all()
    assert_allclose(first.predict(X), second.predict(X), rtol=0, atol=0)
    assert first.score(X, y) > 0.5
