"""Curves with a few gaps of their own, fitted in one batch from the decomposition of all the rows.

As in `many_curves.py`, a curve that leaves any doubt is declined, and fitted alone.
"""

from dataclasses import replace

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.many_curves import FIT_ERROR, Group, flat_below, log_unit, lowest_penalty
from splinesk.results.many_curves import Batch
from splinesk.selection import search
from splinesk.selection.criteria import Criterion
from splinesk.selection.many import Member, Together, minimize_each
from splinesk.solvers.eigengaps import Gapped, GapVariance
from splinesk.solvers.eigenposterior import EigenPosterior

MOST_GAPS = 16  # the work grows as their cube, and beyond this a fit of its own is the quicker


def filled(values: Array, x: Array) -> Array:
    """Curves, one a row, with straight lines across their gaps."""
    order = np.argsort(x, kind="stable")
    result, x = values.take(order, axis=1), x[order]
    for curve, is_gap in zip(result, np.isnan(result)):
        curve[is_gap] = np.interp(x[is_gap], x[~is_gap], curve[~is_gap])
    return result.take(np.argsort(order), axis=1)


def fit_gapped(group: Group, is_gap: Array) -> Batch | None:
    """`group` holds the curves with their gaps filled, and `is_gap` marks those."""
    model, smoothing = group.model, group.model.smoothing
    definition = smoothing.criterion.definition
    is_scanned = smoothing.df is None and not (definition.needs_press or definition.is_equation)
    if model.has_shapes or model.adaptive or not (is_scanned or smoothing.lam is not None):
        return None
    if group.problem is None or group.rows.pooling.has_ties or (rotated := group.rotated) is None:
        return None
    basis, n, counts = rotated.basis, group.data.n, is_gap.sum(axis=1)
    shares = ~is_gap @ group.data.weight / n  # of the weight, that each curve has
    is_gap, parts = is_gap[:, group.rows.pooling.order], []
    for count in np.unique(counts).tolist():
        own = np.flatnonzero(counts == count)
        gapped = Gapped(rotated.take(own), is_gap[own].nonzero()[1].reshape(len(own), count))
        if smoothing.lam is None:
            rhos = _chosen(gapped, smoothing.criterion, shares[own])
        else:
            with np.errstate(divide="ignore"):
                rhos = np.log(smoothing.lam * shares[own]) - log_unit(group.rows)
            rhos[rhos > group.rows.limits()[1]] = np.nan
        kept = (basis.error(rhos) < FIT_ERROR) & (rhos > flat_below(basis))  # NaN fails too
        if kept.any():  # the least penalty cancels the most
            kept &= np.isfinite(gapped.sums(rhos[kept].min(keepdims=True)).rss[0])
        if kept.any():
            gapped = gapped.take(kept)
            completed, df, roots = gapped.completed(rhos[kept])
            parts.append((own[kept], rhos[kept], df, completed.coef, (gapped.gaps, roots)))
    if not parts:
        return None
    *columns, gaps = zip(*parts)
    own, rhos, df, coef = map(np.concatenate, columns)
    rotated = replace(rotated.take(own), coef=coef)
    if (function := EigenPosterior.of(rotated, rhos)) is None:
        return None
    rss, known, left = rotated.rss(rhos), smoothing.criterion.variance, n - counts[own] - df
    if (rss <= group.resolution[own]).any() or not counts[own].any():
        return None
    lam = np.exp(rhos + log_unit(group.rows)) / shares[own]
    return Batch(
        curves=group.curves[own],
        function=replace(function, gaps=GapVariance.of(rotated, list(gaps))),
        order=getattr(model.terms[0][0], "order"),  # noqa: B009
        n=n,
        lam=lam if smoothing.lam is None else np.full(len(own), float(smoothing.lam)),
        df=df,
        gcv=(n - counts[own]) ** 2 / (n * shares[own]) * rss / left**2,
        scale=rss / left if known is None else np.full(len(df), known),
        t_df=left if known is None else np.full(len(df), np.inf),
        mean_weight=group.data.mean_weight,
    )


def _chosen(gapped: Gapped, criterion: Criterion, shares: Array) -> Array:
    """Each curve's rho, or NaN to decline it."""
    rows, basis, count = gapped.filled.rows, gapped.filled.basis, gapped.gaps.shape[1]
    grid = gapped.grid()
    # The gaps take at most `count` df, so this scan reaches each curve's own bound on them.
    most = criterion.max_df(rows.n - count, rows.null_dim)
    low = lowest_penalty(basis, rows, most + count)[0]
    if not low < grid[-1]:
        return np.full(len(gapped), np.nan)
    rhos, is_clear = minimize_each(gapped, criterion, low, grid)
    is_clear &= (rhos > max(grid[0], low)) & ((rhos < grid[-2]) | (rhos == grid[-1]))
    is_clear &= basis.df(rhos) < most
    for j in np.flatnonzero(~is_clear):
        choice = search.choose(Together((Member(gapped.take(slice(j, j + 1))),)), criterion)
        rhos[j] = np.nan if choice.limit or not choice.score > 0 else choice.rho
    return np.where(rhos == grid[-1], rows.grid()[-1] + np.log(shares), rhos)
