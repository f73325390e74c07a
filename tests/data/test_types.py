"""The same values in another type give the result for the clean table."""

import datetime
import pickle
import uuid

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.parts import beside

from splinesk import (
    AdditiveSpline,
    CurveSmoother,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    SplineClassifier,
    SplineRegressor,
    VectorSphericalSpline,
)
from splinesk.exceptions import UnseenLevelWarning
from splinesk.export import term_tables
from splinesk.terms import Factor, Linear, Spline

RNG = np.random.default_rng(0)
CODES = RNG.integers(0, 5, 200)
Y = CODES + RNG.normal(0, 0.3, 200)


def frame(values, dtype=None):
    return pd.DataFrame({"a": pd.Series(values, dtype=dtype)})


def masked(ids):
    values = np.ma.array([x or 0 for x in ids], "uint64", mask=[x is None for x in ids])
    return np.ma.array(values.data.view([("a", "uint64")]), mask=[(m,) for m in values.mask])


IDS = {
    "objects": lambda ids: frame(ids, object),
    "nullable": lambda ids: frame(pd.array(ids, "UInt64")),
    "category": lambda ids: frame(pd.array(ids, "UInt64")).astype("category"),
    "plain category": lambda ids: frame(
        pd.Categorical(np.array(ids, object), np.array(sorted({*ids} - {None}), "uint64"))
    ),
    "arrow dtype": lambda ids: frame(ids, "uint64[pyarrow]"),
    "polars": lambda ids: pl.DataFrame({"a": pl.Series(ids, dtype=pl.UInt64)}),
    "arrow": lambda ids: pa.table({"a": pa.array(ids, pa.uint64())}),
    "dictionary": lambda ids: pa.table({"a": pa.array(ids, pa.uint64()).dictionary_encode()}),
    "masked": masked,
    "text": lambda ids: frame([x and str(x) for x in ids]),
    "dask": lambda ids: dd.from_pandas(frame(pd.array(ids, "UInt64")), npartitions=3),
}


@pytest.mark.parametrize("base", [2**60, 2**64 - 10])
@pytest.mark.parametrize("container", IDS)
def test_a_gap_does_not_merge_large_ids(container, base):
    ids = [None, None, *(base + k for k in CODES[2:].tolist())]
    expected = pd.Series(Y).groupby(np.r_[-1, -1, CODES[2:]]).transform("mean")
    model = AdditiveSpline([Factor("a", missing=True)]).fit(*beside(IDS[container](ids), Y))
    for other in IDS.values():
        assert_allclose(np.asarray(model.predict(other(ids))), expected)


def test_large_ids_that_meet_their_first_gap_in_predict_stay_apart():
    ids = (2**60 + CODES).tolist()
    model = SplineRegressor().fit(frame(ids), Y)
    assert model.score(frame(ids), Y) > 0.9
    assert "floats would merge" in str(model.summary())
    with pytest.warns(UnseenLevelWarning, match="missing"):
        later = model.predict(pl.DataFrame({"a": [*ids, None]}))
    assert_allclose(later[:-1], model.predict(frame(ids)))
    with pytest.raises(ValueError, match="lose their last digits"):
        model.predict(frame(ids, float).astype("category"))


DAYS = pd.Series(pd.date_range("2024-01-01", periods=5, freq="QS")[CODES])
SPANS = pd.Series(pd.to_timedelta(7 + 11 * CODES, "h"))
SPELLINGS = {
    "dates": [
        frame(DAYS.dt.as_unit("s")),
        frame(DAYS.dt.as_unit("ns"), "category"),
        frame(DAYS.dt.date),
        frame(DAYS.dt.date, "category"),
        frame(DAYS.dt.tz_localize("UTC").dt.tz_convert("America/St_Johns"), "category"),
        frame(DAYS.dt.to_period("Q")),
        frame(DAYS.dt.to_period("Q"), "category"),
        frame(DAYS.dt.strftime("%Y-%m-%d")),
        pl.DataFrame({"a": DAYS.dt.date.tolist()}),
        pa.table({"a": pa.array(DAYS).dictionary_encode()}),
    ],
    "durations": [
        frame(SPANS),
        frame(SPANS, "category"),
        pa.table({"a": pa.array(SPANS.dt.as_unit("s")).dictionary_encode()}),
    ],
    "numbers": [frame(CODES), frame(CODES, float), frame(CODES, "category"), frame(CODES, str)],
}


@pytest.mark.parametrize("spellings", SPELLINGS.values(), ids=SPELLINGS)
def test_a_value_is_one_level_in_any_type(spellings):
    expected = pd.Series(Y).groupby(CODES).transform("mean")
    for i, X in enumerate(spellings):
        model = pickle.loads(pickle.dumps(AdditiveSpline([Factor("a")]).fit(X, Y)))
        for j, other in enumerate(spellings):
            assert_allclose(model.predict(other), expected, err_msg=f"{i} to {j}")


