"""From any solver's solution to the `Fit` that an estimator keeps."""

from functools import partial
from typing import Any

from splinesk._saving import Deferred
from splinesk._threads import serial_blas
from splinesk.diagnostics.checks import advice_on, notes_on
from splinesk.diagnostics.checks.constraints import is_contradicted
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.fitting.held_shapes import held_shapes
from splinesk.model.evidence import Evidence
from splinesk.model.specification import Specification
from splinesk.noise import AR1
from splinesk.problems.basis_size import outgrown
from splinesk.problems.problem import Solution
from splinesk.results.fit import Fit, Information


def build_fit(solution: Solution, chosen: Solution, evidence: Evidence) -> Fit:
    """Gather the posterior, the figures and the notes.

    `solution` is the fit to all the rows, and `chosen` the one to the evidence, which set the
    smoothing. They are the same unless there are copies or class weights.
    """
    model, residuals = chosen.problem.model, solution.residuals
    with serial_blas(not solution.problem.is_exact):
        posterior = solution.posterior()
        details = solution.details()
        checked = posterior if chosen is solution else chosen.posterior()
        fitted = Fitted(chosen, checked, evidence.data)
        notes = evidence.notes + notes_on(fitted)
    advice = Deferred(partial(advice_on, fitted))
    lam: Any = solution.penalties.lam
    path = chosen.penalties.path
    if not model.is_additive and len(lam) == 1:
        lam, path = float(lam[0]), path | {"lam": path["lam"][:, 0]}
    return Fit(
        function=posterior,
        lam=lam,
        df=solution.df,
        deviance=residuals.deviance,
        n=solution.n,
        null_dim=solution.null_dim,
        score=chosen.penalties.score,
        path=path,
        notes=notes,
        advice=advice if chosen.is_small else advice(),
        pearson=residuals.pearson,
        noise=_noise(model),
        order=getattr(model.terms[0][0], "order", None) if model.terms else None,
        information=_information(solution, chosen, evidence),
        largest_response=float(abs(solution.problem.data.bounds[:, -1]).max()),
        is_limited=chosen.penalties.limit is not None or bool(outgrown(chosen)),
        shapes=held_shapes(model, solution.problem.data),
        free=_free_information(solution, chosen, evidence),
        random=fitted.random,
        bounds=None if model.indirect else evidence.data.bounds,
        **details,
    )


def _noise(model: Specification) -> dict[str, Any] | None:
    if model.source_variances is not None:
        return dict(zip(("column", "variances"), model.source_variances))
    return {"rho": float(model.noise.rho or 0.0)} if isinstance(model.noise, AR1) else None


def _free_information(
    solution: Solution, chosen: Solution, evidence: Evidence
) -> Information | None:
    """A true constraint adds no noise, so it must not widen an interval by seeming to."""
    if chosen.free is None or is_contradicted(chosen) or chosen.free.df > chosen.n - 1:
        return None
    return _information(solution, chosen.free, evidence)


def _information(solution: Solution, chosen: Solution, evidence: Evidence) -> Information:
    """The figures of the fit to the evidence, at the mean weight of all the rows."""
    ratio = evidence.data.mean_weight / solution.problem.data.mean_weight
    return Information(
        n=chosen.n,
        df=chosen.df + chosen.shape_df,
        deviance=chosen.residuals.deviance,
        pearson=chosen.residuals.pearson,
        dispersion=chosen.dispersion,
        weight_ratio=ratio,
        excess_scatter=chosen.excess_scatter(),
        design_effect=evidence.design_effect or 1.0,
        class_weights=evidence.class_weights,
        n_predictors=chosen.problem.model.family.n_predictors,
    )
