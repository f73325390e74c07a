"""What every fitted function can be asked."""

from typing import Protocol

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals


class Posterior(Protocol):
    """A fitted function of the encoded table. Covariances are for unit noise at mean weight."""

    def mean(self, functionals: Functionals) -> Array: ...

    def variance(self, functionals: Functionals) -> Array: ...

    def covariance(self, functionals: Functionals) -> Array: ...
