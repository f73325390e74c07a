"""Notes on terms that are probably not what the user meant."""

from collections.abc import Iterator

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import listed
from splinesk.diagnostics.averaging import Averaging
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.exceptions import Note
from splinesk.likelihoods.links import LINKS
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.terms import Effect, Linear, Offset, Spline, Tensor

_WIDEST_OFFSET = 40.0  # on the log scale: no real exposures span 17 orders of magnitude
_UNREACHED, _FEWEST_UNREACHED = 0.05, 10  # rows; k other rows leave 2 / k of them by chance
_LEAKED = 0.2  # of an interaction's size; with even columns, chance moves about 1 / sqrt(n) of it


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


def rows_beyond_knots(fitted: Fitted) -> Iterator[Note]:
    """Warn of an `Effect` whose knots were laid for other rows, as those in `terms_` are."""
    rows, found = fitted.data.sample, {}
    parts = (part for _, piece in fitted.model.pieces for part in getattr(piece, "terms", [piece]))
    for effect in (p for p in parts if isinstance(p, Effect) and np.ndim(p.knots)):
        x = rows.table[:, column := fitted.context.find(effect.column)]
        count = np.sum((x < effect.knots[0]) | (x > effect.knots[-1]))
        if count >= max(_UNREACHED * rows.n, _FEWEST_UNREACHED):
            field = rows.schema.fields[column]
            found[column] = (
                "remark" if isinstance(effect.axis, str) else "smoothing",  # the user's own knots
                f"In {count / rows.n:.0%} of the rows, {field.name!r} lies beyond the knots of its "
                f"Effect, which run from {field.show(effect.knots[0])} to "
                f"{field.show(effect.knots[-1])}. The effect is level there, and cannot learn from "
                "them. Give a number of knots in place of their places and axis, or choose the "
                "terms again on these rows.",
            )
    yield from found.values()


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


def line_beside_curves_by_level(fitted: Fitted) -> Iterator[Note]:
    """Remark on a slope that is only one level's, as each level's curve has a free line."""
    context, pieces = fitted.context, fitted.model.pieces
    lines = {context.find(piece.column) for _, piece in pieces if isinstance(piece, Linear)}
    for j, piece in pieces:
        if not isinstance(piece, Spline) or piece.by is None or fitted.model.select:
            continue
        has_line = piece.order > 1 and piece._period is None and context.find(piece.column) in lines
        if has_line and context.data.schema.fields[context.find(piece.by)].levels:
            column, factor = context.name(piece.column), context.name(piece.by)
            text = (
                f"{fitted.names[j]!r} gives each level a line of its own, so the coefficient of "
                f"{column!r} is the slope of the last level alone. For the slope that the levels "
                f"share, use Tensor(Spline({column!r}), Factor({factor!r})) in its place, with "
                "random=True if they are drawn from a population."
            )
            yield "remark", text


def main_effects_off_the_data(fitted: Fitted) -> Iterator[Note]:
    """Remark on main effects that differ by more than their error from those over the data."""
    solution, terms = fitted.solution, fitted.model.terms
    if not isinstance(solution, ReducedSolution) or not (averaging := Averaging.of(solution)):
        return
    owners = averaging.design.owners
    products = [i for i in averaging.lower if isinstance(terms[owners[i]][-1], Tensor)]
    if not products:
        return
    ridge, size = solution.ridge, solution.coefficients.n_basis
    in_each = solution.coefficients.in_each_predictor
    higher = in_each(np.diag(averaging.columns(products))).diagonal()
    totals = ridge.normal.intercept_rows()[:, :size]
    gram = ridge.normal.gram[:size, :size] - totals.T @ totals
    covariance = solution.gml_variance * ridge.factor.solve(np.eye(len(ridge.coef), size))[:size]
    moments = covariance + np.outer(ridge.coef[:size], ridge.coef[:size])

    def square(combinations: Array, moments: Array) -> float:
        return float(np.sum(gram @ combinations * (combinations @ moments)))

    names, least = [], _LEAKED**2 * square(np.diag(1.0 * higher), moments)
    for j in sorted(averaging.terms):
        own = solution.term_of[:size] == j
        shift = in_each(averaging.shift) * own[:, None] * higher
        if square(shift, moments) > max(square(np.diag(1.0 * own) + shift, covariance), least):
            names.append(fitted.names[j])
    if names:
        text = (
            f"Beside an interaction, the effect of {listed(names)} is an even average over the "
            "range or the levels of the other columns, and the rows are far from even there. Its "
            "p-value is that of the average over the rows. To show that effect too, give the "
            "interaction as Tensor(..., average='data')."
        )
        yield "remark", text
