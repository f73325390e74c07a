"""What every exact solver provides. The penalty is exp(rho), on the solver's own scale."""

from dataclasses import dataclass
from typing import Protocol

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.solvers.sites import Sites


class SmootherPosterior(Protocol):
    """A smoothed function for each of k columns, and their common covariance at unit noise."""

    def mean(self, functionals: Functionals) -> Array:
        """Shape (k, n)."""

    def variance(self, functionals: Functionals) -> Array: ...

    def covariance(self, functionals: Functionals) -> Array: ...


@dataclass(frozen=True)
class Grams:
    """The sums for k columns Y at once, with a leading axis over penalties."""

    quad: Array  # Y'W(I - A)Y
    rss: Array  # Y'(I - A)'W(I - A)Y
    df: Array
    logdet: Array


@dataclass(frozen=True)
class Smoothed:
    posterior: SmootherPosterior
    fitted: Array  # (k, sites)
    df: float
    is_sound: bool = True  # False if rounding has visibly spoiled it


class Smoother(Protocol):
    """Smooths the columns of `sites.values`, with one penalty."""

    @property
    def sites(self) -> Sites: ...

    @property
    def null_dim(self) -> int: ...

    @property
    def log_unit(self) -> float:
        """log(n * lam) - rho"""

    def grid(self) -> Array:
        """See `Profile.grid`."""

    def limits(self) -> tuple[float, float]:
        """See `Profile.limits`."""

    def stand_in(self, rho: float) -> "Smoother":
        """See `Profile.stand_in`."""

    def with_sites(self, sites: Sites) -> "Smoother":
        """The same points and weights with other values, reusing any decomposition."""

    def null_basis(self) -> Array:
        """The unpenalized functions at the sites, one a row."""

    def grams(self, rhos: Array) -> Grams:
        """The sums, with the scatter within sites included."""

    def smooth(self, rho: float) -> Smoothed: ...

    def at_sites(self, rho: float) -> tuple[Array, Array]:
        """The fitted columns at the sites, and their variance there."""
