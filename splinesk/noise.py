"""Noise that is not white, for the `noise` parameter of `PartialSpline` and `AdditiveSpline`."""

from dataclasses import dataclass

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
