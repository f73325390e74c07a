"""Factors and other terms without a curve."""

import numpy as np
import pytest
from support.reference import Y

from splinesk import AdditiveSpline
from splinesk.exceptions import UnseenLevelWarning
from splinesk.terms import Factor


@pytest.mark.parametrize("random", [False, True])
def test_an_unseen_numeric_level_warns_and_gets_the_average(random):
    codes = np.where(np.arange(80) % 4, 5, 9)[:, None]
    model = AdditiveSpline([Factor(0, random)]).fit(codes, Y + codes[:, 0])
    with pytest.warns(UnseenLevelWarning, match="7"):
        assert model.predict([[7]]) == pytest.approx(np.mean(Y + codes[:, 0]))
