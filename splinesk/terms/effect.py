"""The effect of a numeric column as it comes: skewed, stepped, or with gaps."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import as_list, check_choice, check_integer, check_number, is_integer
from splinesk._saving import public
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.products import Feature
from splinesk.bases.shapes import read_shapes
from splinesk.bases.tails import Drift
from splinesk.data.columns import as_number
from splinesk.terms.base import Component, TermBasis, no_columns
from splinesk.terms.context import Key, TermContext
from splinesk.terms.parametric import OneColumn

PARTS = ("line", "smooth", "rough", "scatter", "missing")
_RANK_SHARE = 0.8  # of the axis; the rest is the value, which keeps some knots in a long tail
_MASS = 0.05  # a value that holds this share of the rows gets knots of its own on both sides
_LEAST_SHARE = 1e-6  # of a knot that no row is near, so that it keeps its prior


@public("splinesk.terms")
@dataclass(frozen=True, repr=False)
class Effect(OneColumn):
    """A broken line in one column, which stays level beyond its knots and takes missing values.

    All of it is penalized, so it can vanish. Its prior is a sum of parts, whose variances are
    given relative to each other; `lam` scales them together. Its errors grow beyond the data.

    Parameters
    ----------
    column : int or str
    knots : int or sequence, default=24
        Their number, or their places.
    axis : "rank", "value" or sequence, default="rank"
        Where each knot lies on the scale along which the curve is smooth. "rank" is four fifths
        the column's rank and one fifth its value, which tames heavy tails.
    line, smooth, rough, scatter : float, default=1, 1, 0.3, 0
        The variances of a straight line in the column, of a cubic spline and a random walk along
        the axis, and of an independent value at each knot.
    missing : float, default=1
        The variance of the effect of a missing value. If `fit` sees none, one that is met later
        gets the average effect, and this variance in its standard error.
    jumps : sequence of (place, variance), default=()
        Steps between the first knot at or above each place and the knot before it.
    n_basis : int or "auto", default="auto"
        Keep only this many directions of the prior, those of the greatest variance.
    lam : float, optional
    constraint : {"increasing", "decreasing"}, optional
    """

    _: KW_ONLY
    knots: Any = 24
    axis: Any = "rank"
    line: float = 1.0
    smooth: float = 1.0
    rough: float = 0.3
    scatter: float = 0.0
    missing: float = 1.0
    jumps: Sequence[tuple[Any, float]] = ()
    n_basis: int | str = "auto"
    lam: float | None = None
    constraint: str | None = None

    def _check(self) -> None:
        super()._check()
        for name in PARTS:
            check_number(name, getattr(self, name), 0, ends="[)")
        if self.constraint is not None:
            check_choice("constraint", self.constraint, ["increasing", "decreasing"])
        if is_integer(self.knots):
            check_integer("knots", self.knots, 2)
        else:
            object.__setattr__(self, "knots", read_places("knots", self.knots, least=1))
        if isinstance(self.axis, str):
            check_choice("axis", self.axis, ["rank", "value"])
        else:
            object.__setattr__(self, "axis", read_places("axis", self.axis, least=1))
            if np.shape(self.axis) != np.shape(self.knots):
                raise ValueError("axis must be 'rank', 'value', or one number for each given knot.")
        if any(np.shape(np.array(jump, object)) != (2,) for jump in self.jumps):
            raise ValueError(f"jumps must be pairs (place, variance); got {self.jumps!r}.")
        for _, variance in self.jumps:
            check_number("The variance of a jump", variance, 0, ends="[)")
        jumps = tuple((as_number("A jump's place", x), float(v)) for x, v in self.jumps)
        object.__setattr__(self, "jumps", jumps)

    def _gappy(self) -> tuple[Key, ...]:
        return (self.column,)

    @property
    def _variances(self) -> Array:
        return np.array([*(getattr(self, name) for name in PARTS), *(v for _, v in self.jumps)])

    def _build(self, context: TermContext, size: int) -> TermBasis:
        prior = self._prior(context)
        directions = prior.directions(self._variances)[:, : size if size > 0 else None]
        feature = Feature((context.find(self.column),), prior.basis, self._drift(prior, context))
        shapes = () if context.is_margin else read_shapes(self.constraint)
        unpenalized = no_columns(prior.basis.size)
        component = Component(feature, unpenalized, directions, self.lam, shapes=shapes)
        return TermBasis([component], directions.shape[1])

    def _drift(self, prior: "Prior", context: TermContext) -> Drift | None:
        """The prior goes on beyond the knots and the rows at the rate that it has between them."""
        ends = np.r_[prior.basis.knots[[0, -1]], context.bounds(self.column)]
        if not (high := float(np.nanmax(ends))) > (low := float(np.nanmin(ends))):
            return None
        rises = np.array([np.sum((root[-2] - root[0]) ** 2) for root in prior.roots])
        line, smooth, *others = rises * self._variances
        return Drift(low, high, float(line + smooth), float(sum(others)))

    def _prior(self, context: TermContext) -> "Prior":
        sample = context.data.sample
        x = sample.table[:, context.find(self.column)]
        if isinstance(self.axis, str):
            knots, axis = lay_knots(x, self.knots, _RANK_SHARE * (self.axis == "rank"))
        else:
            knots, axis = np.array(self.knots), np.array(self.axis)
        basis = BrokenLineBasis(knots)
        return Prior.of(basis, axis, basis.shares(x, sample.weight), [x for x, _ in self.jumps])


@dataclass(frozen=True)
class Prior:
    """The parts of an effect's prior, each as a root of its covariance in the basis."""

    basis: BrokenLineBasis
    shares: Array
    roots: list[Array]  # in the order of `PARTS`, and then one for each jump

    @classmethod
    def of(cls, basis: BrokenLineBasis, axis: Array, shares: Array, jumps: list[float]) -> "Prior":
        """Centre each part on the rows that have a value, and give it unit variance there."""
        knots, seen = basis.knots, shares[:-1] / (shares[:-1].sum() or 1.0)
        along = (axis - axis[0]) / (np.ptp(axis) or 1.0)
        waves = np.arange(1, len(knots))
        shapes = [
            (knots[:, None] - knots[0]) / (np.ptp(knots) or 1.0),
            np.c_[along - 0.5, np.cos(np.pi * along[:, None] * waves) / waves**2],
            np.tri(len(knots), len(knots) - 1, -1) * np.sqrt(np.diff(along)),
            np.eye(len(knots)),
            *((knots[:, None] >= place).astype(float) for place in jumps),
        ]
        roots = []
        for shape in shapes:
            centred = shape - seen @ shape
            variance = seen @ (centred**2).sum(axis=1)
            scaled = centred / np.sqrt(variance) if variance > 1e-14 else 0 * centred
            roots.append(np.pad(scaled, ((0, 1), (0, 0))))
        gap = np.eye(basis.size)[:, -1:] * float(shares[-1] < 1 - 1e-9)
        return cls(basis, shares, [*roots[:4], gap, *roots[4:]])

    def covariances(self) -> Array:
        return np.array([root @ root.T for root in self.roots])

    def directions(self, variances: Array) -> Array:
        """Independent directions of the whole prior, those that vary most over the rows first."""
        return principal_directions(np.tensordot(variances, self.covariances(), 1), self.shares)[0]


