"""On Dask, each row of X meets its own y and weight, or the fit is refused."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose

from splinesk import AdditiveSpline, PenalizedGLMClassifier
from splinesk.terms import Factor, Spline

N = 1200
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.random((N, 6)), columns=list("abcdew")).assign(
    id=RNG.integers(0, 50, N),
    y=lambda t: np.sin(6 * t.a) + t.b + RNG.normal(0, 0.1, N),
    label=lambda t: np.where(t.y + RNG.normal(size=N) > 0.5, "high", "low"),
)
COLUMNS = ["a", "b"]
SHUFFLES = {
    "merge": lambda f: f.merge(dd.from_pandas(pd.DataFrame({"id": range(50)}), 3), on="id"),
    "set_index": lambda f: f.set_index("id"),
    "sort_values": lambda f: f.sort_values("id"),
    "shuffle": lambda f: f.shuffle("id").repartition(npartitions=7),
}
every_shuffle = pytest.mark.parametrize("shuffle", SHUFFLES.values(), ids=list(SHUFFLES))


@pytest.fixture
def lazy():
    return dd.from_pandas(TABLE, 4)


@pytest.fixture(params=["disk", "tasks", "p2p"])
def method(request):
    """Each of Dask's ways to shuffle. The last is that of the distributed scheduler."""
    with dask.config.set({"dataframe.shuffle.method": request.param}):
        if request.param != "p2p":
            yield
            return
        options = {"dashboard_address": None, "silence_logs": 50, "host": "127.0.0.1"}
        options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
        with Client(n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", **options):
            yield


def assert_is_the_fit_in_memory(X, y, weight=None):
    model = AdditiveSpline(n_basis=8).fit(X, y, weight)
    table = TABLE[COLUMNS] if hasattr(model, "feature_names_in_") else TABLE[COLUMNS].to_numpy()
    expected = AdditiveSpline(n_basis=8).fit(table, TABLE.y, None if weight is None else TABLE.w)
    assert_allclose(model.predict(table), expected.predict(table), atol=1e-7)


@every_shuffle
def test_columns_of_a_shuffled_frame(lazy, shuffle, method):
    frame = shuffle(lazy)
    assert_is_the_fit_in_memory(frame[COLUMNS], frame.y * 1, frame.w)
    with pytest.raises(ValueError, match=r"shuffled apart.*persist"):
        AdditiveSpline().fit(frame[COLUMNS].values, frame.y.values)


def test_labels_of_a_shuffled_frame(lazy):
    frame = SHUFFLES["merge"](lazy)
    model = PenalizedGLMClassifier(n_basis=8).fit(frame[COLUMNS], frame.label, frame.w)
    expected = PenalizedGLMClassifier(n_basis=8).fit(TABLE[COLUMNS], TABLE.label, TABLE.w)
    assert_allclose(
        model.predict_proba(TABLE[COLUMNS]), expected.predict_proba(TABLE[COLUMNS]), atol=1e-7
    )


def test_arrays_that_share_a_shuffle_or_follow_a_persisted_one(lazy):
    frame = SHUFFLES["merge"](lazy)
    both = frame[[*COLUMNS, "y"]].values
    assert_is_the_fit_in_memory(both[:, :2], both[:, 2])
    frame = frame.persist()
    assert_is_the_fit_in_memory(frame[COLUMNS].to_dask_array(lengths=True), frame.y.values)


def test_arrays_indexed_alike_are_not_taken_for_shuffled():
    order = np.random.default_rng(1).permutation(N)
    X, y = da.from_array(TABLE[COLUMNS].to_numpy(), 300), da.from_array(TABLE.y.to_numpy(), 500)
    assert_is_the_fit_in_memory(X[order], y[order])


def test_parquet_files(lazy, tmp_path):
    lazy.repartition(npartitions=12).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    assert_is_the_fit_in_memory(frame[COLUMNS], frame.y, frame.w)
    assert_is_the_fit_in_memory(frame[COLUMNS].values, frame.y.values, frame.w.values)
    model = AdditiveSpline().fit(TABLE[COLUMNS], TABLE.y)
    result = frame.assign(p=model.predict(frame[COLUMNS])).compute()
    assert_allclose(result.p, model.predict(result[COLUMNS]))


def test_unused_columns_are_not_read():
    asked = set()

    def read(rows, columns=None):
        asked.update(columns or TABLE)
        return TABLE.iloc[rows][columns or list(TABLE)]

    frame = dd.from_map(read, [slice(0, 500), slice(500, N)], meta=TABLE[:0], label="read")
    with dask.config.set(scheduler="sync"):
        assert_is_the_fit_in_memory(frame[COLUMNS], frame.y)
    assert asked == {*COLUMNS, "y"}


@pytest.mark.parametrize(
    "pair",
    [
        lambda f: (f.sort_values("a")[COLUMNS], f.y),
        lambda f: (SHUFFLES["merge"](f[["id", *COLUMNS]])[COLUMNS], SHUFFLES["merge"](f).y),
        lambda f: (f[["id", *COLUMNS]].set_index("id"), f[["id", "y"]].set_index("id").y),
        lambda f: (f[COLUMNS].map_partitions(lambda part: part[::-1]), f.y),
        lambda f: (f[COLUMNS], dd.from_pandas(TABLE.y[::-1], 4, sort=False)),
        lambda f: (f.shuffle("id")[COLUMNS].to_dask_array(lengths=True), TABLE.y.to_numpy()),
    ],
)
def test_rows_in_different_orders_are_refused(lazy, pair):
    with pytest.raises(ValueError, match="different orders"):
        AdditiveSpline().fit(*pair(lazy))


def test_an_index_that_identifies_the_rows_vouches_for_them(lazy):
    assert_is_the_fit_in_memory(
        lazy[["c", *COLUMNS]].set_index("c", divisions=[0, 0.4, 1]),
        lazy[["c", "y"]].set_index("c", divisions=[0, 0.4, 1]).y,
    )
    assert_is_the_fit_in_memory(lazy[COLUMNS].reset_index(drop=True), lazy.y)


def test_rows_that_change_between_passes_are_refused(lazy):
    calls = []
    frame = lazy.map_partitions(lambda part: calls.append(0) or part[len(calls) :], meta=lazy._meta)
    with dask.config.set(scheduler="sync"), pytest.raises(ValueError, match="every pass"):
        AdditiveSpline().fit(frame[COLUMNS], frame.y)


def test_lazy_predictions_line_up_or_say_that_they_may_not(lazy):
    model = AdditiveSpline().fit(TABLE[COLUMNS], TABLE.y)
    frame = SHUFFLES["merge"](lazy)
    with pytest.warns(UserWarning, match="need not line up"):
        model.predict(frame[COLUMNS])
    frame = frame.persist()
    result = frame.assign(p=model.predict(frame[COLUMNS])).compute()
    assert_allclose(result.p, model.predict(result[COLUMNS]))


def test_awkward_columns_in_partitions():
    table = pd.DataFrame({"chunks": TABLE.a, "flatten": 2**60 + TABLE.id % 3, "tags": [[1]] * N})
    labels = 2**60 + (TABLE.label == "high")
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_pandas(table.assign(y=labels), 3)
    terms = [Spline("chunks"), Factor("flatten")]
    model = PenalizedGLMClassifier(terms).fit(frame[list(table)], frame.y)
    expected = PenalizedGLMClassifier(terms).fit(table, labels)
    assert model.classes_.tolist() == [2**60, 2**60 + 1]
    assert_allclose(model.predict_proba(frame[list(table)]), expected.predict_proba(table))


@pytest.mark.parametrize("wrap", [np.ma.array, lambda y: da.from_array(y, 500, asarray=False)])
def test_a_mask_is_seen_in_partitions(wrap):
    X, y = da.from_array(TABLE[COLUMNS].to_numpy(), 300), np.ma.masked_less(TABLE.id.to_numpy(), 1)
    for model in AdditiveSpline(), PenalizedGLMClassifier():
        with pytest.raises(ValueError, match="masked"):
            model.fit(X, wrap(y))


def test_xarray_on_dask():
    data = xr.Dataset.from_dataframe(TABLE[[*COLUMNS, "y"]]).chunk(500)
    assert_is_the_fit_in_memory(data[COLUMNS].to_dataarray().T, data.y)
    assert_is_the_fit_in_memory(data[COLUMNS], data.y)
