"""The tail of a weighted sum of chi-squares, against cases that have a closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from splinesk.diagnostics.assessment.chi_squares import upper_tail


@pytest.mark.parametrize("t_df", [np.inf, 30])
@pytest.mark.parametrize("x", [0.1, 3, 8, 20, 100, 600])
def test_a_sum_of_two_exponentials(x, t_df):
    def exponential(mean):
        return np.exp(-x / mean) if np.isinf(t_df) else stats.f.sf(2 * x / mean / 2, 2, t_df)

    exact = (6 * exponential(6) - 2 * exponential(2)) / 4
    assert upper_tail(x, np.array([3, 3, 1, 1.0]), t_df) == pytest.approx(exact, rel=0.1, abs=0)


@given(
    st.lists(st.floats(1e-9, 1e3), min_size=1, max_size=30),
    st.floats(0, 1e12),
    st.sampled_from([0.5, 3, 1e7, np.inf]),
)
def test_it_is_a_probability_that_falls(weights, x, t_df):
    first, second = (upper_tail(each, np.array(weights), t_df) for each in (x, 2 * x))
    assert 0 <= second <= first + 1e-9 <= 1 + 1e-9


def test_enormous_df_are_those_of_a_known_variance():
    weights = np.array([1.0, 0.4, 0.1])
    assert upper_tail(3.0, weights, 2e300) == upper_tail(3.0, weights)