def principal_directions(covariance: Array, shares: Array) -> tuple[Array, Array]:
    """A root of a covariance in a basis of hats, and the variance of each column over the rows."""
    scale = np.sqrt(np.maximum(shares, _LEAST_SHARE))
    values, vectors = np.linalg.eigh(covariance * scale * scale[:, None])
    kept = np.flatnonzero(values > 1e-13 * values[-1])[::-1]
    return vectors[:, kept] * np.sqrt(values[kept]) / scale[:, None], values[kept]


def lay_knots(x: Array, knots: Any, rank_share: float = _RANK_SHARE) -> tuple[Array, Array]:
    """Knots, and their places on an axis from 0 to 1. A number of them is spread along it."""
    values, counts = np.unique(x[~np.isnan(x)], return_counts=True)
    if len(values) < 2:
        places = values[:1] if len(values) else np.zeros(1)
        places = places if is_integer(knots) else np.array(knots)
        return places, np.arange(len(places), dtype=float)
    # Roots of the counts, so that one common value does not take most of the axis.
    rank = np.cumsum(np.sqrt(counts)) - np.sqrt(counts) / 2
    axis = rank_share * _unit(rank) + (1 - rank_share) * _unit(values)
    if not is_integer(knots):
        places = np.array(knots)
        beyond = (places - np.clip(places, *values[[0, -1]])) / np.ptp(values)
        return places, np.interp(places, values, axis) + (1 - rank_share) * beyond
    at = np.arange(len(values))
    if len(values) > knots:
        common = np.flatnonzero(counts > _MASS * counts.sum())
        spread = np.interp(np.linspace(0, 1, knots), axis, at).round().astype(int)
        at = np.unique(np.clip(np.r_[spread, common - 1, common, common + 1], 0, at[-1]))
    at = at[np.r_[True, np.diff(axis[at]) > 0]]
    return values[at], axis[at]


def read_places(name: str, places: Any, least: int) -> tuple[float, ...]:
    """A parameter that lists numbers or dates in rising order."""
    numbers = tuple(x if type(x) is float else as_number(name, x) for x in _items(places))
    if len(numbers) < least or not (np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()):
        raise ValueError(f"{name} must hold at least {least} rising values; got {places!r}.")
    return numbers


def _items(places: Any) -> list[Any]:
    return list(places) if np.ndim(places) == 1 else as_list(places)


def _unit(values: Array) -> Array:
    return (values - values[0]) / (values[-1] - values[0])
