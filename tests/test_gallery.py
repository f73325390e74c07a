"""What must hold for every estimator, whatever its response: stored files and hard inputs."""

import gzip
import pickle
import re
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from gallery import GALLERY, outputs
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import check_is_fitted

import splinesk
from splinesk import _saving, gcv_scorer

FOLDER = Path(__file__).parent / "saved"
every_exhibit = pytest.mark.parametrize("exhibit", GALLERY.values(), ids=list(GALLERY))


def stored_bytes(version):
    return gzip.decompress((FOLDER / f"format_{version}.pickle.gz").read_bytes())


@pytest.mark.parametrize("version", range(1, _saving.FORMAT + 1))
def test_models_of_every_format_load_and_predict_as_they_did(version):
    for name, (model, expected) in pickle.loads(stored_bytes(version)).items():
        X = GALLERY[name].data(6, seed=1)[0]
        assert_allclose(outputs(model, X), expected, rtol=1e-6, atol=1e-8, err_msg=name)
        assert type(model).__name__ in str(model.summary())


def test_the_stored_file_holds_every_estimator_and_record():
    saved = stored_bytes(_saving.FORMAT)
    estimators = [name for name in splinesk.__all__ if hasattr(getattr(splinesk, name), "fit")]
    assert [name for name in [*estimators, *_saving._CLASSES] if name.encode() not in saved] == []


@every_exhibit
def test_skops_round_trip_names_public_paths_only(exhibit):
    X, y = exhibit.data()
    model = exhibit.model().fit(X, y)
    saved = skops.io.dumps(model)
    names = skops.io.get_untrusted_types(data=saved)
    assert all(
        re.fullmatch(r"(gallery|splinesk(\.terms|\.noise|\.observations)?)\.\w+", n) for n in names
    )
    assert_allclose(outputs(skops.io.loads(saved, trusted=names), X), outputs(model, X), rtol=1e-10)


@every_exhibit
def test_zero_weights_other_containers_and_refits_change_nothing(exhibit):
    X, y = exhibit.data()
    model = exhibit.model().fit(*exhibit.data(50, seed=3))
    expected = outputs(model.fit(X, y), X)
    assert_array_equal(outputs(exhibit.model().fit(X, y), X), expected)
    wild = X[:2].apply(lambda column: column * 1e30 if column.dtype == float else column)
    model.fit(pd.concat([wild, X]), np.r_[y[:2], y], np.r_[0, 0, np.ones(len(y))])
    assert_allclose(outputs(model, X), expected, rtol=1e-9)
    polars = pl.DataFrame({name: column.to_numpy() for name, column in X.items()})
    assert_allclose(outputs(model.fit(polars, y.tolist()), polars), expected, rtol=1e-9)
    assert gcv_scorer(make_pipeline(exhibit.model()).fit(X, y), X, y) == pytest.approx(-model.gcv_)


@pytest.mark.parametrize("name", sorted(set(GALLERY) - {"ar1"}))
def test_row_order_and_companions_do_not_matter(name):
    X, y = GALLERY[name].data()
    model, turned = (GALLERY[name].model().fit(X[::step], y[::step]) for step in (1, -1))
    assert_allclose(outputs(turned, X), outputs(model, X), rtol=1e-4, atol=1e-5)
    assert_allclose(model.predict_interval(X[:1]), model.predict_interval(X)[:1], rtol=1e-6)


@every_exhibit
def test_bad_data_is_named_and_leaves_nothing_fitted(exhibit):
    X, y = exhibit.data()
    model, ones = exhibit.model().fit(X, y), np.ones(len(y))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(X.iloc[:, ::-1].add_prefix("other"))
    faults = {
        "X contains NaN": (X.shift(1), y),
        "X has no rows": (X[:0], y[:0]),
        "X and y": (X, y[1:]),
        "sample_weight .* negative": (X, y, -ones),
        "at least 2": (X[:1], y[:1]),
    }
    for message, arguments in faults.items():
        with pytest.raises(ValueError, match=message):
            model.fit(*arguments)
        with pytest.raises(NotFittedError):
            check_is_fitted(model)


@every_exhibit
def test_the_estimators_share_their_parameters_and_attributes(exhibit):
    shared = {"lam": None, "df": None, "df_cost": 1.0, "noise_variance": None}
    shared |= {"max_df_fraction": 0.8, "n_basis": "auto", "verbose": False}
    kind = type(exhibit.prototype)
    assert shared.items() <= kind.__init__.__kwdefaults__.items()
    model = exhibit.model().fit(*exhibit.data())
    fitted = {name for name in vars(model) if name.endswith("_") and not name.startswith("_")}
    assert fitted >= {"lam_", "df_", "gcv_", "noise_variance_", "criterion_path_", "n_features_in_"}
    assert [
        name for name in [*model.get_params(deep=False), *fitted] if name not in kind.__doc__
    ] == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@every_exhibit
@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from([None, 0, np.inf]))
def test_a_tiny_table_is_fitted_or_refused_in_words(exhibit, seed, n, lam):
    X, y = exhibit.data(n, seed)
    try:
        model = exhibit.model(lam=lam, df=None).fit(X, y)
    except ValueError as error:
        assert "splinesk" in traceback.extract_tb(error.__traceback__)[-1].filename
        assert type(error) is ValueError
    else:
        assert not np.isnan(outputs(model, X)).any()
        assert "df" in str(model.summary())
