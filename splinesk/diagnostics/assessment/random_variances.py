"""What tests must allow for, because the variances of random effects are only estimated.

A treatment of six groups is known no better than the variance between six groups, however many
rows each has.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.diagnostics.assessment.term_tests import separated
from splinesk.selection.criteria import Criterion
from splinesk.solvers.reduced.penalty_search import descend
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

_MOST_STEPS, _TOLERANCE = 20, 1e-2  # of Newton's method on the variances
VAGUE = 0.01  # a prior precision for each log penalty, which the data may leave open


def penalty_information(ridge: Ridge, penalties: Array) -> Array:
    """What the marginal likelihood is expected to tell of some log penalties, at a known noise."""
    spent = np.diag(ridge.normal.group_sizes - 2 * ridge.traces) + ridge.norms
    return spent[np.ix_(penalties, penalties)] / 2 + VAGUE * np.eye(len(penalties))


def error_df(ridge: Ridge, penalties: Array, shares: Array, weights: Array, t_df: float) -> float:
    """Satterthwaite's (1946), for a weighted sum of squared contrasts (Fai and Cornelius 1996).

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


def share_kept(
    ridge: Ridge, columns: Array, information: Array, penalties: Array, variance: float
) -> float:
    """What is left of a term's likelihood ratio when the variances are estimated without it too.

    A curve in a property of the groups can pass through the groups' means. Their variance is then
    estimated as next to nothing, and Satterthwaite's df, being local, do not see how much larger it
    could be.
    """
    normal, count = ridge.normal, ridge.normal.n_penalties
    groups = normal.groups.copy()
    groups[columns] = count
    solve = partial(solve_ridge, replace(normal, groups=groups, n_penalties=count + 1))
    without, chosen = solve(np.append(ridge.rhos, np.inf)), np.isin(range(count + 1), penalties)
    start = np.where(chosen, np.minimum(without.rhos, without.normal.scales[1]), without.rhos)
    gml = Criterion("gml", variance=variance)
    likeliest = descend(solve, start, chosen, gml, _MOST_STEPS, tolerance=_TOLERANCE).ridge
    regained = gml.deviance(without.sums) - gml.deviance(likeliest.sums)
    penalty = ridge.penalty[columns]
    prior = np.divide(1, np.sqrt(penalty), where=penalty > 0, out=np.zeros(len(penalty)))
    apart = separated(information, penalty == 0) * prior
    cost = np.log1p(np.maximum(np.linalg.eigvalsh(apart.T @ information @ apart), 0)).sum()
    ratio = (without.sums.quad - ridge.sums.quad) / variance - cost
    return float(np.clip(1 - regained / ratio, 0, 1)) if ratio > 0 else 1.0
