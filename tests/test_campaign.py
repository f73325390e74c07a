"""A slice of the campaign in examples/campaign, judged against the truth alone."""

import sys
from itertools import count, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

sys.path.append(str(Path(__file__).parent.parent / "examples" / "campaign"))

import ours
import problems
import responses
import scores

PROBLEMS = 40
MOST_ROWS = 600


@pytest.fixture(scope="module")
def rows():
    small = (p for p in map(problems.draw, count()) if p.traits["n"] <= MOST_ROWS)
    rows = [
        p.traits | ours.fit(p) | {"intercept": scores.intercept_error(p), "per_df": error_per_df(p)}
        for p in islice(small, PROBLEMS)
    ]
    return pd.DataFrame(rows).set_index("seed")


def error_per_df(problem):
    """The variance of a row over the number of rows: what each free parameter costs."""
    traits = problem.traits
    noise = responses.Noise(*(traits[key] for key in ("family", "dispersion", "power", "shape")))
    weight = scores.observed(problem)[1]
    if traits["weighting"] == "offset":
        precision = weight**2 / noise.variance(np.outer(problem.mean_new, weight))
        return np.mean(1 / precision.sum(axis=1))
    return noise.variance(problem.mean_new).mean() / weight.sum()


def test_the_slice_has_every_family(rows):
    assert set(rows["family"]) == set(responses.FAMILIES)


def test_no_fit_crashes(rows):
    assert rows.loc[rows["status"] != "ok", "traceback"].to_dict() == {}


def test_no_prediction_is_absurd(rows):
    assert rows.index[rows["absurd"] | rows["negative"]].tolist() == []


def test_intervals_cover_the_true_mean(rows):
    # One problem's coverage has a spread of about 0.1, so this is three standard errors from 0.95.
    assert 0.90 <= rows["coverage"].mean() <= 0.99


def test_intervals_cover_an_unseen_level(rows):
    assert rows["unseen_coverage"].mean() >= 0.88


def test_no_fit_is_worse_than_the_intercept_by_more_than_its_parameters_cost(rows):
    # A chi-squared variable over its 2 or more df exceeds 7 less than once in 1,000.
    bound = rows["intercept"] + 7 * rows["df"] * rows["per_df"]
    assert rows.index[~(rows["error"] <= bound)].tolist() == []


def test_the_typical_error_is_what_the_noise_allows(rows):
    # Least squares on the right df parameters has a ratio of 1. New rows and bias add a little.
    ratio = rows["error"] / (rows["df"] * rows["per_df"])
    assert np.exp(np.log(ratio).mean()) < 1.5


def test_a_strong_signal_is_found(rows):
    strong = rows[rows["snr"] * rows["n"] > 100 * rows["columns"]]
    assert len(strong) >= 10
    assert strong.index[~(strong["error"] < strong["intercept"] / 2)].tolist() == []


def test_a_seed_gives_the_same_problem_again():
    first, second = problems.draw(7), problems.draw(7)
    assert first.X.equals(second.X)
    np.testing.assert_array_equal(first.y, second.y)


@pytest.mark.parametrize(
    "noise",
    [
        responses.Noise("gaussian", 2.0, power=0),
        responses.Noise("binomial"),
        responses.Noise("poisson"),
        responses.Noise("quasi_poisson", 4.0),
        responses.Noise("negative_binomial", shape=0.7),
        responses.Noise("gamma", 0.5, power=2),
        responses.Noise("inverse_gaussian", 0.5, power=3),
        responses.Noise("tweedie", 2.0, power=1.35),
    ],
    ids=lambda noise: noise.family,
)
def test_responses_have_the_mean_and_variance_of_their_family(noise):
    weight, n = 1.0 if noise.family == "negative_binomial" else 3.0, 200_000
    y = noise.draw(np.random.default_rng(0), np.full(n, 0.4), np.full(n, weight))
    assert y.mean() == pytest.approx(0.4, rel=0.02)
    assert y.var() == pytest.approx(noise.variance(0.4) / weight, rel=0.05)
