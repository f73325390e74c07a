"""Tests that one term is zero, whose null distributions need no simulation (Wood 2013)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from splinesk._arrays import Array
from splinesk.diagnostics.assessment.chi_squares import upper_tail

_ROUNDING = 1e-11  # of an eigenvalue, over the largest
_MOST_LEFT = 0.9  # of the residual df; a term that spans more leaves too few to estimate from
_CLEAR = 12.0  # the expected log likelihood ratio of an effect that the data show clearly


class Test(NamedTuple):
    """At unit noise, each statistic is distributed as a weighted sum of squared normals."""

    statistics: tuple[float, ...]  # equally good versions, whose p-values are averaged
    weights: Array
    # What the term's penalty left in the residuals: a sum of squares, and its df. The variance is
    # estimated without it, which makes that estimate independent of the statistic.
    left: tuple[float, float] = (0.0, 0.0)
    directions: Array | None = None  # for each weight, a column that combines the term's score
    df: float = np.inf  # of the errors along them, if random effects leave fewer than the noise has
    kept: float = 1.0  # of the statistics, when random effects may take the term's place

    def pvalue(self, scale: float, t_df: float) -> float:
        squares, df = self.left
        if np.isfinite(t_df) and df < _MOST_LEFT * t_df and squares < scale * t_df:
            scale, t_df = (scale * t_df - squares) / (t_df - df), t_df - df

        def tail(factor: float, df: float) -> float:
            tails = [upper_tail(factor * x / scale, self.weights, df) for x in self.statistics]
            return float(np.mean(tails))

        # Both allow for the estimated variances, so only the one that fears more is applied.
        found = tail(1.0, min(t_df, self.df))
        return max(found, tail(self.kept, t_df)) if self.kept < 1 else found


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


def penalized_test(
    information: Array, score: Array, gradient: Array, penalty: Array, groups: Array, df: float
) -> Test:
    """For a term that is all penalized, or has several penalties: its prior's likelihood ratio.

    Its null distribution is exact for penalties that do not depend on y, and one that was chosen
    makes it reject too often. So no penalty is taken above a limit that depends on X alone. A fit
    that is rougher than the limit has a small p-value anyway, and keeps its power against fine
    detail. For a balanced random effect this is the F test.

    `gradient` is what remains of `score` at the fit, which gives the term `df` degrees of freedom.
    """
    root = separated(information, penalty == 0)
    apart, prior = root.T @ information @ root, np.zeros(len(penalty))
    groups = np.where(penalty > 0, groups, -1)
    for group in np.unique(groups):
        own = groups == group
        least = detectable_variance(np.linalg.eigvalsh(apart[np.ix_(own, own)]))
        prior[own] = np.sqrt(np.maximum(1 / penalty[own], least) if group >= 0 else least)
    values, vectors = np.linalg.eigh(apart * prior * prior[:, None])
    seen = values > _ROUNDING * values.max()
    directions = root * prior @ vectors[:, seen]
    z, left = np.array([score, gradient]) @ directions / np.sqrt(values[seen])
    weights = values[seen] / (1 + values[seen])
    return Test((float(weights @ z**2),), weights, (left @ left, len(left) - df), directions)


def separated(information: Array, is_free: Array) -> Array:
    """Columns in which the free ones have unit information, and share none with the others.

    A test in these does not depend on how a basis happens to split off its lines.
    """
    root = np.diag(1.0 - is_free)
    if is_free.any():
        values, vectors = np.linalg.eigh(information[np.ix_(is_free, is_free)])
        seen = values > _ROUNDING * max(values[-1], 0)
        white = vectors * seen / np.sqrt(np.where(seen, values, 1))
        root[np.ix_(is_free, is_free)] = white
        root[np.ix_(is_free, ~is_free)] = -white @ white.T @ information[is_free][:, ~is_free]
    return root


def detectable_variance(information: Array) -> float:
    """The prior variance at which an effect is just clear, given the eigenvalues of information."""
    if not (largest := information.max()) > 0:
        return 0.0
    relative = np.maximum(information / largest, 0)

    def excess(variance: float) -> float:
        return float((variance * relative - np.log1p(variance * relative)).sum() / 2 - _CLEAR)

    return brentq(excess, 0, 10 * _CLEAR) / largest
