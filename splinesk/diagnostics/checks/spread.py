"""Remarks on residuals that are not one normal distribution, where an option would help."""

from collections.abc import Iterator

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import listed
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.exceptions import Note
from splinesk.likelihoods.losses import NORMAL_MAD

_FEWEST_ROWS, _MOST_ROWS = 50, 2000  # fewer show little; more show only what does no harm
_MOST_DF = 0.4  # of the rows; beyond it the residuals are shaped by the fit
_BINS = 5
_CLEAR = 25.0  # chi-square on 4 df passes it once in 20,000 tries
_UNEVEN = 2.0  # the widest bin's scale over the narrowest's; 95% intervals there cover under 88%
_NEGATIVE = 0.25  # of the lower limits, from which a normal distribution is plainly wrong
_FAR = 4.0  # in robust standard deviations; normal noise has 6 such rows in 100,000
_FEWEST_FAR = 3
_INFLATED = 1.25  # the standard deviation over the robust one; a robust fit then gains a sixth
_NO_NOISE = 1e-11  # of the largest variance: just above the least that a source may have
_FEWEST_FOLLOWED = 15  # df: a curve through fewer values is only a table of their means


def noise_of_one_value(fitted: Fitted) -> Iterator[Note]:
    """Warn of a curve that nearly interpolates, because rows at one precise value set the noise."""
    model, solution, rows = fitted.model, fitted.solution, fitted.data.sample
    is_chosen = not (model.smoothing.is_fixed or model.smoothing.is_variance_given)
    is_even = model.offers_losses and model.spread_terms is None and model.noise is None
    can_vary = is_even and model.family.is_linear and not model.speckman
    if not (is_chosen and can_vary) or solution.df < rows.n / 20:
        return
    for column, terms in fitted.trends.items():
        if (df := solution.term_df[terms].sum()) < _FEWEST_FOLLOWED:
            continue
        values, counts = np.unique(rows.table[:, column], return_counts=True)
        if df > len(values) / 2 and counts.max() > (rows.n - solution.df) / 2 > _FEWEST_FOLLOWED:
            field = rows.schema.fields[column]
            text = (
                f"The noise is judged mostly by the {counts.max():,} rows where {field.name!r} is "
                f"{field.show(values[counts.argmax()])}, and the curve spends {df:.0f} df on "
                f"{len(values):,} values. If the other rows are noisier, it follows their noise, "
                "and may swing wildly between them. Use noise='varying'."
            )
            yield "smoothing", text


def sources_without_noise(fitted: Fitted) -> Iterator[Note]:
    """Warn of sources that the fit passes through. The likelihood then has no maximum."""
    if fitted.model.source_variances is None:
        return
    column, variances = fitted.model.source_variances
    levels = fitted.data.schema.fields[column].levels
    if exact := [levels[k] for k in np.flatnonzero(variances < _NO_NOISE * variances.max())]:
        text = (
            f"The rows of the source {listed(exact)} show no noise, so they decide the fit, and "
            "what the other sources show may pass for noise. If their y is a floor or a fill "
            "value, drop those rows, or leave noise out."
        )
        yield "identifiability", text


def uneven_or_heavy_noise(fitted: Fitted) -> Iterator[Note]:
    """Name the option that suits residuals of varying spread, or with outliers."""
    model, solution, sample = fitted.model, fitted.solution, fitted.data.sample
    can_change = model.offers_losses and model.is_plain_least_squares and not model.speckman
    if not can_change or model.smoothing.is_variance_given:
        return
    if solution.n < _FEWEST_ROWS or solution.df > _MOST_DF * solution.n:
        return
    rows = sample
    if sample.n > _MOST_ROWS:
        rows = sample.take(np.linspace(0, sample.n - 1, _MOST_ROWS).astype(np.intp))
    means = fitted.function.mean(Functionals(rows.table))
    sizes = np.abs(rows.y - means) * np.sqrt(rows.weight)
    if not solution.residuals.deviance > model.smoothing.criterion.resolution:
        return
    if np.diff(np.unique(rows.y)).min(initial=np.inf) > np.hypot.reduce(sizes) / rows.n**0.5:
        return  # y moves in steps larger than the noise, and they shape the residuals
    score, column, bins = _most_uneven(rows, sorted(set().union(*fitted.columns)), sizes)
    if score > _CLEAR:
        scales = np.array([np.median(sizes[bins == b]) for b in np.unique(bins)])
        if scales.max() > _UNEVEN * scales.min() > 0:
            text = (
                f"The residuals spread {scales.max() / scales.min():.2g} times as widely at some "
                f"values of {rows.schema.names[column]!r} as at others, so the intervals are too "
                "narrow there and too wide elsewhere."
            )
            if advice := _a_positive_family(fitted, rows, means, sizes, bins):
                yield "remark", text + advice
                return
            text += " Use noise='varying'."
            if len(set(map(frozenset, fitted.columns))) > 1:
                text += " A missing interaction can look the same, so rule that out first."
            yield "remark", text
        sizes = sizes / np.maximum(scales[np.unique(bins, return_inverse=True)[1]], 1e-300)
    robust = np.median(sizes) / NORMAL_MAD
    is_far = sizes > _FAR * robust
    if (
        is_far.sum() >= _FEWEST_FAR
        and np.sqrt(np.mean(np.minimum(sizes, 1e150) ** 2)) > _INFLATED * robust > 0
    ):
        text = (
            f"{is_far.mean():.1%} of the residuals lie more than {_FAR:g} robust standard "
            "deviations from the fit. If those rows are outliers, use loss='student_t'."
        )
        yield "remark", text


def _a_positive_family(fitted: Fitted, rows: Data, means: Array, sizes: Array, bins: Array) -> str:
    """Advice for a y that is never negative, if normal noise of varying spread often would be."""
    variances = np.bincount(bins, sizes**2)[bins] / np.bincount(bins)[bins] / rows.weight
    least = fitted.data.bounds[0, -1]
    if least < 0 or np.mean(means < 2 * np.sqrt(variances)) < _NEGATIVE:
        return ""
    family = "gamma" if least > 0 else "tweedie"
    if rows.y.min() <= 1 and not (rows.y % 1).any():
        family = "negative_binomial"
    where = "" if fitted.model.smoothing.is_searched else "PenalizedGLM with "
    return f" y is never negative, as normal noise often would be. Use {where}family={family!r}."


def _most_uneven(rows: Data, columns: list[int], sizes: Array) -> tuple[float, int, Array]:
    """Kruskal and Wallis's statistic for the column whose bins differ most, and those bins."""
    ranks = np.empty(rows.n)
    ranks[np.argsort(sizes)] = (np.arange(rows.n) + 0.5) / rows.n - 0.5
    best = 0.0, 0, np.zeros(rows.n, np.intp)
    for column in columns:
        values = rows.table[:, column]
        edges = np.sort(values)[np.arange(1, _BINS) * rows.n // _BINS]
        bins = edges.searchsorted(values)
        counts, totals = np.bincount(bins), np.bincount(bins, ranks)
        if (score := 12 * np.sum(totals**2 / np.maximum(counts, 1))) > best[0]:
            best = score, column, bins
    return best
