"""Finite differences, for maps that come without a Jacobian."""

from collections.abc import Callable

import numpy as np

from splinesk._arrays import Array

_STRAIGHT = 1e-6  # the relative difference between the slopes over two steps


def central_differences(function: Callable[[Array], Array], point: Array, steps: Array) -> Array:
    """The Jacobian, with one row for each entry of `point`."""
    rows = [function(point + step) - function(point - step) for step in np.diag(steps)]
    return np.array(rows) / ((point + steps) - (point - steps))[:, None]


def suitable_steps(function: Callable[[Array], Array], point: Array, steps: Array) -> Array:
    """Change each step until the function is straight across it, and rounding does not show.

    A parameter's size says little about its reach. A date may place a peak that lasts an hour,
    and a small effect may ride on a large baseline.
    """
    shortest = 4 * np.spacing(np.abs(point))
    longest = np.maximum(1e-6 * np.abs(function(point)).max(), steps)
    best, least = steps.copy(), np.full(len(steps), np.inf)
    for factor, tries in (1 / 8, 8), (8, 24):
        now, slopes = steps, central_differences(function, point, steps)
        for _ in range(tries):
            next_ = np.maximum(np.minimum(now * factor, longest), shortest)
            next_ = np.where(least > _STRAIGHT, next_, now)
            if (next_ == now).all():
                break
            others = central_differences(function, point, next_)
            error = np.abs(others - slopes).sum(axis=1) / (np.abs(others).sum(axis=1) + 1e-300)
            is_better = (error < least) & others.any(axis=1) & slopes.any(axis=1) & (next_ != now)
            best[is_better], least[is_better] = np.maximum(now, next_)[is_better], error[is_better]
            now, slopes = next_, others
    return best
