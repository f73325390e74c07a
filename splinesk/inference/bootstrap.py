"""The estimate-based bootstrap (Wahba 1990, section 5.2)."""

from copy import copy
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed

from splinesk._arrays import Array, blocks, require_memory
from splinesk._checks import check_choice, check_integer, check_number
from splinesk._saving import public
from splinesk._threads import serial_blas
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.estimators.parts.regressor import Regressor
from splinesk.fitting.adaptive import adapted
from splinesk.fitting.constraints import impose_constraints
from splinesk.inference.subject import Subject, lacks_resampling
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.prepare import prepare

_PARALLEL_BATCHES = 8  # each decomposes the kernel once


@public("splinesk.inference")
def bootstrap_interval(
    model: Any,
    X: Any,
    y: Any,
    X_new: Any = None,
    *,
    level: float = 0.95,
    method: str = "parametric",
    n_resamples: int = 499,
    sample_weight: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Array:
    """Percentile intervals from refits to data simulated around the fitted model.

    Each refit chooses `lam` again, and reuses the order and the decomposition or basis. These
    intervals show the sampling error, but not the bias: they are narrower than `predict_interval`.

    Parameters
    ----------
    model : fitted estimator
    X, y, sample_weight
        The training data.
    X_new : array-like, optional
        Where the intervals are wanted. The default is X.
    level : float, default=0.95
    method : {"parametric", "residual"}, default="parametric"
        Draw the noise from the model's distribution, or from its residuals, enlarged for the
        degrees of freedom that the fit used. "residual" is for least squares.
    n_resamples : int, default=499
    random_state : int, RandomState or None, default=0
    n_jobs : int, optional
        The result does not depend on it.
    verbose : bool, default=False

    Returns
    -------
    limits : ndarray of shape (n_rows, 2)
    """
    check_number("level", level, 0, 1)
    check_choice("method", method, ["parametric", "residual"])
    check_integer("n_resamples", n_resamples, 2)
    subject = Subject.of(model)
    functionals = subject.model._functionals(subject.transform(X if X_new is None else X_new))
    require_memory(
        2 * len(functionals) * n_resamples, "Keeping the refits", "Give fewer rows as X_new."
    )
    world = _World.of(subject.model, subject.independent_data(X, y, sample_weight), method)
    seeds = check_random_state(random_state).randint(2**31, size=n_resamples)
    n_batches = 1 if n_jobs in (None, 1) else max(_PARALLEL_BATCHES, n_jobs or 1)
    batches = blocks(n_resamples, ceil(n_resamples / n_batches))
    jobs = (delayed(world.refit)(functionals, seeds, batch, verbose) for batch in batches)
    curves = np.vstack(Parallel(n_jobs)(jobs))
    return np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull").T


@dataclass(frozen=True)
class _World:
    """The fitted model, taken for the truth."""

    model: Regressor
    data: Data
    mean: Array
    residuals: Array | None  # at unit weight

    @classmethod
    def of(cls, model: Regressor, data: Data, method: str) -> "_World":
        if reason := lacks_resampling(model):
            raise ValueError(f"The bootstrap is not available {reason}.")
        if method == "residual" and not model._is_least_squares:
            raise ValueError("method='residual' is for least squares. Use method='parametric'.")
        mean = model._fitted_family.link.inverse(
            model._result.function.mean(Functionals(data.table))
        )[0]
        if method == "parametric":
            return cls(model, data, mean, None)
        residuals = (data.y - mean) * np.sqrt(data.weight)
        inflation = np.sqrt(data.n / model._result.residual_df)
        return cls(model, data, mean, (residuals - residuals.mean()) * inflation)

    def refit(self, functionals: Functionals, seeds: Array, batch: slice, verbose: bool) -> Array:
        model = copy(self.model)
        link = self.model._fitted_family.link
        model.verbose = False
        if hasattr(model, "order_"):
            model.set_params(order=model.order_)
        specification, curves = model._specification(self.data), []
        problem = grow_basis(prepare(specification, self.data)).problem
        for i in range(batch.start, batch.stop):
            data = replace(self.data, y=self._draw(np.random.default_rng(seeds[i])))
            with serial_blas(not problem.is_exact):
                again = problem.with_data(specification, data)
                solution = adapted(again) if again.model.adaptive else again.solve()
                solution = impose_constraints(solution)
                curves.append(link.inverse(solution.posterior().mean(functionals))[0])
            if verbose and (i + 1) % max(len(seeds) // 10, 1) == 0:
                print(f"[bootstrap] resample {i + 1} of {len(seeds)}", flush=True)
        return np.array(curves)

    def _draw(self, rng: np.random.Generator) -> Array:
        weight = self.data.weight
        if self.residuals is None:
            found = self.model._result.evidence
            dispersion = (
                self.model._context.scale / found.design_effect / found.weight_ratio / weight
            )
            return self.model._fitted_family.draw(rng, self.mean, dispersion)
        return self.mean + rng.choice(self.residuals, len(weight)) / np.sqrt(weight)
