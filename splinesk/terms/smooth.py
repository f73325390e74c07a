"""What the penalized terms share: a kernel, its representers, and `by`."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk.bases.fixed import LevelBasis, LineBasis
from splinesk.bases.interface import Kernel
from splinesk.bases.outside import BeyondSites
from splinesk.bases.products import Feature, ProductBasis, ProductKernel, ProductRemainder, Subspace
from splinesk.bases.representers import representers, spread_out
from splinesk.terms.base import EXACT, Component, Term, TermBasis, no_columns
from splinesk.terms.context import TermContext, unique_rows

_MIXING_IS_CHEAP = 1e9  # rows times squared size


class Smooth(Term):
    """A subclass supplies its kernel. Representers at spread-out centres are then its basis."""

    _is_smooth = True
    _has_full_rank = True  # so that a missing direction is rounding's doing
    lam: float | None

    def _kernel(self, context: TermContext) -> Kernel:
        raise NotImplementedError

    def _canonical(self, points: Array) -> Array:
        """The points, with each place under one name."""
        return points

    def _build(self, context: TermContext, size: int) -> TermBasis:
        built = self._build_plain(context, size)
        return built if self._by() is None else _vary(built, self, context, size)

    def _build_plain(self, context: TermContext, size: int) -> TermBasis:
        kernel = self._kernel(context)
        sites = self._sites(context, size == EXACT or size > len(context.data.sample.y))
        centres = sites if size == EXACT else sites[spread_out(kernel.embed(sites), size)]
        columns = tuple(map(context.find, self._keys()))
        saw_every_row = size == EXACT or context.data.sample.n == context.data.n
        is_complete = saw_every_row and len(centres) == len(sites)
        component = represent(kernel, columns, centres, context, is_complete, self._has_full_rank)
        if not is_complete:
            beyond = BeyondSites.of(component.feature.remainder, sites)
            component = replace(component, feature=replace(component.feature, remainder=beyond))
        return TermBasis(
            [replace(component, lam=self.lam)], len(centres), len(centres) < len(sites)
        )

    def _sites(self, context: TermContext, every_row: bool = False) -> Array:
        sites = context.distinct(self._keys(), every_row)
        return sites if (same := self._canonical(sites)) is sites else unique_rows(same)


def represent(
    kernel: Kernel,
    columns: tuple[int, ...],
    centres: Array,
    context: TermContext,
    is_complete: bool,
    may_truncate: bool = False,
) -> Component:
    """With a centre at every site the fit is exact, and so is its variance elsewhere."""
    require_memory(
        8 * len(centres) ** 2,
        f"A basis of {len(centres):,} representers",
        "Use n_basis='auto' or a smaller integer.",
    )
    is_costly = context.data.n * len(centres) ** 2 > _MIXING_IS_CHEAP and not is_complete
    remainder = representers(kernel, centres, may_skip_mixing=is_costly)
    scale, basis = np.exp(kernel.log_unit), remainder.basis
    feature = Feature(columns, basis, remainder, float(scale))
    unpenalized = np.eye(basis.size, remainder.reproduce.shape[1])[:, 1:]
    is_truncated = (
        remainder.features.shape[1] + unpenalized.shape[1] + 1 < len(centres) and may_truncate
    )
    return Component(
        feature, unpenalized, remainder.features * np.sqrt(scale), is_truncated=is_truncated
    )


def multiply(factors: Sequence[Subspace], context: TermContext, size: int) -> Component:
    """The product of subspaces: penalized if any of them is, and cut to its `size` largest."""
    table = context.data.sample.table
    widths = [f.combinations.shape[1] for f in factors]
    columns = tuple(range(table.shape[1]))
    is_penalized = any(f.is_penalized for f in factors)
    if size == EXACT and is_penalized and prod(widths):
        used = np.isin(columns, [column for f in factors for column in f.feature.columns])
        centres = unique_rows(context.data.table * used)
        return represent(ProductKernel(tuple(factors)), columns, centres, context, True)
    require_memory(8.0 * prod(widths), "This interaction", "Give its margins a smaller n_basis.")
    index = np.indices(widths).reshape(len(widths), -1)
    if is_penalized and index.shape[1] > size > 0:
        weight = context.data.sample.weight
        variance = prod((factor(table) ** 2 @ weight)[i] for factor, i in zip(factors, index))
        index = index[:, np.sort(np.argsort(-np.asarray(variance), kind="stable")[:size])]
    remainder = ProductRemainder(tuple(factors)) if any(f.has_rest for f in factors) else None
    feature = Feature(columns, ProductBasis(tuple(factors), index), remainder)
    identity = np.eye(index.shape[1])
    nothing = no_columns(index.shape[1])
    return Component(feature, nothing, identity) if is_penalized else Component(feature, identity)


def _vary(built: TermBasis, term: Smooth, context: TermContext, size: int) -> TermBasis:
    """The term and its constant, times a numeric column or times each level's indicator."""
    key = term._by()
    assert key is not None
    column, (plain,) = context.find(key), built.components
    levels = context.data.schema.fields[column].levels
    if levels:
        feature = Feature((column,), LevelBasis(context.data.shares(column)))
        identity = np.eye(len(levels))
        multipliers = {str(level): identity[:, [i]] for i, level in enumerate(levels)}
        # Free constants would leave a random intercept nothing, and alias whatever varies between
        # its levels.
        constants = no_columns(len(levels)) if column in context.random else identity[:, 1:]
        components = [Component(feature, constants, is_implied=True)]
        scale = 1.0
    else:
        feature = Feature((column,), LineBasis(0.0))
        multipliers = {"": np.ones((1, 1))}
        scale = float(np.hypot(*context.moments(key)))
        components = [Component(feature, np.ones((1, 1)) / scale, is_implied=True)]
    for label, multiplier in multipliers.items():
        for part in plain.subspaces():
            by = Subspace(feature, multiplier / (1.0 if part.is_penalized else scale), False)
            product = multiply([part, by], context, EXACT if size == EXACT else 0)
            components.append(replace(product, lam=term.lam, label=label, is_implied=True))
    return replace(built, components=components)
