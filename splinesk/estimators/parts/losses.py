"""The parameters `loss`, `quantile` and `noise="varying"`, for the estimators that take them."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import d2_pinball_score

from splinesk._arrays import Array
from splinesk._checks import check_choice, check_number
from splinesk.data.training import Data
from splinesk.estimators.parts.lazy import row_by_row
from splinesk.estimators.parts.regressor import Regressor, rounding_in_squares
from splinesk.likelihoods.losses import Loss, Pinball, StudentT
from splinesk.model.specification import Specification
from splinesk.model.spread_terms import spread_terms
from splinesk.results.fit import Fit
from splinesk.terms.formula import Formula


class TakesLosses(Regressor):
    """A least-squares model that can be made robust, fit a quantile, or let its noise vary."""

    _takes_correlated_noise: ClassVar[bool] = False  # `AR1` and `Sources`
    loss: str
    quantile: float
    noise: Any

    @row_by_row
    def predict_noise_scale(self, X: ArrayLike, *, sample_weight: ArrayLike | None = None) -> Array:
        """The standard deviation of the noise at each row; under Student's t, its scale.

        Under ``noise="varying"`` it is held within the range that it had in the training rows.
        """
        functionals = self._functionals(X)
        self._require_distribution("predict_noise_scale")
        if not self._fitted.family.is_linear:
            raise ValueError(
                "predict_noise_scale is for Gaussian and Student's t noise. Under another family "
                "the spread follows from the mean: use predict_quantiles."
            )
        return np.sqrt(self._fitted.new_noise(functionals, sample_weight))

    def _metric(self, y: Any, predicted: Array, sample_weight: Any) -> float:
        """By R², a search would favour the quantile curve that strays furthest towards the mean."""
        if self.loss != Pinball.name:
            return super()._metric(y, predicted, sample_weight)
        level = float(self.quantile)
        return d2_pinball_score(y, predicted, sample_weight=sample_weight, alpha=level)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("loss", self.loss, [Loss.name, StudentT.name, Pinball.name])
        check_number("quantile", self.quantile, 0, 1)
        if self.quantile != 0.5 and self.loss != Pinball.name:
            raise ValueError(
                f"quantile={self.quantile:g} has no effect under loss={self.loss!r}. Give "
                "loss='quantile', or fit without it and call predict_quantiles."
            )
        is_correlated = self._noise.structure is not None
        if is_correlated and not self._takes_correlated_noise:
            raise ValueError(
                f"{type(self).__name__} takes only noise='varying' or Varying(terms); got "
                f"{self.noise!r}. Use PartialSpline or AdditiveSpline for that."
            )
        if self._is_reweighted and (reason := self._conflict(is_correlated)):
            asked = "noise='varying'" if self.loss == Loss.name else f"loss={self.loss!r}"
            raise ValueError(f"{asked} cannot be combined with {reason}")

    def _conflict(self, is_correlated: bool) -> str | None:
        if is_correlated and self.loss != Loss.name:
            return (
                f"noise={self.noise!r}, which assumes normal errors. For sources of unequal "
                "noise, use Varying([Factor(column)])."
            )
        if self.noise_variance is not None:
            return "noise_variance, since it estimates the scale of the noise. Leave that out."
        if getattr(self, "method", None) == "speckman":
            return "method='speckman', which minimizes no loss. Use method='penalized'."
        if not self._family().is_linear:
            return "another family or link, which has its own likelihood. Drop one of the two."
        return None

    @property
    def _is_reweighted(self) -> bool:
        return self.loss != Loss.name or self._noise.varying is not None

    @property
    def _spread_formula(self) -> Formula | None:
        """The terms of the noise's spread, unless they are to follow those of the mean."""
        return self._noise.varying_terms

    def _specification(self, data: Data) -> Specification:
        model = replace(super()._specification(data), offers_losses=True)
        if not self._is_reweighted:
            return model
        losses = [Loss(), StudentT(), Pinball(level=float(self.quantile))]
        loss = next(loss for loss in losses if loss.name == self.loss)
        terms = None
        if self._noise.varying is not None or isinstance(loss, Pinball):
            terms = spread_terms(self._spread_formula, model, data)
        if loss.name != Loss.name:  # a wild y, such as a fill value, never reaches the solver
            resolution = rounding_in_squares(data.n, *np.quantile(data.sample.y, [0.25, 0.75]))
            criterion = replace(model.smoothing.criterion, resolution=resolution)
            model = model.with_smoothing(criterion=criterion)
        if not model.is_additive:  # the additive models have a parameter for this
            model = model.with_smoothing(guard=self.max_df_fraction < 1)
        return replace(model, loss=loss, spread_terms=terms)

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        if isinstance(loss := getattr(fit.errors, "loss", None), StudentT):
            ratio = fit.evidence.weight_ratio
            self.noise_variance_ = loss.scale**2 * ratio * data.mean_weight
            self.tail_df_ = loss.df

    def _facts(self) -> dict[str, Any]:
        facts, errors = super()._facts(), self._result.errors
        if errors is None:
            return facts
        facts = {"loss": errors.loss.name} | facts
        variance = facts.pop("noise variance", None) or facts.pop("dispersion", 0.0)
        if isinstance(errors.loss, Pinball):
            facts = {("left-out pinball loss" if k == "GCV" else k): v for k, v in facts.items()}
            return facts | {"quantile": errors.loss.level}
        scale: Any = variance**0.5
        if (spread := errors.spread) is not None:
            scale = "{:.4g} to {:.4g}".format(
                *scale * np.exp(np.subtract(spread.limits, spread.level) / 2)
            )
            facts["df of the noise scale"] = spread.df
        facts["noise scale"] = scale
        return facts | ({"tail df": self.tail_df_} if isinstance(errors.loss, StudentT) else {})
