"""How `SmoothingSpline` answers for many curves: every result gains an axis over them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.utils import check_random_state

from splinesk._arrays import Array, require_memory
from splinesk._checks import as_list, check_choice, check_number, is_integer, is_word
from splinesk.bases.functionals import Functionals
from splinesk.data.containers import is_lazy
from splinesk.data.training import read_weights
from splinesk.estimators.parts.curve_set import CurveSet
from splinesk.results.many_curves import Batch

Method = TypeVar("Method", bound=Callable[..., Any])


def by_curve(method: Method) -> Method:
    """Mark a method that each curve answers for itself. The curves' axis follows that of X."""
    parameters = signature(method)

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        if not self._has_many_curves:
            return method(self, *args, **kwargs)
        bound = parameters.bind(self, *args, **kwargs)
        bound.apply_defaults()
        options = dict(bound.arguments)
        del options["self"]
        if is_lazy(options.get("X")):  # the method maps itself over the partitions
            return method(self, *args, **kwargs)
        return _ask_all(self, method, options)

    return cast(Method, wrapper)


def _ask_all(model: Any, method: Callable[..., Any], options: dict[str, Any]) -> Any:
    fitted: CurveSet = model._curves
    count, alone = len(fitted.curves), list(fitted.singles)
    is_scalar = "a" in options and not (np.ndim(options["a"]) or np.ndim(options["b"]))
    if is_scalar:
        options["a"] = [options["a"]]
    if not isinstance(options.get("random_state", np.random.default_rng(0)), np.random.Generator):
        options["random_state"] = check_random_state(options["random_state"])  # one stream for all
    if "X" in options:
        rows = len(model._encode(options["X"]))
        each = np.size(options.get("quantiles", ())) or options.get("n_samples", 1)
        each = rows if options.get("return_cov") else each if is_integer(each) else 1
        what = f"An answer of shape {(rows, count, each)}"
        way_out = "Pass fewer rows at a time, or ask one curve(j)."
        require_memory(float(count) * rows * (each + 1), what, way_out)
    results: list[Array] = []

    def put(where: Any, answer: Any) -> None:
        for i, part in enumerate(answer if isinstance(answer, tuple) else (answer,)):
            if i == len(results):
                results.append(np.empty((len(part), count, *part.shape[1 + np.ndim(where) :])))
            results[i][:, where] = part

    for batch in fitted.batches:
        if (answer := _ask_batch(model, batch, method.__name__, options)) is None:
            alone += [(j, None) for j in batch.curves]
        else:
            put(batch.curves, answer)
    for j, single in sorted(alone, key=lambda entry: entry[0]):
        put(j, method(fitted.model(j) if single is None else single, **options))
    is_bare = method.__name__ == "predict" and len(results) == 1
    if is_bare and fitted.batches:  # all have the same rows, so one curve speaks for them
        x, known = model._encode(options["X"]), fitted.curves.table
        if len(x) and (x.min() < known.min() or x.max() > known.max()):
            fitted.model(int(fitted.batches[0].curves[0]))._fitted.check_support(x)
    if options.get("return_cov"):  # as scikit-learn's Gaussian process has it
        results[1] = results[1].swapaxes(1, 2)
    answers = tuple(result[0] if is_scalar else result for result in results)
    return answers if len(answers) > 1 else answers[0]


def _ask_batch(model: Any, batch: Batch, name: str, options: dict[str, Any]) -> Any:
    """The answer of all its curves at once; None for one that needs each curve's covariance."""
    kind = options.get("kind", "confidence")
    if name == "sample_y" or options.get("return_cov") or is_word(kind, "simultaneous"):
        return None
    if "a" in options:
        functionals = model._integral_functionals(options["a"], options["b"])
    elif "order" in options:
        is_uncertain = options.get("return_std", True)
        functionals = model._derivative_functionals(options["X"], options["order"], is_uncertain)
    else:
        functionals = model._functionals(options["X"])
    if "return_std" in options:
        mean = batch.function.mean(functionals)
        return (mean, batch.std(functionals)) if options["return_std"] else mean
    if name == "penalty_profile":
        return np.tile(batch.lam, (len(functionals), 1))
    weight = read_weights(options.get("sample_weight"), len(functionals))
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = batch.noise_variance / weight[:, None]
    if name == "predict_noise_scale":
        return np.sqrt(noise)
    if name == "predict_quantiles":
        for level in (levels := as_list(options["quantiles"])) or [None]:
            check_number("Each of the quantiles", level, 0, 1)
        return batch.quantiles(functionals, np.array(levels, float), noise)
    check_number("level", level := options["level"], 0, 1)
    kinds = ["confidence", "simultaneous"] + ["prediction"] * ("sample_weight" in options)
    check_choice("kind", kind, kinds)
    ends = (1 + np.array([-level, level])) / 2
    return batch.quantiles(functionals, ends, noise if kind == "prediction" else 0.0)


@dataclass(frozen=True)
class AllCurves:
    """The fitted functions as one, whose values have a row for each curve."""

    fitted: CurveSet

    def knots(self) -> Array:
        return np.unique(np.concatenate([function.knots() for _, function in self.functions()]))

    def mean(self, functionals: Functionals) -> Array:
        mean = np.empty((len(self.fitted.curves), len(functionals)))
        for where, function in self.functions():
            mean[where] = function.mean(functionals).T
        return mean

    def std(self, functionals: Functionals) -> Array:
        std = np.empty((len(self.fitted.curves), len(functionals)))
        for batch in self.fitted.batches:
            std[batch.curves] = batch.std(functionals).T
        for j, single in self.fitted.singles:
            std[j] = single._fitted.estimates(functionals).std()
        return std

    @property
    def labels(self) -> list[str]:
        return [str(self.fitted.curves.label(j)) for j in range(len(self.fitted.curves))]

    def functions(self) -> list[tuple[Any, Any]]:
        """Each with the position of its curve, or those of its curves."""
        singles = [(j, model._result.function) for j, model in self.fitted.singles]
        return [*((batch.curves, batch.function) for batch in self.fitted.batches), *singles]
