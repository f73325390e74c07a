"""Remarks on the levels of a factor that have few rows."""

from collections.abc import Iterator

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import listed
from splinesk.data.schema import Field
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.exceptions import Note
from splinesk.terms import Factor

_FEW_ROWS = 5  # the mean of fewer has about half the noise of one row, or more
_SMALL_TABLE = 100  # in fewer rows than this, small levels are no surprise
_RARE_BASELINE = 0.1  # of another level's rows: it more than doubles a contrast's standard error


def rare_levels(fitted: Fitted) -> Iterator[Note]:
    """Name the levels whose effects rest on a few rows and are not shrunk."""
    if fitted.data.n < _SMALL_TABLE:
        return
    for field, counts in _unshrunk_factors(fitted):
        if rare := [field.levels[i] for i in np.flatnonzero(counts < _FEW_ROWS)]:
            baseline = " (the first is the baseline)" if counts[0] < _FEW_ROWS else ""
            where = "" if fitted.model.is_additive else " in AdditiveSpline"
            text = (
                f"Some levels of {field.name!r} have fewer than {_FEW_ROWS} rows, so their effects "
                f"are mostly noise: {listed(rare)}{baseline}. Merge them with others, or shrink "
                f"them with Factor(random=True) or select=True{where}."
            )
            yield "remark", text


def rare_baselines(fitted: Fitted) -> Iterator[Note]:
    """Remark on a baseline so rare that it hides the differences between common levels."""
    for field, counts in _unshrunk_factors(fitted):
        if len(counts) > 2 and counts[0] < _RARE_BASELINE * np.sort(counts)[-2]:
            text = (
                f"The baseline of {field.name!r} is {field.levels[0]!r}, a rare level with "
                f"{100 * counts[0] / counts.sum():.2g}% of the data. Every coefficient of that "
                "factor is a difference from it, and shares its noise. Make the column categorical "
                f"with {field.levels[counts.argmax()]!r} as its first category. The predictions "
                "stay the same."
            )
            yield "remark", text


def _unshrunk_factors(fitted: Fitted) -> Iterator[tuple[Field, Array]]:
    """Each factor that has no penalty, with the number of rows that each level is worth."""
    model, data = fitted.model, fitted.data
    # A weight that counts trials or exposure makes a row worth many.
    unit = 1.0 if model.family.has_dispersion else data.mean_weight
    for _, piece in model.pieces:
        if not isinstance(piece, Factor) or piece.random or model.select:
            continue
        column = fitted.context.find(piece.column)
        if data.is_local:
            codes = data.table[:, column].astype(np.intp)
            counts = np.bincount(codes, np.maximum(data.weight * unit, 1))
        else:
            counts = np.round(data.shares(column) * data.n * max(unit, 1), 6)
        yield data.schema.fields[column], counts
