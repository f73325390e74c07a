"""Bad data and parameters are refused with their cause, by every estimator."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted
from support.daily import DAILY, DAILY_Y
from support.gallery import every_exhibit
from support.samples import named
from support.zoo import every_case

from splinesk import AdditiveSpline, PartialSpline, SmoothingSpline, SphericalSpline
from splinesk.terms import Spline, ThinPlate


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: SmoothingSpline(criterion="ML").fit(DAILY.x, DAILY_Y), "'gml'.*'reml'"),
        (
            lambda: SphericalSpline().fit(
                pd.DataFrame({"lon": DAILY.x, "lat": DAILY.day}), DAILY_Y
            ),
            "Swap",
        ),
        (lambda: ThinPlate("x", "day"), "one list"),
        (
            lambda: AdditiveSpline([Spline("x")]).fit(DAILY.iloc[:, :3].to_numpy(), DAILY_Y),
            "set_output",
        ),
        (
            lambda: PartialSpline(breaks=[(2024, 0)]).fit(DAILY.date, DAILY_Y),
            "2024-01-01 to 2024-02-29",
        ),
        (lambda: PartialSpline(breaks=[("2024-02-01", 0)]).fit(DAILY.date, DAILY_Y), "Timestamp"),
    ],
)
def test_a_natural_mistake_is_shown_the_way_out(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


@every_exhibit
def test_bad_data_is_named_and_leaves_no_exhibit_fitted(exhibit):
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
    if exhibit.chooses_terms:  # it takes gaps
        faults["X contains infinity"] = faults.pop("X contains NaN")[0].fillna({"a": np.inf}), y
    for message, arguments in faults.items():
        with pytest.raises(ValueError, match=message):
            model.fit(*arguments)
        with pytest.raises(NotFittedError):
            check_is_fitted(model)


def test_wider_input_names_the_estimator_to_use():
    with pytest.raises(ValueError, match="AdditiveSpline"):
        SmoothingSpline().fit(np.ones((5, 2)), np.ones(5))


def spoil(array, value):
    array = array.copy()
    array[3] = value
    return array


FAULTS = {
    "NaN in X": (lambda X, y, w: (spoil(X, np.nan), y, w), "X contains NaN"),
    "inf in X": (lambda X, y, w: (spoil(X, np.inf), y, w), "X contains .*inf"),
    "NaN in y": (lambda X, y, w: (X, spoil(y, np.nan), w), "y contains NaN"),
    "NaN weight": (lambda X, y, w: (X, y, spoil(w, np.nan)), "sample_weight contains NaN"),
    "negative weight": (lambda X, y, w: (X, y, spoil(w, -1)), "sample_weight .* negative"),
    "no weight": (lambda X, y, w: (X, y, 0 * w), "sample_weight is zero"),
    "no rows": (lambda X, y, w: (X[:0], y[:0], None), "X has no rows"),
    "one row": (lambda X, y, w: (X[:1], y[:1], None), "at least 2"),
    "short y": (lambda X, y, w: (X, y[1:], w), "X and y"),
    "short weights": (lambda X, y, w: (X, y, w[1:]), "X and sample_weight"),
    "text y": (lambda X, y, w: (X, y.astype(str), w), "y must hold numbers"),
    "numbers as text": (
        lambda X, y, w: (pd.DataFrame(named(X)).assign(c0=spoil(y.astype(str), "n/a")), y, w),
        "'c0'",
    ),
    "missing nullable": (
        lambda X, y, w: (pd.DataFrame(named(spoil(X, np.nan))).astype("Float64"), y, w),
        "X contains NaN",
    ),
}


@every_case()
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_data_is_named_and_leaves_nothing_fitted(case, fault):
    change, message = FAULTS[fault]
    model = case.model(lam=case.lam).fit(*case.data())
    with pytest.raises(ValueError, match=message):
        model.fit(*change(*case.data()))
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


@every_case()
@pytest.mark.parametrize(
    "parameters",
    [
        {"lam": -1},
        {"lam": np.nan},
        {"lam": "auto"},
        {"criterion": "aic"},
        {"criterion": "ubr"},
        {"df_cost": 0},
        {"noise_variance": 0},
        {"max_df_fraction": 1.5},
        {"n_basis": 0},
        {"n_basis": "many"},
    ],
    ids=str,
)
def test_bad_parameters_are_named(case, parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        case.model(**parameters).fit(*case.data())
