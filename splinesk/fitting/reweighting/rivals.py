"""Holding a reweighted fit against plainer ones, by how well each predicts left-out rows.

Weights can feed on themselves. Rows that the fit misses pass for outliers or for noise, lose their
weight, and are missed by more. The likelihood may even favour that, since it rewards a fit without
bound for the rows that it passes through. The errors of left-out rows have no such bonus.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from splinesk.fitting.reweighting.clusters import follows_a_cluster, without_clusters
from splinesk.fitting.reweighting.rounds import ROUGH, State
from splinesk.likelihoods.losses import Pinball, StudentT

_CLEAR = 1.5  # standard errors of a difference in the left-out errors
_PRICE = 1.1  # in left-out error: what a true picture of the noise may cost the mean
_GROSS = 1.5  # times a quantile's left-out loss, which is too rough to tell a smaller difference
_BUSIER = 1.5  # times a rival's df, which a fit must earn by predicting better
_INTERPOLATED = 1 - 1e-4  # a leverage at which rounding hides a row's left-out error
_FLOORS = 1 / 27, 1 / 9, 1 / 3, 1.0  # under the noise's scale, over the error of an even fit


def best_fit(start: State, tolerance: float) -> State:
    """Settle a fit from `start`, with no more freedom in its weights than predicts well."""
    state = start.settled(tolerance)
    if start.model.spread_terms is not None and _passes_through_rows(state):
        # Their residuals then hide their noise, so take the first spread from the start's own.
        rival = start.with_noise_estimated().settled(tolerance)
        is_blind = np.sum(state.row_leverages() > _INTERPOLATED) > state.df / 2
        state = rival if is_blind or beats(rival, state) else state
    if isinstance(state.errors.loss, StudentT):
        state = without_clusters(state, start)
        if (wide := _wider(state, start)) is not None:
            start = replace(start, least_width=wide.least_width)
            state = replace(wide, model=start.model).settled(tolerance)
    if state.errors.spread is not None and state.errors.spread.df > 1.5:
        state = _tempered(state, start, tolerance)
    return state


def beats(state: State, rival: State, factor: float = 1.0) -> bool:
    """Whether the rival's left-out error is clearly larger, and by more than a factor."""
    if isinstance(state.errors.loss, Pinball):
        return rival.score > _GROSS * factor * state.score
    ours, theirs, y, loss = state.left_out, rival.left_out, state.rows.y, state.errors.loss
    weight, error = state.data.in_memory.weight, _typical_error(state)
    if isinstance(loss, StudentT):
        gains = (np.abs(y - theirs) - np.abs(y - ours)) * np.sqrt(weight)
        least = (factor - 1) * error
    else:
        gains = ((y - theirs) ** 2 - (y - ours) ** 2) * weight
        least = (factor**2 - 1) * error**2
    return bool(gains.mean() > max(least, _CLEAR * gains.std() / len(y) ** 0.5))


def _passes_through_rows(state: State) -> bool:
    """Whether most of a chosen fit's df go to rows that mostly decide their own fitted value."""
    if state.model.smoothing.is_fixed or state.solution is None:
        return False
    leverages = state.row_leverages()
    return bool(leverages @ (leverages > 0.5) > max(state.df / 2, state.solution.null_dim))


def _typical_error(state: State) -> float:
    errors = np.abs(state.rows.y - state.left_out) * np.sqrt(state.data.in_memory.weight)
    if isinstance(state.errors.loss, StudentT):  # outliers must not set it
        return float(np.mean(np.minimum(errors, 3 * np.quantile(errors, 0.9))))
    return float(np.sqrt(np.mean(errors**2)))


def _wider(state: State, start: State) -> State | None:
    """A fit under a wider loss that is better, as at a peak or beside a floor."""
    best, even = None, replace(start.with_even_noise(), fitted=state.fitted)
    for width, is_robust in _widths(state):
        trial = replace(even, least_width=width).with_loss(StudentT(width=width)).resmoothed()
        holder = best or state
        is_simpler = is_robust and holder.df > _BUSIER * trial.df and not beats(holder, trial)
        if is_simpler or (beats(trial, holder) and not follows_a_cluster(trial, state)):
            best = trial
    return best


def _widths(state: State) -> Iterator[tuple[float, bool]]:
    """Those at which most rows, and at last all, keep their weight; and whether some still lose it.

    A width near the last one tried would give the same fit, so it is skipped.
    """
    loss, root = state.errors.loss, np.sqrt(state.data.weight)
    assert isinstance(loss, StudentT)
    sizes = np.abs(state.rows.y - state.left_out) * root
    last = float(np.min(loss.width / state.rows.root * root))
    for share in 0.85, 0.95, 1.0:
        if (width := 2 * float(np.quantile(sizes, share))) > 3 * last:
            yield (last := width), share < 1


def _tempered(state: State, start: State, tolerance: float) -> State:
    """Raise the least scale of the noise until its weights do the mean little harm."""
    even = start.with_even_noise().settled(ROUGH)
    for least in np.multiply(_FLOORS, _typical_error(even)):
        if not beats(even, state, _PRICE):
            break
        if least > state.errors.loss.scale / 2:  # a lower floor would hardly bind
            state = replace(start, least_spread=least).settled(tolerance)
    return state
