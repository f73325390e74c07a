"""The `summary()` of a model of one response. Each estimator adds its own facts and tables."""

from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk.estimators.parts.assessed import Assessed
from splinesk.estimators.parts.base import Model
from splinesk.likelihoods.families import Gaussian
from splinesk.likelihoods.family import Family
from splinesk.results.fit import Fit
from splinesk.results.summary import Summary

_OLDER = (
    "This model was saved by an earlier splinesk. Fit it again for the deviance explained, the AIC "
    "and the p-values of its terms."
)
_CONSTRAINED = "The p-values of the terms are those of the fit without its constraints."


class Summarized(Assessed, Model):
    _result: Fit
    _context: Any
    noise_variance: float | None
    noise_variance_: float
    df_: float
    gcv_: float

    def summary(self) -> Summary:
        """The fit in figures and words, as text or in a notebook."""
        check_is_fitted(self)
        facts, notes = self._facts() | self._assessment_facts(), tuple(self._result.remarks())
        return Summary(type(self).__name__, facts, self._tables(), notes, self._footnotes())

    def _assessed_fits(self) -> list[Fit]:
        return [self._result]

    @property
    def _fitted_family(self) -> Family:
        return self._result.family or Gaussian()

    def _footnotes(self) -> tuple[str, ...]:
        """How to read the tables."""
        if self._result.tests is None:
            return (_OLDER,)
        return (_CONSTRAINED,) * (self._result.is_constrained and hasattr(self, "term_pvalues_"))

    def _facts(self) -> dict[str, Any]:
        fit = self._result
        facts: dict[str, Any] = {"rows": fit.n}
        if np.ndim(fit.lam) == 0:
            facts["lam"] = fit.lam
        is_known = self.noise_variance or not self._fitted_family.has_dispersion
        noise = "noise variance" + (" (known)" if is_known else "")
        if fit.is_constrained:
            facts["constraint"] = "active"
        if fit.terms is not None:
            facts["basis functions"] = 1 + int(fit.terms["size"].sum())
        facts |= {
            "smoothing set by": self._context.rule,
            "df": self.df_,
            "GCV": self.gcv_,
            noise: self.noise_variance_,
        }
        sources = getattr(self, "source_variances_", {})
        facts |= {f"variance of {level}": variance for level, variance in sources.items()}
        facts |= {} if fit.correlation is None else {"rho": fit.correlation}
        return facts | self._baselines()

    def _baselines(self) -> dict[str, Any]:
        """The level from which each factor's coefficients are differences."""
        names = set((self._result.coefficients or {}).get("names", ()))
        factors = (field for field in self._schema.fields if len(field.levels) > 1)
        shown = (field for field in factors if f"{field.name}[{field.levels[1]}]" in names)
        return {f"baseline of {field.name}": field.levels[0] for field in shown}

    def _tables(self) -> dict[str, dict[str, list[Any]]]:
        return self._term_table() | self._coefficient_table()

    def _term_table(self) -> dict[str, dict[str, list[Any]]]:
        if (pvalues := getattr(self, "term_pvalues_", None)) is None:
            return {}
        names = self._result.term_names(self._schema.names)
        return {"Terms": {"term": names, "p-value": pvalues.tolist()}}

    def _coefficient_table(self) -> dict[str, dict[str, list[Any]]]:
        table = self._result.coefficients
        if not table or not table["names"]:
            return {}
        values, std = self._coefficients()
        own_df = self._result.error_df("coefficient")
        df = self._context.t_df if own_df is None else own_df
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
        return {
            "Coefficients": {"name": table["names"]} | {k: v.tolist() for k, v in columns.items()}
        }

    def _coefficients(self) -> tuple[Array, Array]:
        """The named coefficients, and their standard errors."""
        table = self._result.coefficients or {}
        variances = np.array(table["variances"])
        std = np.sqrt(np.where(np.isinf(variances), 1.0, variances) * self._context.scale)
        return np.array(table["values"]), np.where(np.isinf(variances), np.inf, std)
