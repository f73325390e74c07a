"""What `summary()` and the errors tell a newcomer, and the models that they steer towards."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.daily import DAILY, DAILY_Y
from support.dense import Dense, assert_matches, polynomials, thin_plate_kernel
from support.samples import surface

from splinesk import PartialSpline
from splinesk.exceptions import IdentifiabilityWarning, UnseenLevelWarning


def test_a_partial_spline_with_a_jump_takes_a_vector():
    model = PartialSpline(breaks=[(0.5, 0)])
    expected = model.fit(DAILY[["x"]], DAILY_Y).predict(DAILY[["x"]])
    assert_array_equal(model.fit(DAILY.x, DAILY_Y).predict(DAILY.x), expected)


def problem(d):
    """d smooth columns and then two linear ones, the first of which follows the smooth ones."""
    X, y, w, new = surface(d)
    rng = np.random.default_rng(1)
    X, new = (
        np.c_[a, np.sin(3 * a[:, :1]) * [1, 0] + rng.normal(size=(len(a), 2))] for a in (X, new)
    )
    return X, y + X[:, d:] @ [2, -1], w, new


def parts(d):
    def kernel(s, t):
        return thin_plate_kernel(s[:, :d], t[:, :d], 2)

    return kernel, lambda s: np.c_[polynomials(s[:, :d], 2), s[:, d:]]


@pytest.mark.parametrize(("d", "n_basis"), [(1, "auto"), (2, "auto"), (2, 200)])
def test_the_posterior_and_coefficients_match_dense(d, n_basis):
    (X, y, w, new), (kernel, null) = problem(d), parts(d)
    model = PartialSpline(range(d), lam=1e-4, n_basis=n_basis).fit(X, y, w)
    dense = assert_matches(model, kernel, null, X, y, w, new, 1e-4)
    cross, picks = np.zeros((2, len(y))), np.eye(d + 3)[-2:]
    assert_allclose(model.coef_, dense.mean(cross, picks), rtol=1e-8)
    assert_allclose(model.coef_std_, dense.std(0, cross, picks), rtol=1e-7)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("name", ["gcv", "gml", "loo"])
def test_criteria_match_dense(name, d):
    (X, y, w, _), (kernel, null) = problem(d), parts(d)
    path = PartialSpline(range(d), criterion=name).fit(X, y, w).criterion_path_
    usable = (path["df"] > d + 3.01) & (path["df"] < 45)
    expected = [Dense(kernel(X, X), null(X), y, lam, w).score(name) for lam in path["lam"][usable]]
    assert usable.sum() >= 4
    assert_allclose(path["score"][usable], expected, rtol=1e-7)


@pytest.mark.parametrize(("d", "n_basis"), [(1, "auto"), (1, 200), (2, "auto"), (2, 200)])
def test_speckman_matches_dense(d, n_basis):
    X, y, w, _ = problem(d)
    model = PartialSpline(range(d), method="speckman", lam=1e-3, n_basis=n_basis).fit(X, y, w)
    A = Dense(parts(d)[0](X, X), polynomials(X[:, :d], 2), y, 1e-3, w).A
    rough = X[:, d:] - A @ X[:, d:]
    to_coef = np.linalg.solve(rough.T * w @ rough, rough.T * w) @ (np.eye(len(y)) - A)
    influence = A + rough @ to_coef
    assert_allclose(model.coef_, to_coef @ y, rtol=1e-7)
    assert_allclose(model.predict(X), influence @ y, atol=1e-7)
    assert model.df_ == pytest.approx(np.trace(influence))
    assert_allclose(model.coef_std_**2, model.noise_variance_ * (to_coef**2 / w).sum(axis=1))


def test_jumps_come_last_and_have_their_size():
    rng = np.random.default_rng(0)
    x, z = rng.random((2, 20_000))
    truth = np.sin(3 * x) + 2 * z + 1.5 * (x >= 0.3) - 6 * np.maximum(x - 0.6, 0)
    model = PartialSpline(1, breaks=[(0.3, 0), (0.6, 1)])
    model.fit(np.c_[z, x], truth + 0.05 * rng.normal(size=len(x)))
    assert model.coef_names_.tolist() == ["x0", "jump in x1 at 0.3", "jump in x1' at 0.6"]
    assert (np.abs(model.coef_ - [2, 1.5, -6]) < 3 * model.coef_std_).all()
    assert np.diff(model.predict([[0, 0.3 - 1e-10], [0, 0.3]])) == pytest.approx(model.coef_[1])


@pytest.mark.parametrize("breaks", [[(9, 0)], [2.0], [(2, -1)], [("a", 0)]])
def test_bad_breaks_are_refused(breaks):
    with pytest.raises(ValueError, match="breaks"):
        PartialSpline(breaks=breaks).fit(*problem(1)[:2])


def test_factors_are_named_and_an_unseen_level_is_the_average():
    X, y, _, _ = problem(1)
    frame = pd.DataFrame({"g": np.resize(["<b>", "a", "a", "c"], len(y)), "t": X[:, 0]})
    model = PartialSpline("t").fit(frame, y)
    dummies = PartialSpline(0).fit(np.c_[frame.t, frame.g == "a", frame.g == "c"], y)
    assert model.coef_names_.tolist() == ["g[a]", "g[c]"]
    assert_allclose([model.coef_, model.coef_std_], [dummies.coef_, dummies.coef_std_])
    assert "g[c]" in str(model.summary())
    with pytest.warns(UnseenLevelWarning, match="'new'"):
        unseen = model.predict(pd.DataFrame({"g": ["new"], "t": [2.0]}))
    assert unseen == pytest.approx(model.predict(frame.assign(t=2.0)).mean())


@pytest.mark.parametrize("n_basis", ["auto", 15])
def test_coefficients_follow_the_units_of_their_columns(n_basis):
    X, y, _, _ = problem(1)
    plain, scaled = (PartialSpline(n_basis=n_basis).fit(X * s, y) for s in (1, [1, 1e10, 1e-6]))
    assert_allclose(scaled.coef_ * [1e10, 1e-6], plain.coef_, rtol=1e-7)


@pytest.mark.parametrize("n_basis", ["auto", 15])
@pytest.mark.parametrize("mix", [[0, 0, 0], [0, 1, 0], [3, 0, 0], [1, 1, -1]])
def test_an_aliased_column_is_named_and_changes_nothing(mix, n_basis):
    X, y, _, _ = problem(1)
    wider = np.c_[X, X @ mix + 0.1]
    with pytest.warns(IdentifiabilityWarning, match="'x3'"):
        model = PartialSpline(n_basis=n_basis).fit(wider, y)
    assert (model.coef_[-1], model.coef_std_[-1]) == (0, np.inf)
    assert_allclose(model.predict(wider), PartialSpline(n_basis=n_basis).fit(X, y).predict(X))


def test_the_first_declared_category_is_the_baseline():
    dose = pd.Categorical(["low", "mid", "high"] * 10, ["none", "low", "mid", "high"])
    frame = pd.DataFrame({"x": np.arange(30.0), "dose": dose})
    model = PartialSpline(lam=1).fit(frame, 2.0 * dose.codes)
    assert_allclose(model.coef_, [2, 4])
