"""The density of the compound Poisson-gamma distribution at its mean (Dunn and Smyth 2005)."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammaln, logsumexp

from splinesk._arrays import Array

# The series depends on y and the dispersion only through the Poisson rate, so it is tabulated in
# the log of that. Below the table its first term is exact to rounding, and above it the saddlepoint
# approximation is good to 1e-7.
_LOG_RATES = np.linspace(-40, 14, 4001)
_TERMS = np.arange(-14, 15)


def log_density_at_mean(y: Array, dispersion: Array, power: float) -> Array:
    """The log density of positive y where the mean is y itself, for a power between 1 and 2."""
    shape = (2 - power) / (power - 1)
    log_rate = (2 - power) * np.log(y) - np.log(dispersion * (2 - power))
    low, high = _LOG_RATES[[0, -1]]
    # The table is even, so a division finds each piece, which is far quicker than a search.
    step, clipped = _LOG_RATES[1] - low, np.clip(log_rate, low, high)
    piece = np.minimum(np.nan_to_num((clipped - low) / step).astype(np.intp), len(_LOG_RATES) - 2)
    offset, inside = clipped - _LOG_RATES.take(piece), np.zeros(len(y))
    for coefficients in _table(shape).c:
        inside = inside * offset + coefficients.take(piece)
    below, above = np.minimum(log_rate - low, 0), np.maximum(log_rate - high, 0)
    return inside + (1 + shape) * below + above / 2 - np.log(y)


@lru_cache(16)
def _table(shape: float) -> CubicSpline:
    """The log of y times the density, as a sum over the number of gamma jumps of this shape."""
    rate = np.exp(_LOG_RATES)[:, None]
    # The terms are a bell of this width, which every few of them trace to many digits.
    stride = np.ceil(0.5 * np.sqrt(rate / (1 + shape)))
    counts = np.round(rate) + stride * _TERMS
    jumps = np.maximum(counts, 1)
    poisson = jumps * np.log(rate) - rate - gammaln(jumps + 1)
    gamma = jumps * shape * np.log(rate * shape) - rate * shape - gammaln(jumps * shape)
    return CubicSpline(_LOG_RATES, logsumexp(poisson + gamma, axis=1, b=stride * (counts > 0)))
