"""What all estimators share: parameters, attributes, and no state from earlier data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from support.gallery import every_exhibit
from support.samples import named
from support.zoo import every_case

from splinesk import AdditiveSpline, DistributionalSpline, PartialSpline, SmoothingSpline
from splinesk.exceptions import SmoothingWarning


@every_exhibit
def test_the_estimators_share_their_parameters_and_attributes(exhibit):
    shared = {"lam": None, "df": None, "df_cost": 1.0, "noise_variance": None}
    shared |= {"max_df_fraction": 0.8, "n_basis": "auto", "verbose": False}
    shared = {"verbose": False} if exhibit.chooses_terms else shared
    kind = type(exhibit.prototype)
    if kind is DistributionalSpline:  # whose only criterion is GML
        shared = {name: shared[name] for name in ("lam", "n_basis", "verbose")}
    assert shared.items() <= kind.__init__.__kwdefaults__.items()
    model = exhibit.model().fit(*exhibit.data())
    fitted = {name for name in vars(model) if name.endswith("_") and not name.startswith("_")}
    assert fitted >= {"lam_", "df_", "gcv_", "noise_variance_", "criterion_path_", "n_features_in_"}
    assert [
        name for name in [*model.get_params(deep=False), *fitted] if name not in kind.__doc__
    ] == []


@every_case()
def test_the_model_keeps_no_view_of_its_inputs(case):
    X, y, w = case.data()
    model, new = case.model().fit(X, y, w), X[:9].copy()
    before = model.predict_interval(new)
    X[:], y[:], w[:] = 0, 0, 0
    assert_array_equal(model.predict_interval(new), before)


@every_case()
def test_refitting_and_cloning_equal_a_fresh_estimator(case):
    X, y, _ = case.data()
    model = case.model()
    parameters = model.get_params()
    other, y_other, _ = case.data(150, seed=2)
    model.fit(pd.DataFrame(named(other)), y_other)
    fresh = case.model().fit(X, y)
    assert_array_equal(clone(model).fit(X, y).predict(X), fresh.predict(X))
    assert_array_equal(model.fit(X, y).predict(X), fresh.predict(X))
    assert model.get_params() == parameters
    assert vars(model).keys() == vars(fresh).keys()


@every_case()
@pytest.mark.parametrize("name", ["reml", "REML"])
def test_reml_is_another_name_for_gml(case, name):
    X, y, w = case.data()
    reml, gml = (case.model().set_params(criterion=each).fit(X, y, w) for each in (name, "gml"))
    assert reml.criterion == name
    assert str(reml.summary()) == str(gml.summary())
    assert (reml.predict(X) == gml.predict(X)).all()


@pytest.mark.parametrize("model", [SmoothingSpline(), AdditiveSpline(), PartialSpline()], ids=repr)
def test_a_warning_points_at_the_line_that_called_fit(model):
    x = np.linspace(0, 1, 30)[:, None]
    with pytest.warns(SmoothingWarning) as caught:
        model.set_params(criterion="discrepancy", noise_variance=99).fit(x, np.sin(9 * x[:, 0]))
    assert {each.filename for each in caught} == {__file__}
