"""What the models with one smooth term share."""

from collections.abc import Sequence
from typing import Any

from splinesk.data.training import Data
from splinesk.estimators.parts.losses import TakesLosses
from splinesk.model.specification import Orders, Smoothing, Specification
from splinesk.results.fit import Fit
from splinesk.terms.base import Term


class SingleSpline(TakesLosses):
    """A model with one penalty, whose order `fit` may choose."""

    def _needs_all_rows(self) -> str | None:
        return self._unstreamable([self.n_basis])

    def _prefers_all_rows(self) -> bool:
        """Whether to read a mapped file whole, because an exact fit may be cheap."""
        return self.n_basis == "auto"

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        self.order_: Any = fit.order

    def _facts(self) -> dict[str, Any]:
        return {"order": self.order_} | super()._facts()


def single_spline(
    smoothing: Smoothing, terms: list[Term], orders: Sequence[float], share_null_space: bool = False
) -> Specification:
    """Specify a smooth term, then any unpenalized ones, and any choice of orders."""
    choice = None if len(orders) == 1 else Orders(tuple(orders), share_null_space)
    return Specification(smoothing, [[term] for term in terms], orders=choice)
