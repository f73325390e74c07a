"""Random intercepts and slopes: the terms that give each level of a factor one shrunken number."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.fixed import LevelBasis, LineBasis
from splinesk.bases.products import Feature, ProductBasis, Subspace
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext
from splinesk.terms.parametric import Factor, Linear
from splinesk.terms.tensor import Tensor


@saved("random_term")
@dataclass(frozen=True)
class RandomTerm:
    """Each level's coefficient, times a product of centred columns."""

    name: str
    column: int
    n_levels: int
    slopes: tuple[int, ...] = ()  # the columns in that product; none for an intercept
    centres: tuple[float, ...] = ()
    unit: float = 1.0  # multiplies the product, and takes a coefficient to the columns' own units
    feature: int = -1  # its position among a model's features
    penalty: int = -1  # and among its penalties
    is_absorbed: bool = False  # by unpenalized terms or the noise, so its spread is unknown

    @classmethod
    def of(cls, piece: Term, context: TermContext) -> "RandomTerm | None":
        """None unless the piece is a random `Factor`, or a `Tensor` of one with `Linear` terms."""
        margins = piece.terms if isinstance(piece, Tensor) else (piece,)
        lines = [margin for margin in margins if isinstance(margin, Linear)]
        factors = [margin for margin in margins if isinstance(margin, Factor) and margin.random]
        if not len(factors) == len(margins) - len(lines) == 1:
            return None
        column = context.find(factors[0].column)
        inner = piece._margin_context(context) if isinstance(piece, Tensor) else context
        scales = [line._scaling(inner) for line in lines]
        return cls(
            name=piece._name(context),
            column=column,
            n_levels=len(context.data.schema.fields[column].levels),
            slopes=tuple(context.find(line.column) for line in lines),
            centres=tuple(centre for centre, _ in scales),
            unit=float(np.prod([1 / scale for _, scale in scales])),
        )

    def multiplier(self, table: Array) -> Array:
        """What multiplies the coefficient of each row's level."""
        return self.unit * (table[:, list(self.slopes)] - self.centres).prod(axis=1)

    def as_feature(self, coef: Array, shares: Array) -> tuple[Feature, Array]:
        """A feature and its coefficients that give the term, with no matrix of levels by levels."""
        levels = Feature((self.column,), LevelBasis(shares))
        if not self.slopes:
            return levels, coef
        lines = (Feature((j,), LineBasis(centre)) for j, centre in zip(self.slopes, self.centres))
        factors = [Subspace(line, np.ones((1, 1)), False) for line in lines]
        factors.append(Subspace(levels, coef[:, None], True))
        basis = ProductBasis(tuple(factors), np.zeros((len(factors), 1), int))
        return Feature(tuple(range(max(self.column, *self.slopes) + 1)), basis), np.r_[self.unit]
