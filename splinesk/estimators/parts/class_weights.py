"""From a classifier's `class_weight` to the data and the evidence of its models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_number, is_word, listed
from splinesk.data.training import Data
from splinesk.likelihoods.multinomial import Multinomial
from splinesk.model.evidence import (
    Evidence,
    warn_of_class_weights,
    weights_by_class,
    without_copies,
)
from splinesk.model.specification import Specification


def check_class_weight(class_weight: Any) -> None:
    if class_weight is None or is_word(class_weight, "balanced"):
        return
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            "class_weight must be None, 'balanced', or a dict from classes to weights; got "
            f"{class_weight!r}."
        )
    for label, weight in class_weight.items():
        check_number(f"The class_weight of {label!r}", weight, 0)


@dataclass(frozen=True)
class WeightedClasses:
    """Rows whose y is the code of a class, with and without the classes' weights."""

    plain: Data
    weighted: Data
    factors: Array | None  # None without class weights
    is_implied: bool  # whether some of them came as sample weights

    @classmethod
    def of(
        cls, data: Data, classes: Array, class_weight: Any, trusts_rows: bool = False
    ) -> "WeightedClasses":
        implied = None if trusts_rows else weights_by_class(data)
        plain = data if implied is None else data.with_class_weights(1 / implied)
        if class_weight is None:
            return cls(plain, data, implied, implied is not None)
        given = _factors(data.shares(-1), classes, class_weight)
        factors = given if implied is None else given * implied
        return cls(plain, data.with_class_weights(given), factors, implied is not None)

    def marked(self, code: int) -> Data:
        """The weighted rows, with a y of 1 in one class and 0 in the others."""
        return self.weighted.with_response(partial(_indicator, code))

    def joint_evidence(self, model: Specification, family: Multinomial) -> Evidence:
        """The evidence for the multinomial model of all the classes."""
        if self.factors is None:
            return without_copies(model, self.weighted)
        evidence = without_copies(model, self.plain)
        effect = family.class_effect(self.factors, self.weighted.shares(-1))
        effect *= evidence.design_effect or 1.0
        evidence = replace(evidence, design_effect=effect, class_weights=self.factors)
        return warn_of_class_weights(evidence) if self.is_implied else evidence

    def one_against_the_rest(
        self, code: int, specify: Callable[[Data], Specification]
    ) -> tuple[Data, Evidence]:
        """The data and the evidence for the binomial model of one class."""
        data = self.marked(code)
        if self.factors is None:
            return data, without_copies(specify(data), data)
        plain = self.plain.with_response(partial(_indicator, code))
        shares = self.weighted.shares(-1)
        is_other = np.arange(len(shares)) != code
        rest = np.average(self.factors[is_other], weights=shares[is_other])
        evidence = without_copies(specify(plain), plain)
        evidence = evidence.before_class_weights(shares[code], np.r_[rest, self.factors[code]])
        return data, warn_of_class_weights(evidence) if self.is_implied else evidence


def _factors(shares: Array, classes: Array, class_weight: Any) -> Array:
    """One for each class. "balanced" gives the classes equal total weights."""
    if isinstance(class_weight, str):
        return 1 / (np.count_nonzero(shares) * np.where(shares > 0, shares, 1.0))
    labels = classes.tolist()
    unknown = [label for label in class_weight if label not in labels]
    # A fold may lack a class, so another label is an error only if some class goes without.
    if unknown and not all(label in class_weight for label in labels):
        raise ValueError(
            f"class_weight names {listed(unknown)}, but the classes of y are {listed(labels)}."
        )
    return np.array([class_weight.get(label, 1.0) for label in labels[: len(shares)]], float)


def _indicator(code: int, y: Array) -> Array:
    return (y == code).astype(float)
