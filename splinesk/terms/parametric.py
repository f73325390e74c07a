"""Terms with a few fixed columns."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.linalg import helmert

from splinesk._arrays import require_memory
from splinesk._saving import public
from splinesk.bases.fixed import JumpBasis, LevelBasis, LineBasis, SetAside
from splinesk.bases.products import Feature
from splinesk.bases.shapes import Shape, read_shapes
from splinesk.data.schema import as_level
from splinesk.terms.base import Component, Term, TermBasis, no_columns
from splinesk.terms.constraints import frozen
from splinesk.terms.context import Key, TermContext


@dataclass(frozen=True, repr=False)
class OneColumn(Term):
    column: Key

    def _keys(self) -> tuple[Key, ...]:
        return (self.column,)


@public("splinesk.terms")
@dataclass(frozen=True, repr=False)
class Linear(OneColumn):
    """An unpenalized straight line in one column.

    Parameters
    ----------
    column : int or str
    """

    def _build(self, context: TermContext, size: int) -> TermBasis:
        centre, scale = self._scaling(context)
        feature = Feature((context.find(self.column),), LineBasis(centre))
        slope = {context.name(self.column): np.ones(1)}
        return TermBasis([Component(feature, np.array([[1 / scale]]), coefficients=slope)])

    def _scaling(self, context: TermContext) -> tuple[float, float]:
        """A centre and a scale; in an interaction, those of the linear part of a spline."""
        if not context.is_margin:
            return context.moments(self.column)
        low, high = map(float, context.bounds(self.column))
        centre, rows = (low + high) / 2, context.data.in_memory
        if context.centres_on_rows:
            offsets = rows.table[:, context.find(self.column)] - centre
            centre += float(np.average(offsets, weights=rows.weight))
        return centre, (high - low) or 1.0


@public("splinesk.terms")
@dataclass(frozen=True, repr=False)
class Factor(OneColumn):
    """An effect for each level of a column, which may hold labels or numbers.

    A level that `fit` did not see gets the average effect, with a warning. Its standard error
    counts the spread between the levels.

    Parameters
    ----------
    column : int or str
    random : bool, default=False
        Take the levels as draws from a population. Their effects are shrunk, by a penalty on their
        sum of squares, and the other terms' errors are those of the population's effects.
    lam : float, optional
        The weight of that penalty.
    missing : bool, default=False
        Take a missing value as one more level, "(missing)".
    levels : sequence, optional
        The levels that get an effect of their own. All others, seen or not, share "(other)".
    constraint : str, pair or list, optional
        "increasing" or "decreasing" along the levels, or bounds. The order of the levels is that of
        `levels`, or of a categorical column's categories, or else their sorted order.
    """

    random: bool = False
    lam: float | None = None
    _: KW_ONLY
    missing: bool = False
    levels: Any = None
    constraint: Any = None

    def _check(self) -> None:
        super()._check()
        if self.lam is not None and not self.random:
            raise ValueError("A Factor has a penalty, and so a lam, only with random=True.")
        if not isinstance(self.missing, bool):
            raise ValueError(f"missing must be True or False; got {self.missing!r}.")
        if self.levels is not None:
            if isinstance(self.levels, str) or not np.iterable(self.levels):
                raise ValueError(f"levels must be a list of labels; got {self.levels!r}.")
            object.__setattr__(self, "levels", tuple(dict.fromkeys(map(as_level, self.levels))))

        if any(s.derivative > 1 or s.place is not None for _, s in self._joint_shapes()):
            raise ValueError(
                "A Factor can be 'increasing' or 'decreasing', or have bounds; got "
                f"constraint={self.constraint!r}. For other shapes, give its levels as numbers."
            )
        object.__setattr__(self, "constraint", frozen(self.constraint))

    def _joint_shapes(self) -> list[tuple[Key | None, Shape]]:
        return [(self.column, shape) for shape in read_shapes(self.constraint)]

    def _gappy(self) -> tuple[Key, ...]:
        return (self.column,) * self.missing

    def _kept_levels(self) -> dict[Key, tuple[Any, ...]]:
        return {} if self.levels is None else {self.column: self.levels}

    def _categorical(self) -> tuple[Key, ...]:
        return (self.column,)

    def _random(self) -> tuple[Key, ...]:
        return (self.column,) * bool(self.random)

    def _way_out(self, context: TermContext) -> str:
        """From a factor that is too large for the dense solver."""
        needs = [] if self.random else ["random=True"]
        if context.dense_for:
            needs.append(f"a model without {context.dense_for}")
        elif self.random:
            needs.append("no constraint of its own, and no other term in this column but slopes")
        return (
            f"It would need far less with {' and '.join(needs)}. Or merge its rare levels, as with "
            "Factor(levels=...)."
        )

    def _build(self, context: TermContext, size: int) -> TermBasis:
        column = context.find(self.column)
        if column in context.aside:
            empty = no_columns(0)
            return TermBasis([Component(Feature((column,), SetAside()), empty, empty, self.lam)])
        basis = LevelBasis(context.data.shares(column))
        what = f"The factor {context.name(column)!r}, with {basis.size:,} levels,"
        require_memory(14 * basis.size**2, what, self._way_out(context))
        identity = np.eye(basis.size)
        if self.random:
            # The levels are independent draws, so their mean is not the population's. One level
            # alone says nothing of their spread.
            draws = identity if basis.size > 1 else no_columns(1)
            feature = Feature((column,), basis)
            return TermBasis([Component(feature, no_columns(basis.size), draws, self.lam)])
        contrasts = helmert(basis.size).T
        levels = context.data.schema.fields[column].levels
        differences = {
            f"{context.name(column)}[{level}]": identity[i] - identity[0]
            for i, level in enumerate(levels)
            if i
        }
        unpenalized = contrasts if context.symmetric or context.is_margin else identity[:, 1:]
        if basis.size == 1:
            unpenalized = np.zeros((1, 1))  # reported as a column that cannot be identified
        return TermBasis(
            [Component(Feature((column,), basis), unpenalized, coefficients=differences)]
        )


@public("splinesk.terms")
@dataclass(frozen=True, repr=False)
class Offset(OneColumn):
    """A column that is added as it is, on the link scale: the log of an exposure, say.

    It is a column of X so that it travels through pipelines and folds.

    Parameters
    ----------
    column : int or str
    """

    def _name(self, context: TermContext) -> str:
        return f"offset({context.name(self.column)})"

    def _build(self, context: TermContext, size: int) -> TermBasis:
        return TermBasis([], offset=context.find(self.column))


@dataclass(frozen=True, repr=False)
class Jump(OneColumn):
    """A jump in one derivative (Wahba 1990, section 6.1). `PartialSpline` makes these."""

    place: float
    order: int
    label: str

    def _name(self, context: TermContext) -> str:
        return f"jump in {context.name(self.column)}{chr(39) * self.order} at {self.label}"

    def _build(self, context: TermContext, size: int) -> TermBasis:
        low, high = context.bounds(self.column)
        feature = Feature((context.find(self.column),), JumpBasis(self.place, self.order))
        unpenalized = np.array([[((high - low) or 1.0) ** -float(self.order)]])
        return TermBasis(
            [Component(feature, unpenalized, coefficients={self._name(context): np.ones(1)})]
        )
