"""The notes on how a search ended: each appears, and goes once its remedy is applied."""

import numpy as np
import pytest
from sklearn.base import clone
from support.notes import ar1, notes, rmse

from splinesk import PartialSpline, PenalizedGLM, SmoothingSpline, ThinPlateSpline
from splinesk.noise import AR1

X = np.linspace(0, 1, 100)[:, None]
Y = np.sin(6 * X[:, 0]) + 0.3 * ar1(100, 0)
COUNTS = np.random.default_rng(0).poisson(np.exp(2 + np.sin(6 * X[:, 0])))


@pytest.mark.parametrize(
    ("model", "y", "words", "remedy"),
    [
        (PenalizedGLM(family="poisson", max_iter=1), COUNTS, "not converge", {"max_iter": 100}),
        (SmoothingSpline(lam=0), Y, "interpolates", {"lam": None}),
        (
            SmoothingSpline(criterion="discrepancy", noise_variance=9),
            Y,
            "No lam satisfies",
            {"noise_variance": 0.09},
        ),
    ],
)
def test_the_note_goes_with_its_remedy(model, y, words, remedy):
    assert words in notes(model, X, y)
    assert notes(clone(model).set_params(**remedy), X, y) == ""


def test_lifting_the_bound_on_df_mends_a_fit_to_clean_data():
    truth = np.sin(150 * X[:, 0])
    bounded, free, y = SmoothingSpline(), SmoothingSpline(max_df_fraction=1.0), truth + 1e-4 * Y
    assert "Raise max_df_fraction" in notes(bounded, X, y)
    assert "max_df_fraction" not in notes(free, X, y) + notes(SmoothingSpline(), X, Y)
    assert rmse(free.predict(X), truth) < rmse(bounded.predict(X), truth) / 10


def test_noise_like_a_random_walk_is_named_until_rho_is_fixed_or_y_differenced():
    t, steps = np.arange(1000.0)[:, None], ar1(1000, 0.3)
    assert "random walk" in notes(PartialSpline(noise="ar1", df=2), t, steps.cumsum())
    assert notes(PartialSpline(noise=AR1(0.95), df=2), t, steps.cumsum()) == ""
    assert notes(PartialSpline(noise="ar1", df=2), t, steps) == ""


def test_a_lam_below_rounding_is_named_until_it_is_raised_or_the_order_lowered():
    x = np.random.default_rng(0).random((300, 1))
    y = np.sin(x[:, 0]) + 0.01 * ar1(300, 0)
    assert "double precision" in notes(ThinPlateSpline(3.5, lam=0), x, y)
    assert notes(ThinPlateSpline(3.5, lam=1e-8), x, y) == ""
    assert "double precision" not in notes(ThinPlateSpline(1, lam=0), x, y)
