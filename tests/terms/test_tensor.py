"""Interactions of terms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.reference import A, B, X, Y

from splinesk import AdditiveSpline
from splinesk.terms import Spline, Tensor


def test_a_reduced_interaction_approaches_the_exact_one():
    exact, reduced = (
        AdditiveSpline([Tensor(A, B)], lam=1e-4, n_basis=k).fit(X, Y) for k in ("all", 60)
    )
    assert_allclose(reduced.predict(X), exact.predict(X), atol=0.01)
    assert reduced.term_names_.tolist() == ["x0:x1"]


def test_an_interaction_follows_a_curve_for_each_level():
    table = pd.DataFrame({"t": 24 * X[:, 0], "z": X[:, 1], "g": np.resize(["u", "v"], len(X))})
    terms = [Spline("t", period=24, by="g"), Spline("z")]
    model = AdditiveSpline(terms, [("t", "z")], lam=1e-4).fit(table, Y)
    assert_allclose(model.predict(table.assign(t=table.t + 24)), model.predict(table))
    assert "t:z (t)" not in model.penalty_names_


@pytest.mark.parametrize("by", [None, "g"])
def test_a_season_does_not_stand_in_for_an_interactions_trend(by):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": 10 * rng.random(400), "z": rng.random(400), "g": ["u", "v"] * 200})
    truth = np.sin(2 * np.pi * rows.t) + (rows.t - 5) ** 2 / 10 + rows.t * rows.z / 5
    model = AdditiveSpline([Spline("t", period=1, by=by), Tensor(Spline("t"), Spline("z"))])
    assert model.fit(rows, truth + rng.normal(0, 0.1, 400)).score(rows, truth) > 0.99
