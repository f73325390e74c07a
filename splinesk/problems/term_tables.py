"""The figures of each term in a finite basis."""

from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.model.coefficients import Coefficients
from splinesk.model.specification import Specification
from splinesk.solvers.reduced.ridge import Ridge
from splinesk.terms.context import TermContext


def term_tables(
    model: Specification,
    context: TermContext,
    coefficients: Coefficients,
    ridge: Ridge,
    coef: Array,
    sums: Array,
) -> list[dict[str, Any]]:
    """One for each weighted sum of the predictors. Their df and roughness add up to the model's.

    Roughness and share are (10.1.9) and (10.1.10) of Wahba (1990).
    """
    design, groups = coefficients.design, coefficients.slot_groups
    member = (coefficients.slot_terms == np.arange(len(design.names))[:, None]).astype(float)
    is_rough = np.isin(groups, design.feature_penalty) & (groups >= 0)
    # Only plain least squares sums its cross-products under the rows' own weights.
    is_plain = model.is_plain_least_squares and not design.basis.offsets
    tables = []
    for values, df in zip(sums @ coefficients.table(coef).T, _slot_df(coefficients, ridge, sums)):
        signal = _centred_squares(coefficients, member * values, ridge.normal.gram)
        table = {
            "names": design.names,
            "columns": [list(map(context.find, term[-1]._keys())) for term in model.terms],
            "df": member @ df,
            "size": member.sum(axis=1).astype(int),
            "share": signal / (signal.sum() or 1.0),
            "variance": signal / context.data.n if is_plain else None,
            "roughness": (member * values**2) @ is_rough,
        }
        tables.append(table)
    return tables


def _slot_df(coefficients: Coefficients, ridge: Ridge, sums: Array) -> Array:
    """Each slot's df, divided among the sums as the diagonal of their influence divides it."""
    df = coefficients.table(ridge.column_df).sum(axis=1)
    if len(sums) == 1:
        return df[None]
    covariance, penalty, cut = (
        ridge.covariance(),
        coefficients.table(ridge.penalty)[:, 0],
        coefficients.n_basis,
    )
    rows = map(coefficients.mixing, sums)
    variances = np.array([covariance.variances(r[:, :cut].toarray(), r[:, cut:]) for r in rows])
    shares = np.maximum((sums**2).sum(axis=1, keepdims=True) - penalty * variances, 1e-300)
    return shares / shares.sum(axis=0) * df


def _centred_squares(coefficients: Coefficients, parts: Array, gram: Any) -> Array:
    """Of each term less its mean, under the working weights of the predictors that have it."""
    squares, totals, weights = np.zeros((3, len(parts)))
    slots, predictors = np.nonzero(coefficients.has)
    for k, has_term in enumerate(coefficients.design.in_predictor[:-1].T):
        own = parts[:, slots] * (predictors == k)
        products = own @ gram
        squares += np.einsum("ij,ij->i", products, own)
        totals, weights = totals + products[:, k], weights + has_term * gram[k, k]
    return np.maximum(squares - totals**2 / weights, 0)
