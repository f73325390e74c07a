"""The path of one fit."""

from dataclasses import replace

from splinesk.data.training import Data
from splinesk.diagnostics.assessment.assess import assessed
from splinesk.fitting.all_rows import fit_all_rows
from splinesk.fitting.build_fit import build_fit
from splinesk.fitting.constraints import impose_constraints
from splinesk.fitting.orders import best_order
from splinesk.fitting.parameters.search import estimate_parameters
from splinesk.fitting.reweighting.reweight import reweight
from splinesk.fitting.smooth import smooth
from splinesk.model.evidence import Evidence, find_evidence
from splinesk.model.specification import Specification
from splinesk.problems.prepare import prepare
from splinesk.problems.problem import Problem
from splinesk.results.fit import Fit


def fit_model(
    model: Specification,
    data: Data,
    evidence: Evidence | None = None,
    prepared: Problem | None = None,
) -> Fit:
    """Minimize deviance / n + sum(lam[j] * J[j](f)), choosing whatever the model leaves open.

    `prepared` is the same model on the same rows, for another y. Sections are Wahba's (1990).
    """
    # Copies of a row and class weights add no information, so every choice is made without them.
    evidence = evidence or find_evidence(model, data)

    # The order of the penalty: each candidate takes the whole path below (section 4.4).
    if model.orders is not None:
        return best_order(lambda order: fit_model(model.at_order(order), data, evidence), model)

    # Robust and quantile losses, and noise that varies, repeat the steps below on working data.
    if model.loss is not None:
        found, estimated = reweight(model, data, evidence)
        fit = build_fit(found.solution, found.chosen, evidence)
        fit = replace(fit, errors=found.errors, kernels=estimated.kernels)
        fit = replace(fit, notes=found.notes + fit.notes + estimated.notes)
        return assessed(fit, model, data, found.solution, found.chosen)

    # Kernels' ranges, correlated noise, the variances of sources, Tweedie's power (3.2, 4.9, 11.4).
    estimated = estimate_parameters(model.at_weights_of(data, evidence.data), evidence.data)
    settled = replace(estimated.model, smoothing=model.smoothing)

    # An exact solver where one is cheap, and otherwise a first finite basis (chapters 7 and 11).
    make_problem = prepared.with_data if prepared and evidence.data is data else prepare
    problem = make_problem(estimated.model, settled.weighted(evidence.data))

    # The basis size. In each basis, `problem.solve` chooses lam by the criterion (chapter 4) and,
    # under a likelihood, estimates the dispersion and any shape beside it (section 9.2).
    chosen = smooth(problem)

    # Shape constraints come last, because they may leave a pattern in the residuals (section 9.4).
    chosen = impose_constraints(chosen)

    solution = fit_all_rows(settled, settled.weighted(data), chosen, evidence)
    fit = build_fit(solution, chosen, evidence)
    fit = replace(fit, kernels=estimated.kernels, notes=fit.notes + estimated.notes)
    return assessed(fit, model, data, solution, chosen)
