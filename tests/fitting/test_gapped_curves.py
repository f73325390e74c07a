"""Curves with a few gaps of their own, against each curve fitted alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splinesk import SmoothingSpline

rng = np.random.default_rng(0)
X, WEIGHT = rng.permutation(np.linspace(0, 1, 80)), rng.uniform(0.5, 2, 80)
Y = np.sin(np.outer(X, rng.uniform(0, 15, 30))) + rng.normal(0, 0.3, (80, 30))
Y[rng.random(Y.shape) < 0.04] = np.nan
Y[X < 0.05, 0] = Y[np.abs(X - 0.5) < 0.05, 1] = np.nan
GRID = np.linspace(-0.1, 1.1, 25)


@pytest.mark.parametrize(
    "options",
    [{}, {"order": 3}, {"criterion": "gml"}, {"lam": 1e-4}, {"period": 1.5}, {"share_lam": True},
     {"criterion": "ubr", "noise_variance": 0.1}],
    ids=str,
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:.*ended on its bound")
def test_a_batch_gives_each_curves_own_fit(options):
    model = SmoothingSpline(**options).fit(X, Y, WEIGHT)
    assert len(model._result.singles) < 5
    mean, std = model.predict(GRID, return_std=True)
    own = options | ({"lam": model.lam_[0], "share_lam": False} if "share_lam" in options else {})
    for j, seen in enumerate(~np.isnan(Y.T)):
        one = SmoothingSpline(**own).fit(X[seen], Y[seen, j], WEIGHT[seen])
        assert_allclose([mean[:, j], std[:, j]], one.predict(GRID, return_std=True), atol=1e-4)
        for name in "df_", "gcv_", "noise_variance_":
            assert getattr(model, name)[j] == pytest.approx(getattr(one, name), rel=1e-4)


def test_curves_without_noise_are_left_to_a_fit_of_their_own():
    exact = np.where(np.isnan(Y), np.nan, 3 + np.outer(X, np.arange(30)))
    assert_allclose(
        SmoothingSpline().fit(X, exact).predict(GRID), 3 + np.outer(GRID, np.arange(30))
    )
