"""Dates count in days, whatever holds them."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support.samples import curve
from support.zoo import every_case

from splinesk import SmoothingSpline

DAYS = np.datetime64("2021-03-01") + np.arange(0, 120, 2)
DATES = {
    "seconds": DAYS.astype("datetime64[s]"),
    "nanoseconds": DAYS.astype("datetime64[ns]"),
    "date objects": DAYS.tolist(),
    "aware datetimes": [
        datetime.datetime(
            *day.timetuple()[:3], 2, tzinfo=datetime.timezone(datetime.timedelta(hours=2))
        )
        for day in DAYS.tolist()
    ],
    "index": pd.DatetimeIndex(DAYS),
    "periods": pd.DatetimeIndex(DAYS).to_period("D"),
    "zoned": pd.Series(DAYS).dt.tz_localize("UTC").dt.tz_convert("America/Chicago"),
    "zoned frame": pd.DataFrame({"t": pd.DatetimeIndex(DAYS, tz="UTC").tz_convert("Asia/Tokyo")}),
    "polars": pl.DataFrame({"t": DAYS}),
    "polars zoned": pl.Series(DAYS.astype("datetime64[us]")).dt.convert_time_zone("Asia/Tokyo"),
}


@pytest.mark.parametrize("name", DATES)
def test_dates_of_every_kind_count_in_days(name):
    y = np.sin(np.arange(60) / 6) + 0.1 * curve()[1]
    plain = SmoothingSpline().fit(DAYS.astype(float), y)
    model = SmoothingSpline().fit(DATES[name], y)
    assert model.lam_ == plain.lam_
    assert_allclose(model.predict(DAYS.astype("datetime64[h]")), plain.predict(DAYS.astype(float)))
    area = model.integrate(datetime.date(2021, 3, 5), pd.Timestamp("2021-04-01"))
    assert area == pytest.approx(plain.integrate(18691, 18718))


def test_numbers_are_refused_where_fit_saw_dates():
    with pytest.raises(ValueError, match="held dates"):
        SmoothingSpline(df=5).fit(DAYS, curve()[1]).predict([1.6e9])


@every_case(lambda case: case.has_units)
def test_dates_count_in_days_in_any_unit_and_zone(case):
    X, y, _ = case.data()
    days = X * 1024 + 19_000
    dates = pd.DataFrame(days.astype("datetime64[D]").astype("datetime64[s]")).add_prefix("c")
    zoned = dates.astype("datetime64[ns]").apply(
        lambda column: column.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    )
    expected = case.model().fit(days, y).predict_interval(days)
    assert_allclose(case.model().fit(dates, y).predict_interval(zoned), expected, rtol=1e-12)
