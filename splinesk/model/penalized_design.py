"""The terms' bases side by side: the model's columns, and the penalty that each belongs to."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk._checks import listed
from splinesk.exceptions import Note
from splinesk.model.basis import ModelBasis
from splinesk.terms.base import TermBasis


@dataclass(frozen=True)
class Penalty:
    name: str
    term: int
    lam: float | None


class _Columns(NamedTuple):
    """Combinations of one feature's raw functions."""

    rows: slice  # of the raw basis
    combinations: Array
    penalty: int  # -1 for none
    term: int  # -1 for the intercept
    is_implied: bool = False


class PenalizedDesign:
    """The columns of a model, each with the term and the penalty that it belongs to.

    The intercept comes first, and columns that give way to others last. The `selected` terms get
    one more penalty, on what would go unpenalized.
    """

    def __init__(
        self,
        names: list[str],
        terms: list[TermBasis],
        selected: Container[int] = (),
        in_predictor: Array | None = None,
    ) -> None:
        self.names = names
        marks = np.ones((len(terms), 1), bool) if in_predictor is None else in_predictor
        # Marks the predictors that have each term; and last, so that -1 finds it, the intercept.
        self.in_predictor = np.vstack([marks, np.ones(marks.shape[1], bool)])
        self.components = [(j, part) for j, term in enumerate(terms) for part in term.components]
        offsets = {j: term.offset for j, term in enumerate(terms) if term.offset is not None}
        features = tuple(part.feature for _, part in self.components)
        self.basis = ModelBasis(features, tuple(offsets.values()))
        self.owners = np.array([*(j for j, _ in self.components), *offsets], int)
        size, count = self.basis.size, marks.shape[1]
        sizes = np.bincount(self.owners[: len(features)], [f.basis.size for f in features], 1)
        largest = f"The largest term, {[*names, ''][sizes.argmax()]!r}, has {sizes.max():,.0f}."
        way_out = f"{largest} Give it fewer levels, or a smaller integer as its n_basis."
        require_memory(14 * size**2, f"A model with {size:,} basis functions", way_out)
        require_memory(
            14 * (count * size) ** 2 + count**3 * (count + 1) / 2,  # and the curvature's patterns
            f"A model of {count:,} linear predictors with {size:,} basis functions each",
            "Use a smaller n_basis or fewer terms; for classes, multi_class='ovr' or fewer.",
        )
        self.penalties: list[Penalty] = []
        self.feature_penalty = np.full(len(self.components), -1)
        blocks = [_Columns(slice(0, 1), np.ones((1, 1)), penalty=-1, term=-1)]
        for j in range(len(terms)):
            blocks += self._place(j, j in selected)
        blocks.sort(key=lambda block: block.is_implied)
        widths = [block.combinations.shape[1] for block in blocks]
        self.transform = np.zeros((size, sum(widths)))
        for block, width, stop in zip(blocks, widths, np.cumsum(widths)):
            self.transform[block.rows, stop - width : stop] = block.combinations
        self.is_implied = np.repeat([block.is_implied for block in blocks], widths)
        self.groups = np.repeat([block.penalty for block in blocks], widths)
        self.term_of = np.repeat([block.term for block in blocks], widths)

    def contrasts(self) -> Iterator[tuple[str, Array]]:
        """The combinations of raw coefficients that are worth reporting, by name."""
        for (_, part), rows in zip(self.components, self.basis.slices):
            for name, weights in part.coefficients.items():
                contrast = np.zeros(self.basis.size)
                contrast[rows] = weights
                yield name, contrast

    def coefficients(self, coef: Array, root: Array, identified: Array) -> dict[str, Any]:
        """Those contrasts of raw coefficients, whose covariance is root root'."""
        table: dict[str, list[Any]] = {"names": [], "values": [], "variances": []}
        for name, contrast in self.contrasts():
            is_lost = (contrast @ self.transform[:, ~identified]).any()
            table["names"].append(name)
            table["values"].append(float(contrast @ coef))
            variance = float(np.sum((contrast @ root) ** 2))
            table["variances"].append(np.inf if is_lost else variance)
        return table

    def alias_notes(self, identified: Array) -> tuple[Note, ...]:
        if not len(lost := self.term_of[~identified & ~self.is_implied]):
            return ()
        names = listed([self.names[j] for j in np.unique(lost)], 30)
        table = self.coefficients(np.zeros(self.basis.size), self.transform[:, :0], identified)
        levels = [
            name
            for name in compress(table["names"], np.isinf(table["variances"]))
            if name not in self.names
        ]
        text = (
            f"Cannot identify the unpenalized part of {names}: on these rows some of it is "
            "constant, or a combination of the terms before it, and is set to zero. "
            + (f"The levels concerned are {listed(levels)}. " if levels else "")
            + "Remove or merge what repeats, or ignore this if a fold made it."
        )
        return (("identifiability", text),)

    def _place(self, term: int, select: bool) -> list[_Columns]:
        """A term's unpenalized columns, and then its penalized ones."""
        name, slices, smooth = self.names[term], self.basis.slices, []
        own = {i: part for i, (j, part) in enumerate(self.components) if j == term}
        for i, part in own.items():
            if part.smooth is not None:
                label = f"{name} ({part.label})" if part.label else name
                self.feature_penalty[i] = penalty = self._add(Penalty(label, term, part.lam))
                smooth.append(_Columns(slices[i], part.smooth, penalty, term))
        own = {i: part for i, part in own.items() if part.unpenalized.shape[1]}
        penalty = -1
        if select and own:
            penalty = self._add(Penalty(f"{name} (unpenalized part)", term, None))
        unpenalized = [
            _Columns(slices[i], p.unpenalized, penalty, term, p.is_implied) for i, p in own.items()
        ]
        return unpenalized + smooth

    def _add(self, penalty: Penalty) -> int:
        self.penalties.append(penalty)
        return len(self.penalties) - 1
