"""Notes on how the search for the smoothing ended."""

from collections.abc import Iterator

from splinesk._checks import listed
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.exceptions import Note
from splinesk.model.specification import Smoothing
from splinesk.problems.basis_size import outgrown
from splinesk.problems.problem import Penalties
from splinesk.problems.reduced_solution import ReducedSolution

_MISSED = 1e-3  # of a given df; the least df is only ever approached, but more closely than this
_USED_UP = 0.7  # df over the directions that rounding left; beyond it the lost ones are missed


def outgrown_bases(fitted: Fitted) -> Iterator[Note]:
    """Say which terms call for a larger basis than `fit` builds by itself."""
    if names := outgrown(fitted.solution):
        text = (
            f"The basis of {listed(names)} has stopped growing, and may still limit the fit: there "
            "is finer detail than the largest automatic basis can follow. Give a larger n_basis, a "
            "period if the detail is a cycle, or for one long curve use the exact PartialSpline."
        )
        yield "smoothing", text


def limit_reached(fitted: Fitted) -> Iterator[Note]:
    """Warn if a limit, and not the rule that was asked for, set the smoothing."""
    solution = fitted.solution
    sizes = solution.n, solution.null_dim, solution.df
    if text := limit_text(fitted.model.smoothing, solution.penalties, *sizes):
        yield "smoothing", text


def no_convergence(fitted: Fitted) -> Iterator[Note]:
    """Warn if the iterations ran out."""
    model = fitted.model
    if not fitted.solution.penalties.converged:
        advice = "give a better start" if model.indirect else "use the family's default link"
        text = f"The fit did not converge in max_iter={model.smoothing.max_iter} iterations."
        if model.predictors is not None:
            text += (
                " The likelihood may have no maximum, as where a scale shrinks to zero on rows "
                "that the location passes through."
            )
            advice = "give the later parameters fewer terms"
        yield "convergence", f"{text} Raise max_iter, fix lam, or {advice}."


def limit_text(
    smoothing: Smoothing, penalties: Penalties, n: int, null_dim: int, df: float
) -> str | None:
    """Describe the limit at which the search ended, if there was one."""
    criterion, limit = smoothing.criterion, penalties.limit
    if limit == "max_df" and criterion.max_df_fraction < 1:
        return (
            f"The search ended on its bound of {criterion.max_df(n, null_dim):.1f} "
            f"degrees of freedom for {n} rows (max_df_fraction={criterion.max_df_fraction:g}). "
            "The data may have very little noise, or too few rows to tell noise from signal. "
            "Raise max_df_fraction to allow a closer fit, or set lam or df."
        )
    if limit == "no_root" and smoothing.df is None:
        return (
            f"No lam satisfies criterion={criterion.name!r}, so the nearest end of its range is "
            "used. Check noise_variance: it is the variance of a row of weight 1."
        )
    if limit == "no_root" and abs(df - (smoothing.df or 0)) > _MISSED:
        return f"df={smoothing.df:g} cannot be reached to rounding; the nearest fit is used."
    if limit == "precision":
        return (
            "The search ended at the least lam that double precision resolves for this kernel, "
            "so the fit may be too smooth. Use a lower order, or an integer n_basis."
        )
    if limit == "floor":
        return (
            f"lam={penalties.lam[0]:g} is below what double precision resolves at these "
            f"sites, so the fit has only {df:.1f} degrees of freedom. Use a larger lam or "
            "a lower order."
        )
    if limit == "rounding":
        return (
            "Rounding has spoiled this fit: the gaps between the x differ too widely for this "
            "order. Use a lower order, or transform x or drop its far outliers."
        )
    return None


def lost_precision(fitted: Fitted) -> Iterator[Note]:
    """Warn if rounding erased a kernel's roughest directions, and the fit uses up the rest."""
    if not isinstance(solution := fitted.solution, ReducedSolution):
        return
    design, df = solution.problem.design, solution.penalty_df()
    names = {
        design.names[j]
        for (j, part), penalty in zip(design.components, design.feature_penalty)
        if part.is_truncated
        and part.smooth is not None
        and df[penalty] > _USED_UP * part.smooth.shape[1]
    }
    if names:
        text = (
            f"Double precision resolves too little of the kernels of {listed(sorted(names))} at "
            "these sites, so the fit may be too smooth. Use a lower order, transform outlying "
            "columns, or use a Spline with n_basis='auto'."
        )
        yield "smoothing", text
