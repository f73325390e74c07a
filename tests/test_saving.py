"""Saved models: round trips, and what a saved file may mention."""

import io
import pickle
import pickletools

import joblib
import numpy as np
import pytest
import skops.io
from numpy.testing import assert_array_equal
from zoo import CASES, every_case

PUBLIC_MODULES = {"splinesk", "splinesk.terms", "splinesk.observations", "zoo"}


def through_joblib(model):
    buffer = io.BytesIO()
    joblib.dump(model, buffer)
    return joblib.load(io.BytesIO(buffer.getvalue()))


def through_skops(model):
    saved = skops.io.dumps(model)
    untrusted = skops.io.get_untrusted_types(data=saved)
    assert {name.rpartition(".")[0] for name in untrusted} <= PUBLIC_MODULES
    return skops.io.loads(saved, trusted=untrusted)


@every_case()
@pytest.mark.parametrize(
    "round_trip", [lambda model: pickle.loads(pickle.dumps(model)), through_joblib, through_skops]
)
def test_round_trip(case, round_trip):
    X, y, w = case.data()
    model = case.model().fit(X, y, w)
    loaded = round_trip(model)
    assert_array_equal(loaded.predict(X, return_std=True), model.predict(X, return_std=True))
    assert str(loaded.summary()) == str(model.summary())
    assert loaded.get_params() == model.get_params()


@every_case()
def test_a_pickle_names_public_modules_only(case):
    saved = pickle.dumps(case.model().fit(*case.data()), protocol=3)
    names = [arg for op, arg, _ in pickletools.genops(saved) if op.name == "GLOBAL"]
    modules = {name.split()[0] for name in names if not name.startswith("numpy")}
    assert "splinesk" in modules
    assert modules <= PUBLIC_MODULES


def test_a_newer_format_is_refused():
    model = CASES["curve"].model().fit(np.arange(9), np.arange(9))
    state = model.__getstate__() | {"_splinesk_format": 99}
    with pytest.raises(ValueError, match="newer splinesk"):
        model.__setstate__(state)


def test_a_parameter_missing_from_an_older_file_gets_its_default():
    state = CASES["curve"].model().__getstate__()
    del state["df_cost"]
    model = object.__new__(type(CASES["curve"].prototype))
    model.__setstate__(state)
    assert model.get_params()["df_cost"] == 1.0
