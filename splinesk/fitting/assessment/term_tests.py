"""Tests that one term is zero, whose null distributions need no simulation (Wood 2013)."""

from typing import NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.assessment.chi_squares import upper_tail

_ROUNDING = 1e-11  # of an eigenvalue, over the largest


class Test(NamedTuple):
    """At unit noise, each statistic is distributed as a weighted sum of squared normals."""

    statistics: tuple[float, ...]  # equally good versions, whose p-values are averaged
    weights: Array

    def pvalue(self, scale: float, t_df: float) -> float:
        return float(np.mean([upper_tail(x / scale, self.weights, t_df) for x in self.statistics]))


NOTHING_TO_TEST = Test((np.nan,), np.zeros(0))


def wald_test(coef: Array, root: Array, rank: int) -> Test:
    """The F test of unpenalized coefficients, whose covariance root root' has this rank."""
    lengths = np.linalg.norm(root, axis=1)
    if not (rank and (varies := lengths > 0).any()):
        return NOTHING_TO_TEST
    vectors, values, _ = np.linalg.svd(root[varies] / lengths[varies, None], full_matrices=False)
    z = (coef[varies] / lengths[varies]) @ vectors[:, :rank] / values[:rank]
    return Test((float(z @ z),), np.ones(len(z)))


def smooth_test(variances: Array, components: Array, rank: float) -> Test:
    """Wald's test on the leading principal components of a term's posterior, in falling order.

    The others are smoothed away, and would only dilute it. The rank is the term's trace of
    2A - AA. Its fraction is shared between two components, so that the statistic keeps the mean and
    the variance of a chi-squared on that many df. Their relative sign is arbitrary.
    """
    count = int((variances > _ROUNDING * variances.max(initial=0)).sum())
    if not count:
        return NOTHING_TO_TEST
    z = components[:count] / np.sqrt(variances[:count])
    whole, part = divmod(float(np.clip(rank, 1, count)), 1)
    k = int(whole)
    if not part:
        return Test((float(z[:k] @ z[:k]),), np.ones(k))
    squares = z[:k] @ z[:k] + part * z[k] ** 2
    cross = np.sqrt(2 * part * (1 - part)) * z[k - 1] * z[k]
    larger = (1 + part + np.sqrt(1 - part**2)) / 2
    weights = np.r_[np.ones(k - 1), larger, 1 + part - larger]
    return Test((squares + cross, squares - cross), weights)


def penalized_test(information: Array, score: Array, penalty: Array) -> Test:
    """For a term that is all penalized: the sum of squares of its fit, beyond the other terms.

    Its null distribution is exact for given penalties, and has a limit as they grow, so a term that
    was smoothed away is still tested. For a balanced random effect it is the F test.
    """
    prior = np.sqrt(penalty.min() / penalty)
    values, vectors = np.linalg.eigh(information * prior * prior[:, None])
    seen = values > _ROUNDING * values.max()
    if not seen.any():
        return NOTHING_TO_TEST
    z = (prior * score) @ vectors[:, seen] / np.sqrt(values[seen])
    kept = values[seen] / (values[seen] + penalty.min())
    weights = (kept / kept.max()) ** 2
    return Test((float(weights @ z**2),), weights)
