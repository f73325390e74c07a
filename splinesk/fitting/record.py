"""From a solved attempt to the `Fit` that an estimator keeps."""

from dataclasses import replace
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.sobolev import Tails
from splinesk.fitting.attempt import Attempt
from splinesk.fitting.notes import notes_on
from splinesk.fitting.residuals import Residuals
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.fit import Fit, Note
from splinesk.solvers.reduced.ray import Ray
from splinesk.solvers.reduced.tuning import Tuned, free_penalties


def record(attempt: Attempt, residuals: Residuals, notes: tuple[Note, ...]) -> Fit:
    layout = attempt.layout
    irls = attempt.irls
    ridge = attempt.ridge
    n = attempt.rows.n
    root = attempt.transform @ attempt.root
    means = attempt.means()
    doubt = attempt.transform @ _doubt(attempt)
    root = np.hstack([root, doubt])
    function = BasisPosterior(
        design=layout.design,
        coef=attempt.raw_coef,
        root=root,
        rest=_rest(attempt),
        means=means,
        owners=layout.owners,
        n_doubts=doubt.shape[1],
    )
    return Fit(
        function=function,
        df=float(attempt.df),
        deviance=residuals.deviance,
        n=n,
        null_dim=ridge.normal.null_dim,
        notes=notes + notes_on(attempt, residuals),
        autocorrelation=residuals.autocorrelation,
        coefficients=layout.coefficients(attempt.raw_coef, root, irls.identified),
        terms=_term_table(attempt),
        penalty_names=tuple(penalty.name for penalty in layout.penalties),
        family=None if irls.family.is_linear else irls.family,
        pearson=residuals.pearson,
        n_iter=irls.n_iter,
        is_constrained=ridge.is_constrained,
        **smoothing_record(attempt.tuned, attempt.plan.given(layout.penalties), n),
    )


def smoothing_record(tuned: Tuned, given: Array, n: int) -> dict[str, Any]:
    """The fields `lam`, `score` and `path`. A penalty with no columns counts as infinite."""
    ridge, count = tuned.ridge, len(given)
    is_empty = ridge.normal.membership[:count].sum(axis=1) == 0

    def lam(rhos: Array) -> Array:
        chosen = np.where(is_empty, np.inf, np.exp(rhos[..., :count]) / n)
        return np.where(np.isnan(given), chosen, given)

    tried = tuned.path or [(ridge.rhos, ridge.sums.df, tuned.score)]
    rhos, df, scores = map(np.array, zip(*tried))
    path = {"lam": lam(rhos), "df": df, "score": scores, "exact": np.ones(len(df), bool)}
    return {"lam": lam(ridge.rhos), "score": float(tuned.score), "path": path}


def _rest(attempt: Attempt) -> Array:
    """The factor on each feature's remainder. A regression spline has no prior beyond the data."""
    layout, factors = attempt.layout, []
    for feature, j in zip(layout.design.features, layout.feature_penalty):
        has_rest = j >= 0 and feature.remainder is not None
        if has_rest and isinstance(feature.remainder, Tails):
            has_rest = attempt.goal.fixed[j] != -np.inf
        factors.append(np.exp(-attempt.ridge.rhos[j]) if has_rest else 0.0)
    return np.array(factors)


def _doubt(attempt: Attempt) -> Array:
    """The variance that choosing the penalties adds, for counts and binary responses.

    These hold so little information that a real effect is often smoothed away, and intervals at
    the chosen penalties would then be far too narrow. The exact model keeps the textbook ones.
    """
    ridge, goal, plan = attempt.ridge, attempt.goal, attempt.plan
    parts = [ridge.root[:, :0]]
    is_exact = any(plan.n_basis(piece) == "all" for _, piece in plan.pieces)
    is_regular = not (goal.df or ridge.is_constrained or attempt.tuned.separated)
    if is_regular and not (plan.family.has_dispersion or is_exact):
        gml = replace(goal.criterion, name="gml")
        free = free_penalties(ridge.normal, goal)
        for j in np.flatnonzero(free):
            parts.append(Ray(ridge, np.arange(len(free)) == j).doubt(gml))
    return np.hstack(parts)


def _term_table(attempt: Attempt) -> dict[str, Any]:
    """Roughness is (10.1.9) of Wahba (1990), and the share comes from (10.1.10)."""
    plan, normal = attempt.plan, attempt.ridge.normal
    member = (attempt.term_of == np.arange(len(plan.names))[:, None]).astype(float)
    signal = np.maximum(np.diag(attempt.term_products), 0)
    is_rough = np.isin(normal.groups, attempt.layout.feature_penalty) & (normal.groups >= 0)
    return {
        "names": plan.names,
        "columns": [sorted(map(plan.context.find, term[-1]._keys())) for term in plan.terms],
        "df": member @ attempt.ridge.column_df,
        "size": member.sum(axis=1).astype(int),
        "share": signal / (signal.sum() or 1.0),
        "roughness": (member * attempt.coef**2) @ is_rough,
    }
