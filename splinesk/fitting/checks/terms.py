"""Notes on terms that are probably not what the user meant."""

from collections.abc import Iterator

import numpy as np

from splinesk.exceptions import Note
from splinesk.fitting.checks.fitted import Fitted
from splinesk.likelihoods.links import LINKS
from splinesk.terms import Offset

_WIDEST_OFFSET = 40.0  # on the log scale: no real exposures span 17 orders of magnitude


def exposure_as_offset(fitted: Fitted) -> Iterator[Note]:
    """Warn if an offset under the log link spans too much to be a logarithm."""
    if fitted.model.family.link != LINKS["log"]:
        return
    for offset in (piece for _, piece in fitted.model.pieces if isinstance(piece, Offset)):
        if (span := np.ptp(fitted.context.bounds(offset.column))) > _WIDEST_OFFSET:
            text = (
                f"The offset {fitted.context.name(offset.column)!r} is added on the log scale, "
                f"where it spans {span:g}, a factor of 10**{span / np.log(10):.0f}. If it is an "
                "exposure, pass its logarithm."
            )
            yield "convergence", text


def indicator_as_multiplier(fitted: Fitted) -> Iterator[Note]:
    """Remark on a 0/1 column as `by`. Unless the plain term is there too, a factor was meant."""
    context, data, pieces = fitted.context, fitted.data, fitted.model.pieces
    plain = {piece._name(context) for _, piece in pieces if piece._by() is None}
    for j, piece in pieces:
        if (by := piece._by()) is None or ", ".join(map(context.name, piece._keys())) in plain:
            continue
        column = context.find(by)
        is_number = data.schema.fields[column].kind == "number"
        if is_number and data.has_two_values(column) and 0 in context.bounds(by):
            text = (
                f"{fitted.names[j]!r} is multiplied by {context.name(by)!r} as a number, so it "
                "vanishes where that is 0. For a curve in each group, make the column categorical."
            )
            yield "remark", text
