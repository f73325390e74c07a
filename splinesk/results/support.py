"""Predictions that the data cannot support, because a column lies too far beyond them."""

from collections.abc import Callable

import numpy as np

from splinesk._arrays import Array
from splinesk.data.schema import Schema
from splinesk.exceptions import ExtrapolationWarning, warn
from splinesk.likelihoods.families import Gaussian
from splinesk.likelihoods.links import ProbabilityLink
from splinesk.results.estimates import Estimates
from splinesk.results.fit import Fit

_EXAMINED = 20  # rows, the furthest out
# The widths of a 95% interval, over the range of y, from which it says nothing.
_VOID, _VOID_OUTSIDE, _VOID_PROBABILITY = 2.0, 0.5, 0.998  # the second, for a mean beyond any y


def warn_if_unsupported(
    table: Array, fit: Fit, schema: Schema, estimate: Callable[[Array], Estimates]
) -> None:
    """`estimate` gives the posterior of the linear predictor at the rows of a table."""
    if (bounds := fit.bounds) is None:
        return
    link, limits = (fit.family or Gaussian()).link, fit.limits or (-np.inf, np.inf)
    beyond = _distances(table, bounds, schema)
    if not beyond:
        return
    reach = np.max(list(beyond.values()), axis=0)
    rows = np.flatnonzero(reach > 0)
    rows = rows[np.argsort(-reach[rows], kind="stable")[:_EXAMINED]]
    found = estimate(table[rows])
    if not np.isfinite(found.scale):  # the fit interpolates, and knows nothing of its errors
        return
    eta, std = found.mean(), found.std()
    with np.errstate(all="ignore"):
        low, mean, high = (link.inverse(np.clip(eta + z * std, *limits))[0] for z in (-2, 0, 2))
        (least, most), width = bounds[:, -1], np.abs(high - low)
    is_void = width > np.where((mean < least) | (mean > most), _VOID_OUTSIDE, _VOID) * (
        most - least
    )
    if isinstance(link, ProbabilityLink):
        is_void = width > _VOID_PROBABILITY
    if not (is_void.any() and most > least):
        return
    rows, std, columns = rows[is_void], std[is_void], list(beyond)

    def std_within(columns: list[int]) -> Array:
        moved = table[rows]
        moved[:, columns] = np.clip(moved[:, columns], *bounds[:, columns])
        return estimate(moved).std()

    if not (is_caused := std > 2 * std_within(columns)).any():
        return
    at = is_caused.argmax()
    column = min(columns, key=lambda column: std_within([column])[at])
    field, row = schema.fields[column], rows[at]
    warn(
        f"The data cannot support the prediction in row {row}, and perhaps others: {field.name!r} "
        f"is {field.show(table[row, column])} there, and in fit it ran from "
        f"{field.show(bounds[0, column])} to {field.show(bounds[1, column])}. predict_interval "
        "shows how little is known. If a curve runs wild along its last slope, use "
        "Spline(order=1), which holds its last level.",
        ExtrapolationWarning,
    )


def _distances(table: Array, bounds: Array, schema: Schema) -> dict[int, Array]:
    """For each column that leaves its range: how far each row does, in lengths of that range."""
    found = {}
    for j, field in enumerate(schema.fields if len(table) else ()):
        x, (low, high) = table[:, j], bounds[:, j]
        is_number = field.kind in ("number", "date") and high > low
        if is_number and (np.fmin.reduce(x) < low or np.fmax.reduce(x) > high):
            found[j] = np.fmax(np.fmax(low - x, x - high), 0) / (high - low)
    return found
