"""Dask collections, some on a cluster of two processes."""

import os

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from splinesk import (
    AdditiveSpline,
    NonlinearPartialSpline,
    PartialSpline,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    ThinPlateSpline,
)
from splinesk.inference import leverage
from splinesk.terms import Spline

N = 24_000
RNG = np.random.default_rng(0)
X = RNG.random((N, 2))
COUNTS = RNG.poisson(np.exp(np.sin(6 * X[:, 0]) + X[:, 1])).astype(float)
WEIGHTS = RNG.integers(0, 20, N) / 10
UNEVEN = (0, 7, 15_000, 0, 8993)


@pytest.fixture(scope="module")
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(
            **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, silence_logs=50
        ) as workers,
        Client(workers) as client,
    ):
        yield client


def chunked(array, chunks=UNEVEN):
    return da.from_array(array, (chunks, *[1] * (array.ndim - 1)))


@pytest.mark.parametrize(
    ("model", "width"),
    [
        (AdditiveSpline(), 2),
        (AdditiveSpline([Spline(0), Spline(1, constraint="concave")], criterion="loo"), 2),
        (PenalizedGLM(family="poisson"), 2),
        (ThinPlateSpline(n_basis=40), 2),
        (PartialSpline(n_basis=15, method="speckman"), 2),
        (SmoothingSpline(n_basis=15), 1),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::splinesk.exceptions.ConstraintWarning")
def test_the_model_is_the_in_memory_one(cluster, model, width):
    expected = clone(model).fit(X[:, :width], COUNTS, WEIGHTS)
    model = clone(model).fit(chunked(X[:, :width]), chunked(COUNTS, 5000), WEIGHTS)
    assert model.df_ == pytest.approx(expected.df_, rel=1e-6)
    assert_allclose(
        model.predict_interval(X[:99, :width]), expected.predict_interval(X[:99, :width]), atol=1e-7
    )


@pytest.mark.parametrize("partitions", [1, 7])
def test_frames_with_labels_dates_and_empty_partitions_give_the_in_memory_fit(partitions):
    frame = pd.DataFrame(
        {"a": X[:, 0], "day": pd.Timestamp("2020") + pd.to_timedelta(X[:, 1] * 99, "D")}
    )
    frame["g"] = np.where(np.arange(N) < N - 40, np.resize(["u", "v"], N), "late")
    frame["flag"], frame["y"] = np.arange(N) % 3 == 0, np.where(COUNTS > 1, "many", "few")
    lazy = dd.from_pandas(frame, partitions)
    lazy, frame = lazy.map_partitions(lambda part: part[part.index >= 3500]), frame[3500:]
    model = PenalizedGLMClassifier().fit(lazy.drop(columns="y"), lazy.y)
    expected = PenalizedGLMClassifier().fit(frame.drop(columns="y"), frame.y)
    assert_allclose(
        model.predict_proba(lazy.drop(columns="y")).compute(),
        expected.predict_proba(frame.drop(columns="y")),
        atol=1e-7,
    )
    assert_array_equal(
        model.predict(lazy.drop(columns="y")).compute(), expected.predict(frame.drop(columns="y"))
    )


def test_a_lost_worker_changes_nothing(cluster, tmp_path):
    def read(block):
        """Ends its worker's process once, in the pass that sums the cross-products."""
        if len(block) == 15_000:
            calls = len(list(tmp_path.iterdir()))
            (tmp_path / str(calls)).touch()
            if calls == 2:
                os._exit(1)
        return block

    fragile = da.from_array(X, (UNEVEN, 2)).map_blocks(read, meta=X[:0])
    model = AdditiveSpline().fit(fragile, chunked(COUNTS))
    assert len(list(tmp_path.iterdir())) >= 5
    assert_allclose(
        model.predict(X[:99]), AdditiveSpline().fit(X, COUNTS).predict(X[:99]), atol=1e-8
    )


def test_predictions_are_lazy():
    model = PenalizedGLM(family="poisson").fit(X[:500], COUNTS[:500])
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        mean, std = model.predict(chunked(X), return_std=True)
        limits = model.predict_interval(chunked(X))
    assert_allclose(dask.compute(mean, std), model.predict(X, return_std=True))
    assert_allclose(limits.compute(), model.predict_interval(X))


@pytest.mark.parametrize(
    "call",
    [
        lambda X, y: ThinPlateSpline(n_basis="all").fit(X, y),
        lambda X, y: AdditiveSpline([Spline(0, n_basis="all")]).fit(X, y),
        lambda X, y: PartialSpline(noise="ar1").fit(X, y),
        lambda X, y: NonlinearPartialSpline(np.dot, [1, 1]).fit(X, y),
        lambda X, y: AdditiveSpline().fit(np.ones((N, 2)), y),
        lambda X, y: AdditiveSpline([]).fit(np.eye(2), [0, 1]).predict(X, return_cov=True),
        lambda X, y: AdditiveSpline([]).fit(np.eye(2), [0, 1]).sample_y(X),
        lambda X, y: leverage(AdditiveSpline([]).fit(np.eye(2), [0, 1]), X),
    ],
)
def test_what_cannot_be_distributed_is_refused(call):
    with (
        dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")),
        pytest.raises(ValueError, match="compute"),
    ):
        call(chunked(X), chunked(COUNTS))


def test_bad_partitions_are_explained():
    spoiled = X.copy()
    spoiled[-1, 1] = np.nan
    with pytest.raises(ValueError, match=r"X contains NaN.*'x1'"):
        AdditiveSpline().fit(chunked(spoiled), chunked(COUNTS))
    with pytest.raises(ValueError, match="X and y"):
        AdditiveSpline().fit(chunked(X), COUNTS[1:])
    with pytest.raises(ValueError, match="same partitions"):
        AdditiveSpline().fit(dd.from_array(X, chunksize=9000), COUNTS)


def test_a_lazy_prediction_outlives_a_refit():
    model = AdditiveSpline().fit(X[:200], COUNTS[:200])
    lazy, expected = model.predict(chunked(X)), model.predict(X)
    model.fit(X[:200], -COUNTS[:200])
    assert_allclose(lazy.compute(), expected)
    with pytest.raises(ValueError, match="would have to collect"):
        model.score(chunked(X), COUNTS)
