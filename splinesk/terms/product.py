"""A pure interaction of effects and factors (Wahba 1990, section 10.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer
from splinesk._saving import public
from splinesk.bases.fixed import LevelBasis
from splinesk.bases.products import Feature, ProductBasis, Subspace
from splinesk.terms.base import Component, Interaction, TermBasis, no_columns
from splinesk.terms.context import Key, TermContext
from splinesk.terms.effect import Effect
from splinesk.terms.parametric import Factor

_FEW_LEVELS = 12  # up to here a margin has one function fewer than levels; beyond, one for each


@public("splinesk.terms")
@dataclass(frozen=True, init=False, repr=False)
class Product(Interaction):
    """The interaction of `Effect` and `Factor` terms, with one penalty on all of it.

    Unlike a `Tensor` it holds no main effects, and it takes missing values.

    Parameters
    ----------
    *terms : Effect or Factor
        The margins. Each is centred and scaled to unit variance; its own `lam` plays no part.
    n_basis : int, default=36
        The number of products of the margins' functions: those of the greatest prior variance.
    lam : float, optional
    constraint : pair, dict or list, optional
        Bounds, or a dict from columns to "increasing" or "decreasing", or a list of these. They
        bind the whole surface: this term plus any others in its columns.
    """

    terms: tuple[Effect | Factor, ...]
    n_basis: int = 36
    lam: float | None = None
    constraint: Any = None

    def __init__(
        self,
        *terms: Effect | Factor,
        n_basis: int = 36,
        lam: float | None = None,
        constraint: Any = None,
    ) -> None:
        self._set(terms=terms, n_basis=n_basis, lam=lam, constraint=constraint)

    def _check(self) -> None:
        if len(self.terms) < 2 or not all(isinstance(t, Effect | Factor) for t in self.terms):
            raise ValueError(
                "Product takes two or more Effect or Factor terms, as in "
                f"Product(Effect('a'), Factor('b')); got {self.terms!r}."
            )
        check_integer("n_basis", self.n_basis, 2)
        super()._check()

    def _keys(self) -> tuple[Key, ...]:
        return tuple(term.column for term in self.terms)

    def _categorical(self) -> tuple[Key, ...]:
        return tuple(key for term in self.terms for key in term._categorical())

    def _gappy(self) -> tuple[Key, ...]:
        return tuple(key for term in self.terms for key in term._gappy())

    def _kept_levels(self) -> dict[Key, tuple[Any, ...]]:
        return {key: kept for term in self.terms for key, kept in term._kept_levels().items()}

    def _name(self, context: TermContext) -> str:
        return ":".join(term._name(context) for term in self.terms)

    def _build(self, context: TermContext, size: int) -> TermBasis:
        if len(set(map(context.find, self._keys()))) < len(self.terms):
            raise ValueError(f"The margins of {self!r} must be in different columns.")
        margins, variances = zip(*(margin(term, context) for term in self.terms))
        index = largest_products(variances, size)
        used = (
            replace(each, combinations=np.ascontiguousarray(each.combinations[:, : count + 1]))
            for each, count in zip(margins, index.max(axis=1, initial=-1))
        )
        columns = tuple(range(context.data.table.shape[1]))
        feature, count = Feature(columns, ProductBasis(tuple(used), index)), index.shape[1]
        return TermBasis([Component(feature, no_columns(count), np.eye(count), self.lam)], count)


def margin(term: Effect | Factor, context: TermContext) -> tuple[Subspace, Array]:
    """A term's centred functions, and their variances over the rows, which fall and sum to 1."""
    column = context.find(term.column)
    if isinstance(term, Effect):
        prior = term._prior(context)
        feature, shares = Feature((column,), prior.basis), prior.shares
        directions = prior.directions(term._variances)
    else:
        shares = context.data.shares(column)
        feature = Feature((column,), LevelBasis(shares))
        directions = np.eye(len(shares)) - shares
        if len(shares) <= _FEW_LEVELS:
            rotation = np.linalg.eigh(np.diag(shares) - np.outer(shares, shares))[1]
            directions = directions @ rotation[:, 1:]
    directions = directions - shares @ directions
    variances = shares @ directions**2
    order, total = np.argsort(-variances, kind="stable"), variances.sum() or 1.0
    return Subspace(feature, directions[:, order] / np.sqrt(total), True), variances[order] / total


def largest_products(variances: Sequence[Array], size: int) -> Array:
    """Shape (margins, products): the functions whose products have the greatest variances."""
    index, products = np.zeros((0, 1), int), np.ones(1)
    for own in variances:
        own = own[:size]
        joint = np.outer(products, own).ravel()
        best = np.argsort(-joint, kind="stable")[:size]
        before, last = np.divmod(best, max(len(own), 1))
        index, products = np.vstack([index[:, before], last]), joint[best]
    return index
