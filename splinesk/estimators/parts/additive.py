"""What the models made of terms share."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._checks import check_integer, listed
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.functionals import Functionals
from splinesk.bases.representers import RepresenterBasis
from splinesk.data.columns import Column
from splinesk.data.schema import Schema, find_column
from splinesk.data.training import Data
from splinesk.estimators.parts.importances import column_variances, feature_importances
from splinesk.estimators.parts.lazy import row_by_row
from splinesk.estimators.parts.random_effects import random_effects, random_std
from splinesk.estimators.parts.regressor import Regressor
from splinesk.model.specification import Smoothing, Specification
from splinesk.results.estimates import Estimates, check_derivative
from splinesk.results.fit import Fit
from splinesk.terms.formula import Formula


class Additive(Regressor):
    _has_several_lams = True
    terms: Any
    interactions: Any
    select: bool
    guard: bool | str
    max_iter: int

    feature_importances_ = property(feature_importances)
    random_std_ = property(random_std)
    random_effects = random_effects

    @row_by_row
    def predict_terms(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Each term's contribution, on the link scale and centred on the training rows.

        With `intercept_` they add up to the linear predictor. An offset is not centred.

        Returns
        -------
        values : ndarray of shape (n_samples, n_terms)
        std : ndarray of shape (n_samples, n_terms), if `return_std`
        """
        functionals = Functionals(self._encode_for_terms(X))
        estimates = [
            self._fitted.term_estimates(functionals, j) for j in range(len(self.term_names_))
        ]
        shape = len(estimates), len(functionals)
        values = np.reshape([each.mean() for each in estimates], shape).T
        if not return_std:
            return values
        return values, np.reshape([each.std() for each in estimates], shape).T

    @row_by_row
    def predict_terms_interval(
        self, X: ArrayLike, level: float = 0.95, kind: str = "confidence"
    ) -> Array:
        """Limits for `predict_terms`, of shape (n_samples, n_terms, 2).

        `kind` is "confidence", or "simultaneous" over the rows, for each term by itself.
        """
        functionals = Functionals(self._encode_for_terms(X))
        limits = [
            self._fitted.term_estimates(functionals, j).interval(level, kind)
            for j in range(len(self.term_names_))
        ]
        return np.reshape(limits, (len(limits), len(functionals), 2)).swapaxes(0, 1)

    @row_by_row
    def term_derivative(
        self, X: ArrayLike, term: int | str, order: int = 1, return_std: bool = False
    ) -> Any:
        """A derivative of one curve, on the link scale, per unit of its column or per day.

        `term` is the name or position of an `Effect`, or of a `Spline` without `operator`. With
        `by` it is the derivative of the row's own curve: its level's, or the curve times its
        number. Of an `Effect` it is the slope between two knots, and 0 beyond them and at a missing
        value. As for `SmoothingSpline.derivative`, standard errors exist only below its order.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,), if `return_std`
        """
        return self._slope_estimates(X, term, order, return_std).moments(return_std)

    @row_by_row
    def term_derivative_interval(
        self,
        X: ArrayLike,
        term: int | str,
        order: int = 1,
        level: float = 0.95,
        kind: str = "confidence",
    ) -> Array:
        """Limits for `term_derivative`, of shape (n_samples, 2).

        `kind` is "confidence", or "simultaneous" over the rows. Use the second to search a whole
        curve for the stretches where it rises or falls.
        """
        return self._slope_estimates(X, term, order, True).interval(level, kind)

    def _slope_estimates(self, X: Any, term: Any, order: int, needs_std: bool) -> Estimates:
        points, index = self._encode_for_terms(X), self._fitted.find_term(term)
        function = self._result.function.term(index)
        features, columns = function.design.features, (self._result.terms or {})["columns"][index]
        margins = [margin for feature in features for margin in feature.margins]
        curves = {
            m.columns[0]: m.basis
            for m in margins
            if isinstance(m.basis, BSplineBasis | BrokenLineBasis)
        }
        is_exact = any(isinstance(feature.basis, RepresenterBasis) for feature in features)
        if len(columns) > 1 or [*curves] != columns or is_exact:
            raise ValueError(
                f"{self.term_names_[index]!r} is not a curve in B-splines. term_derivative takes "
                "an Effect, or a Spline without `operator`; if periodic or with `by`, of whole "
                "order and not exact."
            )
        check_integer("order", order, 1)
        ((column, basis),) = curves.items()
        if isinstance(basis, BSplineBasis):
            check_derivative(order, basis.order, needs_std)
        elif order > 1:
            raise ValueError(f"An Effect is a broken line, so it has only order=1; got {order}.")
        if len(features) > 1:  # with `by`, whose own columns do not vary along the curve
            function = function.part(np.flatnonzero([len(f.margins) > 1 for f in features]))
        functionals = Functionals(points, int(order), column if len(features) > 1 else 0)
        return self._fitted.term_estimates(functionals, index, function)

    def _encode_for_terms(self, X: Any) -> Array:
        """X as floats, without the labels of the noise's sources unless a term uses them."""
        check_is_fitted(self)
        if (source := self._source) is None:
            return self._encode(X)
        formula, names = self._formula, self._schema.names
        groups = [*(term._all_keys() for term in formula.terms), *formula.interactions]
        used = {find_column(key, names) for group in groups for key in group}
        return self._encode(X, {find_column(source, names)} - used)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not isinstance(self.select, bool | np.bool_):
            raise ValueError(f"select must be True or False; got {self.select!r}.")

    def _needs_all_rows(self) -> str | None:
        terms = self._formula.terms
        parts = [part for term in terms for part in (term, *getattr(term, "terms", ()))]
        sizes = [self.n_basis, *(part._n_basis() for part in parts)]
        return self._unstreamable(sizes)

    def _learn_schema(self, columns: list[Column]) -> Schema:
        formula = self._formula
        if (spread := self._noise.varying_terms) is not None:
            terms, has_rest = formula.terms + spread.terms, formula.has_rest or spread.has_rest
            formula = replace(formula, terms=terms, has_rest=has_rest)
        formula = replace(formula, terms=[*formula.terms, *self._noise.correlation_terms])
        return formula.schema(columns, self._source)

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        terms = self._formula.expand(data, self._source)
        return Specification(smoothing, terms, is_additive=True, select=bool(self.select))

    @property
    def _formula(self) -> Formula:
        return Formula.of(self.terms, self.interactions)

    @property
    def _source(self) -> int | str | None:
        return self._noise.source_column

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(
            replace(fit, column_variances=column_variances(fit, model, data)), model, data
        )
        terms = fit.terms or {}
        self.intercept_ = fit.function.intercept
        self.term_names_ = np.array(terms["names"], dtype=object)
        self.term_df_ = terms["df"]
        self.term_share_ = terms["share"]
        self.term_roughness_ = terms["roughness"]
        self.penalty_names_ = np.array(fit.penalty_names, dtype=object)
        if fit.kernels:
            self.kernels_ = dict(fit.kernels)

    def _facts(self) -> dict[str, Any]:
        kernels = {f"kernel of {k}": str(v) for k, v in (self._result.kernels or {}).items()}
        return super()._facts() | {"intercept": self.intercept_} | kernels

    def _footnotes(self) -> tuple[str, ...]:
        brought = [t.name for t in self._result.random or () if t.name not in self.term_names_]
        text = (
            f"An interaction brought along the random effect {listed(brought)}, and its df and "
            "p-value include that. To test the interaction alone, list that effect as a term too."
        )
        return super()._footnotes() + (text,) * bool(brought)

    def _tables(self) -> dict[str, dict[str, list[Any]]]:
        terms = {
            "term": self.term_names_.tolist(),
            "df": self.term_df_.round(2).tolist(),
            "basis": (self._result.terms or {})["size"].tolist(),
            "share of signal": self.term_share_.round(4).tolist(),
        }
        tables = super()._tables()
        tables = {"Terms": terms | tables.pop("Terms", {})} | tables
        if spread := getattr(self, "random_std_", None):
            tables["Random effects"] = {"term": list(spread), "std": list(spread.values())}
        if len(self.lam_):
            tables["Penalties"] = {
                "penalty": self.penalty_names_.tolist(),
                "lam": self.lam_.tolist(),
            }
        return tables
