"""What the models of one response share: their parameters and predictions."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import EPS, Array, require_memory
from splinesk._checks import as_list, check_choice, check_integer, check_number, is_word
from splinesk.bases.functionals import Functionals
from splinesk.data.curves import read_responses
from splinesk.data.training import Data, read_score_weights
from splinesk.estimators.parts import assessed
from splinesk.estimators.parts.base import Model
from splinesk.estimators.parts.lazy import in_memory, row_by_row
from splinesk.exceptions import warn
from splinesk.fitting.fit_model import fit_model
from splinesk.likelihoods.families import Gaussian
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.losses import Pinball
from splinesk.model.evidence import Evidence
from splinesk.model.specification import Smoothing, Specification
from splinesk.noise import NoiseParts, read_noise
from splinesk.results.fit import WARNINGS, Fit
from splinesk.results.fitted_model import Context, FittedModel
from splinesk.results.summary import Summary
from splinesk.selection.criteria import DEFINITIONS, Criterion

_OLDER = (
    "This model was saved by an earlier splinesk. Fit it again for the deviance explained, the AIC "
    "and the p-values of its terms."
)
_CONSTRAINED = "The p-values of the terms are those of the fit without its constraints."


class Regressor(RegressorMixin, Model):
    """A model of one response. A subclass describes itself in `_specify`, for `fit_model`."""

    _has_several_lams: ClassVar[bool] = False
    _is_searched = False  # whether the terms, with their given lam, come from a search
    _result: Fit
    _context: Context
    lam: Any
    df: float | None
    criterion: str
    df_cost: float
    noise_variance: float | None
    max_df_fraction: float
    n_basis: int | str

    @in_memory
    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R², or under ``loss="quantile"`` the share of the pinball loss that is explained."""
        predicted, weight = self.predict(X), read_score_weights(sample_weight)
        return float(self._metric(read_responses(y), predicted, sample_weight=weight))

    def _metric(self, y: Any, predicted: Array, sample_weight: Any) -> float:
        return r2_score(y, predicted, sample_weight=sample_weight)

    @row_by_row
    def predict(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """The posterior mean of f, with its standard deviation or covariance if asked.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
        return_std, return_cov : bool, default=False
            At most one may be set. Both describe f, without the noise of a new observation.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,), if `return_std`
        cov : ndarray of shape (n_samples, n_samples), if `return_cov`
        """
        functionals = self._functionals(X)
        if not (return_std or return_cov):  # else the errors say it themselves
            self._fitted.check_support(functionals.points)
        return self._fitted.estimates(functionals).moments(return_std, return_cov)

    @row_by_row
    def predict_interval(
        self,
        X: ArrayLike,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        sample_weight: ArrayLike | None = None,
    ) -> Array:
        """Bayesian intervals, by Student's t on n - df where the noise variance is estimated.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
        level : float, default=0.95
        kind : {"confidence", "prediction", "simultaneous"}, default="confidence"
            For f at each row, for a new observation there, or for f at all the rows at once.
        sample_weight : array-like of shape (n_samples,), optional
            The weights of the new observations, for "prediction". The default is 1.

        Returns
        -------
        limits : ndarray of shape (n_samples, 2)
        """
        functionals = self._functionals(X)
        if is_word(kind, "prediction") and self._result.errors is not None:
            check_number("level", level, 0, 1)
            self._require_distribution("kind='prediction'")
            return self._quantiles(functionals, (1 + np.array([-level, level])) / 2, sample_weight)
        return self._fitted.estimates(functionals).interval(
            level, kind, self._fitted.new_noise(functionals, sample_weight)
        )

    @row_by_row
    def predict_quantiles(
        self, X: ArrayLike, quantiles: ArrayLike, *, sample_weight: ArrayLike | None = None
    ) -> Array:
        """Quantiles of a new observation at each row. They never cross.

        They allow for the error of the fit, so they are the limits of ``kind="prediction"``.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
        quantiles : sequence of float
            Each between 0 and 1, in any order.
        sample_weight : array-like of shape (n_samples,), optional
            The weights of the new observations. The default is 1.

        Returns
        -------
        quantiles : ndarray of shape (n_samples, len(quantiles))
        """
        functionals, levels = self._functionals(X), as_list(quantiles)
        for level in levels or [None]:
            check_number("Each of the quantiles", level, 0, 1)
        self._require_distribution("predict_quantiles")
        what = f"A table of {len(levels):,} quantiles at {len(functionals):,} rows"
        require_memory(4 * len(levels) * len(functionals), what, "Ask for fewer at a time.")
        return self._quantiles(functionals, np.array(levels, float), sample_weight)

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0) -> Array:
        """Draws of f from its posterior, in an array of shape (n_rows, n_samples)."""
        return self._fitted.estimates(self._functionals(X)).draws(n_samples, random_state)

    def summary(self) -> Summary:
        """The fit in figures and words, as text or in a notebook."""
        notes = tuple(self._fitted.fit.remarks())
        facts = self._facts() | assessed.facts(self)
        return Summary(type(self).__name__, facts, self._tables(), notes, self._footnotes())

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        """The model that the parameters describe, for these data."""
        raise NotImplementedError

    def _family(self) -> Family:
        return Gaussian()

    @property
    def _noise(self) -> NoiseParts:
        return read_noise(getattr(self, "noise", None))

    def _unstreamable(self, sizes: list[Any]) -> str | None:
        """The setting, if any, that keeps bases of these sizes from being fitted part by part."""
        if self._noise.structure is not None:
            return "A noise model other than 'varying'"
        return "n_basis='all'" if "all" in sizes else None

    def _check_parameters(self) -> None:
        self._check_lam()
        check_number("df", self.df, 0, ends="[)", optional=True)
        own = ["auto", *["gcv_pearson"] * hasattr(self, "family")]
        criteria = [*own, *(name for name in DEFINITIONS if name != "gcv_pearson")]
        check_choice("criterion", _synonym(self.criterion), [*criteria, "reml"])
        check_integer("max_iter", getattr(self, "max_iter", 1), 1)
        check_number("df_cost", self.df_cost, 0)
        check_number("noise_variance", self.noise_variance, 0, optional=True)
        check_number("max_df_fraction", self.max_df_fraction, 0, 1, ends="(]")
        check_integer("n_basis", self.n_basis, 2, words=("auto", "all"))
        if not isinstance(self.independent_rows, bool | np.bool_):
            raise ValueError(
                f"independent_rows must be True or False; got {self.independent_rows!r}."
            )
        guard = getattr(self, "guard", False)
        if not (isinstance(guard, bool | np.bool_) or is_word(guard, "auto")):
            raise ValueError(f"guard must be True, False or 'auto'; got {guard!r}.")

    def _idle_parameters(self) -> dict[str, str]:
        """Those that were given and do nothing, each with what it would take."""
        is_idle = self.df_cost != 1 and self._criterion_name == "gml"
        return {"df_cost": "criterion='gcv' or 'ubr'"} if is_idle else {}

    def _check_lam(self) -> None:
        if self._has_several_lams and np.ndim(np.array(self.lam, object)) == 1:
            for lam in self.lam:
                check_number("Each entry of lam", lam, 0, ends="[]", optional=True)
            return
        check_number("lam", self.lam, 0, ends="[]", optional=True)
        if self.lam is not None and self.df is not None:
            raise ValueError("lam and df both fix the smoothing. Give one of them, or neither.")

    def _fit_data(self, data: Data, evidence: Evidence | None = None) -> None:
        if data.n < 2:
            raise ValueError(
                f"{type(self).__name__} needs at least 2 rows of positive weight; got 1 sample."
            )
        for name, need in self._idle_parameters().items():
            warn(f"{name}={getattr(self, name)!r} does nothing here. It needs {need}.")
        model = self._specification(data)
        fit = fit_model(model, data, evidence)
        self._keep(fit, model, data)
        announce(fit, model)

    @property
    def _criterion_name(self) -> str:
        if self.criterion != "auto":
            return _synonym(self.criterion)
        return "gcv" if self._family().has_dispersion else "gml"

    def _specification(self, data: Data) -> Specification:
        """Add the parameters that estimators share to what `_specify` returns."""
        family, name = self._family(), self._criterion_name
        variance = self.noise_variance or (None if family.has_dispersion else 1.0)
        if variance is None and DEFINITIONS[name].needs_variance:
            raise ValueError(
                f"criterion={self.criterion!r} needs a known noise_variance. Give it, or use "
                "criterion='gcv' or 'gml'."
            )
        criterion = Criterion(
            name=name,
            df_cost=float(self.df_cost),
            variance=None if variance is None else float(variance) / data.mean_weight,
            max_df_fraction=float(self.max_df_fraction),
            resolution=_resolution(family, data),
        )
        lam = None if self.lam is None else np.array(self.lam, float)[()]
        df = None if self.df is None else float(self.df)
        if is_word(guard := getattr(self, "guard", False), "auto"):
            guard = self.max_df_fraction < 1 and self.n_basis != "all"  # else the textbook's fit
        smoothing = Smoothing(
            criterion,
            lam,
            df,
            self.n_basis,
            max_iter=int(getattr(self, "max_iter", Smoothing.max_iter)),
            guard=bool(guard),
            is_variance_given=self.noise_variance is not None,
            is_searched=self._is_searched,
            trusts_rows=bool(self.independent_rows),
            report=self._reporter(),
        )
        return replace(self._specify(data, smoothing), noise=self._noise.structure)

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        """Set the fitted attributes."""
        smoothing = model.smoothing
        known = smoothing.criterion.variance
        variance = fit.estimated_variance if known is None else known
        scale, t_df = fit.posterior_scale(known)
        rule = "lam" if np.isnan(fit.score) else smoothing.criterion.name
        self._result = fit
        self._context = Context(scale, t_df, data.mean_weight, "df" if smoothing.df else rule)
        self.lam_ = fit.lam
        self.df_ = float(fit.df)
        self.gcv_ = fit.gcv
        self.noise_variance_ = float(variance * data.mean_weight)
        self.criterion_path_ = fit.path
        if hasattr(self, "max_iter"):
            self.n_iter_ = fit.n_iter
        if fit.correlation is not None:
            self.rho_ = fit.correlation
        elif fit.noise:
            levels = data.schema.fields[fit.noise["column"]].levels
            variances = self.noise_variance_ * fit.noise["variances"]
            self.source_variances_ = dict(zip(levels, variances.tolist()))

    @property
    def _fitted(self) -> FittedModel:
        check_is_fitted(self)
        return FittedModel(self._result, self._context, self._schema, self.noise_variance_)

    def _fits(self) -> list[Fit]:
        return [self._result]

    def _require_distribution(self, what: str) -> None:
        if isinstance(getattr(self._result.errors, "loss", None), Pinball):
            raise ValueError(
                f"{what} needs a distribution for y, and loss='quantile' fits one quantile only. "
                "Fit a model for each quantile, or use loss='student_t' with noise='varying'."
            )

    def _quantiles(self, functionals: Functionals, levels: Array, sample_weight: Any) -> Array:
        errors, noise = self._result.errors, self._fitted.new_noise(functionals, sample_weight)
        tails = errors.tail_df(functionals.points, self._context.t_df) if errors else None
        return self._fitted.estimates(functionals).quantiles(levels, noise, tails)

    def _functionals(self, X: Any) -> Functionals:
        return Functionals(self._encode(X))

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
        is_known = self.noise_variance or not self._fitted.family.has_dispersion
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
        return facts | self._fitted.baselines()

    def _tables(self) -> dict[str, dict[str, list[Any]]]:
        tables = {"Coefficients": self._fitted.coefficient_table()}
        if (pvalues := getattr(self, "term_pvalues_", None)) is not None:
            terms = {"term": self._fitted.term_names, "p-value": pvalues.tolist()}
            tables = {"Terms": terms} | tables
        return {name: table for name, table in tables.items() if table}


