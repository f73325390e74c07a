"""The path of one fit."""

from splinesk.data.training import Data
from splinesk.fitting.basis_size import grow_basis
from splinesk.fitting.build_fit import build_fit
from splinesk.fitting.constraints import impose_constraints
from splinesk.fitting.noise import estimate_noise
from splinesk.fitting.orders import best_order
from splinesk.fitting.prepare import prepare
from splinesk.model.specification import Specification
from splinesk.results.fit import Fit


def fit_model(model: Specification, data: Data) -> Fit:
    """Minimize deviance / n + sum(lam[j] * J[j](f)), choosing whatever the model leaves open."""
    if model.orders is not None:
        return best_order(lambda order: fit_model(model.at_order(order), data), model)
    model, data, noise = estimate_noise(model, data)
    solution, notes = grow_basis(prepare(model, data))
    solution = impose_constraints(solution)
    return build_fit(solution, notes, noise)
