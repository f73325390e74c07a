"""The state-space solver against arithmetic of high precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.precise import precise_spline
from support.samples import curve

from splinesk import SmoothingSpline


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("roughness", [0.0, 0.3, 0.6, 0.8, 1.0])
def test_the_fit_matches_high_precision_with_near_ties(order, roughness, either_loops):
    x, y, w = curve(3000 if order == 2 else 1000)
    x[:100] = x[100:200] + np.geomspace(1e-14, 1e-6, 100)
    x, lam = np.sort(x), 10 ** (2 - roughness * (7 * order + 4))
    fitted, df = precise_spline(x, y, w, lam, order)
    model = SmoothingSpline(order, lam=lam).fit(x, y, w)
    tolerance = 1e-9 if order < 4 else 1e-7
    assert_allclose(model.predict(x), fitted, rtol=0, atol=tolerance)
    assert model.df_ == pytest.approx(df, rel=0, abs=tolerance)
