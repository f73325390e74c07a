"""What a user should know about a fit under a robust or quantile loss."""

from collections.abc import Iterator

import numpy as np

from splinesk.exceptions import Note
from splinesk.fitting.reweighting.rounds import State
from splinesk.likelihoods.losses import Pinball, StudentT

_FEWEST_BEYOND = 5  # rows expected on the far side of a quantile; fewer say next to nothing of it
_MASS = 0.25  # of the rows next to the fit that share one y, from which that is a point mass
_FEWEST_TIED = 10
_COLLAPSED = 0.1  # the scale of Student's t, over the residuals of the rows that are not tied


def notes_on_loss(state: State) -> tuple[Note, ...]:
    loss, notes = state.errors.loss, []
    if isinstance(loss, Pinball):
        notes += [*_extreme_level(state, loss), *_point_mass(state, loss)]
    if isinstance(loss, StudentT):
        notes += [*_collapsed_scale(state, loss), *_cluster(state, loss)]
    if not state.converged and not notes:
        text = (
            "The fit and its noise did not settle. There may be too few rows for this model. Fix "
            "the smoothing, use fewer terms, or use loss='squared_error' with even noise."
        )
        notes.append(("convergence", text))
    if state.data.in_memory.n < state.data.n:
        text = (
            f"The noise's parameters and gcv_ come from an even sample of {len(state.fitted):,} "
            "rows. The fit and its smoothing come from all of them."
        )
        notes.append(("remark", text))
    return tuple(notes)


def _extreme_level(state: State, loss: Pinball) -> Iterator[Note]:
    n = len(state.fitted)
    if (beyond := n * min(loss.level, 1 - loss.level)) < _FEWEST_BEYOND:
        text = (
            f"Only {beyond:.2g} of the {n:,} rows are expected beyond quantile={loss.level:g}, too "
            "few to place it: the fit follows the most extreme rows, and its errors are too small. "
            "Use a less extreme quantile, or predict_quantiles under another loss, which assumes "
            "a shape for the tail."
        )
        yield "smoothing", text


def _point_mass(state: State, loss: Pinball) -> Iterator[Note]:
    y, distances = state.rows.y, np.abs(state.residuals.values)
    near = y[distances <= max(2 * loss.scale, np.quantile(distances, 0.02))]
    values, counts = np.unique(near, return_counts=True)
    if np.ptp(y) > 0 and counts.max() >= max(_FEWEST_TIED, _MASS * len(near)):
        value = values[counts.argmax()]
        text = (
            f"y equals {value:g} in {np.mean(y == value):.0%} of the rows, and the quantile lies "
            "on that point mass for some X. The smooth fit passes near it and not through it, so "
            "the share of rows below the fit may be far from the level. Round the predictions, or "
            "for counts and amounts with zeros use predict_quantiles of a PenalizedGLM."
        )
        yield "smoothing", text


def _collapsed_scale(state: State, loss: StudentT) -> Iterator[Note]:
    sizes = np.abs(state.residuals.values)
    y = state.rows.y[sizes < 3 * loss.scale]
    values, counts = np.unique(y, return_counts=True)
    is_tied = counts[counts > _MASS * len(y)].sum() > len(y) / 2 and np.ptp(state.rows.y) > 0
    others = np.quantile(sizes, 0.75 + 0.25 * np.mean(sizes < loss.scale))
    if is_tied and loss.scale < _COLLAPSED * others:
        value = values[counts.argmax()]
        text = (
            f"y equals {value:g} in {np.mean(state.rows.y == value):.0%} of the rows. "
            "Student's t passes through that value, and takes the rows beside it for outliers. If "
            "they are not, use loss='squared_error', or for amounts with zeros a PenalizedGLM with "
            "family='tweedie'."
        )
        yield "smoothing", text


def _cluster(state: State, loss: StudentT) -> Iterator[Note]:
    if count := int((np.abs(state.residuals.values) >= loss.limit).sum()):
        text = (
            f"A closer fit would follow a cluster of far rows, so the {count:,} furthest have no "
            "weight at all; inference.robust_weights shows them. If they are a real feature, use "
            "loss='squared_error'."
        )
        yield "remark", text
