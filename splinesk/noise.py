"""Noise that is not white, for the `noise` parameter of `PartialSpline` and `AdditiveSpline`."""

from dataclasses import dataclass
from typing import Any

from splinesk._checks import check_number

__all__ = ["AR1", "Sources"]


@dataclass(frozen=True)
class AR1:
    """Errors whose correlation is ``rho**k`` when they are k rows apart.

    Parameters
    ----------
    rho : float, optional
        Between -1 and 1. None estimates it by GML.
    """

    rho: float | None = None

    def __post_init__(self) -> None:
        check_number("rho", self.rho, -1, 1, optional=True)


@dataclass(frozen=True)
class Sources:
    """One variance for each source of data, estimated by GML (Wahba 1990, section 11.4).

    Parameters
    ----------
    column : int or str
        The column of X that labels each row's source. It is no predictor unless a term uses it.
    """

    column: int | str


def read_noise(noise: Any) -> AR1 | Sources | None:
    """Check an estimator's `noise` parameter."""
    if isinstance(noise, str) and noise == "ar1":
        return AR1()
    if noise is None or isinstance(noise, AR1 | Sources):
        return noise
    raise ValueError(
        f"noise must be None, 'ar1', or AR1(rho) or Sources(column) from splinesk.noise; "
        f"got {noise!r}."
    )


def source_column(noise: Any) -> int | str | None:
    """The column that labels the sources of the data, if the noise model has one."""
    return noise.column if isinstance(noise := read_noise(noise), Sources) else None
