"""A smooth function of several fitted ones, by the delta method."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement
from operator import add
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk.bases.functionals import Functionals
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.level_posterior import LevelPosterior

TermSum = BasisPosterior | LevelPosterior


class Combined:
    """The errors of a `Posterior` whose subclass gives the functions, and its slopes in them."""

    @property
    def functions(self) -> Sequence[TermSum]:
        raise NotImplementedError

    @property
    def remainders(self) -> Sequence[BasisPosterior]:
        """Give each function's prior outside the basis, as if those were independent."""
        return [function.basis for function in self.functions]

    def mean(self, functionals: Functionals) -> Array:
        raise NotImplementedError

    def slopes(self, functionals: Functionals) -> Array:
        """Shape (functions, rows)."""
        raise NotImplementedError

    def variance(self, functionals: Functionals) -> Array:
        variance, first = np.empty(len(functionals)), self.functions[0]
        for rows in blocks(len(functionals), first.block_size):
            slopes, some = self.slopes(functionals[rows]), functionals[rows]
            rest = sum(s**2 * each.rest_variance(some) for s, each in zip(slopes, self.remainders))
            variance[rows] = first.variance_of(self._loadings(slopes, some)) + rest
        return variance

    def covariance(self, functionals: Functionals) -> Array:
        pairs = zip(slopes := self.slopes(functionals), self.remainders)
        rest = sum(np.outer(s, s) * each.rest_covariance(functionals) for s, each in pairs)
        return self.functions[0].covariance_of(self._loadings(slopes, functionals)) + rest

    def _loadings(self, slopes: Array, functionals: Functionals) -> Any:
        return reduce(add, (f.loadings(functionals) * s for f, s in zip(self.functions, slopes)))


def row_covariances(functions: Sequence[TermSum], functionals: Functionals) -> Array:
    """Between some functions of one fit, within their bases: shape (rows, functions, functions)."""
    first, result = functions[0], np.empty((len(functionals), len(functions), len(functions)))
    for rows in blocks(len(functionals), first.block_size):
        loadings: list[Any] = [function.loadings(functionals[rows]) for function in functions]
        std = np.sqrt([np.maximum(first.variance_of(each), 1e-300) for each in loadings])
        units = [each * (1 / own) for each, own in zip(loadings, std)]  # so that no digits cancel
        for i, j in combinations_with_replacement(range(len(functions)), 2):
            correlation = 1.0 if i == j else first.variance_of(units[i] + units[j]) / 2 - 1
            result[rows, i, j] = result[rows, j, i] = correlation * std[i] * std[j]
    return result
