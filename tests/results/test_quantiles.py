"""`predict_quantiles`, against SciPy's distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.gallery import GALLERY

import splinesk as sk

LEVELS = [(1 + 0.95) / 2, (1 - 0.95) / 2, 0.3, 0.5]
WITH_A_DISTRIBUTION = {
    name: exhibit
    for name, exhibit in GALLERY.items()
    if hasattr(exhibit.prototype, "predict_quantiles") and name != "median"
}


@pytest.mark.parametrize("exhibit", WITH_A_DISTRIBUTION.values(), ids=list(WITH_A_DISTRIBUTION))
def test_quantiles_never_cross_and_are_the_limits_of_prediction_intervals(exhibit):
    X, y = exhibit.data()
    model = exhibit.model().fit(X, y)
    quantiles = model.predict_quantiles(X[:5], LEVELS)
    assert quantiles.shape == (*model.predict(X[:5]).shape, 4)
    assert (np.diff(quantiles[..., np.argsort(LEVELS)]) >= 0).all()
    assert_allclose(quantiles[..., [1, 0]], model.predict_interval(X[:5], kind="prediction"))


@pytest.mark.parametrize(
    ("model", "law", "tolerance"),
    [
        (sk.AdditiveSpline(), lambda m: stats.norm(m, 2), 0.15),
        (sk.AdditiveSpline(loss="student_t"), lambda m: stats.t(3, m, 2), 0.3),
        (sk.PenalizedGLM(family="poisson"), stats.poisson, 1),
        (sk.PenalizedGLM(family="gamma"), lambda m: stats.gamma(9, scale=m / 9), 0.5),
    ],
)
def test_on_many_rows_they_are_the_true_quantiles(model, law, tolerance):
    rng = np.random.default_rng(0)
    X = rng.random((10_000, 1))
    model.fit(X, law(np.exp(1 + 2 * X[:, 0])).rvs(random_state=rng))
    expected = law(np.exp([[1.6], [2.2]])).ppf(LEVELS)
    assert_allclose(model.predict_quantiles([[0.3], [0.6]], LEVELS), expected, atol=tolerance)


@pytest.mark.parametrize("levels", [[], [0], [1.5], ["a"], [np.nan]])
def test_bad_levels_are_refused(levels):
    model = sk.SmoothingSpline(df=3).fit(np.arange(9), np.arange(9) % 3)
    with pytest.raises(ValueError, match="Each of the quantiles must be"):
        model.predict_quantiles([1], levels)
