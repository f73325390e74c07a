"""`feature_importances_`: how much of the fitted function's variation each column accounts for."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import EPS, Array
from splinesk.data.training import Data
from splinesk.model.specification import Specification
from splinesk.results.fit import Fit

_MOST_SWAPS = 1000  # rows that divide a joint effect among its columns, to within a few percent
_ROUNDING = 100 * EPS  # of the size of a term's values


def feature_importances(model: Any) -> Array:
    """Each column's share of the variance of the terms over the training rows."""
    check_is_fitted(model)
    fits = [each._result for each in getattr(model, "estimators_", [model])]
    each = [fit.column_variances for fit in fits if fit.column_variances is not None]
    if not each:
        raise AttributeError(
            f"This {type(model).__name__} was saved by an earlier splinesk, which did not "
            "compute feature_importances_. Fit it again."
        )
    variances = np.sum(each, axis=0)
    if not variances.any():  # a constant fit favours none of the columns that it uses
        is_used = np.array([field.kind != "unused" for field in model._schema.fields])
        variances = is_used + float(not is_used.any())
    return variances / variances.sum()


def column_variances(fit: Fit, model: Specification, data: Data) -> Array:
    """The variance of the terms that is due to each column, on the scale of the linear predictor.

    Terms in the same columns, such as a trend and a season, are added up first.
    """
    context, rows, function = model.context(data), data.sample, fit.function
    known = (fit.terms or {}).get("variance")
    groups: dict[frozenset[int], list[int]] = {}
    for j, term in enumerate(model.terms):
        groups.setdefault(frozenset(map(context.find, term[-1]._all_keys())), []).append(j)
    variances = np.zeros(len(data.schema.fields))
    if np.ptp(data.bounds[:, -1]) == 0:  # whatever the terms hold is rounding
        return variances
    for columns, terms in groups.items():
        if known is not None and len(columns) == len(terms) == 1:
            variances[list(columns)] += known[terms[0]]
            continue
        values = _effect(function, terms, rows.table)
        centred = values - np.average(values, weights=rows.weight)
        if np.ptp(values) > _ROUNDING * np.abs(values).max():
            shares = _shares(function, terms, sorted(columns), rows) if len(columns) > 1 else 1.0
            variances[sorted(columns)] += shares * np.average(centred**2, weights=rows.weight)
    return variances


def _effect(function: Any, terms: list[int], table: Array) -> Array:
    return np.sum([function.term_mean(j, table) for j in terms], axis=0)


def _shares(function: Any, terms: list[int], columns: list[int], rows: Data) -> Array:
    """Divide a joint effect by how much it moves when one column is taken from another row.

    These are the total effects of Sobol', scaled to sum to 1. The rows are drawn by weight from a
    sorted list, so neither their order nor the units of a column matter.
    """
    order = np.lexsort(rows.table[:, columns].T)
    ends = np.cumsum(rows.weight[order])
    places = (np.arange(_MOST_SWAPS) + 0.5) / _MOST_SWAPS * ends[-1]
    table = rows.table[order[np.searchsorted(ends, places)]]
    others = np.random.default_rng(0).permutation(table)
    before, moves = _effect(function, terms, table), np.zeros(len(columns))
    for i, column in enumerate(columns):
        swapped = table.copy()
        swapped[:, column] = others[:, column]
        moves[i] = np.mean((_effect(function, terms, swapped) - before) ** 2)
    return moves / moves.sum() if moves.any() else np.full(len(columns), 1 / len(columns))
