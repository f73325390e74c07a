"""A copy of a model behaves as the original, when refitted too."""

import copy
import datetime
import io
import pickle
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from splinesk import AdditiveSpline, PartialSpline, SmoothingSpline
from splinesk.terms import Spline, Tensor

RNG = np.random.default_rng(0)
X = pd.DataFrame({"t": pd.date_range("2024-01-01", periods=90, freq="97min"), "a": RNG.random(90)})
Y = np.sin(np.arange(90) * 97 / 1440 * 2 * np.pi) + RNG.normal(0, 0.1, 90)


def through_joblib(model):
    buffer = io.BytesIO()
    joblib.dump(model, buffer)
    return joblib.load(io.BytesIO(buffer.getvalue()))


def through_skops(model):
    saved = skops.io.dumps(model)
    return skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))


def through_pickle(model):
    return pickle.loads(pickle.dumps(model))


every_copy = pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, through_pickle, through_joblib, through_skops]
)
DAYS = [
    np.timedelta64(86_400 * 10**9, "ns"),
    np.timedelta64(24, "h"),
    pd.Timedelta("1D"),
    datetime.timedelta(days=1),
]
MOMENTS = {
    "nanoseconds": lambda day: np.datetime64(day, "ns"),
    "days": np.datetime64,
    "timestamp": pd.Timestamp,
    "named zone": lambda day: pd.Timestamp(day, tz="UTC").tz_convert("Asia/Tokyo"),
    "offset": lambda day: pd.Timestamp(f"{day}T02:00+02:00"),
    "period": lambda day: pd.Period(day, "D"),
    "date": datetime.date.fromisoformat,
    "datetime": lambda day: datetime.datetime.fromisoformat(f"{day}T02:00+02:00"),
}


def assert_copy_is_faithful(model, table, duplicate, plain):
    expected = plain.fit(table, Y).predict(table)
    twin = duplicate(model.fit(table, Y))
    assert repr(twin.get_params()) == repr(model.get_params())
    assert_array_equal(twin.predict(table), expected)
    assert_array_equal(clone(twin).fit(table, Y).predict(table), expected)


@every_copy
@pytest.mark.parametrize("day", DAYS, ids=repr)
def test_a_period_survives(day, duplicate):
    assert_copy_is_faithful(SmoothingSpline(period=day), X.t, duplicate, SmoothingSpline(period=1))
    model, plain = (
        AdditiveSpline([Tensor(Spline("t", period=period), Spline("a"))], n_basis=5, lam=1e-3)
        for period in (day, 1)
    )
    assert_copy_is_faithful(model, X, duplicate, plain)


@every_copy
@pytest.mark.parametrize("moment", MOMENTS.values(), ids=list(MOMENTS))
def test_a_domain_and_a_break_survive(moment, duplicate):
    model, plain = (
        AdditiveSpline([Spline("t", domain=(at("2023-12-30"), at("2024-01-09")))], lam=1e-6)
        for at in (moment, np.datetime64)
    )
    assert_copy_is_faithful(model, X, duplicate, plain)
    model, plain = (
        PartialSpline("t", breaks=[(at("2024-01-03"), 0)], lam=1e-4)
        for at in (moment, np.datetime64)
    )
    assert_copy_is_faithful(model, X, duplicate, plain)


def test_a_pandas_duration_keeps_its_nanoseconds():
    ticks = np.arange(90).astype("timedelta64[ns]") * 130
    pandas, numpy = (
        SmoothingSpline(period=period, lam=1e-3).fit(ticks, Y).predict(ticks)
        for period in (pd.Timedelta(1930, "ns"), np.timedelta64(1930, "ns"))
    )
    assert_array_equal(pandas, numpy)


def test_a_period_in_months_is_refused():
    with pytest.raises(ValueError, match="no fixed length"):
        SmoothingSpline(period=np.timedelta64(1, "M")).fit(X.t, Y)


class Centred(AdditiveSpline):
    def fit(self, X, y):
        self.mean_ = np.float32(y.mean())
        return super().fit(X, y - self.mean_)


class Locked(Centred):
    """Leaves its lock out of its state, without calling its parents."""

    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "lock"}


class Relocked(Centred):
    """Restores its lock, without calling its parents."""

    def __getstate__(self):
        return {name: value for name, value in super().__getstate__().items() if name != "lock"}

    def __setstate__(self, state):
        vars(self).update(state, lock=threading.Lock())


class Cooperative(Relocked):
    def __setstate__(self, state):
        super().__setstate__(state)


@every_copy
@pytest.mark.parametrize("subclass", [Centred, Locked, Relocked, Cooperative])
def test_a_subclass_keeps_its_attributes_and_its_own_state(subclass, duplicate):
    model = subclass().fit(X, Y)
    if subclass is not Centred:
        model.lock = threading.Lock()
    twin = duplicate(model)
    assert type(twin) is subclass
    assert repr(twin.mean_) == repr(np.float32(Y.mean()))
    assert_array_equal(twin.predict(X), model.predict(X))
    assert_array_equal(twin.fit(X, Y).predict(X), model.predict(X))


def test_a_refit_drops_only_what_the_last_fit_set():
    model = through_pickle(Centred(noise="ar1").fit(X, Y))
    assert hasattr(model, "rho_")
    model.set_params(noise=None).fit(X[["a"]].to_numpy(), Y)
    assert not hasattr(model, "rho_") and not hasattr(model, "feature_names_in_")
    with pytest.raises(ValueError, match="inconsistent"):
        model.fit(X, Y[1:])
    assert [name for name in vars(model) if name.endswith("_")] == ["mean_"]
    with pytest.raises(NotFittedError):
        model.predict(X)
