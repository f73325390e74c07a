"""Smoothing-spline ANOVA interactions (Wahba 1990, section 10.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import ceil, prod
from typing import Any

import numpy as np

from splinesk._arrays import blocks
from splinesk._checks import check_choice
from splinesk._saving import public
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.fixed import LevelBasis, LineBasis
from splinesk.bases.products import Subspace
from splinesk.bases.representers import RepresenterBasis
from splinesk.terms.base import EXACT, Component, Interaction, Term, TermBasis
from splinesk.terms.context import Key, TermContext
from splinesk.terms.parametric import Offset
from splinesk.terms.smooth import multiply

_BLOCK = 4096  # rows


@public("splinesk.terms")
@dataclass(frozen=True, init=False, repr=False)
class Tensor(Interaction):
    """The interaction of two or more terms, with a penalty for each product of their subspaces.

    It also holds those of its main effects and lower interactions that no other term supplies.

    Parameters
    ----------
    *terms : Spline, ThinPlate, Sphere, Kernel, Linear or Factor
        The margins. Their own `lam` and `constraint` apply to their main effects alone.
    n_basis : int, "auto" or "all", default="auto"
        The number of functions in the product of the smooth parts.
    lam : float, optional
        Fixes every smoothing parameter of the interaction.
    constraint : pair, dict or list, optional
        Bounds, or a dict from columns to "increasing" or "decreasing", or a list of these. They
        bind the whole surface: this term plus any others in its columns.
    average : {"domain", "data"}, default="domain"
        Over what each margin averages to zero, and so where the main effects are taken: evenly over
        its range or its levels, or over its training values. Main effects are tested as averaged
        over the data in either case.
    """

    terms: tuple[Term, ...]
    n_basis: int | str = "auto"
    lam: float | None = None
    constraint: Any = None
    average: str = "domain"

    _is_smooth = True

    def __init__(
        self,
        *terms: Term,
        n_basis: int | str = "auto",
        lam: float | None = None,
        constraint: Any = None,
        average: str = "domain",
    ) -> None:
        self._set(terms=terms, n_basis=n_basis, lam=lam, constraint=constraint, average=average)

    def _check(self) -> None:
        plain = [
            t for t in self.terms if isinstance(t, Term) and not isinstance(t, Tensor | Offset)
        ]
        if len(self.terms) < 2 or len([t for t in plain if t._by() is None]) < len(self.terms):
            raise ValueError(
                "Tensor takes two or more terms, as in Tensor(Spline('a'), Spline('b')). None of "
                f"them may be a Tensor or an Offset, or have `by`; got {self.terms!r}."
            )
        check_choice("average", self.average, ["domain", "data"])
        super()._check()

    def _keys(self) -> tuple[Key, ...]:
        return tuple(key for term in self.terms for key in term._keys())

    def _categorical(self) -> tuple[Key, ...]:
        return tuple(key for term in self.terms for key in term._categorical())

    def _name(self, context: TermContext) -> str:
        return ":".join(term._name(context) for term in self.terms)

    def _first_size(self, context: TermContext) -> int:
        if sum(term._is_smooth for term in self.terms) < 2:
            return max(term._first_size(context) for term in self.terms)
        return max(20, round(2.5 * context.data.n ** (1 / 3)))

    def _lower_effects(self) -> list[Term]:
        """Its main effects and lower interactions."""
        groups = (g for k in range(1, len(self.terms)) for g in combinations(self.terms, k))
        shared: Any = {"n_basis": self.n_basis, "lam": self.lam, "average": self.average}
        return [g[0] if len(g) == 1 else Tensor(*g, **shared) for g in groups]

    def _margin_context(self, context: TermContext) -> TermContext:
        return replace(context, is_margin=True, centres_on_rows=self.average == "data")

    def _build(self, context: TermContext, size: int) -> TermBasis:
        if len(set(map(context.find, self._keys()))) < len(self._keys()):
            raise ValueError(f"The margins of {self!r} must be in different columns.")
        if any(getattr(term, "operator", None) for term in self.terms):
            raise ValueError("A Spline with an operator cannot be a margin of an interaction.")
        margin_context = self._margin_context(context)
        margins = [
            term._build(margin_context, self._margin_size(term, context, size))
            for term in self.terms
        ]
        components: list[Component] = []
        can_grow = any(m.can_grow and t._n_basis() == "auto" for m, t in zip(margins, self.terms))
        parts = [_subspaces(t, m, margin_context) for t, m in zip(self.terms, margins)]
        for factors in product(*parts):
            is_cut = [f.is_penalized and t._is_smooth for f, t in zip(factors, self.terms)]
            widths = [factor.combinations.shape[1] for factor in factors]
            limit = size if size == EXACT else self._limit(size, widths, is_cut)
            can_grow |= 0 < limit < prod(widths)
            label = " x ".join("smooth" if f.is_penalized else "plain" for f in factors)
            components.append(replace(multiply(factors, context, limit), lam=self.lam, label=label))
        return TermBasis(components, size, can_grow and size < context.data.n)

    def _margin_size(self, term: Term, context: TermContext, size: int) -> int:
        if size == EXACT or term._n_basis() == "all":
            return EXACT
        if term._n_basis() != "auto":
            return int(term._n_basis())
        dimension = sum(len(t._keys()) for t in self.terms if t._is_smooth)
        if dimension <= len(term._keys()):
            return size
        return ceil(1.3 * size ** (len(term._keys()) / dimension)) + 2 * len(term._keys())

    def _limit(self, size: int, widths: Sequence[int], is_cut: Sequence[bool]) -> int:
        """How many products to keep; 0 for all, as where the user sized every smooth margin."""
        is_sized = all(t._n_basis() != "auto" for t, cut in zip(self.terms, is_cut) if cut)
        if sum(is_cut) < 2 or (is_sized and self.n_basis == "auto"):
            return 0
        return size * prod(width for width, cut in zip(widths, is_cut) if not cut)


def _subspaces(term: Term, margin: TermBasis, context: TermContext) -> list[Subspace]:
    """A margin's parts, centred on the rows if asked. Random levels have a mean of their own."""
    parts, basis = margin.components[0].subspaces(), margin.components[0].feature.basis
    if not context.centres_on_rows or term._random() or isinstance(basis, LineBasis):
        return parts
    if isinstance(basis, RepresenterBasis):
        constant = np.eye(basis.size, 1)
    elif isinstance(basis, BSplineBasis | LevelBasis | BrokenLineBasis):
        constant = np.ones((basis.size, 1))
    else:
        raise ValueError(f"average='data' cannot centre {term!r}. Use average='domain'.")
    rows, centred = context.data.in_memory, []
    for part in parts:
        sums = sum(part(rows.table[i]) @ rows.weight[i] for i in blocks(rows.n, _BLOCK))
        combinations = part.combinations - constant * sums / rows.weight.sum()
        centred.append(replace(part, combinations=combinations))
    return centred
