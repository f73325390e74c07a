"""The df of an error that rests on estimated variances of random effects (Satterthwaite 1946).

A treatment of six groups is known no better than the variance between six groups, however many
rows each has.
"""

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.reduced.ridge import Ridge

VAGUE = 0.01  # a prior precision for each log penalty, which the data may leave open


def penalty_information(ridge: Ridge, penalties: Array) -> Array:
    """What the marginal likelihood is expected to tell of some log penalties, at a known noise."""
    spent = np.diag(ridge.normal.group_sizes - 2 * ridge.traces) + ridge.norms
    return spent[np.ix_(penalties, penalties)] / 2 + VAGUE * np.eye(len(penalties))


def error_df(ridge: Ridge, penalties: Array, shares: Array, weights: Array, t_df: float) -> float:
    """For a weighted sum of squared contrasts, as in Fai and Cornelius (1996).

    `shares` has a row for each penalty and a column for each contrast: the derivative of the log of
    the contrast's variance in the log of that random effect's. `t_df` is that of the noise.
    """
    if not (len(penalties) and len(weights) and np.isfinite(shares).all()):
        return t_df
    information = penalty_information(ridge, penalties)
    if np.isfinite(t_df):  # the log of the noise variance multiplies every variance
        df = (ridge.normal.group_sizes - ridge.traces)[penalties]
        information = np.block([[(t_df + df.sum()) / 2, df / 2], [df[:, None] / 2, information]])
        shares = np.vstack([np.ones(len(weights)), shares])
    spread = (shares * np.linalg.solve(information, shares)).sum(axis=0)
    each = 2 / np.maximum(spread, 1e-300)
    found = each.min() if each.min() <= 2 else 2 + weights.sum() / (weights @ (1 / (each - 2)))
    return float(min(max(found, 1.0), t_df))
