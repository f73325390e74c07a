"""Bases of a few fixed functions: a line, a jump, the levels of a factor."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.outside import OutsidePrior

AVERAGE_LEVEL = -1  # the code of the levels' average; each code below it is one unseen label


@saved("line_basis")
@dataclass(frozen=True)
class LineBasis:
    centre: float

    size = 1

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        out[0] = points[:, 0] - self.centre


@saved("jump_basis")
@dataclass(frozen=True)
class JumpBasis:
    """One derivative rises by 1 at a place, which itself belongs to the right-hand side."""

    place: float
    order: int

    size = 1

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        offset = points[:, 0] - self.place
        out[0] = (offset >= 0) * offset**self.order / factorial(self.order)


@saved("level_basis")
@dataclass(frozen=True)
class LevelBasis:
    """An indicator for each level. Negative codes get the average of them all."""

    shares: Array

    @property
    def size(self) -> int:
        return len(self.shares)

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        codes = points[:, 0].astype(np.intp)
        out[np.maximum(codes, 0), np.arange(len(codes))] = 1.0
        out[:, codes < 0] = self.shares[:, None]

    def locate(self, codes: Array) -> tuple[Array, Array]:
        """As for B-splines of degree 0: each level is a piece, and their average the last."""
        return np.where(codes < 0, self.size, codes).astype(np.intp), np.zeros(len(codes))

    @property
    def first(self) -> Array:
        return np.arange(self.size + 1)

    @property
    def pieces(self) -> Array:
        """As for B-splines. Their average, which no training row has, cannot be put this way."""
        return np.append(np.ones(self.size), np.nan)[None, None]

    @cached_property
    def all_pieces(self) -> Array:
        return np.c_[np.eye(self.size), self.shares][:, None]


@saved("set_aside")
@dataclass(frozen=True)
class SetAside:
    """No functions. It keeps the place of levels that are too many to be held in a basis."""

    size = 0

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        return


@saved("unseen_levels")
@dataclass(frozen=True)
class UnseenLevels(OutsidePrior):
    """Held by models saved in format 1. It adds nothing: the spread of the levels is counted."""

    def __call__(self, points: Array, centres: Array, derivative: int = 0) -> Array:
        return np.zeros((len(centres), len(points)))

    def reaches(self, points: Array) -> Array:
        return np.zeros(len(points), bool)
