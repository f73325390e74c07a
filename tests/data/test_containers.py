"""Every kind of table gives the fit of the clean pandas frame, or an error that names the cause."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import get_tags

from splinesk import (
    AdditiveSpline,
    PartialSpline,
    PenalizedGLMClassifier,
    SmoothingSpline,
    ThinPlateSpline,
    VectorSphericalSpline,
)
from splinesk.exceptions import TooLargeError, UnseenLevelWarning
from splinesk.inference import loo_residuals
from splinesk.noise import Sources
from splinesk.terms import Factor, Linear, Spline

N = 120
RNG = np.random.default_rng(0)
A, B = RNG.random((2, N))
GROUP = np.arange(N) % 4
Y = np.sin(5 * A) + B + GROUP + RNG.normal(0, 0.1, N)
FRAME = pd.DataFrame(
    {
        "a": A,
        "day": np.datetime64("2024-01-01", "us") + (B * 1e12).astype("timedelta64[us]"),
        "g": np.array(list("uvwx"))[GROUP],
        "flag": np.arange(N) % 3 == 0,
    }
)


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def with_dictionary(frame):
    table = arrow(frame)
    return table.set_column(table.column_names.index("g"), "g", table["g"].dictionary_encode())


def as_dataset(frame):
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("datetime"), "M8[ns]"))  # for old xarray
    return xr.Dataset({name: ("row", frame[name].to_numpy()) for name in frame})


TABLES = {
    "arrow": arrow,
    "arrow in chunks": lambda f: pa.concat_tables([with_dictionary(f[:7]), with_dictionary(f[7:])]),
    "record batch": lambda f: pa.RecordBatch.from_pandas(f, preserve_index=False),
    "pandas on arrow": lambda f: with_dictionary(f).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda f: pl.from_arrow(arrow(f)),
    "records": lambda f: f.to_records(index=False),
    "structured": lambda f: np.asarray(f.to_records(index=False)),
    "xarray": as_dataset,
}
every_table = pytest.mark.parametrize("convert", TABLES.values(), ids=list(TABLES))


@every_table
def test_a_table_keeps_its_names_and_types(convert):
    expected = AdditiveSpline().fit(FRAME, Y)
    model = AdditiveSpline().fit(convert(FRAME), Y)
    assert model.feature_names_in_.tolist() == list(FRAME)
    assert_allclose(model.predict(FRAME), expected.predict(convert(FRAME)))
    with pytest.raises(ValueError, match="same order"):
        model.predict(convert(FRAME[["day", "a", "g", "flag"]]))


@pytest.mark.parametrize(
    "convert",
    [pa.array, lambda v: pa.chunked_array([v[:9], v[9:]]), pl.Series, xr.DataArray, np.ma.array],
)
def test_vectors_of_any_library(convert):
    expected = SmoothingSpline().fit(A, Y, B).predict(A)
    model = SmoothingSpline().fit(convert(A), convert(Y), convert(B))
    assert_allclose(model.predict(convert(A)), expected)
    labels = np.where(Y + 4 * RNG.normal(size=N) > 2, "high", "low")
    classifier = PenalizedGLMClassifier(lam=1).fit(A[:, None], convert(labels))
    assert classifier.classes_.tolist() == ["high", "low"]


def test_a_two_dimensional_data_array():
    X = np.c_[A, B]
    model = ThinPlateSpline().fit(xr.DataArray(X, dims=("row", "axis")), Y)
    assert_allclose(model.predict(xr.DataArray(X)), ThinPlateSpline().fit(X, Y).predict(X))
    with pytest.raises(ValueError, match="share one dimension"):
        model.fit(xr.Dataset({"a": (("row", "axis"), X)}), Y)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_of_one_column_serves_as_y(convert):
    with pytest.warns(DataConversionWarning):
        model = SmoothingSpline().fit(A, convert({"y": Y}))
    assert model.df_ == SmoothingSpline().fit(A, Y).df_


def test_only_an_ordered_dictionary_sets_the_baseline():
    for ordered, levels in (True, "uwx"), (False, "vwx"):
        g = pd.Categorical(FRAME.g, list("vuwx"), ordered=ordered)
        model = PartialSpline("a").fit(arrow(FRAME[["a"]].assign(g=g)), Y)
        expected = PartialSpline("a").fit(
            FRAME[["a"]].assign(g=g if ordered else FRAME.g.astype(str)), Y
        )
        assert_array_equal(model.coef_names_, expected.coef_names_)
        assert all(level in name for level, name in zip(levels, model.coef_names_))


@pytest.mark.parametrize(
    "column",
    [
        pa.nulls(N),
        pa.array([None, *range(1, N)]),
        pa.array([None, *FRAME.g[1:]]).dictionary_encode(),
        pa.array([None, *FRAME.flag[1:]]),
        pa.array([None, *FRAME.day[1:]]),
    ],
    ids=lambda column: str(column.type),
)
def test_an_arrow_null_is_a_missing_value(column):
    table = pa.table({"a": A, "gaps": column})
    with pytest.raises(ValueError, match=r"missing.*'gaps', first in row 0"):
        AdditiveSpline().fit(table, Y)
    assert AdditiveSpline([Spline("a")]).fit(table, Y).n_features_in_ == 2


@pytest.mark.parametrize(
    ("unread", "way_out"),
    [(pl.DataFrame({"a": A}).lazy(), "collect"), (pa.table({"a": A}).to_reader(), "read_all")],
)
def test_a_query_or_a_stream_is_refused(unread, way_out):
    model = AdditiveSpline().fit(FRAME[["a"]], Y)
    for call in lambda: model.predict(unread), lambda: model.fit(unread, Y):
        with pytest.raises(ValueError, match=way_out):
            call()


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("entry", [[1.0, 2.0], np.ones(2), {"key": 1}, ["tag"]], ids=repr)
def test_an_unused_column_may_hold_anything(convert, entry):
    X = convert({"a": A, "extra": [entry] * N})
    expected = AdditiveSpline().fit(A[:, None], Y).predict(A[:, None])
    assert_allclose(AdditiveSpline([Spline("a")]).fit(X, Y).predict(X), expected)
    for terms in None, [Factor("extra")]:
        with pytest.raises(TypeError, match="'extra'"):
            AdditiveSpline(terms).fit(X, Y)


@pytest.mark.parametrize("name", ["chunks", "columns", "get_columns", "collect", "coords", "dtype"])
def test_a_column_may_be_named_like_an_attribute(name):
    X = pd.DataFrame({name: A})
    assert AdditiveSpline().fit(X, Y).df_ == AdditiveSpline().fit(A[:, None], Y).df_


def test_repeated_names_are_refused():
    with pytest.raises(ValueError, match="more than one column named 'a'"):
        AdditiveSpline().fit(pa.table([A, B], names=["a", "a"]), Y)


def masked(values):
    """The values with row 5 masked. What lies under the mask is valid, so only the mask tells."""
    values = np.ma.array(values)
    values[5] = np.ma.masked
    return values


@pytest.mark.parametrize(
    "call",
    [
        lambda: SmoothingSpline().fit(masked(A), Y),
        lambda: SmoothingSpline().fit(masked(FRAME.day.to_numpy()), Y),
        lambda: SmoothingSpline().fit(A, masked(GROUP)),
        lambda: SmoothingSpline().fit(A, list(masked(Y))),
        lambda: SmoothingSpline().fit(A, Y, masked(B)),
        lambda: SmoothingSpline().fit(A, Y, masked(B[:, None])),
        lambda: SmoothingSpline().fit(A, Y).predict(masked(A)),
        lambda: SmoothingSpline().fit(A, Y).predict_interval(A, sample_weight=masked(B)),
        lambda: SmoothingSpline().fit(A, Y).score(A, masked(Y)),
        lambda: loo_residuals(SmoothingSpline().fit(A, Y), A, masked(Y)),
        lambda: AdditiveSpline().fit(masked(np.c_[A, B]), Y),
        lambda: AdditiveSpline().fit(list(masked(np.c_[A, B])), Y),
        lambda: AdditiveSpline().fit(masked(np.array(FRAME.g.tolist())[:, None]), Y),
        lambda: AdditiveSpline().fit(masked(np.asarray(FRAME[["a"]].to_records(index=False))), Y),
        lambda: PenalizedGLMClassifier().fit(A[:, None], masked(GROUP)),
        lambda: VectorSphericalSpline().fit(np.c_[A, B], masked(np.c_[A, B])),
    ],
)
def test_a_mask_is_a_missing_value(call):
    with pytest.raises(ValueError, match="masked"):
        call()


def test_a_mask_in_an_unused_column_does_no_harm():
    X = np.ma.column_stack([A, masked(B)])
    assert AdditiveSpline([Spline(0)]).fit(X, Y).df_ == AdditiveSpline().fit(A[:, None], Y).df_


IDS = 2**60 + GROUP
WITH_IDS = {
    "array": lambda ids: np.c_[ids, ids],
    "unsigned": lambda ids: np.c_[ids, ids].astype("u8") + np.uint64(2**63),
    "rows beside floats": lambda ids: [[int(i), 0.5] for i in ids],
    "beyond 64 bits": lambda ids: [[int(i) + 2**70, 0.5] for i in ids],
    "pandas": lambda ids: pd.DataFrame({"id": ids, "a": 0.5}),
    "nullable": lambda ids: pd.DataFrame({"id": pd.array(ids, "Int64")}),
    "category": lambda ids: pd.DataFrame({"id": pd.Categorical(ids)}),
    "decimal": lambda ids: pd.DataFrame({"id": [Decimal(int(i)) for i in ids]}),
    "polars": lambda ids: pl.DataFrame({"id": ids}),
    "arrow": lambda ids: pa.table({"id": ids}),
    "dictionary": lambda ids: pa.table({"id": pa.array(ids).dictionary_encode()}),
}


@pytest.mark.parametrize("convert", WITH_IDS.values(), ids=list(WITH_IDS))
def test_large_ids_stay_apart(convert):
    model = AdditiveSpline([Factor(0)]).fit(convert(IDS), Y)
    assert_allclose(model.predict(convert(IDS[:4])), [Y[j::4].mean() for j in range(4)])
    with pytest.warns(UnseenLevelWarning):
        model.predict(convert(IDS[:1] + 9))


def test_large_ids_are_never_rounded_silently():
    X = IDS[:, None]
    with pytest.raises(ValueError, match="now holds floats"):
        AdditiveSpline([Factor(0)]).fit(X, Y).predict(X.astype(float))
    with pytest.raises(ValueError, match="too close together"):
        AdditiveSpline().fit(X, Y)
    nanoseconds = 1_700_000_000 * 10**9 + (A * 1e12).astype(int)
    assert SmoothingSpline().fit(nanoseconds, Y).df_ == pytest.approx(
        SmoothingSpline().fit(A, Y).df_, rel=1e-4
    )


def test_levels_that_were_rounded_in_fit_still_match_their_integers():
    hashes = (2**60 + 1 + GROUP * 10**15)[:, None]
    model = AdditiveSpline([Factor(0)]).fit(hashes.astype(float), Y)
    assert_allclose(model.predict(hashes[:4]), [Y[j::4].mean() for j in range(4)])


@pytest.mark.parametrize(
    "convert", [np.array, list, pd.Categorical, pl.Series, pa.array, lambda v: pd.array(v, "Int64")]
)
def test_large_ids_as_class_labels(convert):
    model = PenalizedGLMClassifier(lam=1).fit(A[:, None], convert(IDS.tolist()))
    assert model.classes_.tolist() == IDS[:4].tolist()


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
@pytest.mark.parametrize("estimator", [AdditiveSpline, PartialSpline])
def test_sparse_columns_give_the_dense_fit(estimator, form):
    X = np.c_[A, np.eye(4)[GROUP, 1:]]
    model = estimator().fit(form(X), Y)
    assert_allclose(model.predict(form(X)), estimator().fit(X, Y).predict(X))
    assert get_tags(model).input_tags.sparse


def test_sparse_columns_of_a_frame():
    X = pd.get_dummies(FRAME[["a", "g"]], drop_first=True, sparse=True, dtype=int)
    dense = X.to_numpy(float)
    assert_allclose(
        AdditiveSpline().fit(X, Y).predict(X), AdditiveSpline().fit(dense, Y).predict(dense)
    )


def test_a_sparse_matrix_too_large_to_be_dense_is_refused():
    X = sparse.coo_array((10**6, 10**7))
    with pytest.raises(TooLargeError, match="column of labels"):
        AdditiveSpline().fit(X, np.zeros(10**6))


def test_a_list_of_rows_keeps_numbers_beside_durations():
    hours = np.arange(N) % 24
    rows = [[np.timedelta64(hour, "h"), int(g)] for hour, g in zip(hours, GROUP % 3)]
    model = AdditiveSpline([Linear(1)]).fit(rows, 2.0 * (GROUP % 3))
    assert_allclose(model.predict([[datetime.timedelta(0), 5]]), 10)


@pytest.mark.parametrize(
    ("estimator", "y"), [(AdditiveSpline, Y), (PenalizedGLMClassifier, np.arange(N) % 3)]
)
def test_terms_ask_only_for_the_columns_that_they_use(estimator, y):
    model = estimator([Spline("a"), Factor("g")], lam=1e-3).fit(FRAME, y)
    for method in (
        model.predict_terms,
        model.predict_terms_interval,
        lambda X: model.term_derivative(X, "a"),
        lambda X: model.term_derivative_interval(X, "a"),
    ):
        assert_array_equal(method(FRAME[["a", "g"]]), method(FRAME))
        with pytest.raises(ValueError, match=r"yet now missing:\n- g\n$"):
            method(FRAME[["a"]])


def test_terms_do_not_ask_for_the_source_of_the_noise():
    model = AdditiveSpline([Spline("a")], noise=Sources("g")).fit(FRAME, Y)
    assert_array_equal(model.predict_terms(FRAME[["a"]]), model.predict_terms(FRAME))
    with pytest.raises(ValueError, match="- g"):
        model.predict_interval(FRAME[["a"]], kind="prediction")
    model.set_params(terms=[Spline("a"), Factor("g")]).fit(FRAME, Y)
    with pytest.raises(ValueError, match="- g"):
        model.predict_terms(FRAME[["a"]])


@pytest.mark.parametrize("row", [FRAME.iloc[0], FRAME.iloc[0].to_dict()])
def test_a_record_is_refused_with_the_way_to_a_table(row):
    model = AdditiveSpline([Spline("a"), Factor("g")], lam=1e-3).fit(FRAME, Y)
    with pytest.raises(ValueError, match=r"X.iloc\[\[i\]\]"):
        model.predict(row)
