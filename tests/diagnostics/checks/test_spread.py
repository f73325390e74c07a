"""The remarks that name `loss="student_t"` and `noise="varying"`."""

import numpy as np
import pytest

import splinesk as sk
from splinesk.exceptions import IdentifiabilityWarning, SmoothingWarning
from splinesk.noise import Sources


def options_named(model, noise, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(400)
    notes = " ".join(model.fit(x[:, None], np.sin(6 * x) + noise(rng, x)).summary().notes)
    return [name for name in ("student_t", "varying") if name in notes]


def even(rng, x):
    return rng.normal(0, 0.3, len(x))


def heavy(rng, x):
    return 0.3 * rng.standard_t(2, len(x))


def uneven(rng, x):
    return even(rng, x) * 6**x


@pytest.mark.parametrize("kind", [sk.SmoothingSpline, sk.AdditiveSpline, sk.SplineRegressor])
@pytest.mark.parametrize(("noise", "names"), [(heavy, ["student_t"]), (uneven, ["varying"])])
def test_the_option_that_helps_is_named(kind, noise, names):
    assert options_named(kind(), noise) == names


def test_even_normal_noise_gets_no_remark():
    assert [seed for seed in range(40) if options_named(sk.SmoothingSpline(), even, seed)] == []


def test_no_option_is_named_that_the_estimator_lacks_or_has():
    assert options_named(sk.PenalizedGLM(), uneven) == []
    assert options_named(sk.SmoothingSpline(noise="varying"), uneven) == []


@pytest.mark.parametrize("step", [0.5, 2.0])
def test_coarse_rounding_is_taken_for_neither(step):
    rng = np.random.default_rng(1)
    x = rng.integers(10, size=1000) / 10
    y = step * np.round((np.sin(6 * x) + even(rng, x)) / step)
    notes = " ".join(sk.SmoothingSpline().fit(x, y).summary().notes)
    assert "student_t" not in notes and "varying" not in notes


def test_outliers_among_whole_numbers_are_still_named():
    rng = np.random.default_rng(1)
    x = rng.random(400)
    y = np.round(3 * np.sin(6 * x) + rng.normal(size=400) + 30 * (rng.random(400) < 0.05))
    assert "student_t" in " ".join(sk.SmoothingSpline().fit(x, y).summary().notes)


def test_uneven_residuals_of_several_terms_may_be_an_interaction():
    rng = np.random.default_rng(0)
    X = rng.random((500, 2))
    y = np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1]) + rng.normal(0, 0.05, 500)
    assert "missing interaction" in " ".join(sk.AdditiveSpline().fit(X, y).summary().notes)
    assert not sk.ThinPlateSpline().fit(X, y).summary().notes


def test_a_precise_pile_of_rows_that_makes_the_curve_interpolate_is_a_warning():
    rng = np.random.default_rng(0)
    x = np.r_[np.zeros(180), rng.uniform(0.1, 3, 120)]
    y = np.sin(x) + rng.normal(0, np.where(x == 0, 0.001, 0.5))
    with pytest.warns(SmoothingWarning, match=r"180 rows where 'x0' is 0.*noise='varying'"):
        sk.SmoothingSpline().fit(x, y)
    assert sk.SmoothingSpline(noise="varying").fit(x, y).df_ < 12
    assert sk.SmoothingSpline().fit(x, np.sin(x) + rng.normal(0, 0.5, 300)).df_ < 12


def test_a_source_whose_y_is_a_floor_is_a_warning():
    rng = np.random.default_rng(0)
    X = np.c_[rng.random(90), np.arange(90) % 3]
    y = np.where(X[:, 1] == 0, 0.0, rng.normal(size=90))
    with pytest.warns(IdentifiabilityWarning, match=r"source 0.* show no noise"):
        sk.AdditiveSpline(noise=Sources(1)).fit(X, y)
