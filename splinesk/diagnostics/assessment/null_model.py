"""The deviance of the model with no terms: an intercept, and any offsets."""

import numpy as np

from splinesk.data.training import Data
from splinesk.engine.newton import PenalizedNewton
from splinesk.engine.row_deviance import RowDeviance, Start
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.model.basis import ModelBasis
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.model.rows import rows_of
from splinesk.model.whitening import Whitening
from splinesk.solvers.reduced.passes import Rows
from splinesk.terms.base import TermBasis

_MOST_STEPS = 100
# The share of the deviance that a last Newton step may gain. That gain is taken off, and what is
# left is of higher order, so one pass over many rows is usually enough.
_ON_SAMPLE, _ON_ALL_ROWS = 1e-10, 1e-4


def rows_without_terms(data: Data, offsets: tuple[int, ...] = ()) -> Rows:
    return rows_of(data, ModelBasis((), offsets))


def null_deviance(
    data: Data,
    family: Likelihood,
    offsets: tuple[int, ...],
    correlation: float | Whitening | None = None,
) -> float:
    """NaN if no constant is valid."""
    sample, marks = data.sample, np.ones((len(offsets), family.n_predictors), bool)
    design = PenalizedDesign(
        [""] * len(offsets), [TermBasis([], offset=j) for j in offsets], (), marks
    )
    level = family.constant_predictors(sample.y, sample.weight)
    level[0] -= np.average(sample.table[:, offsets].sum(axis=1), weights=sample.weight)
    for each in [data] if sample is data or family.is_linear else [sample, data]:
        rows = rows_of(each, design.basis, correlation)
        objective = RowDeviance.of(rows, design, None, family, 1.0, Start(level))
        if not np.isfinite(objective.start.deviance):
            return np.nan
        newton = PenalizedNewton(objective, objective.start, _MOST_STEPS)
        share = np.inf if family.is_linear else _ON_SAMPLE if each is sample else _ON_ALL_ROWS
        ridge = newton.converge(np.zeros(0), share * (abs(newton.here.deviance) + 1e-300))
        level = ridge.coef
    return newton.here.deviance - newton.gain(ridge)