def test_dates_name_levels_in_parameters_too():
    model = AdditiveSpline([Factor("a", levels=[datetime.date(2024, 4, 1)])]).fit(frame(DAYS), Y)
    assert_allclose(model.predict(frame(DAYS)), pd.Series(Y).groupby(CODES == 1).transform("mean"))
    table = term_tables(model, grid={"a": np.array(["2024-04-01"], "datetime64[D]")})["a"]
    assert list(table["a"]) == ["2024-04-01"]


def test_two_spellings_in_text_are_two_labels():
    model = AdditiveSpline([Factor("a")]).fit(frame([f"00{k}" for k in CODES]), Y)
    assert_array_equal(model.predict(frame([3])), model.predict(frame(["003"])))
    with pytest.warns(UnseenLevelWarning, match="'3'"):
        model.predict(frame(["3"]))


def test_a_curve_takes_its_dates_as_categories():
    expected = AdditiveSpline([Spline("a")]).fit(frame(DAYS), Y).predict(frame(DAYS))
    X = frame(DAYS, "category")
    for table in X, dd.from_pandas(X, npartitions=2):
        assert_allclose(
            AdditiveSpline([Spline("a")]).fit(*beside(table, Y)).predict(X), expected, 1e-4
        )


@pytest.mark.parametrize("empty", [None, np.nan, pd.NA, pd.NaT])
def test_a_column_that_was_empty_may_hold_anything_later(empty):
    X = frame(CODES).assign(remark=empty)
    model = SplineRegressor().fit(X, Y)
    for later in "late", 3.5, pd.Timestamp("2024-01-01"):
        assert_array_equal(model.predict(X.assign(remark=later)), model.predict(X))


def test_any_table_takes_other_objects_as_labels():
    expected = SplineRegressor().fit(frame(CODES, "category"), Y).predict(frame(CODES))
    for values in pd.interval_range(0, 5)[CODES], [uuid.UUID(int=k) for k in CODES.tolist()]:
        assert_allclose(SplineRegressor().fit(frame(values), Y).predict(frame(values)), expected)


X = RNG.random((200, 1))
WAITS = (3 + np.sin(6 * X[:, 0]) + RNG.normal(0, 0.15, 200)).round(3)
DURATIONS = {
    "pandas": lambda days: pd.Series(pd.to_timedelta(days, "D")),
    "numpy": lambda days: (days * 86_400_000).round().astype("timedelta64[ms]"),
    "list": lambda days: [datetime.timedelta(each) for each in days],
    "polars": lambda days: pl.Series(DURATIONS["list"](days)),
    "arrow": lambda days: pa.array(DURATIONS["list"](days)),
    "column": lambda days: DURATIONS["pandas"](days).to_frame(),
}


@pytest.mark.parametrize("container", DURATIONS)
@pytest.mark.parametrize(
    "model",
    [SmoothingSpline(), AdditiveSpline(loss="quantile"), PenalizedGLM(family="gamma")],
    ids=repr,
)
def test_durations_are_scored_as_they_are_fitted(model, container):
    durations = DURATIONS[container](WAITS)
    expected = model.fit(X, WAITS).score(X, WAITS, WAITS)
    assert model.score(X, durations, durations) == pytest.approx(expected)


def test_durations_are_days_in_several_columns_too():
    days = np.c_[WAITS, 2 * WAITS]
    durations = DURATIONS["numpy"](days)
    for model, table in (SmoothingSpline(), X), (VectorSphericalSpline(), 50 * np.c_[X, X[::-1]]):
        expected = model.fit(table, days).score(table, days)
        assert model.score(table, pd.DataFrame(durations)) == pytest.approx(expected)
    days[5, 0], durations[5, 0] = np.nan, "NaT"
    smoother = CurveSmoother(df=8)
    assert_allclose(smoother.fit_transform(durations.T), smoother.fit_transform(days.T))


def test_dates_are_refused_in_a_score_as_in_fit():
    with pytest.raises(ValueError, match="y must hold numbers"):
        SmoothingSpline().fit(X, WAITS).score(X, DAYS)


@pytest.mark.parametrize("model", [PenalizedGLMClassifier(), SplineClassifier()], ids=repr)
def test_labels_are_scored_as_they_are_fitted(model):
    is_long = WAITS > 3
    expected = model.fit(X, is_long).score(X, is_long, WAITS)
    days = pd.Series(pd.to_datetime(["2024-01-01", "2024-02-01"])[is_long * 1])
    ids = pd.Series(2**60 + is_long)
    for y, other in [
        (days, days.dt.as_unit("s")),
        (days, days.astype("category")),
        (days.astype("category"), days),
        (days - days.min(), pl.Series(days - days.min())),
        (ids.astype("Int64"), ids.astype("category")),
        (pa.array(ids), ids.astype("UInt64")),
    ]:
        weight = DURATIONS["pandas"](WAITS)
        assert model.fit(X, y).score(X, other, weight) == pytest.approx(expected)


def test_dates_stay_the_classes_of_data_in_parts():
    table = dd.from_pandas(
        frame(WAITS).assign(day=DAYS.where(CODES == 0, DAYS.max())), npartitions=2
    )
    model = PenalizedGLMClassifier([Linear("a")]).fit(table[["a"]], table.day)
    assert_array_equal(model.classes_, np.array([DAYS.min(), DAYS.max()], "datetime64[s]"))
