"""The `noise` parameter, for the estimators that take it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.estimators.regressor import Regressor
from splinesk.fitting.noise import fit_with_noise, read_noise
from splinesk.fitting.plan import Plan
from splinesk.fitting.smoothing import Smoothing
from splinesk.model.rows import innovations
from splinesk.noise import Sources
from splinesk.results.fit import Fit


class Noisy(Regressor):
    noise: Any

    def _source(self) -> int | str | None:
        noise = read_noise(self.noise)
        return noise.column if isinstance(noise, Sources) else None

    def _needs_all_rows(self) -> str | None:
        return "A noise model" if self.noise is not None else super()._needs_all_rows()

    def _fit_plan(self, plan: Plan, fit: Callable[[Plan], Fit]) -> Fit:
        return fit_with_noise(plan, self.noise, fit)

    def _keep(self, fit: Fit, data: Data, smoothing: Smoothing) -> None:
        super()._keep(fit, data, smoothing)
        noise = fit.noise or {}
        if "rho" in noise:
            self.rho_ = noise["rho"]
        if "variances" in noise:
            levels = data.schema.fields[noise["column"]].levels
            variances = self.noise_variance_ * noise["variances"]
            self.source_variances_ = dict(zip(levels, variances.tolist()))

    def _new_noise(self, functionals: Functionals, sample_weight: Any) -> Array:
        return super()._new_noise(functionals, sample_weight) * self._relative_variance(
            functionals.points
        )

    def _whitened(self, residuals: Array, table: Array) -> Array:
        if hasattr(self, "rho_"):
            return innovations(residuals, self.rho_)
        return residuals / np.sqrt(self._relative_variance(table))

    def _relative_variance(self, table: Array) -> Array | float:
        """Of each row's source. An unseen source, coded -1, gets the mean."""
        noise = self._result.noise or {}
        if "variances" not in noise:
            return 1.0
        relative = np.append(noise["variances"], noise["variances"].mean())
        return relative[table[:, noise["column"]].astype(int)]

    def _lacks_influence(self) -> str | None:
        return "with a noise model" if self._result.noise else super()._lacks_influence()

    def _lacks_resampling(self) -> str | None:
        return "with a noise model" if self._result.noise else super()._lacks_resampling()

    def _lacks_tests(self) -> str | None:
        return "with a noise model" if self._result.noise else super()._lacks_tests()

    def _facts(self) -> dict[str, Any]:
        sources = getattr(self, "source_variances_", {})
        own = {f"variance of {level}": variance for level, variance in sources.items()}
        return super()._facts() | own | ({"rho": self.rho_} if hasattr(self, "rho_") else {})
