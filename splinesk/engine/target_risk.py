"""Choosing the penalty for another loss than prediction (Wahba 1990, section 8.4).

An unbiased estimate of such a loss is as ill-conditioned as the problem itself. So a pilot fit
stands in for f in the squared bias and the variance of (8.4.1), and their sum (8.4.2) is minimized.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from splinesk._arrays import Array
from splinesk.engine.newton import PenalizedNewton
from splinesk.solvers.reduced.penalty_search import Rule, Selection
from splinesk.solvers.reduced.ridge import solve_ridge

# Log factors on the pilot's penalty. Far below it, the pilot's matrices no longer resolve the
# variance; far above, the fit is the unpenalized part.
_SHIFTS = np.arange(-12.0, 40.0, 0.5)


def aim_at_target(
    pilot: Selection, rule: Rule, target: Array, newton: PenalizedNewton | None
) -> Selection:
    """Move one penalty to the least expected value of error' target error, in the coefficients.

    `newton` refits a nonlinear map, whose bias and variance are those of its tangent at the pilot.
    """
    ridge, criterion = pilot.ridge, rule.criterion
    normal, sums, root = ridge.normal, ridge.sums, ridge.root
    if not np.isnan(rule.fixed[0]) or rule.df is not None or sums.df >= sums.n:
        return pilot
    noise = criterion.variance or sums.rss / (sums.n - sums.df)

    # In these directions the data and the penalty are both diagonal, as in (8.4.1).
    prior, rotation = np.linalg.eigh((root.T * ridge.penalty * (normal.groups == 0)) @ root)
    prior, directions = np.clip(prior, 0, 1), root @ rotation
    seen = np.maximum(np.einsum("ij,ij->j", directions, normal.gram @ directions), 0)
    along = directions.T @ (normal.gram @ ridge.coef + ridge.penalty * ridge.coef)
    loss = directions.T @ target @ directions
    most_df = max(criterion.max_df(sums.n, sums.null_dim), sums.df)

    def damping(shift: float) -> Array:
        return 1 / (1 - prior + np.exp(shift) * prior)

    def risk(shift: float) -> float:
        bias = np.exp(shift) * prior * damping(shift) * along
        return bias @ loss @ bias + noise * np.diag(loss) @ (seen * damping(shift) ** 2)

    shifts = [shift for shift in _SHIFTS if shift >= 0 or seen @ damping(shift) <= most_df]
    best = int(np.argmin([*map(risk, shifts)]))
    bounds = shifts[max(best - 1, 0)], shifts[min(best + 1, len(shifts) - 1)]
    shift = minimize_scalar(risk, bounds=bounds, method="bounded").x
    rhos = ridge.rhos + shift * np.isnan(rule.fixed)
    ridge = solve_ridge(normal, rhos) if newton is None else newton.converge(rhos)
    converged = pilot.converged and (newton is None or newton.has_converged(ridge))
    is_scored = criterion == criterion.differentiable()  # the others keep the pilot's score
    score = float(criterion.score(ridge.sums)) if is_scored else pilot.score
    return replace(pilot, ridge=ridge, score=score, converged=converged)
