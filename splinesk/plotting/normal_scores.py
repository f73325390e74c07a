"""Randomized quantile residuals: normal under a right model, even for counts and rare events.

Each y goes through its fitted distribution function, and then through the inverse of the normal
one. Where the distribution has a step at y, a point on that step is drawn at random.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from splinesk._arrays import Array
from splinesk.likelihoods.families import Binomial, NegativeBinomial, Tweedie
from splinesk.likelihoods.family import Family

Tails = tuple[Array, Array, Array]  # the chances of less than y, of y itself, and of more

_TINY = np.finfo(float).tiny  # a chance below this has a score of 37.5
_NODES = 241  # at most, of the sum over a Tweedie's number of jumps


def normal_scores(tails: Tails, rng: Any) -> Array:
    """From whichever tail is smaller, so that a gross outlier keeps its digits."""
    below, at, above = tails
    # A new stream, as the seed may be the one behind simulated data.
    share = np.random.default_rng(list(rng.bytes(16))).random(len(below))
    lower, upper = below + share * at, above + (1 - share) * at
    size = special.ndtri(np.maximum(np.minimum(lower, upper), _TINY))
    return np.where(lower < upper, size, -size)


def continuous(distribution: Any, y: Array) -> Tails:
    return distribution.cdf(y), np.zeros(len(y)), distribution.sf(y)


def family_tails(
    family: Family, y: Array, mean: Array, weight: Array, dispersion: float
) -> Tails | None:
    """None if the family has no distribution, or y is not of a kind that it can give."""
    if isinstance(family, Binomial):
        trials = np.ones(len(y)) if np.isin(y, (0, 1)).all() else weight  # else they count cases
        if not _are_whole(trials):
            return None
        return _discrete(stats.binom(trials.round(), mean), y * trials)
    if not isinstance(family, Tweedie):
        return None
    if family.power == 1:
        return _counts(family, y, mean, weight, dispersion)
    scale = dispersion / weight
    if family.power < 2:
        return _compound(y, mean, scale, family.power)
    known: dict[float, Callable[[], Any]] = {
        2: lambda: stats.gamma(1 / scale, scale=mean * scale),
        3: lambda: stats.invgauss(mean * scale, scale=1 / scale),
    }
    return continuous(known[family.power](), y) if family.power in known else None


def _are_whole(values: Array) -> bool:
    return bool(np.allclose(values, values.round(), rtol=1e-6, atol=1e-6))


def _discrete(distribution: Any, counts: Array) -> Tails | None:
    if not _are_whole(counts):
        return None
    counts = counts.round()
    return distribution.cdf(counts - 1), distribution.pmf(counts), distribution.sf(counts)


def _counts(
    family: Family, y: Array, mean: Array, weight: Array, dispersion: float
) -> Tails | None:
    """A weight is an exposure if it turns y into a count. Else it is a number of cases."""
    is_rate = family.is_rate if isinstance(family, NegativeBinomial) else _are_whole(y * weight)
    exposure = weight if is_rate else np.ones(len(y))
    expected = mean * exposure
    if isinstance(family, NegativeBinomial):
        shape = family.shape * exposure
    elif np.isclose(dispersion, 1):
        return _discrete(stats.poisson(expected), y * exposure)
    elif dispersion > 1:  # quasi-Poisson has no distribution, so one of the same variance serves
        shape = expected / (dispersion - 1)
    else:
        return None
    return _discrete(stats.nbinom(shape, shape / (shape + expected)), y * exposure)


def _compound(y: Array, mean: Array, scale: Array, power: float) -> Tails:
    """A Poisson number of gamma jumps. Many jumps change slowly, so their sum takes strides."""
    rate = mean ** (2 - power) / (scale * (2 - power))
    size = y / (scale * (power - 1) * mean ** (power - 1))
    shape = (2 - power) / (power - 1)
    # The numbers that matter lie between the usual one and the one that would explain y.
    low, high = np.sort([rate, (rate * (size / shape) ** shape) ** (1 / (1 + shape))], axis=0)
    first = np.maximum(np.floor(low - 7 * np.sqrt(low)), 1)
    stride = np.ceil((high + 7 * np.sqrt(high) + 20 - first) / _NODES)
    below, above = np.exp(-rate), np.zeros(len(y))
    for step in range(_NODES):
        jumps = first + step * stride
        chance = stride * np.exp(special.xlogy(jumps, rate) - rate - special.gammaln(jumps + 1))
        rows = np.flatnonzero((y > 0) & (jumps <= high + 7 * np.sqrt(high) + 20))
        below[rows] += chance[rows] * special.gammainc(jumps[rows] * shape, size[rows])
        above[rows] += chance[rows] * special.gammaincc(jumps[rows] * shape, size[rows])
    is_zero = y == 0
    return below * ~is_zero, np.exp(-rate) * is_zero, np.where(is_zero, -np.expm1(-rate), above)
