"""What a user should know about a fit: its warnings, and the remarks in its summary.

A check takes a `Fitted` and yields notes. A note appears only where it is true, names the column
concerned, and gives a remedy. examples/simulations/false_alarms.py measures how often each appears.
"""

from splinesk._threads import serial_blas
from splinesk.diagnostics.checks import (
    concurvity,
    constraints,
    identifiability,
    levels,
    likelihood,
    residuals,
    search,
    spread,
    terms,
)
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.exceptions import Note

# In the order of their notes, the gravest first.
_CHECKS = (
    search.outgrown_bases,
    search.limit_reached,
    search.no_convergence,
    spread.noise_of_one_value,
    spread.sources_without_noise,
    constraints.contradicted_constraints,
    terms.exposure_as_offset,
    terms.rows_beyond_knots,
    identifiability.aliased_columns,
    identifiability.absorbed_random_terms,
    search.lost_precision,
    identifiability.lost_polynomials,
    identifiability.constant_multipliers,
    identifiability.separation,
    likelihood.likelihood_notes,
)
# These give only remarks, so they can wait until `summary` asks.
_ADVICE = (
    concurvity.imitated_terms,
    residuals.shared_noise,
    residuals.autocorrelated_noise,
    spread.uneven_or_heavy_noise,
    constraints.alphabetical_order,
    levels.rare_levels,
    levels.rare_baselines,
    terms.indicator_as_multiplier,
    terms.line_beside_curves_by_level,
    terms.main_effects_off_the_data,
)


def notes_on(fitted: Fitted) -> tuple[Note, ...]:
    """Run every check that can warn, whichever solver made the fit."""
    return tuple(note for check in _CHECKS for note in check(fitted))


def advice_on(fitted: Fitted) -> tuple[Note, ...]:
    """Run the other checks."""
    with serial_blas(not fitted.solution.problem.is_exact):
        return tuple(note for check in _ADVICE for note in check(fitted))
