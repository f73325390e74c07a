"""A model, described without its data: what every estimator hands to `fit_model`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.data.schema import find_column
from splinesk.data.training import Data
from splinesk.likelihoods.families import Gaussian
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.likelihoods.losses import Loss
from splinesk.model.indirect.design import IndirectModel
from splinesk.model.whitening import Whitening
from splinesk.noise import AR1, Sources
from splinesk.selection.criteria import Criterion
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext


@dataclass(frozen=True)
class Smoothing:
    """How the smoothing is to be set: the parameters that all estimators share."""

    criterion: Criterion
    lam: Any = None  # a number; for several penalties, also an array with NaN where chosen
    df: float | None = None
    n_basis: int | str = "auto"
    max_iter: int = 100
    guard: bool = False  # against undersmoothing; see `Rule.guard` and `overdispersion.py`
    holds_gml: bool = False  # whether the guard keeps a criterion from smoothing more, too
    is_variance_given: bool = False  # by the user, and not just by the family
    is_searched: bool = False  # the terms' own lams come from a search that estimated the noise
    stiffening: float = 1.0  # multiplies those
    trusts_rows: bool = False  # none is a copy, and no weight is a class's
    report: Callable[[str], None] = lambda message: None

    @property
    def is_fixed(self) -> bool:
        """Whether the user set the smoothing, as lam or as df."""
        return self.lam is not None or self.df is not None


@dataclass(frozen=True)
class Orders:
    """The orders of the smooth term among which `fit` chooses."""

    candidates: tuple[float, ...]  # empty for any real order
    share_null_space: bool = False


@dataclass(frozen=True)
class Specification:
    """An unpenalized part plus penalized kernels, under a likelihood.

    A model is of one of three forms. An additive one has any terms, each with penalties of its own.
    A single spline has one smooth term, which comes first, and unpenalized ones. An indirect one
    has no terms, and says itself how its data depend on its coefficients.
    """

    smoothing: Smoothing
    terms: list[list[Term]] = field(default_factory=list)  # each as pieces, which are sized apart
    is_additive: bool = False
    indirect: IndirectModel | None = None
    family: Likelihood = field(default_factory=Gaussian)
    # The predictor of each term, with the prefix of its names. None: all share every term and lam.
    predictors: list[tuple[int, str]] | None = None
    estimates_parameters: bool = False  # the family's own, such as a shape
    estimates_power: bool = False  # of a Tweedie family
    noise: AR1 | Sources | None = None
    whitening: Whitening | None = None  # of correlated sources, once the rows are known
    source_variances: tuple[int, Array] | None = None  # their column, and each relative variance
    loss: Loss | None = None  # None for a family's deviance, with even noise
    spread_terms: list[list[Term]] | None = None  # of the log of the noise's squared scale
    offers_losses: bool = False  # whether the user could have asked for those two
    orders: Orders | None = None
    select: bool = False  # penalize the unpenalized part of each term too
    speckman: bool = False
    adaptive: bool = False  # whether the penalty of an exact curve may vary along it
    # For the null hypotheses of tests: parts that are built, but held at zero.
    omitted_term: int | None = None
    omits_penalized_parts: bool = False

    @cached_property
    def pieces(self) -> list[tuple[int, Term]]:
        """Every piece, with the position of its term."""
        return [(j, piece) for j, term in enumerate(self.terms) for piece in term]

    @property
    def correlation(self) -> float | Whitening | None:
        """The correlation of the errors, if any: of neighbouring rows, or within sources."""
        return self.noise.rho if isinstance(self.noise, AR1) else self.whitening

    @property
    def is_plain_least_squares(self) -> bool:
        """With no other family, loss or model of the noise."""
        return self.family.is_linear and self.loss is None and self.noise is None

    @property
    def has_shapes(self) -> bool:
        """Whether any term has a constraint."""
        return any(getattr(piece, "constraint", None) for _, piece in self.pieces)

    @cached_property
    def in_predictor(self) -> Array:
        """Shape (terms, predictors): marks the predictors that have each term."""
        count = self.family.n_predictors
        if self.predictors is None:
            return np.ones((len(self.terms), count), bool)
        return np.eye(count, dtype=bool)[[k for k, _ in self.predictors]]

    def prefix(self, term: int) -> str:
        """What comes before the names of a term and its coefficients, to tell its predictor."""
        return "" if self.predictors is None else self.predictors[term][1]

    def context(self, data: Data, term: int | None = None) -> TermContext:
        """The data as this model's terms see them, or those in the predictor of one term."""
        own = (p for j, p in self.pieces if term is None or self.prefix(j) == self.prefix(term))
        keys = (key for piece in own if len(piece._keys()) == 1 for key in piece._random())
        random = frozenset(find_column(key, data.schema.names) for key in keys)
        dense_for = self._dense_for
        return TermContext(data, self.is_additive, self.select, random=random, dense_for=dense_for)

    @property
    def _dense_for(self) -> str:
        """The setting, if any, under which levels cannot be solved for in blocks."""
        if isinstance(self.noise, AR1) or getattr(self.noise, "correlations", None):
            return "correlated noise"  # which links the levels of all the rows that it links
        definition = self.smoothing.criterion.definition
        is_by_row = definition.needs_press and definition.sees_constraints and self.has_shapes
        return "criterion='loo_constrained'" if is_by_row else ""

    def n_basis(self, piece: Term) -> int | str:
        """A piece's own `n_basis`, or else the estimator's."""
        return self.smoothing.n_basis if piece._n_basis() == "auto" else piece._n_basis()

    def term_names(self, context: TermContext) -> list[str]:
        """A name for each term. Repeated names are told apart by a period, or else numbered."""
        plain = [self.prefix(j) + term[-1]._name(context) for j, term in enumerate(self.terms)]
        periods = [getattr(term[-1], "_period", None) for term in self.terms]
        names = [
            f"{name} (period {period:g})" if period and plain.count(name) > 1 else name
            for name, period in zip(plain, periods)
        ]
        counts = (names[:j].count(name) for j, name in enumerate(names))
        return [f"{name} ({count + 1})" if count else name for name, count in zip(names, counts)]

    def with_smoothing(self, **changes: Any) -> "Specification":
        return replace(self, smoothing=replace(self.smoothing, **changes))

    def at_weights_of(self, data: Data, other: Data) -> "Specification":
        """Move this model from `data` to `other`. A known variance refers to the mean weight."""
        criterion = self.smoothing.criterion
        if criterion.variance is None or other is data:
            return self
        variance = criterion.variance * data.mean_weight / other.mean_weight
        return self.with_smoothing(criterion=replace(criterion, variance=variance))

    def weighted(self, data: Data) -> Data:
        """The data, with each weight divided by the variance of its source, if any."""
        if self.source_variances is None:
            return data
        column, variances = self.source_variances
        return replace(data, weight=data.weight / variances[data.table[:, column].astype(np.intp)])

    def by_gml(self) -> "Specification":
        """The same model, with GML choosing whatever smoothing is left to choose."""
        criterion = replace(self.smoothing.criterion, name="gml")
        return replace(self.with_smoothing(criterion=criterion), speckman=False)

    def at_order(self, order: float) -> "Specification":
        """The same model, with the order of its smooth term fixed."""
        smooth: Any = self.terms[0][0]
        return replace(self, terms=[[replace(smooth, order=order)], *self.terms[1:]], orders=None)
