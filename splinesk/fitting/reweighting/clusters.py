"""Freeing a fit under Student's t from a cluster of outliers that it has followed.

A search for the smoothing takes such a cluster for signal. A stiff fit cannot bend to it, so the
penalties are brought down step by step from far above the chosen ones, and the fits are compared.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.reweighting.rounds import ROUGH, State
from splinesk.fitting.reweighting.working import solve_again, sums_of
from splinesk.likelihoods.losses import NORMAL_MAD, StudentT
from splinesk.selection.search import DECISIVE

_STIFFER = 16.0  # times the penalties, which halves the df of a cubic spline
_LEVELS = 4
_FAR = 4.0  # in standard deviations of the noise
_CAP = 5.0  # on a row's deviance above the median, so that following a cluster gains little
_FEWEST_ROWS = 3  # of a cluster
_MOST_ROWS = 0.15  # as a share: more are a feature of the function
_GRADED = 0.55  # the range of their heights over the median: 0.9 for a bell, under 0.45 for a block
_OVERWHELMING = 4 * DECISIVE  # one smoothness for all makes a true peak lose up to about 45
_PREDICTED = 0.33  # the median miss over that range: 0.37 for rows that are unrelated


def without_clusters(state: State, start: State) -> State:
    """The settled fit `state`, or a better one that a stiff fit from `start` leads to."""
    if not isinstance(state.errors.loss, StudentT) or state.solution is None:
        return state
    if state.model.smoothing.is_fixed or np.isnan(state.solution.penalties.score):
        return state
    own = _marginal_deviances(state)
    stiff, theirs = _best_stiff_fit(state, start)
    noise = np.median(np.abs(stiff.residuals.values)) / NORMAL_MAD
    followed, gains = _followed(stiff, state, noise), own - theirs
    heights, limit = stiff.residuals.values[followed], np.inf
    if len(heights) >= _FEWEST_ROWS:
        if _is_a_feature(heights, state, followed) and gains.sum() < _OVERWHELMING:
            return state
        if (height := np.median(np.abs(heights))) > _FAR * noise and followed.mean() <= _MOST_ROWS:
            # Student's t charges each row of a cluster as if it came alone, so they are excused.
            gains, limit = gains[~followed], max(height / 2, (_FAR - 1) * noise)
    if gains.sum() < DECISIVE:
        return state
    loss: Any = stiff.errors.loss
    return replace(stiff.with_loss(replace(loss, limit=float(limit))), model=state.model).settled()


def _best_stiff_fit(state: State, start: State) -> tuple[State, Array]:
    """The stiffest fit whose marginal likelihood is near the best, outliers apart."""
    trial = replace(start, model=replace(start.model, spread_terms=None), solution=state.solution)
    trial, trials = trial.with_noise_estimated(), []
    for stiffening in _STIFFER**_LEVELS, *[1 / _STIFFER] * (_LEVELS - 1):
        trial = trial.refitted(ROUGH, stiffening).with_noise_estimated()
        trial = trial.refitted(ROUGH).with_noise_estimated()
        trials.append((trial, _marginal_deviances(trial)))
    totals = np.array([np.minimum(each, np.median(each) + _CAP).sum() for _, each in trials])
    return trials[int(np.argmax(totals <= totals.min() + DECISIVE))]


def _followed(stiff: State, free: State, noise: float) -> Array:
    """Mark the rows that the stiff fit misses and the free fit bends to."""
    bend = np.abs(free.fitted - stiff.fitted) * stiff.rows.root
    return np.minimum(bend, np.abs(stiff.residuals.values)) > _FAR / 2 * noise


def _is_a_feature(heights: Array, free: State, rows: Array) -> bool:
    """Whether some rows rise by degrees, as to a peak, so that their neighbours predict them."""
    spread = np.ptp(np.quantile(heights, [0.1, 0.9]))
    misses = np.abs(free.residuals.values[rows]) / (1 - free.residuals.leverage)
    is_graded = spread > _GRADED * np.median(np.abs(heights))
    return bool(is_graded and np.median(misses) < _PREDICTED * spread)


def _marginal_deviances(state: State) -> Array:
    """Minus twice the log marginal likelihood by Laplace's approximation, shared among the rows."""
    loss, rows = state.errors.loss, state.rows
    assert isinstance(loss, StudentT) and state.solution is not None
    sums = sums_of(solve_again(state.solution, state.working))
    prior = (sums.quad - sums.rss) / loss.dispersion + sums.logdet
    prior -= sums.null_dim * np.log(loss.dispersion)
    prior += 0.0 if state.errors.spread is None else 2 * state.errors.spread.df
    return loss.deviance(state.residuals.values) - 2 * np.log(rows.root) + prior / len(rows.y)
