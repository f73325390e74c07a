"""A term on trial: its functions at the sampled rows, and the variances of its prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.fixed import LevelBasis
from splinesk.bases.interface import evaluate
from splinesk.terms import Effect, Factor, Product
from splinesk.terms.context import TermContext
from splinesk.terms.effect import PARTS, principal_directions
from splinesk.terms.product import largest_products, margin

_DIGITS = 6  # of a variance in a finished term; more would only make it harder to read
# The least variance of a gap's effect, in squared standard errors. A 95% interval then covers about
# 90% or more whatever the true effect, and a quarter of the estimate is still shrunk away.
_GAP_ROOM = 3.0
_MIX = {"line": 0.2, "smooth": 0.5, "rough": 0.3, "scatter": 0.0, "missing": 0.5}  # in any margin


@dataclass(frozen=True)
class Candidate:
    term: Effect | Factor | Product | None  # None for the intercept
    columns: tuple[int, ...]
    matrix: Array  # (functions, rows)
    variances: Array  # of each part of the prior
    parts: Array | None = None  # each part's covariance in the basis; None for one identity
    shares: Array | None = None  # with `parts`: the mean of each function

    @classmethod
    def main_effect(
        cls, term: Effect | Factor, context: TermContext, table: Array, variance: float
    ) -> "Candidate":
        """Start from the term's own relative variances, times `variance`."""
        column = context.find(term.column)
        x = table[:, column, None]
        if isinstance(term, Factor):
            basis = LevelBasis(context.data.shares(column))
            return cls(term, (column,), evaluate(basis, x), np.array([variance]))
        prior = term._prior(context)
        matrix, variances = evaluate(prior.basis, x), variance * term._variances
        parts = prior.covariances()
        parts[PARTS.index("missing")] *= prior.shares[-1] > 0  # no row says anything about it
        return cls(term, (column,), matrix, variances, parts, prior.shares)

    def root(self, least: float) -> Array | float:
        """A root of the prior, without directions whose variance is below `least`."""
        if self.parts is None or self.shares is None:
            return float(np.sqrt(self.variances[0]))
        root, sizes = principal_directions(np.tensordot(self.variances, self.parts, 1), self.shares)
        return root[:, : max(int((sizes > least).sum()), 1)]

    def shaped(self) -> Effect:
        """An effect's term with the variances as they are now, scaled to sum to 1."""
        assert isinstance(self.term, Effect) and self.parts is not None
        variances = self.variances * self.parts.any(axis=(1, 2))
        relative = [float(f"{v:.{_DIGITS}g}") for v in variances / (variances.sum() or 1.0)]
        if not self.parts[gap := PARTS.index("missing")].any():
            relative[gap] = 1.0  # an unforeseen gap could hide any value of the effect
        places = [place for place, _ in self.term.jumps]
        jumps = tuple(zip(places, relative[len(PARTS) :]))
        return replace(self.term, jumps=jumps, **dict(zip(PARTS, relative)))  # type: ignore[arg-type]

    def as_margin(self) -> Effect | Factor:
        """A main effect's term for use in products: half of its own shape, steps included."""
        if isinstance(self.term, Factor):
            return self.term
        own = self.shaped()
        mix: Any = {name: round(base + getattr(own, name) / 2, 6) for name, base in _MIX.items()}
        jumps = tuple((place, round(variance / 2, 6)) for place, variance in own.jumps)
        return replace(own, jumps=jumps, **mix)

    def open_to_gaps(self, weight: Array) -> "Candidate":
        """With a floor on the variance of the effect of a gap, given each row's information.

        One number cannot estimate its own variance: that comes out as zero whenever the number is
        within a standard error of zero, and would leave its interval no width. A gap could hide
        any value of the effect, so the floor is at most the variance of the other parts.
        """
        gap = PARTS.index("missing")
        if self.parts is None or not (information := weight @ self.matrix[-1] ** 2) > 0:
            return self
        variances = self.variances.copy()
        others = np.delete(variances * self.parts.any(axis=(1, 2)), gap).sum()
        variances[gap] = max(variances[gap], min(others, _GAP_ROOM / information))
        return replace(self, variances=variances)

    def finished(self, noise: float) -> Effect | Factor | Product:
        """The public term. `noise` is the dispersion, over the rows that it is to be fitted to."""
        term = self.shaped() if isinstance(self.term, Effect) else self.term
        lam = float(f"{noise / max(self.variance, 1e-300):.{_DIGITS}g}")
        if isinstance(term, Product):
            return Product(*term.terms, n_basis=term.n_basis, lam=lam)
        assert term is not None
        return replace(term, lam=lam)

    @property
    def variance(self) -> float:
        """The factor on the prior of the finished term."""
        if self.parts is None:
            return float(self.variances[0])
        return float(self.variances @ self.parts.any(axis=(1, 2)))


@dataclass(frozen=True)
class Margin:
    """A column as one side of an interaction."""

    term: Effect | Factor
    column: int
    values: Array  # (functions, rows), the largest first
    variances: Array
    n_cells: int  # its knots or levels

    @classmethod
    def of(cls, term: Effect | Factor, context: TermContext, table: Array, most: int) -> "Margin":
        subspace, variances = margin(term, context)
        subspace = replace(subspace, combinations=subspace.combinations[:, :most])
        column, count = context.find(term.column), subspace.feature.basis.size
        return cls(term, column, subspace(table), variances[:most], count)


def interaction(margins: Sequence[Margin], size: int) -> Candidate:
    """The product of some margins, at unit variance."""
    index = largest_products([each.variances for each in margins], size)
    matrix = prod(each.values[rows] for each, rows in zip(margins, index))
    term = Product(*(each.term for each in margins), n_basis=max(index.shape[1], 2))
    return Candidate(term, tuple(each.column for each in margins), np.asarray(matrix), np.ones(1))
