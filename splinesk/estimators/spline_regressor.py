"""A regressor for any table, which chooses its own terms."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from splinesk._saving import public
from splinesk.data.training import Data
from splinesk.estimators.parts.automatic import Automatic
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.losses import TakesLosses
from splinesk.estimators.penalized_glm import PenalizedGLM
from splinesk.fitting.mean_limits import predictor_limits
from splinesk.fitting.parameters.search import estimate_parameters
from splinesk.fitting.reweighting.rivals import beats
from splinesk.fitting.reweighting.rounds import ROUGH
from splinesk.fitting.reweighting.starts import at_the_median, pilot, solved
from splinesk.likelihoods.families import Gaussian, Tweedie
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.links import PowerLink
from splinesk.model.evidence import Evidence, find_evidence
from splinesk.model.specification import Smoothing, Specification
from splinesk.term_search.response import Response
from splinesk.terms.base import Term
from splinesk.terms.formula import Formula

_SEARCHES = 2  # after the first; a third changes the held-out loss by far less than it costs


@public("splinesk")
@shared_docs
class SplineRegressor(Automatic, TakesLosses, PenalizedGLM):
    """A smoothing-spline ANOVA model of any table, with no settings (Wahba 1990, chapter 10).

    Marginal likelihood chooses the columns, their knots and steps, the interactions and every
    penalty. X may have missing values, dates, text and categories. The fit is that of a
    `PenalizedGLM` with the terms in `terms_`, and has all its methods. Only `predict` differs:
    under a link such as the log, it holds the mean within what the training rows bear out.

    Parameters
    ----------
    family : str or Family, default="gaussian"
        As for `PenalizedGLM`.
    {automatic}
    {loss}
    {varying}
    link, power, shape
        As for `PenalizedGLM`.
    {independent_rows}
    verbose : bool, default=False
        Print progress.

    Attributes
    ----------
    {terms_}
    noise_terms_ : list of terms from `splinesk.terms`
        Under ``noise="varying"`` or ``loss="quantile"``: the chosen model of the noise's spread.
    {tail_df_}
    power_, shape_, family_parameters_
        As for `PenalizedGLM`.
    {term_attributes}
    {importances}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import SplineRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((1000, 3))
    >>> y = np.sin(6 * X[:, 0]) + 4 * X[:, 1] * X[:, 2] + rng.normal(0, 0.2, 1000)
    >>> SplineRegressor().fit(X, y).term_names_.tolist()
    ['x0', 'x1', 'x2', 'x1:x2']
    """

    # The settings of the GLM beneath, which the search leaves nothing to choose.
    criterion, lam, df, df_cost, noise_variance = "gml", None, None, 1.0, None
    select, max_df_fraction, n_basis, guard, max_iter = False, 0.8, "auto", "auto", 100

    _is_searched = True

    def __init__(
        self,
        family: str | Family = "gaussian",
        *,
        interactions: Any = "auto",
        monotonic_cst: Any = None,
        loss: str = "squared_error",
        quantile: float = 0.5,
        noise: Any = None,
        link: str = "auto",
        power: float | str = 1.5,
        shape: float | None = None,
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.family = family
        self.interactions = interactions
        self.monotonic_cst = monotonic_cst
        self.loss = loss
        self.quantile = quantile
        self.noise = noise
        self.link = link
        self.power = power
        self.shape = shape
        self.independent_rows = independent_rows
        self.verbose = verbose

    @property
    def _formula(self) -> Formula:
        return Formula.of(getattr(self, "terms_", []), None)

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        model = super()._specify(data, smoothing)
        if hasattr(self, "power_") and model.estimates_power:
            family = replace(cast(Tweedie, model.family), power=self.power_)
            return replace(model, family=family, estimates_power=False)
        return model

    @property
    def _spread_formula(self) -> Formula:
        return super()._spread_formula or Formula.of(getattr(self, "noise_terms_", []), None)

    @property
    def _all_terms(self) -> list[Term]:
        return self.terms_ + self._spread_formula.terms

    def _fit_data(self, data: Data, evidence: Evidence | None = None) -> None:
        if data.n > 1:  # one row is refused below
            model = self._specification(data)
            evidence = evidence or find_evidence(model, data)
            if model.loss is not None:
                self._search_working_problems(model, data, evidence)
            else:
                self._search(model, data, evidence)
            if model.estimates_power:  # each lam depends on the power, so the search is repeated
                self.power_ = self._fitted_power(data, evidence)
                self._search(self._specification(data), data, evidence)
        super()._fit_data(data, evidence)
        if (errors := self._result.errors) is not None and errors.spread is not None:
            evenness = errors.evenness(data.in_memory.table)
            self.terms_ = [term._stiffened(evenness) for term in self.terms_]
        limits = predictor_limits(self._result, data, self._context.scale)
        self._result = replace(self._result, limits=limits)

    def _search(
        self, model: Specification, data: Data, evidence: Evidence, working: Data | None = None
    ) -> None:
        link = model.family.link
        link_falls = isinstance(link, PowerLink) and link.exponent < 0
        self._choose_terms(data, evidence, partial(_response, model, data), link_falls, working)

    def _search_working_problems(
        self, model: Specification, data: Data, evidence: Evidence
    ) -> None:
        """Search the least-squares problem that matches the loss, at ever better fits."""
        working = at_the_median(model, evidence.data).working
        self._search(model, data, evidence, working)
        if model.spread_terms is not None and self._noise.varying_terms is None:
            for _ in range(1 if self.loss == "quantile" else _SEARCHES):  # there it only weights
                spread = pilot(self._specification(data), evidence.data).spread_fit
                working, least = spread.solution.problem.data, spread.spread.dispersion
                self.noise_terms_ = self._main_effects(working, partial(_log_squares, least))
        state = solved(self._specification(data), evidence.data, ROUGH)
        for _ in range(_SEARCHES):
            earlier, before = dict(vars(self)), state
            self._search(model, data, evidence, state.working)
            self.terms_ = [term._stiffened(1 / state.evenness) for term in self.terms_]
            state = solved(self._specification(data), evidence.data, ROUGH)
            if beats(before, state):  # a few precise rows have taken over the search
                self.__dict__.update(earlier)
                break

    def _fitted_power(self, data: Data, evidence: Evidence) -> float:
        model = estimate_parameters(self._specification(data), evidence.data).model
        return cast(Tweedie, model.family).power


def _log_squares(least: float, rows: Data) -> Response:
    """They scatter at least as a normal's do, however closely an earlier fit has followed them."""
    return Response.of(Gaussian(), rows.y, rows.weight, least, False, False)


def _response(model: Specification, data: Data, rows: Data) -> Response:
    """Counts and proportions may vary more than their family allows, but 0 and 1 cannot."""
    least = model.at_weights_of(data, rows).smoothing.criterion.variance
    is_known = least is not None and bool(np.isin(rows.y, (0, 1)).all())
    is_known |= least is not None and model.estimates_parameters  # the shape takes up any excess
    response = Response.of(
        model.family, rows.y, rows.weight, least or 0.0, is_known, model.estimates_parameters
    )
    if model.spread_terms is not None and model.loss and model.loss.weights_are_precisions:
        # Nearly all the weight may lie on rows that are alike, and hide how large effects can be.
        return replace(response, least_spread=float(np.var(rows.y)))
    return response
