"""From any solver's solution to the `Fit` that an estimator keeps."""

from typing import Any

from splinesk._threads import serial_blas
from splinesk.exceptions import Note
from splinesk.fitting.checks import noise_notes, notes_on, search_notes
from splinesk.fitting.problem import Solution
from splinesk.fitting.reduced_solution import ReducedSolution
from splinesk.results.fit import Fit


def build_fit(solution: Solution, notes: tuple[Note, ...], noise: dict[str, Any] | None) -> Fit:
    """Gather the posterior, the figures and the notes. `noise` is the estimated noise model."""
    model, penalties, residuals = solution.problem.model, solution.penalties, solution.residuals
    is_reduced = isinstance(solution, ReducedSolution)
    with serial_blas(is_reduced):
        posterior = solution.posterior()
        details = solution.details(posterior)
        own = notes_on(solution) if isinstance(solution, ReducedSolution) else solution.notes()
    lam: Any = penalties.lam
    path = penalties.path
    if not model.is_additive and len(lam) == 1:
        lam, path = float(lam[0]), path | {"lam": path["lam"][:, 0]}
    return Fit(
        function=posterior,
        lam=lam,
        df=solution.df,
        deviance=residuals.deviance,
        n=solution.n,
        null_dim=solution.null_dim,
        score=penalties.score,
        path=path,
        notes=notes + search_notes(solution) + own + noise_notes(noise),
        autocorrelation=residuals.autocorrelation,
        pearson=residuals.pearson,
        noise=noise,
        order=getattr(model.terms[0][0], "order", None) if model.terms else None,
        is_limited=penalties.limit is not None or bool(notes),
        **details,
    )
