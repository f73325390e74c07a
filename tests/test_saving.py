"""Saved models: round trips, stored files of every format, and what a file may mention."""

import io
import pickle
import pickletools
import re

import joblib
import numpy as np
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from support.gallery import STORED, outputs
from support.stored import stored_bytes, stored_models
from support.zoo import CASES, every_case

import splinesk
from splinesk import _saving


@pytest.mark.parametrize("version", range(1, _saving.FORMAT + 1))
def test_models_of_every_format_load_and_predict_as_they_did(version):
    for name, (model, expected) in stored_models(version).items():
        X = STORED[name].data(6, seed=1)[0]
        assert_allclose(outputs(model, X), expected, rtol=1e-6, atol=1e-8, err_msg=name)
        assert hasattr(model, "transform") or type(model).__name__ in str(model.summary())


def test_the_stored_file_holds_every_estimator_and_record():
    saved = stored_bytes(_saving.FORMAT)
    estimators = [name for name in splinesk.__all__ if hasattr(getattr(splinesk, name), "fit")]
    written = set(_saving._CLASSES) - {"unseen_levels"}  # which only format 1 holds
    assert [name for name in [*estimators, *written] if name.encode() not in saved] == []


@pytest.mark.parametrize("exhibit", STORED.values(), ids=list(STORED))
def test_skops_round_trip_names_public_paths_only(exhibit):
    X, y = exhibit.data()
    model = exhibit.model().fit(X, y)
    saved = skops.io.dumps(model)
    names = skops.io.get_untrusted_types(data=saved)
    public = r"(support\.gallery|splinesk(\.terms|\.noise|\.observations)?)\.\w+"
    assert [name for name in names if not re.fullmatch(public, name)] == []
    assert_allclose(outputs(skops.io.loads(saved, trusted=names), X), outputs(model, X), rtol=1e-10)


PUBLIC_MODULES = {"splinesk", "splinesk.terms", "splinesk.observations", "support.zoo"}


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
def test_a_round_trip_keeps_predictions_summary_and_parameters(case, round_trip):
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
