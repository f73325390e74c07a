"""The upper tail of a weighted sum of chi-squared variables."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, fdtrc, ndtr

from splinesk._arrays import Array

_NEGLIGIBLE = 1e-6  # a weight, or a difference between weights, over the largest
_KNOWN = 1e10  # df, from which a variance is as good as known
_CENTRE = 1e-3  # nearer to the mean than this, in standard deviations, the formula loses its digits


def upper_tail(statistic: float, weights: Array, t_df: float = np.inf) -> float:
    """P(sum(weights * z**2) > statistic * v), with z standard normal and v = chi2(t_df) / t_df.

    Equal weights give the exact F or chi-squared tail. Others take the saddlepoint approximation of
    Lugannani and Rice. Its relative error is a few percent, and under a fifth in the far tail.
    """
    largest = weights.max(initial=0)
    if not largest > 0 or np.isnan(statistic):
        return np.nan
    t_df = t_df if t_df < _KNOWN else np.inf
    x, weights = statistic / largest, weights[weights > _NEGLIGIBLE * largest] / largest
    if np.ptp(weights) < _NEGLIGIBLE or not 1e-12 < x < 1e100:
        count, x = len(weights), max(x, 0.0)
        return float(chdtrc(count, x) if np.isinf(t_df) else fdtrc(count, t_df, x / count))
    if np.isinf(t_df):
        return _saddlepoint(weights, np.ones(len(weights)), x, -len(weights) / x)
    counts = np.append(np.ones(len(weights)), t_df)
    return _saddlepoint(np.append(weights, -x / t_df), counts, 0.0, -t_df / (2 * x) * (1 - 1e-14))


def _saddlepoint(weights: Array, counts: Array, x: float, lowest: float) -> float:
    """P(sum(weights * chi2(counts)) > x). No weight exceeds 1, and the saddle is above `lowest`."""

    def slope(s: float) -> float:
        return float(counts @ (weights / (1 - 2 * s * weights)) - x)

    highest = 0.5 * (1 - 1e-14)
    if slope(highest) < 0:
        return 0.0
    s = brentq(slope, lowest, highest, xtol=1e-15, maxiter=500) if slope(lowest) < 0 else lowest
    tilted = weights / (1 - 2 * s * weights)
    variance = 2 * counts @ tilted**2
    u = s * np.sqrt(variance)
    if abs(u) < _CENTRE:
        return float(ndtr(-u - 8 * counts @ tilted**3 / variance**1.5 / 6))
    w = np.sign(s) * np.sqrt(2 * s * x + counts @ np.log1p(-2 * s * weights))
    return float(ndtr(-w - np.log(u / w) / w))  # Barndorff-Nielsen's form, which stays in [0, 1]
