"""The choice of a solver for a model."""

from splinesk.data.training import Data
from splinesk.model.specification import Specification
from splinesk.problems.exact import ExactProblem
from splinesk.problems.indirect import IndirectProblem
from splinesk.problems.problem import Problem
from splinesk.problems.reduced import ReducedProblem


def prepare(model: Specification, data: Data) -> Problem:
    """Prepare the exact fit where it is cheap or asked for, and otherwise a first finite basis."""
    if model.indirect is not None:
        return IndirectProblem.of(model, data)
    is_single_spline = not model.is_additive and isinstance(model.smoothing.n_basis, str)
    may_be_exact = is_single_spline and model.correlation is None and data.is_local
    exact = ExactProblem.if_suitable(model, data) if may_be_exact else None
    return exact or ReducedProblem.of(model, data)
