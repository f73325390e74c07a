"""The information that some rows really hold, where copies or class weights make them seem more."""

from dataclasses import dataclass, replace

import numpy as np

from splinesk._arrays import Array
from splinesk.data.copies import find_copies
from splinesk.data.training import Data
from splinesk.exceptions import Note
from splinesk.likelihoods.families import Binomial, Poisson
from splinesk.model.specification import Specification
from splinesk.terms.parametric import Offset

_WEIGHTS_BY_CLASS = (
    "smoothing",
    "sample_weight depends on the class alone, so it is taken as class_weight: it moves the fit, "
    "but does not count as more cases. Give a classifier's class_weight to say so, or "
    "independent_rows=True if the weights do count cases.",
)


@dataclass(frozen=True)
class Evidence:
    """Rows that are independent, each with its real precision as its weight."""

    data: Data
    # How many times the variance of the full data's score exceeds what their weights claim (Kish
    # 1965). None where the full data are these rows.
    design_effect: float | None = None
    class_weights: Array | None = None  # the factors on a failure and on a success
    notes: tuple[Note, ...] = ()

    def before_class_weights(self, share: float, factors: Array) -> "Evidence":
        """For full data that also have these class weights, and this share of successes."""
        design_effect = (self.design_effect or 1.0) * class_effect(factors, share)
        return replace(self, design_effect=float(design_effect), class_weights=factors)


def find_evidence(model: Specification, data: Data) -> Evidence:
    """Count each copied row once, and take off any weights that are no precisions."""
    if model.loss is not None and not model.loss.weights_are_precisions:
        return _without_weights(without_copies(model, data))
    is_binary = isinstance(model.family, Binomial) and np.isin(data.sample.y, (0, 1)).all()
    factors = weights_by_class(data) if is_binary and not model.smoothing.trusts_rows else None
    if factors is None:
        return without_copies(model, data)
    evidence = without_copies(model, data.with_class_weights(1 / factors))
    share = np.average(data.sample.y, weights=data.sample.weight)
    return warn_of_class_weights(evidence.before_class_weights(share, factors))


def _without_weights(evidence: Evidence) -> Evidence:
    """Weights that multiply a loss say which rows matter, and not how precise they are."""
    data, weight = evidence.data, evidence.data.sample.weight
    if np.ptp(weight) == 0:
        return evidence
    effect = (evidence.design_effect or 1.0) * np.mean(weight**2) / np.mean(weight) ** 2
    return replace(evidence, data=data.reworked(_unweighted), design_effect=float(effect))


def _unweighted(table: Array, y: Array, weight: Array) -> tuple[Array, Array]:
    return y, np.ones(len(y))


def without_copies(model: Specification, data: Data) -> Evidence:
    """Count each copied row once. In a time series a repeat is another observation."""
    is_series = model.noise is not None and not hasattr(model.noise, "column")
    is_series |= bool(getattr(model.noise, "correlations", None))
    if is_series or model.smoothing.trusts_rows or not data.is_local:
        return Evidence(data)
    if (found := find_copies(data, _exposures(model, data))) is None:
        return Evidence(data)
    first, counts = found
    distinct = data.take(first)
    mean = float(distinct.weight.mean())
    distinct = replace(distinct, weight=distinct.weight / mean, mean_weight=mean * data.mean_weight)
    text = (
        f"{data.n - distinct.n:,} of the {data.n:,} rows are copies of others, far more than "
        "chance would give. All of them weigh in the fit, but each set counts once for the "
        "smoothing and the errors. If a join or a concatenation made them by mistake, drop them. "
        "If they were observed separately, give independent_rows=True."
    )
    design_effect = np.average(counts, weights=counts * distinct.weight)
    return Evidence(distinct, float(design_effect), notes=(("smoothing", text),))


def _exposures(model: Specification, data: Data) -> list[int]:
    """Which columns, with the weight last, may hold the time at risk of some events."""
    if not isinstance(model.family, Poisson | Binomial):
        return []
    context = model.context(data)
    offsets = [context.find(p.column) for _, p in model.pieces if isinstance(p, Offset)]
    return [*offsets, data.table.shape[1]] if isinstance(model.family, Poisson) else offsets


def weights_by_class(data: Data) -> Array | None:
    """Each class's weight, if the weights differ between the classes and not within any."""
    sample = data.sample
    if (sample.weight == sample.weight[0]).all():
        return None
    codes = sample.y.astype(np.intp)
    factors = np.ones(int(data.bounds[1, -1]) + 1)
    factors[codes] = sample.weight
    is_by_class = (factors[codes] == sample.weight).all() and sample.n > len(factors)
    return factors * data.mean_weight if is_by_class else None


def warn_of_class_weights(evidence: Evidence) -> Evidence:
    return replace(evidence, notes=(*evidence.notes, _WEIGHTS_BY_CLASS))


def class_effect(factors: Array, probability: Array | float) -> Array:
    """The design effect of class weights, where the weighted fit has some probability."""
    return factors[1] * (1 - probability) + factors[0] * probability
