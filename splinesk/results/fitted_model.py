"""A `Fit` in the user's units: what estimators, inference, plots and exports all read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from splinesk._arrays import Array
from splinesk._checks import is_integer
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.data.schema import Schema
from splinesk.data.training import read_weights
from splinesk.likelihoods.families import Gaussian
from splinesk.results.estimates import Estimates
from splinesk.results.fit import Fit
from splinesk.results.support import warn_if_unsupported


@saved("context")
@dataclass(frozen=True)
class Context:
    """What a `Fit` needs beside it to speak in the user's units."""

    scale: float  # of the posterior: the noise variance at mean weight, times any design effect
    t_df: float  # of the estimate of that variance; infinite where it is known
    mean_weight: float
    rule: str  # what set the smoothing


@dataclass(frozen=True)
class FittedModel:
    fit: Fit
    context: Context
    schema: Schema
    noise_variance: float  # of a row of weight 1

    @property
    def family(self) -> Any:
        """A `Family`, or a `DistributionalFamily`."""
        return self.fit.family or Gaussian()

    @property
    def is_least_squares(self) -> bool:
        return self.family.is_linear and self.fit.errors is None

    @property
    def term_names(self) -> list[str]:
        return self.fit.term_names(self.schema.names)

    @property
    def term_columns(self) -> list[list[int]]:
        """An exact fit lists none."""
        return (self.fit.terms or {}).get("columns", [])

    def find_term(self, key: Any) -> int:
        """The position of a term that is given by name or by position."""
        names = self.term_names
        if isinstance(key, str) and key in names:
            return names.index(key)
        if is_integer(key) and -len(names) <= key < len(names):
            return int(key) % len(names)
        raise ValueError(f"The model has no term {key!r}. Give one of {names}, or its position.")

    def estimates(
        self, functionals: Functionals, function: Any = None, term: int = -1
    ) -> Estimates:
        """Of the whole function, or of another that has the constraints of `term`."""
        function, context = function or self.fit.function, self.context
        shapes = (self.fit.shapes or {}).get(term)
        return Estimates(function, functionals, context.scale, context.t_df, self.fit.df, shapes)

    def term_estimates(self, functionals: Functionals, index: int, part: Any = None) -> Estimates:
        """Of one term, or of a part of it."""
        estimates = self.estimates(functionals, part or self.fit.function.term(index), index)
        df = self.fit.error_df("term")
        return estimates if df is None else replace(estimates, t_df=df[index])

    def new_noise(self, functionals: Functionals, sample_weight: Any) -> Array:
        """The variance of a new observation at each row."""
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = self.noise_variance / read_weights(sample_weight, len(functionals))
        return variance * self.fit.relative_variance(functionals.points)

    def check_support(self, table: Array) -> None:
        def estimate(rows: Array) -> Estimates:
            return self.estimates(Functionals(rows))

        warn_if_unsupported(table, self.fit, self.schema, estimate)

    def coefficients(self) -> tuple[Array, Array]:
        """The named coefficients, and their standard errors."""
        table = self.fit.coefficients or {}
        variances = np.array(table["variances"])
        std = np.sqrt(np.where(np.isinf(variances), 1.0, variances) * self.context.scale)
        return np.array(table["values"]), np.where(np.isinf(variances), np.inf, std)

    def coefficient_table(self) -> dict[str, list[Any]]:
        """For a summary. It is empty if no coefficient has a name."""
        table = self.fit.coefficients
        if not table or not table["names"]:
            return {}
        values, std = self.coefficients()
        own_df = self.fit.error_df("coefficient")
        df = self.context.t_df if own_df is None else own_df
        with np.errstate(invalid="ignore", divide="ignore"):
            half = stdtrit(df, 0.975) * std
            columns = {
                "estimate": values,
                "std error": std,
                **({} if own_df is None else {"df": own_df}),
                "95% low": values - half,
                "95% high": values + half,
                "p-value": 2 * stdtr(df, -np.abs(values) / std),
            }
        return {"name": table["names"]} | {k: v.tolist() for k, v in columns.items()}

    def baselines(self) -> dict[str, Any]:
        """The level from which each factor's coefficients are differences."""
        names = set((self.fit.coefficients or {}).get("names", ()))
        factors = (field for field in self.schema.fields if len(field.levels) > 1)
        shown = (field for field in factors if f"{field.name}[{field.levels[1]}]" in names)
        return {f"baseline of {field.name}": field.levels[0] for field in shown}
