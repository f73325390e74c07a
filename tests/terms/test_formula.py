"""Lists of terms: defaults, copies and mistakes."""

import dataclasses
import pickle

import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from support.daily import DAILY, DAILY_Y
from support.samples import mixed_table

from splinesk import AdditiveSpline
from splinesk.terms import Factor, Kernel, Linear, Offset, Rest, Sphere, Spline, Tensor, ThinPlate


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AdditiveSpline(["a"]), "terms must be"),
        (lambda: AdditiveSpline([Spline("z")]), "no column 'z'"),
        (lambda: AdditiveSpline([Spline(9)]), "out of range"),
        (lambda: AdditiveSpline([Spline("g")]), "'g' of X must hold numbers"),
        (lambda: AdditiveSpline([Spline("a", domain=(0, 0.5))]), "outside domain"),
        (lambda: AdditiveSpline([Spline("a"), Factor("a")]), "Factor in one term"),
        (lambda: AdditiveSpline([Kernel("a", lambda s, t: -s @ t.T)]), "not positive definite"),
        (lambda: AdditiveSpline([Kernel("a", lambda s, t: s)]), "shape"),
        (lambda: AdditiveSpline(interactions=("a", "b")), "interactions must be"),
        (lambda: AdditiveSpline(interactions=[("a", "a")]), "different columns"),
        (lambda: AdditiveSpline(lam=[1, 2]), "3 penalties"),
        (lambda: Spline("a", order=7), "order"),
        (lambda: Tensor("a", "b"), "Tensor takes"),
        (lambda: Sphere(["a"]), "latitude and longitude"),
    ],
)
def test_bad_terms_are_explained(make, message):
    with pytest.raises(ValueError, match=message):
        make().fit(*mixed_table(100)[:2])


def test_terms_are_immutable_and_survive_clone():
    terms = [Spline("a", by="g"), Tensor(Spline("a"), Spline("b", 3)), ThinPlate(["b", "noise"])]
    assert clone(AdditiveSpline(terms)).terms == terms
    assert repr(terms[1]) == "Tensor(Spline('a'), Spline('b', order=3))"
    with pytest.raises(dataclasses.FrozenInstanceError):
        terms[0].order = 3


def test_rest_stands_for_the_default_terms_of_the_other_columns():
    table = DAILY[["flag", "day", "x"]]
    model = AdditiveSpline([Offset("day"), Rest()]).fit(table, DAILY_Y + DAILY.day)
    spelled = AdditiveSpline([Offset("day"), Linear("flag"), Spline("x")]).fit(
        table, DAILY_Y + DAILY.day
    )
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(table), spelled.predict(table))
    assert model.term_names_.tolist() == ["offset(day)", "flag", "x"]