def announce(fit: Fit, model: Specification) -> None:
    """Report the end of a fit, and raise the notes that are warnings."""
    model.smoothing.report(f"done: {fit.df:.2f} degrees of freedom, GCV {fit.gcv:.6g}")
    for kind, text in fit.notes:
        if kind in WARNINGS:
            warn(text, WARNINGS[kind])


def _synonym(criterion: Any) -> Any:
    """REML is Wahba's GML, and R users write it in capitals."""
    return "gml" if isinstance(criterion, str) and criterion.lower() == "reml" else criterion


def rounding_in_squares(n: int, low: Any, high: Any) -> Any:
    """The sum of squares that rounding alone can leave in n values of this range."""
    return n * np.maximum(2 * EPS * np.maximum(-low, high), 1e-12 * (high - low)) ** 2


def _resolution(family: Family, data: Data) -> float:
    """The deviance that rounding alone can leave."""
    if family.is_linear:
        return rounding_in_squares(data.n, *data.bounds[:, -1])
    if not family.has_dispersion:
        return 0.0
    with np.errstate(all="ignore"):  # responses that the family does not allow are refused later
        mean = family.start(data.sample.y, float(data.sample.y.mean()))
        size = float(np.mean(mean**2 / family.variance(mean)))
    return 1e-14 * data.n * size
