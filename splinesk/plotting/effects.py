"""The terms of an additive model, as the displays ask for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import as_list, check_choice, check_number
from splinesk.bases.functionals import Functionals
from splinesk.likelihoods.links import LINKS
from splinesk.plotting.fitted import Plotted
from splinesk.results.differences import Differences
from splinesk.results.estimates import Estimates
from splinesk.terms import Offset

_WIDEST_LOG = 200.0  # the limit of a ratio must stay a float that an axis can place


@dataclass(frozen=True)
class Effects:
    """A model's terms, each against its average or a reference, as differences or as ratios."""

    fitted: Plotted
    level: float
    kind: str
    reference: dict[int, float]
    is_ratio: bool

    @classmethod
    def of(
        cls,
        fitted: Plotted,
        display: str,
        level: float = 0.95,
        kind: str = "confidence",
        reference: Any = None,
        scale: str = "link",
    ) -> "Effects":
        check_number("level", level, 0, 1)
        check_choice("kind", kind, ["confidence", "simultaneous"])
        check_choice("scale", scale, ["link", "ratio"])
        if not fitted.is_additive:
            raise TypeError(
                f"{display} needs an AdditiveSpline, a PenalizedGLM, a SplineRegressor or a "
                f"classifier; got {type(fitted.model).__name__}. Use CurveDisplay or "
                "SurfaceDisplay."
            )
        values = fitted.encode_values("reference", reference)
        effects = cls(fitted, level, kind, values, scale == "ratio")
        if effects.is_ratio and effects._ratio_name is None:
            raise ValueError(
                "scale='ratio' exponentiates a term, which gives no ratio under this link or in a "
                "multinomial model. Use scale='link', or fit with a log or logit link."
            )
        return effects

    @property
    def names(self) -> list[str]:
        return self.fitted.model.term_names_.tolist()

    @property
    def estimated(self) -> list[int]:
        """The positions of all the terms but the offsets, which are given."""
        kinds = map(self.fitted.term, range(len(self.names)))
        return [j for j, term in enumerate(kinds) if not isinstance(term, Offset)]

    def find(self, keys: Any) -> list[int]:
        """The positions of some terms; of all the estimated ones, for None."""
        if not (keys := self.estimated if keys is None else as_list(keys)):
            raise ValueError(f"There is no term to draw. The model's terms are {self.names}.")
        return [self.fitted.result.find_term(key) for key in keys]

    def within(self, columns: list[int]) -> list[int]:
        """The estimated terms that use no other columns than these."""
        return [j for j in self.estimated if set(self.fitted.term_columns(j)) <= set(columns)]

    def variances(self, terms: list[int]) -> Array:
        """Of each term, over the rows."""
        rows, function = self.fitted.data, self.fitted.result.fit.function
        each = (function.term_mean(j, rows.table) for j in terms)
        return np.array([np.cov(values, aweights=rows.weight, ddof=0) for values in each])

    def estimates(self, terms: list[int], table: Array) -> Estimates:
        """Of the sum of some terms, less its value with the reference put into each row."""
        model = self.fitted.result
        if len(terms) == 1:
            plain = model.term_estimates(Functionals(table), terms[0])
        else:
            whole = model.fit.function.term(terms[0]).whole
            owners = whole.owners[: len(whole.design.features)]
            part = whole.part(np.flatnonzero(np.isin(owners, terms)))
            context = model.context
            plain = Estimates(part, Functionals(table), context.scale, context.t_df, model.fit.df)
        if not (reference := self.reference_of(terms)):
            return plain
        others = table.copy()
        others[:, list(reference)] = list(reference.values())
        pairs = Functionals(np.hstack([table, others]))
        return Differences(plain.function, pairs, plain.scale, plain.t_df, plain.model_df)

    def with_limits(self, terms: list[int], table: Array) -> Array:
        """Three columns: the estimate and its two limits, as they are to be shown."""
        estimates = self.estimates(terms, table)
        return self.shown(np.c_[estimates.mean(), estimates.interval(self.level, self.kind)])

    def shown(self, values: Array) -> Array:
        return np.exp(np.clip(values, -_WIDEST_LOG, _WIDEST_LOG)) if self.is_ratio else values

    def reference_of(self, terms: list[int]) -> dict[int, float]:
        used = {column for j in terms for column in self.fitted.term_columns(j)}
        return {column: value for column, value in self.reference.items() if column in used}

    def label(self, terms: list[int]) -> str:
        """What the values of these terms are."""
        name = self._ratio_name if self.is_ratio else f"effect on {self.fitted.link_name}"
        held = self.fitted.describe(self.reference_of(terms))
        return f"{name} against {held or 'the average'}" if held or self.is_ratio else str(name)

    @property
    def _ratio_name(self) -> str | None:
        model, response = self.fitted.result, self.fitted.predicted_name
        if self.fitted.is_multinomial:
            return None
        names = {
            "logit": "odds ratio",
            "cloglog": "hazard ratio",
            "log": f"ratio of {response}",
            "identity": f"ratio of exp({response})",
        }
        return next((v for k, v in names.items() if LINKS[k] == model.family.link), None)
