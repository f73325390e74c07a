"""Where each loss starts, so that it ends at the right minimum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.fitting.reweighting.rivals import best_fit
from splinesk.fitting.reweighting.rounds import ROUGH, SETTLED, State
from splinesk.fitting.reweighting.working import solve_again
from splinesk.likelihoods.losses import Pinball, StudentT
from splinesk.model.specification import Specification
from splinesk.results.errors import Errors
from splinesk.terms import Offset
from splinesk.terms.base import Term

_LEAST_SCALE = 1e-7  # over the spread of y; below it the working response would lose its digits
_TIED_SCALE = 0.5  # the least scale of the noise beside a point mass, over its average
_FEWEST_IN_LEVEL = 10  # rows of the sample, on average, for a start to be worth their cost
_FIRST_WIDTH = 5.0  # of Student's loss, over the third quartile of the distances from the median


@dataclass(frozen=True)
class _Level:
    """A constant, plus any offsets."""

    level: float
    offsets: list[int]

    def mean(self, functionals: Functionals) -> Array:
        return self.level + functionals.points[:, self.offsets].sum(axis=1)


@dataclass(frozen=True)
class _Shifted:
    """A function, moved by some multiple of the noise's scale."""

    function: Any
    errors: Errors
    shift: float

    def mean(self, functionals: Functionals) -> Array:
        scale = self.errors.precision(functionals.points) ** -0.5
        return self.function.mean(functionals) + self.shift * scale


def at_the_median(model: Specification, data: Data) -> State:
    """A start on which no outlier has any hold. A quantile starts as Student's t."""
    assert model.loss is not None
    held, context = data.in_memory, model.context(data)
    offsets = [context.find(term.column) for _, term in model.pieces if isinstance(term, Offset)]
    y = held.y - _Level(0.0, offsets).mean(Functionals(held.table))
    sizes = np.abs(y - (level := float(np.median(y))))
    rounding = 8 * np.spacing(max(abs(level), 1e-100))
    floor = max(_LEAST_SCALE * float(np.median(sizes[sizes > 0])) if sizes.any() else 0, rounding)
    loss = StudentT() if isinstance(model.loss, Pinball) else model.loss
    state = State.at(model, data, Errors(loss), _Level(level, offsets), floor)
    first = loss.calibrated(state.residuals._replace(leverage=0.0))
    if isinstance(first, StudentT):
        # A narrow loss would take a peak for outliers before the fit had a chance to follow it.
        width = max(_FIRST_WIDTH * float(np.quantile(sizes, 0.75)), first.scale)
        first = replace(first, width=width, curvature=1.0)
    return state.with_loss(first)


def solved(model: Specification, data: Data, tolerance: float = SETTLED) -> State:
    """Settle a fit. On many rows, a fit to their sample is the start."""
    if isinstance(model.loss, Pinball):
        return _from_location_and_scale(model, data).settled(tolerance=tolerance)
    if data.sample.n == data.n:
        return best_fit(at_the_median(model, data), tolerance)
    start = pilot(model, data)
    state = State.at(model, data, start.errors, function_of(start), start.floor)
    if start.model.terms == model.terms:  # else its noise includes the levels that it lacks
        state = replace(state, least_width=start.least_width, least_spread=start.least_spread)
    return state.settled(tolerance=tolerance)


def pilot(model: Specification, data: Data) -> State:
    """A rough fit to the sample, which chooses its own smoothing."""
    sample = data.sample
    if sample is not data:
        sample = replace(sample, weight=sample.weight / sample.weight.mean())
        model = _without_broken_levels(model, data)
    free = replace(model.with_smoothing(lam=None, df=None), adaptive=False)
    start = at_the_median(free, sample)
    if isinstance(model.loss, Pinball) and start.step:
        # The rows on the mass would shrink the loss's corner to nothing, and take all the weight.
        start = start.resmoothed()
        floor = _TIED_SCALE * np.sqrt(np.mean(start.rows.working_residuals(start.fitted) ** 2))
        start = replace(start, floor=max(float(floor), start.floor))
    return best_fit(start, ROUGH)


def _without_broken_levels(model: Specification, data: Data) -> Specification:
    """Without the random effects of factors whose levels have a row or two in the sample."""
    context, fields = model.context(data), data.schema.fields

    def kept(terms: list[list[Term]]) -> list[list[Term]]:
        def is_broken(piece: Term) -> bool:
            counts = (len(fields[context.find(key)].levels) for key in piece._random())
            return max(counts, default=0) * _FEWEST_IN_LEVEL > data.sample.n

        return [own for pieces in terms if (own := [p for p in pieces if not is_broken(p)])]

    spread = model.spread_terms and kept(model.spread_terms)
    return replace(model, terms=kept(model.terms), spread_terms=spread)


def function_of(state: State) -> Any:
    """The fit as a function that can be evaluated anywhere."""
    assert state.solution is not None
    return state.function or solve_again(state.solution, state.working).posterior()


def _from_location_and_scale(model: Specification, data: Data) -> State:
    """Start a quantile where it would be if only the level and the scale of y varied.

    That scale is kept. It sets each row's weight, and the width of the loss's corner there.
    """
    assert isinstance(model.loss, Pinball)
    first = pilot(model, data)
    errors, weight = first.errors, first.data.weight
    u = errors.loss.left_out(first.residuals.values, first.residuals.leverage) / np.sqrt(weight)
    loss, shift = model.loss.around(u, u, weight, first.df / data.n, first.floor)
    start = _Shifted(function_of(first), errors, shift)
    return State.at(model, data, replace(errors, loss=loss), start, first.floor)
