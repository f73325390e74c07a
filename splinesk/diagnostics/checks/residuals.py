"""Remarks on noise that is not independent from row to row."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.diagnostics.serial_correlation import (
    MEDIAN_SQUARE,
    STRETCH,
    Stretches,
    is_autocorrelated,
    stretches_of,
)
from splinesk.exceptions import Note
from splinesk.likelihoods.losses import Loss, Pinball
from splinesk.problems.exact import ExactSolution
from splinesk.terms import Kernel, Sphere, ThinPlate

_TIED = 0.25  # a column is no time axis if this share of the rows repeat the value before
_REPEATED_GAPS = 0.3  # of the gaps between sampled times; random values repeat none
_SORTED = 0.8  # of the steps of y going one way: rows in time order have about half
_BREAK = 1.5  # squared steps between runs over those within: 1 / (1 - rho) where runs are apart
_ALIKE = 0.5  # one less the correlation with the line before; a series forgets sooner
_MOST_PAIRS = 1000  # of rows, that are looked at for these two
_FEWEST_VALUES = 30  # fewer cannot show whether their means scatter
_FEWEST_TIES = 3  # rows to a value, on average
_SPENT = 0.25  # df to a value: a stiffer curve does not follow their scatter
_SCATTERED = 3.0  # the variance of the means, over what the noise within them explains
_AS_ROUGH = 0.4  # eighth differences over fourth: 1 for noise, and far less for a function


def autocorrelated_noise(fitted: Fitted) -> Iterator[Note]:
    """Remark on a series whose noise is autocorrelated, whether or not the fit has absorbed it."""
    model, data = fitted.model, fitted.data
    rows = data.in_memory
    # Of many rows in parts only a sample is at hand, and its rows are not neighbours.
    if not model.terms or model.correlation is not None or not STRETCH <= rows.n == data.n:
        return
    if fitted.solution.residuals.deviance <= model.smoothing.criterion.resolution:
        return
    if isinstance(model.loss, Pinball):  # whose working residuals say little more than their sign
        rows = replace(rows, y=fitted.observed.in_memory.y)
    at = stretches_of(rows.n)
    in_order = [column for column in fitted.trends if _is_axis(rows.table[at, column])]
    time = max(in_order, key=lambda column: _spent(fitted, column), default=None)
    if (time is not None or not _is_map(fitted)) and _shows_correlation(fitted, rows, at, time):
        yield "remark", _autocorrelation_text(fitted, time, is_sorted=True)
    elif time is None and fitted.trends:  # a shuffled series shows in its wiggliest curve
        time = max(fitted.trends, key=lambda column: _spent(fitted, column))
        if not _is_regular(rows.table[:, time]):
            return
        at = _order(fitted, rows, time)[at]
        if _is_axis(rows.table[at, time]) and _shows_correlation(fitted, rows, at, time):
            yield "remark", _autocorrelation_text(fitted, time, is_sorted=False)


def shared_noise(fitted: Fitted) -> Iterator[Note]:
    """Remark on a curve that follows noise shared by the rows of each value, such as a day."""
    rows = fitted.data.sample
    for column, terms in fitted.trends.items():
        df = _spent(fitted, column)
        if df < _SPENT * _FEWEST_VALUES or fitted.model.smoothing.is_fixed:
            continue
        values = fitted.context.distinct([column])[:, 0]
        is_followed = _FEWEST_VALUES <= len(values) <= min(rows.n / _FEWEST_TIES, df / _SPENT)
        each = (one.partial_residuals(rows, terms) for one in fitted.each_score())
        if is_followed and any(_means_scatter(values, rows, column, *pair) for pair in each):
            where = "" if fitted.model.is_additive else " in AdditiveSpline"
            text = (
                f"{fitted.names[terms[0]]!r} spends {df:.0f} df on {len(values):,} distinct "
                "values, and their means scatter from one to the next: rows that share a value "
                "seem to share noise too. New values will be predicted badly. Give it a small "
                f"n_basis, and add Factor(random=True) on a copy of the column{where}."
            )
            yield "remark", text


def _spent(fitted: Fitted, column: int) -> float:
    """The df of the curves in a column, in one predictor."""
    terms = fitted.trends[column]
    return float(
        fitted.solution.term_df[terms] @ (1 / fitted.model.in_predictor[terms].sum(axis=1))
    )


def _is_axis(values: Array) -> bool:
    """Whether a column runs one way through the stretches, with few ties."""
    steps = np.diff(values)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and (steps == 0).mean() < _TIED)


def _is_regular(column: Array) -> bool:
    """Whether a column looks like a clock: the gaps between its values repeat.

    Sorting and testing every column would cost a small fit a third of its time.
    """
    gaps = np.sort(np.diff(np.unique(column[:: 1 + len(column) // _MOST_PAIRS])))
    return len(gaps) > 1 and bool(np.mean(np.diff(gaps) < 1e-6 * gaps[1:]) > _REPEATED_GAPS)


def _is_map(fitted: Fitted) -> bool:
    """Whether the model has a surface. Rows listed along one are neighbours in space, not time."""
    pieces = (piece for _, piece in fitted.model.pieces)
    return any(isinstance(p, ThinPlate | Sphere | Kernel) and len(p._keys()) > 1 for p in pieces)


def _order(fitted: Fitted, rows: Data, column: int) -> Array:
    """The positions that sort the rows by a column. The exact solver has them already."""
    if isinstance(fitted.solution, ExactSolution):
        return fitted.solution.problem.pooling.order
    return np.argsort(rows.table[:, column], kind="stable")


def _shows_correlation(fitted: Fitted, rows: Data, at: Array, time: int | None) -> bool:
    """Test the stretches `at`, along a column with its curves put back, or along the rows."""
    return any(_is_correlated(one, rows, at, time) for one in fitted.each_score())


def _is_correlated(fitted: Fitted, rows: Data, at: Array, time: int | None) -> bool:
    steps = np.diff(rows.y[at])
    if time is None and max((steps >= 0).mean(), (steps <= 0).mean()) > _SORTED:
        return False
    terms = [] if time is None else fitted.trends[time]
    values, weight = fitted.partial_residuals(rows.take(at.ravel()), terms, at.shape[1])
    values, weight = values.reshape(at.shape), weight.reshape(at.shape)
    axis = at.astype(float) if time is None else rows.table[at, time]
    is_usable = (np.isfinite(values * weight) & (weight > 0)).all(axis=1) & steps.any(axis=1)
    is_usable &= axis[:, 0] != axis[:, -1]
    if not is_usable.any():
        return False
    if time is None and not _leans_on_neighbours((values * np.sqrt(abs(weight)))[is_usable]):
        return False
    series = Stretches.of(axis[is_usable], values[is_usable], weight[is_usable])
    if not is_autocorrelated(series, may_be_grouped=time is None):
        return False
    return time is not None or not any(_is_listed_by(fitted, rows, j) for j in fitted.trends)


def _leans_on_neighbours(residuals: Array) -> bool:
    """A quick screen: whether the lag-one correlation is more than one standard error."""
    products = residuals[:, 1:] * residuals[:, :-1]
    return bool(products.sum() > np.linalg.norm(products))


def _is_listed_by(fitted: Fitted, rows: Data, column: int) -> bool:
    """Whether a column comes in runs that are groups or lines of a map, not days of a series.

    The residuals of a group start afresh, and those of a line resemble the line before.
    """
    changes = np.diff(rows.table[:, column]) != 0
    if not 0 < changes.mean() < 1 - _TIED:
        return False
    between, within = np.flatnonzero(changes), np.flatnonzero(~changes)
    line = int(np.median(np.diff(between, prepend=-1)))
    beside = _pairs(fitted, rows, np.arange(rows.n - line), line, [])
    if line > 1 and _mean_step(beside) < _ALIKE * 2 * np.mean(beside**2):
        return True
    # The column's curve may have taken its steps from the noise, so try with it put back too.
    return all(
        _mean_step(_pairs(fitted, rows, between, 1, terms))
        > _BREAK * _mean_step(_pairs(fitted, rows, within, 1, terms))
        for terms in ([], fitted.trends[column])
    )


def _pairs(fitted: Fitted, rows: Data, places: Array, lag: int, terms: list[int]) -> Array:
    """Two rows: the scaled partial residuals at some places, and `lag` rows later."""
    places = places[:: 1 + len(places) // _MOST_PAIRS]
    residuals, weight = fitted.partial_residuals(rows.take(np.r_[places, places + lag]), terms)
    return residuals.reshape(2, -1) * np.sqrt(weight.reshape(2, -1).min(axis=0))


def _mean_step(pairs: Array) -> float:
    return float(np.mean((pairs[1] - pairs[0]) ** 2))


def _autocorrelation_text(fitted: Fitted, time: int | None, is_sorted: bool) -> str:
    name = None if time is None else repr(fitted.data.schema.names[time])
    if name is None:
        harm = "from row to row, so the intervals may be too narrow"
    else:
        harm = f"along {name}. The criteria take it for signal, and the intervals are too narrow"
    if not fitted.model.family.is_linear:
        term = "the terms in time" if name is None else f"the curve in {name}"
        remedy = f"A small n_basis keeps {term} from following it."
    else:
        estimator = "AdditiveSpline" if fitted.model.is_additive else "PartialSpline"
        remedy = f"{'Fit' if is_sorted else f'Sort the rows by {name}, and fit'} {estimator} with"
        remedy += " noise='ar1'." if fitted.data.is_local else " noise='ar1', in memory."
        if (loss := fitted.model.loss) is not None:
            is_squared = loss.name == Loss.name
            both = " To keep the varying spread too, give ['varying', 'ar1']."
            remedy += both if is_squared else " That needs loss='squared_error'."
    return f"The noise is autocorrelated {harm} (Wahba 1990, section 4.9). {remedy}"


def _means_scatter(values: Array, rows: Data, column: int, residuals: Array, weight: Array) -> bool:
    """Whether the means at a column's distinct values are noisier than their rows explain."""
    if not (np.isfinite(residuals * weight) & (weight > 0)).all():
        return False
    codes = np.searchsorted(values, rows.table[:, column])
    totals = np.bincount(codes, weight)
    means = np.bincount(codes, weight * residuals) / totals
    within = weight @ (residuals - means[codes]) ** 2 / (rows.n - len(values))
    fourth, eighth = (_roughness(values, means, totals, order) for order in (4, 8))
    return bool(eighth > _SCATTERED * within > 0 and eighth > _AS_ROUGH * fourth)


def _roughness(x: Array, means: Array, totals: Array, order: int) -> float:
    """The variance of a row, judged robustly from divided differences of the means."""
    x, means, totals = (sliding_window_view(a, order + 1) for a in (x, means, totals))
    gaps = (x[:, :, None] - x[:, None, :]) / np.ptp(x, axis=1)[:, None, None]
    contrasts = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    squares = (contrasts * means).sum(axis=1) ** 2 / (contrasts**2 / totals).sum(axis=1)
    return float(np.median(squares) / MEDIAN_SQUARE)
