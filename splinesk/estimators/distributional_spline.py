"""Additive models for every parameter of a distribution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from splinesk._arrays import Array
from splinesk._checks import check_choice, listed
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.estimators.parts.additive import Additive
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.penalized_glm import PenalizedGLM, draws_for
from splinesk.likelihoods.distributional import DISTRIBUTIONS, DistributionalFamily
from splinesk.likelihoods.links import LINKS, link_name
from splinesk.model.specification import Smoothing, Specification
from splinesk.results.fit import Fit
from splinesk.solvers.linalg import covariance_root
from splinesk.terms import Offset
from splinesk.terms.formula import Formula


@public("splinesk")
@shared_docs
class DistributionalSpline(PenalizedGLM):
    """An additive model for each parameter of a distribution (Wood, Pya and Säfken 2016).

    It minimizes ``-2 * log_likelihood / sum(w) + sum(lam[j] * J[j](f))``, and chooses every `lam`
    by GML. As in REML, the other parameters allow for what the location has fitted. A row's weight
    is the number of cases that it stands for. The methods are those of `PenalizedGLM`, and the
    terms of a parameter after the first are named as in "scale: age".

    Parameters
    ----------
    terms : dict or sequence of terms from `splinesk.terms`, optional
        A dict from parameters, such as "location" and "scale", to their terms. A parameter that is
        left out is constant. A list, or None for the default terms, serves the first two.
    family : "normal" or DistributionalFamily, default="normal"
        For your own, subclass `splinesk.families.DistributionalFamily`.
    select : bool, default=False
        Also penalize each term's unpenalized part, so that a whole term can vanish.
    lam : float or sequence, optional
        As for `PenalizedGLM`.
    n_basis : int, "auto" or "all", default="auto"
        The number of basis functions of each term that does not give its own.
    max_iter : int, default=100
    {independent_rows}
    verbose : bool, default=False
        Print progress.

    Attributes
    ----------
    intercepts_ : dict
        Of each parameter, on its link scale. `intercept_` is the first.
    {term_attributes}
    {kernels_}
    {importances}
    df_ : float
        Of all the parameters together.
    gcv_ : float
        The variance of a normal distribution that would be as hard to predict, by Akaike's rule.
    deviance_explained_ : float
        Cox and Snell's R², against constant parameters.
    log_likelihood_, aic_ : float
    noise_variance_ : float
        Always 1, since the parameters hold the spread.
    family_parameters_ : dict
        Empty, since every parameter has a predictor.
    criterion_path_ : dict
        The steps of the last search, as for `PenalizedGLM`.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import DistributionalSpline
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((5000, 1))
    >>> y = rng.normal(np.sin(6 * X[:, 0]), 0.1 * 9 ** X[:, 0])
    >>> DistributionalSpline().fit(X, y).predict_parameters([[0.0], [0.5]])["scale"].round(1)
    array([0.1, 0.3])
    """

    # The settings of the GLM beneath, which a distribution leaves nothing to choose.
    link, criterion, power, shape, interactions = "auto", "gml", 1.5, None, None
    df, df_cost, noise_variance, max_df_fraction, guard = None, 1.0, None, 0.8, False

    def __init__(
        self,
        terms: Any = None,
        family: str | DistributionalFamily = "normal",
        *,
        select: bool = False,
        lam: Any = None,
        n_basis: int | str = "auto",
        max_iter: int = 100,
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.terms = terms
        self.family = family  # type: ignore[assignment]
        self.select = select
        self.lam = lam
        self.n_basis = n_basis
        self.max_iter = max_iter
        self.independent_rows = independent_rows
        self.verbose = verbose

    def predict_parameters(self, X: ArrayLike) -> dict[str, Array]:
        """The value of each parameter at each row, by its name."""
        functionals, family = self._functionals(X), self._result.family
        self._fitted.check_support(functionals.points)
        return dict(
            zip(family.links, family.parameters_at(self._result.function.values(functionals)))
        )

    def predict_parameters_interval(
        self, X: ArrayLike, level: float = 0.95, kind: str = "confidence"
    ) -> dict[str, Array]:
        """Limits for `predict_parameters`, each of shape (n_samples, 2).

        `kind` is "confidence", or "simultaneous" over the rows, for each parameter by itself.
        """
        functionals, family = self._functionals(X), self._result.family
        functions = self._result.function.predictors
        limits = [
            self._fitted.estimates(functionals, each).interval(level, kind) for each in functions
        ]
        return dict(zip(family.links, map(np.sort, family.parameters_at(limits))))

    def _family(self) -> Any:
        return DISTRIBUTIONS[self.family] if isinstance(self.family, str) else self.family

    def _check_parameters(self) -> None:
        if not isinstance(self.family, DistributionalFamily):
            check_choice("family, unless it is a DistributionalFamily,", self.family, DISTRIBUTIONS)
        links = self._family().links
        if len(links) < 2:
            raise ValueError("The family needs two or more links. For one, use PenalizedGLM.")
        for link in (link for link in links.values() if isinstance(link, str)):
            check_choice("Each of the family's links", link, LINKS)
        Additive._check_parameters(self)
        for name, formula in list(self._formulas.items())[1:]:
            if any(isinstance(t, Offset) or getattr(t, "constraint", None) for t in formula.terms):
                raise ValueError(
                    f"Only the first parameter takes an Offset or a constraint; {name!r} has one."
                )

    def _idle_parameters(self) -> dict[str, str]:
        return {}

    @property
    def _formulas(self) -> dict[str, Formula]:
        """Of each parameter."""
        names = list(self._family().links)
        given = (
            self.terms if isinstance(self.terms, Mapping) else dict.fromkeys(names[:2], self.terms)
        )
        if unknown := [name for name in given if name not in names]:
            raise ValueError(
                f"terms names {listed(unknown)}, but the parameters are {listed(names)}."
            )
        formulas = {name: Formula.of(given.get(name, []), None) for name in names}
        if not isinstance(self.terms, Mapping):  # an offset belongs to the location alone
            kept = [term for term in formulas[names[1]].terms if not isinstance(term, Offset)]
            formulas[names[1]] = replace(formulas[names[1]], terms=kept)
        return formulas

    @property
    def _formula(self) -> Formula:
        """All the terms, for the columns that they use."""
        each = self._formulas.values()
        return Formula([t for f in each for t in f.terms], [], any(f.has_rest for f in each))

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        terms, predictors = [], []
        for k, (name, formula) in enumerate(self._formulas.items()):
            terms += (own := formula.expand(data))
            predictors += [(k, f"{name}: " if k else "")] * len(own)
        self._require_support(data)
        if np.ptp(data.bounds[:, -1]) == 0:
            raise ValueError("y is constant, so it has no spread to model. Use PenalizedGLM.")
        return Specification(
            smoothing,
            terms,
            is_additive=True,
            family=self._family(),
            predictors=predictors,
            estimates_parameters=True,
            select=bool(self.select),
        )

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        self.intercepts_ = dict(
            zip(fit.family.links, (f.intercept for f in fit.function.predictors))
        )

    def _quantiles(self, functionals: Functionals, levels: Array, sample_weight: Any) -> Array:
        """Of simulated observations, each at its own draw of the parameters."""
        function, family = self._result.function, self._result.family
        std = np.array(
            [self._fitted.estimates(functionals, f).std() for f in function.predictors]
        ).T
        normals = np.random.default_rng(0).standard_normal((std.shape[1], draws_for(levels)))
        quantiles = np.tile(np.where(levels < 0.5, -np.inf, np.inf), (len(std), 1))
        eta, correlations = function.values(functionals).T, function.correlations(functionals)
        for i in np.flatnonzero(np.isfinite(std).all(axis=1)):
            root = covariance_root(correlations[i])
            errors = std[i, :, None] * (root @ normals[: root.shape[1]])
            parameters = family.parameters_at(eta[i, :, None] + errors)
            draws = family.draw(np.random.default_rng(1), *parameters)
            quantiles[i] = np.quantile(draws, levels, method="inverted_cdf")
        return quantiles

    def _facts(self) -> dict[str, Any]:
        facts, family = super()._facts(), self._result.family
        links = {
            f"link of {name}": link_name(link) for name, link in zip(family.links, family.each_link)
        }
        intercepts = {f"intercept of {name}": value for name, value in self.intercepts_.items()}
        kept = {
            k: v for k, v in facts.items() if k not in ("link", "intercept", "dispersion (known)")
        }
        return {"family": kept["family"]} | links | kept | intercepts

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = False
        return tags
