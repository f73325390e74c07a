"""Giving a main effect more knots, or a step, where the residuals ask for it."""

from dataclasses import replace

import numpy as np

from splinesk._arrays import Array
from splinesk.term_search.candidates import Candidate
from splinesk.term_search.variances import Trial
from splinesk.term_search.working_fit import inverse_root
from splinesk.terms import Effect
from splinesk.terms.context import TermContext
from splinesk.terms.effect import lay_knots

_STEP_GAIN = 10.0  # chance gives a step this deviance about once in 30 columns
_IN_USE = 0.4  # df over knots, above which a broken line starts to show its corners


def refined(trial: Trial, j: int, context: TermContext, table: Array, most_knots: int) -> Candidate:
    """Candidate j with a step at its best place, or with twice the knots; or else as it is."""
    old = trial.candidates[j]
    if not isinstance(old.term, Effect):
        return old
    x, term = table[:, old.columns[0]], old.shaped()
    knots, jumps = np.array(term.knots), term.jumps
    gain, below, above, variance = _best_step(trial, j, x)
    if gain > _STEP_GAIN and above not in dict(jumps):
        knots, jumps = np.union1d(knots, [below, above]), (*jumps, (above, variance / old.variance))
    elif trial.df[j] > _IN_USE * len(knots) and len(knots) < most_knots:
        finer = lay_knots(x, min(2 * len(knots), most_knots))[0]
        at_jumps = np.searchsorted(knots, [place for place, _ in jumps])
        knots = np.union1d(finer, knots[np.r_[at_jumps - 1, at_jumps].astype(int)])
        if len(knots) <= len(term.knots):
            return old
    else:
        return old
    every = context.data.sample.table[:, old.columns[0]]
    term = replace(with_knots(term, every, knots), jumps=jumps)
    return Candidate.main_effect(term, context, table, old.variance)


def with_knots(term: Effect, x: Array, knots: Array | int) -> Effect:
    """An effect with its knots and their places on the rank axis written out."""
    places, axis = lay_knots(x, knots)
    axis = axis.round(6) + 1e-6 * np.cumsum(np.diff(axis.round(6), prepend=-1) <= 0)
    return replace(term, knots=tuple(places.tolist()), axis=tuple(axis.round(6).tolist()))


def _best_step(trial: Trial, j: int, x: Array) -> tuple[float, float, float, float]:
    """The gain of the best step in a column, the values on either side of it, and its variance.

    Only the effect itself and the intercept are allowed to take up a step, so the gain errs low.
    """
    fit = trial.working_fit
    order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
    ends = np.flatnonzero(np.diff(x[order]) > 0)
    if len(ends) < 2:
        return 0.0, 0.0, 0.0, 0.0
    functions = np.vstack([fit.functions[:1], fit.functions[trial.slices[j]]])
    weighted = functions * fit.mean_weight

    def below(values: Array) -> Array:
        return np.cumsum(values.take(order, axis=-1), axis=-1).take(ends, axis=-1)

    explained = inverse_root(weighted @ functions.T).T @ below(weighted)
    expected = below(fit.mean_weight)
    information = expected - (explained**2).sum(axis=0)
    # A step near an end rests on a few rows, which must not be outliers.
    noise, total = below(fit.noise), fit.mean_weight[order].sum()
    local = np.where(expected < total / 2, noise, fit.noise[order].sum() - noise)
    excess = np.maximum(local / (np.minimum(expected, total - expected) + 1e-300), 1)
    information = np.maximum(information, 1e-9 * total + 1e-300)
    ratio = np.maximum((below(fit.residual) ** 2).mean(axis=0) / information / excess, 1)
    gains = len(fit.residual) * (ratio - 1 - np.log(ratio))
    best = gains.argmax()
    share = expected[best] / total
    variance = (ratio[best] - 1) / information[best] * share * (1 - share)
    return gains[best], x[order[ends[best]]], x[order[ends[best] + 1]], variance
