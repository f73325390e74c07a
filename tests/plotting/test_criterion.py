"""CriterionDisplay draws the search for lam."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.plots import AB, A, y

from splinesk import AdditiveSpline, SmoothingSpline, ThinPlateSpline
from splinesk.plotting import CriterionDisplay


@pytest.mark.parametrize(
    "settings",
    [{}, {"criterion": "gml"}, {"df": 5}, {"criterion": "discrepancy", "noise_variance": 0.4}],
    ids=str,
)
def test_criterion_shows_the_path_and_the_choice(settings):
    model = SmoothingSpline(**settings).fit(A, y)
    display, path = CriterionDisplay.from_estimator(model), model.criterion_path_
    assert set(zip(*display.line_.get_data())) == set(zip(path["df"], path["score"]))
    ((df, score),), (low, high) = display.chosen_.get_xydata(), display.ax_.get_ylim()
    assert df == model.df_
    assert low < score < high < path["score"].max() + (high - low) / 10
    assert display.ax_.get_xlim()[1] < 4 * df
    assert score == pytest.approx(np.interp(df, *display.line_.get_data()), abs=(high - low) / 100)


@pytest.mark.parametrize(
    "model", [AdditiveSpline(), AdditiveSpline(lam=1e-3), ThinPlateSpline(lam=1e-3)], ids=str
)
def test_criterion_marks_the_fit_with_several_or_fixed_penalties(model):
    display = CriterionDisplay.from_estimator(model.fit(AB, y))
    assert_allclose(display.chosen_.get_xydata(), [[model.df_, model.gcv_]])
    assert_allclose(display.line_.get_xdata(), model.criterion_path_["df"])
