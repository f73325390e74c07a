"""What a user should know about a fit: its warnings, and the remarks in its summary."""

from splinesk.exceptions import Note
from splinesk.fitting.checks import identifiability, search, terms
from splinesk.fitting.checks.identifiability import null_space_notes
from splinesk.fitting.checks.search import noise_notes, search_notes
from splinesk.fitting.reduced_solution import ReducedSolution

__all__ = ["noise_notes", "notes_on", "null_space_notes", "search_notes"]


def notes_on(solution: ReducedSolution) -> tuple[Note, ...]:
    """Run every check on a fit in a reduced basis."""
    problem = solution.problem
    notes = terms.offset_notes(solution) + problem.design.alias_notes(solution.loss.identified)
    notes += search.precision_notes(solution)
    for _, piece in problem.model.pieces:
        notes += null_space_notes(piece, problem.context)
        notes += identifiability.constant_by_notes(piece, problem.context)
    if solution.selection.separated:
        notes += (("convergence", identifiability.SEPARATED),)
    remarks = [
        *identifiability.cancelling_terms(solution),
        *terms.saturated_curves(solution),
        *terms.rare_levels(solution),
        *terms.two_valued_multipliers(solution),
    ]
    return notes + tuple(("remark", text) for text in remarks)
