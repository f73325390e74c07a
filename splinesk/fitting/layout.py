"""Built terms side by side: the model's columns, and the penalty that each belongs to."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk.fitting.design import Design
from splinesk.fitting.result import Note
from splinesk.kernels.bspline import BSplineBasis
from splinesk.kernels.shapes import has_room
from splinesk.solvers.reduced.constrained import Inequalities, shape_rows
from splinesk.terms.base import Built, Component


@dataclass(frozen=True)
class Penalty:
    name: str
    term: int
    lam: float | None


class Layout:
    """The intercept comes first, and columns that give way to others last.

    The `selected` terms get one more penalty, on what would go unpenalized.
    """

    def __init__(self, names: list[str], terms: list[Built], selected: Container[int] = ()) -> None:
        self.names = names
        self.components = [(j, part) for j, term in enumerate(terms) for part in term.components]
        offsets = {j: term.offset for j, term in enumerate(terms) if term.offset is not None}
        self.design = Design(
            tuple(part.feature for _, part in self.components), (*offsets.values(),)
        )
        self.owners = np.array([*(j for j, _ in self.components), *offsets], int)
        size = self.design.size
        way_out = "Use n_basis='auto' or a smaller integer, or factors with fewer levels."
        require_memory(14 * size**2, f"A model with {size:,} basis functions", way_out)
        self.penalties: list[Penalty] = []
        self.feature_penalty = np.full(len(self.components), -1)
        # Each block of columns: is implied, raw rows, combinations, penalty, term.
        blocks: list[tuple[Any, ...]] = [(False, slice(0, 1), np.ones((1, 1)), -1, -1)]
        for j in range(len(terms)):
            blocks += self._place(j, j in selected)
        blocks.sort(key=lambda block: block[0])
        widths = [block[2].shape[1] for block in blocks]
        self.transform = np.zeros((size, sum(widths)))
        for (_, rows, combinations, *_), stop in zip(blocks, np.cumsum(widths)):
            self.transform[rows, stop - combinations.shape[1] : stop] = combinations
        self.is_implied, self.groups, self.term_of = (
            np.repeat([block[k] for block in blocks], widths) for k in (0, 3, 4)
        )

    def coefficients(self, coef: Array, root: Array, identified: Array) -> dict[str, Any]:
        """The named contrasts of raw coefficients, whose covariance is root root'."""
        table: dict[str, list[Any]] = {"names": [], "values": [], "variances": []}
        for (_, part), rows in zip(self.components, self.design.slices):
            for name, weights in part.coefficients.items():
                contrast = np.zeros(len(coef))
                contrast[rows] = weights
                is_lost = (contrast @ self.transform[:, ~identified]).any()
                table["names"].append(name)
                table["values"].append(float(contrast @ coef))
                table["variances"].append(
                    np.inf if is_lost else float(np.sum((contrast @ root) ** 2))
                )
        return table

    @property
    def has_shapes(self) -> bool:
        return any(part.shapes for _, part in self.components)

    def inequalities(self, means: Array, transform: Array) -> Inequalities:
        """Bounds apply to a term with all the others at their means."""
        if not has_room([shape for _, part in self.components for shape in part.shapes]):
            raise ValueError(
                "The bounds of the terms have no value in common. Each applies to the intercept "
                "plus its term, so all must allow the intercept. Widen them."
            )
        parts, penalties = [], []
        for i, (_, part) in enumerate(self.components):
            rows, basis = self.design.slices[i], cast(BSplineBasis, part.feature.basis)
            others = means @ transform - means[rows] @ transform[rows]
            parts += [shape_rows(basis, shape, transform[rows], others) for shape in part.shapes]
            penalties += [self.feature_penalty[i]] if part.shapes else []
        return Inequalities(parts, np.array(penalties))

    def alias_notes(self, identified: Array) -> tuple[Note, ...]:
        lost = np.unique(self.term_of[~identified & ~self.is_implied])
        if not len(lost):
            return ()
        names = ", ".join(repr(self.names[j]) for j in lost)
        text = (
            f"Cannot identify the unpenalized part of {names}: on these rows it is constant, or "
            "a combination of the terms before it. What cannot be identified is set to zero. "
            "Remove such columns, or ignore this if a fold made them."
        )
        return (("identifiability", text),)

    def _place(self, term: int, select: bool) -> list[tuple[Any, ...]]:
        name, blocks = self.names[term], []
        own = [(i, part) for i, (j, part) in enumerate(self.components) if j == term]
        for i, part in own:
            if part.smooth is not None:
                self.feature_penalty[i] = self._add(name, part, term)
                blocks.append(
                    (False, self.design.slices[i], part.smooth, self.feature_penalty[i], term)
                )
        free = [(i, part) for i, part in own if part.free.shape[1]]
        group = -1
        if select and free:
            group = len(self.penalties)
            self.penalties.append(Penalty(f"{name} (unpenalized part)", term, None))
        return [
            (p.is_implied, self.design.slices[i], p.free, group, term) for i, p in free
        ] + blocks

    def _add(self, name: str, part: Component, term: int) -> int:
        self.penalties.append(
            Penalty(f"{name} ({part.label})" if part.label else name, term, part.lam)
        )
        return len(self.penalties) - 1
