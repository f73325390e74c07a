"""The deviance of the model with no terms: an intercept, and any offsets."""

from functools import partial
from typing import Any

import numpy as np

from splinesk.data.training import Data
from splinesk.likelihoods.family import Family, Observed
from splinesk.model.basis import ModelBasis
from splinesk.model.rows import rows_of
from splinesk.solvers.reduced.passes import Block, Rows, predictor

_MOST_STEPS = 100
# The share of the deviance that a last Newton step may gain. That gain is taken off, and what is
# left is of higher order, so one pass over many rows is usually enough.
_ON_SAMPLE, _ON_ALL_ROWS = 1e-10, 1e-4


def rows_without_terms(data: Data, offsets: tuple[int, ...] = (), correlation: Any = None) -> Rows:
    return rows_of(data, ModelBasis((), offsets), correlation)


def null_deviance(
    data: Data, family: Family, offsets: tuple[int, ...], correlation: Any = None
) -> float:
    sample = data.sample
    mean = float(np.average(sample.y, weights=sample.weight))
    offset = np.average(sample.table[:, offsets].sum(axis=1), weights=sample.weight)
    level = float(family.link(family.start(np.array([mean]), mean))[0] - offset)
    if sample is not data and not family.is_linear:
        level = _descend(rows_without_terms(sample, offsets), family, level, _ON_SAMPLE)[0]
    tolerance = _ON_SAMPLE if sample is data else _ON_ALL_ROWS
    return _descend(rows_without_terms(data, offsets, correlation), family, level, tolerance)[1]


def _descend(rows: Rows, family: Family, level: float, tolerance: float) -> tuple[float, float]:
    """The best intercept and its deviance, by Newton's method with halving."""
    step, least = 0.0, np.inf
    for _ in range(_MOST_STEPS):
        deviance, score, curvature = rows.sum(partial(_sums, Observed.of(family), level + step))
        if not deviance <= least:
            if not step:
                break
            step /= 2
            continue
        level, least, step = level + step, deviance, score / curvature
        if family.is_linear or not score * step > tolerance * deviance:
            return level + step, deviance - score * step
    return level, least if np.isfinite(least) else np.nan


def _sums(family: Family, level: float, block: Block) -> tuple[Any, ...]:
    with np.errstate(all="ignore"):
        eta = predictor(np.array([level]), block)
        mean, weight, residual = family.working(block.y, eta, block.weight)
        constant = block.matrix.dense[0]  # which whitening changes
        deviance = block.weight @ family.deviance(block.y, mean)
        return deviance, (weight * constant) @ residual, weight @ constant**2
