"""What the models with one smooth term share."""

from functools import partial
from typing import Any, ClassVar

from splinesk.data.training import Data
from splinesk.estimators.regressor import Regressor
from splinesk.fitting.orders import best_order
from splinesk.fitting.plan import Plan
from splinesk.fitting.single import fit_single
from splinesk.fitting.smoothing import Smoothing
from splinesk.results.fit import Fit
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext


class OnePenalty(Regressor):
    """A subclass lists the orders to try, and its terms at each: the smooth one first."""

    _orders_share_null_space: ClassVar[bool] = False
    order_: float

    def _orders(self, data: Data) -> list[float]:
        raise NotImplementedError

    def _terms(self, data: Data, order: float) -> list[Term]:
        raise NotImplementedError

    def _needs_all_rows(self) -> str | None:
        return "n_basis='all'" if self.n_basis == "all" else None

    def _prefers_all_rows(self) -> bool:
        """An exact fit may be cheap."""
        return self.n_basis == "auto"

    def _plan(self, data: Data, smoothing: Smoothing) -> Plan:
        return self._plan_at(data, smoothing, self.order_)

    def _plan_at(self, data: Data, smoothing: Smoothing, order: float) -> Plan:
        terms = [[term] for term in self._terms(data, order)]
        return Plan(terms, TermContext(data, unit_range=False), smoothing)

    def _fit_order(self, data: Data, smoothing: Smoothing, order: float) -> Fit:
        return self._fit_plan(self._plan_at(data, smoothing, order), fit_single)

    def _solve(self, data: Data, smoothing: Smoothing) -> Fit:
        fit_at = partial(self._fit_order, data, smoothing)
        orders = self._orders(data)
        self.order_, fit = best_order(fit_at, orders, smoothing, self._orders_share_null_space)
        return fit

    def _facts(self) -> dict[str, Any]:
        return {"order": self.order_} | super()._facts()
