"""Random terms whose levels are held outside the basis, because that is the cheaper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from splinesk._arrays import Array
from splinesk._checks import listed
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.fixed import LevelBasis
from splinesk.bases.interface import evaluate
from splinesk.data.training import Data
from splinesk.exceptions import TooLargeError
from splinesk.model.basis import ModelBasis
from splinesk.solvers.levels.gram import Layout, WithLevels
from splinesk.solvers.levels.matrices import Sparse
from splinesk.solvers.reduced.matrices import Matrix
from splinesk.terms.random import RandomTerm

MOST_CROSSED = 5000  # coefficients; a fit that chooses its penalties then takes many minutes
_SPARSE_COST = 100  # of an operation within the blocks, over one on a dense matrix
_THIN = 0.2  # the share of nonzero entries below which sparse products are quicker


def level_matrix(terms: Sequence[RandomTerm], table: Array) -> Sparse:
    """Shape (rows, coefficients of the terms). A level that `fit` did not see has only zeros."""
    sizes = [term.n_levels for term in terms]
    codes = table[:, [term.column for term in terms]].astype(np.intp)
    values = np.column_stack([term.multiplier(table) for term in terms]) * (codes >= 0)
    columns = np.maximum(codes, 0) + np.cumsum([0, *sizes[:-1]])
    parts = values.ravel(), columns.ravel(), len(terms) * np.arange(len(table) + 1)
    return sparse.csr_array(parts, (len(table), sum(sizes)))


@dataclass(frozen=True)
class Levels:
    """Their coefficients follow those of the basis, with a run for each term."""

    terms: tuple[RandomTerm, ...]
    layout: Layout
    shares: Array  # of the weight. Like the bases, they stay as they were on the first data.

    @classmethod
    def of(cls, terms: Sequence[RandomTerm], data: Data) -> "Levels":
        terms, layout = _arrange(terms, data)
        return cls(terms, layout, np.concatenate([data.shares(term.column) for term in terms]))

    def on_other_rows(self, data: Data) -> "Levels":
        """These may link the levels in other ways."""
        new, ends = Levels.of(self.terms, data), np.cumsum(self.layout.sizes)[:-1]
        shares = dict(zip(self.terms, np.split(self.shares, ends)))
        return replace(new, shares=np.concatenate([shares[term] for term in new.terms]))

    def beside(self, basis: ModelBasis, matrix: Matrix, table: Array) -> WithLevels:
        """The matrix of a basis at some rows, and then these."""
        columns = _sparse_columns(basis, table)
        columns = np.ascontiguousarray(matrix.dense.T) if columns is None else columns
        return WithLevels(matrix, columns, level_matrix(self.terms, table), self.layout)


def _arrange(terms: Sequence[RandomTerm], data: Data) -> tuple[tuple[RandomTerm, ...], Layout]:
    """Block the largest factor, and any that leave the blocks small, as nested ones do."""
    columns = dict.fromkeys(term.column for term in terms)
    factors = [[term for term in terms if term.column == column] for column in columns]
    blocked, *others = sorted(factors, key=_size, reverse=True)
    crossed: list[RandomTerm] = []
    labels = np.tile(np.arange(blocked[0].n_levels), len(blocked))
    for factor in others:
        joined = _blocks([*blocked, *factor], data)
        if _SPARSE_COST * (np.bincount(joined) ** 3.0).sum() < _size(factor) ** 3:
            blocked, labels = [*blocked, *factor], joined
        else:
            crossed += factor
    if _size(crossed) > MOST_CROSSED:
        raise TooLargeError(
            f"The random terms {listed([term.name for term in crossed])} have {_size(crossed):,} "
            f"coefficients, and are crossed with {blocked[0].name!r}, which has "
            f"{blocked[0].n_levels:,} levels. That needs a dense matrix of the first size, which "
            f"may be at most {MOST_CROSSED:,}. Pool the rare levels of the smaller factors, with "
            "Factor(levels=...), or drop one."
        )
    ordered = (*crossed, *blocked)
    sizes = [term.n_levels for term in ordered]
    return ordered, Layout(sizes, _size(crossed), labels)


def _size(terms: Sequence[RandomTerm]) -> int:
    return sum(term.n_levels for term in terms)


def _blocks(terms: Sequence[RandomTerm], data: Data) -> Array:
    """Label the coefficients, alike where some chain of rows links them."""
    return connected_components(data.sum(partial(_links, terms))[0], directed=False)[1]


def _links(terms: Sequence[RandomTerm], table: Array, y: Array, weight: Array) -> tuple[Sparse]:
    incidence = level_matrix(terms, table)
    incidence.data[:] = 1.0
    return (incidence.T @ incidence,)


def entries_in_a_row(basis: ModelBasis) -> int:
    """How many the copy of a basis beside levels holds: those that can differ from zero, or all."""
    bases = (feature.basis for feature in basis.features)
    width = 1 + sum(
        b.degree + 1 if isinstance(b, BSplineBasis) else 1 if isinstance(b, LevelBasis) else b.size
        for b in bases
    )
    return width if width <= _THIN * basis.size else basis.size


def _sparse_columns(basis: ModelBasis, table: Array) -> Sparse | None:
    """None unless most of the functions are zero in each row, as B-splines and levels are."""
    n, bases = len(table), [feature.basis for feature in basis.features]
    if (width := entries_in_a_row(basis)) == basis.size:
        return None
    values: list[Array] = [np.ones((1, n))]
    places: list[Array] = [np.zeros((1, n), np.intp)]
    for own, feature, rows in zip(bases, basis.features, basis.slices):
        points = feature.points(table)
        if isinstance(own, BSplineBasis):
            piece, u = own.locate(points[:, 0])
            values.append(polyval(u, own.pieces.swapaxes(0, 1).take(piece, 2), tensor=False))
            place = (own.first.take(piece) + np.arange(own.degree + 1)[:, None]) % own.size
        elif isinstance(own, LevelBasis):
            values.append(values[0])
            place = points.T.astype(np.intp)
        else:
            values.append(evaluate(own, points))
            place = np.broadcast_to(np.arange(own.size)[:, None], (own.size, n))
        places.append(rows.start + place)
    data, indices = (np.concatenate(each).ravel("F") for each in (values, places))
    return sparse.csr_array((data, indices, width * np.arange(n + 1)), (n, basis.size))
