"""Freeing a fit under Student's t from a cluster of outliers that it has followed.

A search for the smoothing takes such a cluster for signal. A stiff fit cannot bend to it, so the
penalties are brought down step by step from far above the chosen ones, and the fits are compared.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.reweighting.rounds import ROUGH, State
from splinesk.fitting.reweighting.working import solve_again
from splinesk.likelihoods.losses import NORMAL_MAD, StudentT
from splinesk.selection.search import DECISIVE

_STIFFER = 16.0  # times the penalties, which halves the df of a cubic spline
_LEVELS = 4
_BEND = 0.5  # in standard deviations: one such step moves the edge of a cluster twice as far
_FAR = 4.0  # in standard deviations of the noise
_CAP = 6.0  # on a row's squared residual over the noise's, so that following a cluster gains little
_FEWEST_ROWS = 3  # of a cluster
_MOST_ROWS = 0.15  # as a share: more are a feature of the function
_GRADED = 0.55  # the range of their heights over the median: 0.9 for a bell, under 0.45 for a block
_OVERWHELMING = 4 * DECISIVE  # one smoothness for all makes a true peak lose up to about 45


def without_clusters(state: State, start: State) -> State:
    """The settled fit `state`, or a better one that a stiff fit from `start` leads to."""
    if not isinstance(state.errors.loss, StudentT) or state.solution is None:
        return state
    if state.model.smoothing.is_fixed or np.isnan(state.solution.penalties.score):
        return state
    stiffer = solve_again(state.solution, state.working, _STIFFER).fitted_values()
    bend = np.max(np.abs(stiffer - state.fitted) * state.rows.root)
    if bend < _BEND * _noise(state) and not state.shows_no_noise:
        return state
    stiff = _best_stiff_fit(state, start)
    noise = _noise(stiff)
    followed = _followed(stiff, state, noise)
    gains = _marginal_deviances(state) - _marginal_deviances(stiff)
    heights, limit = stiff.residuals.values[followed], np.inf
    is_cluster = len(heights) >= _FEWEST_ROWS
    if is_cluster and _is_a_feature(heights, state, followed) and gains.sum() < _OVERWHELMING:
        return state
    height = np.median(np.abs(heights)) if len(heights) else 0.0
    if height > _FAR * noise and followed.mean() <= _MOST_ROWS:
        limit = max(height / 2, (_FAR - 1) * noise)
        # Student's t charges each row of a cluster as if it came alone, so they are excused.
        gains = gains[~followed] if is_cluster else gains
    if gains.sum() < DECISIVE:
        return state
    loss: Any = stiff.errors.loss
    return replace(stiff.with_loss(replace(loss, limit=float(limit))), model=state.model).settled()


def follows_a_cluster(free: State, stiff: State) -> bool:
    """Whether one fit bends to a few rows that stand far and evenly apart from another."""
    noise = _noise(stiff)
    followed = _followed(stiff, free, noise)
    heights = stiff.residuals.values[followed]
    if not len(heights) or followed.mean() > _MOST_ROWS:
        return False
    return np.median(np.abs(heights)) > _FAR * noise and not _is_a_feature(heights, free, followed)


def _best_stiff_fit(state: State, start: State) -> State:
    """The stiffest fit whose marginal likelihood is near the best, outliers apart."""
    trial = replace(start, model=replace(start.model, spread_terms=None), solution=state.solution)
    trial, trials, totals = trial.with_noise_estimated(), [], []
    for stiffening in _STIFFER**_LEVELS, *[1 / _STIFFER] * (_LEVELS - 1):
        trial = trial.refitted(ROUGH, stiffening).with_noise_estimated()
        trial = trial.refitted(ROUGH).with_noise_estimated()
        squares = np.minimum((trial.residuals.values / _noise(trial)) ** 2, _CAP)
        trials.append(trial)
        totals.append(np.sum(squares + 2 * np.log(_noise(trial))) + _prior_deviance(trial))
    return trials[int(np.argmax(np.array(totals) <= min(totals) + DECISIVE))]


def _noise(state: State) -> float:
    return max(float(np.median(np.abs(state.residuals.values))) / NORMAL_MAD, state.floor)


def _followed(stiff: State, free: State, noise: float) -> Array:
    """Mark the rows that the stiff fit misses and the free fit bends to."""
    bend = np.abs(free.fitted - stiff.fitted) * stiff.rows.root
    return np.minimum(bend, np.abs(stiff.residuals.values)) > _FAR / 2 * noise


def _is_a_feature(heights: Array, free: State, rows: Array) -> bool:
    """Whether some rows rise by degrees, as to a peak: their neighbours then predict them better
    than a common height does. Under Laplace's law, that compares the two likelihoods."""
    misses = np.abs(free.residuals.values[rows]) / (1 - free.residuals.leverage)
    is_graded = np.ptp(np.quantile(heights, [0.1, 0.9])) > _GRADED * np.median(np.abs(heights))
    return bool(is_graded and misses.sum() < np.abs(heights - np.median(heights)).sum())


def _marginal_deviances(state: State) -> Array:
    """Minus twice the log marginal likelihood by Laplace's approximation, shared among the rows."""
    misfit = state.errors.loss.deviance(state.residuals.values) - 2 * np.log(state.rows.root)
    return misfit + _prior_deviance(state) / len(misfit)


def _prior_deviance(state: State) -> float:
    """What that likelihood charges for the roughness and the freedom of the fit."""
    loss = state.errors.loss
    assert isinstance(loss, StudentT) and state.solution is not None
    sums = solve_again(state.solution, state.working).sums
    prior = (sums.quad - sums.rss) / loss.dispersion + sums.logdet
    spread = 0.0 if state.errors.spread is None else 2 * state.errors.spread.df
    return float(np.squeeze(prior - sums.null_dim * np.log(loss.dispersion) + spread))
