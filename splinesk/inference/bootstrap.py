"""The estimate-based bootstrap (Wahba 1990, section 5.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed

from splinesk._arrays import Array, blocks, require_memory
from splinesk._checks import check_choice, check_integer, check_number
from splinesk._saving import public
from splinesk._threads import serial_blas
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.fitting.adaptive import adapted
from splinesk.fitting.constraints import impose_constraints
from splinesk.fitting.parameters.search import estimate_parameters
from splinesk.fitting.reweighting.reweight import reweight, working_parameters
from splinesk.inference.subject import Subject
from splinesk.model.evidence import Evidence
from splinesk.model.specification import Specification
from splinesk.model.whitening import Whitening, coloured, whitened
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.prepare import prepare
from splinesk.results.class_posterior import ClassScores

_PARALLEL_BATCHES = 8  # each decomposes the kernel once
_LEAST_CASES = 0.5  # to a row, on average: fewer would round to none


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

    Each refit chooses `lam` again, with any varying spread or Student's tails. It reuses the order,
    and any correlation, kernel, power or variances of sources. These intervals show the sampling
    error, but not the bias: they are narrower than `predict_interval`.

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
        degrees of freedom that the fit used. "residual" is for Gaussian or Student's t noise.
    n_resamples : int, default=499
    random_state : int, RandomState or None, default=0
    n_jobs : int, optional
        The result does not depend on it.
    verbose : bool, default=False

    Returns
    -------
    limits : ndarray of shape (n_rows, 2)
        A multinomial model has a last axis, for the probability of each class.
    """
    check_number("level", level, 0, 1)
    check_choice("method", method, ["parametric", "residual"])
    check_integer("n_resamples", n_resamples, 2)
    subject = Subject.of(model)
    functionals = subject.view.functionals(X if X_new is None else X_new)
    require_memory(
        2 * len(subject.view.parts) * len(functionals) * n_resamples,
        "Keeping the refits",
        "Give fewer rows as X_new.",
    )
    world = _World.of(subject, subject.independent_data(X, y, sample_weight), method)
    seeds = check_random_state(random_state).randint(2**31, size=n_resamples)
    n_batches = 1 if n_jobs in (None, 1) else max(_PARALLEL_BATCHES, n_jobs or 1)
    batches = blocks(n_resamples, ceil(n_resamples / n_batches))
    jobs = (delayed(world.refit)(functionals, seeds, batch, verbose) for batch in batches)
    curves = np.vstack(Parallel(n_jobs)(jobs))
    limits = np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return limits.swapaxes(0, 1)


@dataclass(frozen=True)
class _World:
    """The fitted model, taken for the truth."""

    model: Specification  # with the parameters that refits reuse
    data: Data
    draw: Callable[[np.random.Generator], Array]

    @classmethod
    def of(cls, subject: Subject, data: Data, method: str) -> "_World":
        fitted, family = subject.fitted, subject.view.likelihood
        if reason := subject.lacks_resampling():
            raise ValueError(f"The bootstrap is not available {reason}.")
        if method == "residual" and not family.is_linear:
            raise ValueError("method='residual' is for least squares. Use method='parametric'.")
        data = data if family.n_predictors == 1 else _one_case_a_row(data, fitted.noise_variance)
        model, at, found = subject.view.specification(data), Functionals(data.table), fitted.fit
        model = (estimate_parameters if model.loss is None else working_parameters)(
            model, data
        ).model
        if subject.is_joint:
            chances = _predictions(found.function.scores, family, at)
            return cls(model, data, partial(_classes, chances))
        if family.n_predictors > 1:
            parameters = family.parameters_at(found.function.values(at))
            return cls(model, data, partial(_observations, family, parameters))
        mean, variance = _predictions(found.function, family, at), fitted.context.scale
        variance /= found.evidence.design_effect * found.evidence.weight_ratio
        if not family.is_linear:
            return cls(model, data, partial(_observations, family, [mean, variance / data.weight]))
        root, residuals, tails = (
            np.sqrt(data.weight / found.relative_variance(data.table)),
            None,
            np.inf,
        )
        if found.errors is not None:
            tails = found.errors.loss.tail_df
            variance = fitted.noise_variance / data.mean_weight
        if method == "residual":
            residuals = whitened((data.y - mean) * root, model.correlation)
            centre = residuals.mean() if np.isinf(tails) else 0.0  # outliers must not move it
            residuals = (residuals - centre) * np.sqrt(data.n / found.residual_df)
        noise = _Noise(mean, root, variance, tails, residuals, model.correlation)
        return cls(model, data, noise.draw)

    def refit(self, functionals: Functionals, seeds: Array, batch: slice, verbose: bool) -> Array:
        model, curves = self.model, []
        if model.loss is None:
            problem = grow_basis(prepare(model, model.weighted(self.data))).problem
        for i in range(batch.start, batch.stop):
            data = replace(self.data, y=self.draw(np.random.default_rng(seeds[i])))
            if model.loss is None:
                with serial_blas(not problem.is_exact):
                    again = problem.with_data(model, model.weighted(data))
                    solution = impose_constraints(
                        adapted(again) if model.adaptive else again.solve()
                    )
                    function = solution.posterior()
            else:
                function = reweight(model, data, Evidence(data))[0].solution.posterior()
            curves.append(_predictions(function, model.family, functionals))
            if verbose and (i + 1) % max(len(seeds) // 10, 1) == 0:
                print(f"[bootstrap] resample {i + 1} of {len(seeds)}", flush=True)
        return np.array(curves)


@dataclass(frozen=True)
class _Noise:
    """Errors that add to the mean."""

    mean: Array
    root: Array  # of each row's precision
    variance: float
    tail_df: float
    residuals: Array | None  # to draw from: independent, and at unit precision
    correlation: float | Whitening | None

    def draw(self, rng: np.random.Generator) -> Array:
        n = len(self.mean)
        if self.residuals is not None:
            noise = rng.choice(self.residuals, n)
        elif np.isinf(self.tail_df):
            noise = rng.normal(0, self.variance**0.5, n)
        else:
            noise = rng.standard_t(self.tail_df, n) * self.variance**0.5
        return self.mean + coloured(noise, self.correlation) / self.root


def _predictions(function: Any, family: Any, functionals: Functionals) -> Array:
    if isinstance(function, ClassScores):
        return softmax(function.values(functionals), axis=0).T
    return family.link.inverse(function.mean(functionals))[0]


def _observations(family: Any, parameters: list[Array], rng: np.random.Generator) -> Array:
    return family.draw(rng, *parameters)


def _classes(chances: Array, rng: np.random.Generator) -> Array:
    return rng.multinomial(1, chances).argmax(axis=1).astype(float)


def _one_case_a_row(data: Data, unit: float) -> Data:
    """Weights count cases, and each case has a y of its own. A row's cases share its weight."""
    cases = data.weight * data.mean_weight / unit
    if cases.mean() < _LEAST_CASES:
        raise ValueError(
            f"Weights count cases, and these rows have {cases.mean():.2g} each on average, but "
            "less than one case cannot be drawn. Scale the weights to a mean of 1, and fit again."
        )
    counts = np.maximum(cases.round(), 1)
    what = f"A table of {counts.sum():,.0f} cases"
    require_memory(4 * counts.sum() * data.table.shape[1], what, "Use predict_interval.")
    rows = np.repeat(np.arange(data.n), counts.astype(int))
    weight = (data.weight / counts)[rows]
    mean_weight = data.mean_weight * weight.mean()
    return replace(data.take(rows), weight=weight / weight.mean(), mean_weight=mean_weight)
