"""Penalized generalized linear models."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from splinesk._arrays import Array
from splinesk._checks import check_choice, check_number, is_word
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data, read_weights
from splinesk.diagnostics.checks.likelihood import WILDEST_MEAN
from splinesk.estimators.parts.additive import Additive
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.lazy import row_by_row
from splinesk.exceptions import ExtrapolationWarning, warn
from splinesk.likelihoods.families import FAMILIES, NegativeBinomial
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.links import LINKS, link_name
from splinesk.model.specification import Smoothing, Specification
from splinesk.results.fit import Fit
from splinesk.selection.criteria import DEFINITIONS

_PREDICTIVE_DRAWS = 10_000  # 250 fall in each tail of a 95% interval
_FEWEST_IN_TAIL, _MOST_DRAWS = 50, 1_000_000  # for levels so extreme that those would not do


@public("splinesk")
@shared_docs
class PenalizedGLM(Additive):
    """An additive model for counts, proportions or skewed responses (Wahba 1990, section 9.2).

    It minimizes ``deviance / sum(w) + sum(lam[j] * J[j](f))``, where f is the link of the mean.
    For the binomial family y is a proportion and its weight the number of trials. For Poisson's,
    y is a rate and its weight the exposure.

    Parameters
    ----------
    {terms}
    family : str or Family, default="gaussian"
        "gaussian", "binomial", "poisson", "quasi_poisson", "negative_binomial", "gamma",
        "inverse_gaussian" or "tweedie"; or your own subclass of `splinesk.families.Family`.
    link : str, default="auto"
        "auto" is "identity" for the Gaussian family, "logit" for the binomial, and otherwise
        "log". Also "probit" and "cloglog", or "sqrt", "inverse" and "inverse_squared".
    criterion : str, default="auto"
        "gcv" on the deviance, "gcv_pearson", "ubr", or "gml" by Laplace's approximation. "auto"
        is "gcv" where the dispersion is unknown, and "gml" where it is known. "reml" is another
        name for "gml".
    power : float or "auto", default=1.5
        The Tweedie family's variance is the mean to this power, which must exceed 1. "auto"
        estimates it, between 1.05 and 1.99.
    shape : float, optional
        The negative binomial's variance is ``mean + mean**2 / shape``. None estimates it.
    {additive}
    {search}

    Attributes
    ----------
    power_ : float
        For the Tweedie family.
    shape_ : float
        For the negative binomial family.
    family_parameters_ : dict
        The values of the family's own parameters, apart from its dispersion.
    {term_attributes}
    {kernels_}
    {importances}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import PenalizedGLM
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((5000, 1))
    >>> counts = rng.poisson(5 + 3 * np.sin(2 * np.pi * X[:, 0]))
    >>> PenalizedGLM(family="poisson").fit(X, counts).predict([[0.25], [0.75]]).round()
    array([8., 2.])
    """

    def __init__(
        self,
        terms: Any = None,
        family: str | Family = "gaussian",
        link: str = "auto",
        criterion: str = "auto",
        *,
        power: float | str = 1.5,
        shape: float | None = None,
        interactions: Any = None,
        select: bool = False,
        lam: Any = None,
        df: float | None = None,
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
        n_basis: int | str = "auto",
        guard: bool | str = "auto",
        max_iter: int = 100,
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.terms = terms
        self.family = family
        self.link = link
        self.power = power
        self.shape = shape
        self.interactions = interactions
        self.select = select
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.guard = guard
        self.max_iter = max_iter
        self.independent_rows = independent_rows
        self.verbose = verbose

    @row_by_row
    def predict(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """The mean response. Its standard deviation and covariance are by the delta method."""
        result = self.predict_link(X, return_std, return_cov)
        is_plain = not (return_std or return_cov)
        eta = self._held(result if is_plain else result[0])
        mean, slope = self._fitted.family.link.inverse(eta)
        mean = self._checked_means(mean)
        if is_plain:
            return mean
        return mean, result[1] * (np.abs(slope) if return_std else np.outer(slope, slope))

    @row_by_row
    def predict_link(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """The linear predictor, with its standard deviation or covariance if asked."""
        return super().predict(X, return_std, return_cov)

    @row_by_row
    def predict_interval(
        self,
        X: ArrayLike,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        sample_weight: ArrayLike | None = None,
    ) -> Array:
        """Intervals on the response scale, of shape (n_samples, 2).

        "confidence" and "simultaneous" are formed on the link scale. "prediction" takes the
        quantiles of 10,000 simulated observations a row, each of weight `sample_weight`.
        """
        limits = super().predict_interval(X, level, kind, sample_weight=sample_weight)
        family = self._fitted.family
        if kind == "prediction" and not family.is_linear and np.isfinite(limits).all():
            levels = (1 + np.array([-level, level])) / 2
            return self._quantiles(self._functionals(X), levels, sample_weight)
        if (held := self._result.limits) is not None:  # they must reach the prediction
            limits = np.clip(limits, [-np.inf, held[0]], [held[1], np.inf])
        limits = np.sort(family.link.inverse(limits)[0], axis=1)
        return (
            np.maximum(limits, 0) if isinstance(family, Family) and not family.is_linear else limits
        )

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0) -> Array:
        """Draws of the mean response from its posterior, of shape (n_rows, n_samples)."""
        draws = super().sample_y(X, n_samples, random_state)
        return self._fitted.family.link.inverse(draws)[0]

    def _held(self, eta: Array) -> Array:
        if (limits := self._result.limits) is None:
            return eta
        held = np.clip(eta, *limits)
        if (moved := held != eta).any():
            mean = self._fitted.family.link.inverse(held[moved][:1])[0][0]
            warn(
                f"In {moved.sum():,} row(s) the terms add up to a mean that the training rows do "
                f"not bear out. It is held at their limit, such as {mean:.3g} in row "
                f"{moved.argmax()}. predict_link gives the plain sum, and inference.explain shows "
                "the columns behind it.",
                ExtrapolationWarning,
            )
        return held

    def _checked_means(self, mean: Array) -> Array:
        """Warn where a link has turned a straight continuation into an explosion, or a pole."""
        family, largest = self._fitted.family, self._result.largest_response
        if family.is_linear:
            return mean
        # An offset may rightly scale a mean by any amount.
        limit = np.inf if self._result.function.design.offsets else WILDEST_MEAN * largest or np.inf
        is_negative = (mean < 0) & bool(family.unsupported(-1.0, 1.0))
        if (wild := is_negative | ~(np.abs(mean) < limit)).any():
            warn(
                f"{wild.sum():,} predicted mean(s) are impossible or far beyond any y seen in fit, "
                f"such as {mean[wild][0]:.3g} in row {wild.argmax()}. An infinite one is given as "
                f"{WILDEST_MEAN:g} times the largest y. These rows lie where there were few data "
                "or none. Clip or transform columns with long tails, use "
                "Spline(order=1), which holds its last level, or use the family's default link.",
                ExtrapolationWarning,
            )
        return np.where(np.isinf(mean), WILDEST_MEAN * largest, mean)

    def _quantiles(self, functionals: Functionals, levels: Array, sample_weight: Any) -> Array:
        family = self._fitted.family
        if family.is_linear:
            return super()._quantiles(functionals, levels, sample_weight)
        count = draws_for(levels)
        eta, std = self._fitted.estimates(functionals).moments(return_std=True)
        eta = np.clip(eta, *self._result.limits or (-np.inf, np.inf))
        dispersions = self.noise_variance_ / read_weights(sample_weight, len(functionals))
        normals = np.random.default_rng(0).standard_normal(count)
        quantiles = np.tile(np.where(levels < 0.5, 0.0, np.inf), (len(eta), 1))
        for i in np.flatnonzero(np.isfinite(std * dispersions)):
            means = np.clip(family.link.inverse(eta[i] + std[i] * normals)[0], 1e-300, 1e15)
            draws = family.draw(np.random.default_rng(1), means, dispersions[i])
            quantiles[i] = np.quantile(draws, levels, method="inverted_cdf")
        return quantiles

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not isinstance(self.family, Family):
            check_choice("family", self.family, FAMILIES)
            links = ("auto", *FAMILIES[self.family][0].links)
            check_choice(f"For family={self.family!r}, link", self.link, links)
        else:
            check_choice("link", self.link, ["auto", *LINKS])
        if not is_word(self.power, "auto"):
            check_number("power, unless it is 'auto',", self.power, 1)
        check_number("shape", self.shape, 0, optional=True)
        if DEFINITIONS[self._criterion_name].relative and not self._family().is_linear:
            raise ValueError(
                f"criterion={self.criterion!r} is defined only for least squares. Use 'gcv', "
                "'gcv_pearson', 'ubr' or 'gml'."
            )

    def _idle_parameters(self) -> dict[str, str]:
        idle = super()._idle_parameters()
        if self.power != 1.5 and not is_word(self.family, "tweedie"):
            idle["power"] = "family='tweedie'"
        if self.shape is not None and not isinstance(self._family(), NegativeBinomial):
            idle["shape"] = "family='negative_binomial'"
        return idle

    def _family(self) -> Family:
        if isinstance(self.family, Family):
            return replace(self.family, link=LINKS.get(self.link, self.family.link))
        kind, fixed = FAMILIES[self.family]
        own = {
            "tweedie": {"power": 1.5 if isinstance(self.power, str) else float(self.power)},
            "negative_binomial": {"shape": float(self.shape or 1)},
        }
        link = LINKS[kind.links[0] if self.link == "auto" else self.link]
        return kind(link, **fixed, **own.get(self.family, {}))

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        family = self._family()
        self._require_support(data)
        if isinstance(family, NegativeBinomial):
            family = replace(family, is_rate=_holds_rates(data.sample))
        is_given = self.shape is not None and isinstance(family, NegativeBinomial)
        estimates = bool(family.parameters) and not is_given
        model = super()._specify(data, smoothing)
        is_open = is_word(self.family, "tweedie") and is_word(self.power, "auto")
        if is_open and self.noise_variance is not None:
            raise ValueError(
                "power='auto' cannot be combined with noise_variance, whose units depend on the "
                "power. Give both, or neither."
            )
        return replace(
            model, family=family, estimates_parameters=estimates, estimates_power=is_open
        )

    def _require_support(self, data: Data) -> None:
        low, high = data.bounds[:, -1]
        if support := self._family().unsupported(low, high):
            raise ValueError(
                f"For family={self.family!r}, y must be {support}. "
                f"It runs from {low:g} to {high:g}."
            )

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        self.family_parameters_ = {key: getattr(fit.family, key) for key in model.family.parameters}
        if isinstance(fit.family, NegativeBinomial):
            self.shape_ = fit.family.shape
        if is_word(self.family, "tweedie"):
            self.power_ = fit.family.power

    def _facts(self) -> dict[str, Any]:
        family = self._fitted.family
        name = self.family if isinstance(self.family, str) else type(family).__name__
        facts = {"family": name, "link": link_name(family.link)} | super()._facts()
        facts = {key.replace("noise variance", "dispersion"): value for key, value in facts.items()}
        own = [*family.parameters, *["power"] * is_word(self.family, "tweedie")]
        if (limits := self._result.limits) is not None:
            facts["greatest mean"] = float(family.link.inverse(np.array(limits))[0].max())
        return facts | {key: getattr(family, key) for key in own}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags


def draws_for(levels: Array) -> int:
    """How many simulated observations it takes to place these quantiles."""
    tail = min(levels.min(), 1 - levels.max())
    if (count := max(_PREDICTIVE_DRAWS, round(_FEWEST_IN_TAIL / tail))) > _MOST_DRAWS:
        least = _FEWEST_IN_TAIL / _MOST_DRAWS
        raise ValueError(
            f"The quantiles of this family are simulated, and reach only from {least:g} to "
            f"1 - {least:g}. Ask for a less extreme one."
        )
    return count


def _holds_rates(data: Data) -> bool:
    """Whether y becomes a whole count only when it is multiplied by its weight."""
    counts = data.y * data.weight * data.mean_weight
    return bool((data.y % 1).any() and np.allclose(counts, counts.round(), rtol=1e-6, atol=1e-6))
