"""Noise that is not white or not even, for the `noise` parameter of an estimator."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from splinesk._checks import check_number
from splinesk.terms import Kernel, Offset, Rest
from splinesk.terms.formula import Formula

__all__ = ["AR1", "Sources", "Varying"]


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
    correlations : dict, optional
        The known correlation of the errors within a source, by its label: ``AR1(rho)`` along the
        source's own rows, or ``Kernel(columns, kernel)`` from `splinesk.terms`. Other sources are
        white, and different sources are independent.
    """

    column: int | str
    _: KW_ONLY
    correlations: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        if self.correlations is None:
            return
        if not isinstance(self.correlations, Mapping):
            raise ValueError(
                "correlations must be a dict from a source's label to its correlation, such as "
                f"{{'buoy': AR1(0.6)}}; got {self.correlations!r}."
            )
        for label, given in self.correlations.items():
            is_series = isinstance(given, AR1) and given.rho is not None
            if not (is_series or _is_plain_kernel(given)):
                raise ValueError(
                    f"The correlation of source {label!r} must be known: give AR1(rho) with its "
                    f"rho, or Kernel(columns, kernel) with no other setting; got {given!r}."
                )
        object.__setattr__(self, "correlations", dict(self.correlations))


def _is_plain_kernel(term: Any) -> bool:
    return isinstance(term, Kernel) and term == Kernel(term.columns, term.kernel)


@dataclass(frozen=True)
class Varying:
    """Noise whose variance depends on X: its log is an additive model, smoothed by GML.

    Parameters
    ----------
    terms : sequence of terms from `splinesk.terms`, optional
        They may use columns that the mean does not. The default has a main effect for each column
        of the mean's terms.
    """

    terms: Any = None

    def __post_init__(self) -> None:
        if self.terms is not None:
            formula = Formula.of(self.terms, None)
            if any(isinstance(t, Offset) or getattr(t, "constraint", None) for t in formula.terms):
                raise ValueError(
                    "The terms of Varying take no Offset and no constraint. Give a known part of "
                    "the precision as sample_weight."
                )
            object.__setattr__(self, "terms", (*formula.terms, *[Rest()] * formula.has_rest))


class NoiseParts(NamedTuple):
    """An estimator's `noise` parameter, checked."""

    structure: AR1 | Sources | None = None
    varying: Varying | None = None

    @property
    def varying_terms(self) -> Formula | None:
        """Those that the spread was given, if any."""
        is_given = self.varying is not None and self.varying.terms is not None
        return Formula.of(getattr(self.varying, "terms", None), None) if is_given else None

    @property
    def correlation_terms(self) -> list[Kernel]:
        """The kernels that give the correlations of sources. Their columns must be read too."""
        correlations = getattr(self.structure, "correlations", None) or {}
        return [given for given in correlations.values() if isinstance(given, Kernel)]

    @property
    def source_column(self) -> int | str | None:
        """The column that labels the sources of the data, if the noise model has one."""
        return self.structure.column if isinstance(self.structure, Sources) else None


def read_noise(noise: Any) -> NoiseParts:
    given = [] if noise is None else noise if isinstance(noise, list | tuple) else [noise]
    named = {"ar1": AR1(), "varying": Varying()}
    parts = [named.get(part, part) if isinstance(part, str) else part for part in given]
    structures = [part for part in parts if isinstance(part, AR1 | Sources)]
    spreads = [part for part in parts if isinstance(part, Varying)]
    if len(structures[:1] + spreads[:1]) < len(parts):
        raise ValueError(
            "noise must be None, 'ar1', 'varying', or AR1(rho), Sources(column) or Varying(terms) "
            f"from splinesk.noise, or a list such as ['varying', 'ar1']; got {noise!r}."
        )
    if spreads and structures and isinstance(structures[0], Sources):
        raise ValueError(
            "Sources and Varying would both set the variance of each source. Use Varying alone, "
            "with a Factor of the sources among its terms."
        )
    return NoiseParts(next(iter(structures), None), next(iter(spreads), None))
