"""What is kept of curves that were fitted together."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.solvers.eigenposterior import EigenPosterior


@saved("batch")
@dataclass(frozen=True)
class Batch:
    """Least-squares curves in one eigenbasis. Each array has an entry for each of them."""

    curves: Array  # their positions among all the curves
    function: EigenPosterior
    order: float
    n: int  # of the rows, with any gaps
    lam: Array
    df: Array
    gcv: Array
    scale: Array  # the noise variance of a row of mean weight
    t_df: Array  # of the estimate of that variance; infinite where it is known
    mean_weight: float

    @property
    def noise_variance(self) -> Array:
        return self.scale * self.mean_weight

    def std(self, functionals: Functionals) -> Array:
        return np.sqrt(np.maximum(self.function.variance(functionals), 0) * self.scale)

    def quantiles(self, functionals: Functionals, levels: Array, noise: Array | float) -> Array:
        """Of the functionals plus noise of this variance, along a last axis."""
        std = np.sqrt(self.std(functionals) ** 2 + noise)[..., None]
        multipliers = stdtrit(self.t_df[:, None], levels)
        halves = np.where(levels == 0.5, 0.0, std) * multipliers
        return self.function.mean(functionals)[..., None] + halves
