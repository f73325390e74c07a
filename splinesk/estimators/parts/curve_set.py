"""Fitting every curve of a table: in batches where that pays, and otherwise one by one."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import is_word
from splinesk._saving import saved
from splinesk._threads import serial_blas
from splinesk.data.curves import Curves
from splinesk.data.training import Data
from splinesk.estimators.parts.base import altered
from splinesk.estimators.parts.regressor import rounding_in_squares
from splinesk.exceptions import Note, warn
from splinesk.fitting.fit_model import fit_model
from splinesk.fitting.gapped_curves import MOST_GAPS, filled, fit_gapped
from splinesk.fitting.many_curves import Group, choose_shared
from splinesk.problems.problem import Problem
from splinesk.results.fit import WARNINGS
from splinesk.results.many_curves import Batch

_NUMBER = re.compile(r"\d[\d,.]*(e[-+]?\d+)?")
_SHARING_GAPS = 100  # so many curves with the same gaps repay a decomposition of their own
_WORTH_THREADS = 500  # rows, from which BLAS's own threads gain more than they cost
_SHARED_ORDERS = (1, 2, 3, 4)  # that periodic curves try together; one alone may have any


@saved("curve_set")
@dataclass(frozen=True)
class CurveSet:
    """The fits of all the curves. Each is in one batch, or has a model of its own."""

    template: Any  # a `SmoothingSpline` that knows the columns of X, and has any shared lam
    curves: Curves
    batches: tuple[Batch, ...]
    singles: tuple[tuple[int, Any], ...]  # a position, and the model there
    notes: tuple[Note, ...]
    path: dict[str, Array] | None = None  # of the search for a shared lam

    @classmethod
    def fit(
        cls, spline: Any, curves: Curves, share_lam: bool, orders: Sequence[float] | None = None
    ) -> "CurveSet":
        """`spline` has read X. `orders` narrows those that curves with a shared lam may take."""
        known = [name for name in ("n_features_in_", "feature_names_in_") if name in vars(spline)]
        template = altered(spline, share_lam=False, _schema=curves.schema, _set_by_fit=known)
        if share_lam and is_word(template.order, "auto"):
            return _best_shared_order(template, curves, orders or _SHARED_ORDERS)
        if not share_lam or template.lam is not None:
            return _fit_all(template, curves)
        groups = [_group(template, curves, positions) for positions in curves.groups()]
        if (shared := choose_shared(groups, curves.mean_weight)) is None:
            own = np.sort(_fit_all(template, curves, groups).each("lam"))
            median = float(own[len(own) // 2])
            return _fit_all(altered(template, lam=median, df=None), curves, groups)
        penalties, text = shared
        fitted = _fit_all(altered(template, lam=float(penalties.lam[0]), df=None), curves, groups)
        notes = (("smoothing", text),) if text else ()
        return replace(fitted, notes=notes + fitted.notes, path=penalties.path)

    def each(self, figure: str) -> Array:
        """One figure of every curve, by the name that it has in a `Batch`."""
        parts: list[Any] = [(batch.curves, getattr(batch, figure)) for batch in self.batches]
        parts += [(j, getattr(model, f"{figure}_")) for j, model in self.singles]
        figures = np.empty(
            len(self.curves), np.result_type(*{np.asarray(p).dtype for _, p in parts})
        )
        for where, part in parts:
            figures[where] = part
        return figures

    def model(self, curve: int) -> Any:
        """One curve's own model. A batch keeps none, so its curves are fitted again."""
        kept = next((model for j, model in self.singles if j == curve), None)
        return _fit_one(self.template, self.curves.data(curve)) if kept is None else altered(kept)

    def warn(self) -> None:
        for kind, text in self.notes:
            if kind in WARNINGS:
                warn(text, WARNINGS[kind])


def _best_shared_order(template: Any, curves: Curves, wanted: Sequence[float]) -> CurveSet:
    """lam has other units at each order, so curves that share it share their order too."""
    sparsest = int(np.isnan(curves.values).sum(axis=1).argmax())
    with _naming(curves, [sparsest]):
        allowed = template._orders(_checked(curves.data(sparsest))) or wanted
    orders = [order for order in wanted if order in allowed] or wanted[:1]
    fits = (CurveSet.fit(altered(template, order=order), curves, True) for order in orders)
    return min(fits, key=lambda fitted: fitted.each("gcv").mean())


def _group(template: Any, curves: Curves, positions: Array) -> Group:
    with _naming(curves, positions.tolist()):
        model = template._specification(data := _checked(curves.data(positions[0])))
    values = curves.values
    if len(positions) < len(curves) or data.n < values.shape[1]:
        values = values[np.ix_(positions, ~np.isnan(values[positions[0]]))]
    resolution = rounding_in_squares(data.n, values.min(axis=1), values.max(axis=1))
    return Group(model, data, positions, values, resolution)


def _checked(data: Data) -> Data:
    if data.n < 2:
        raise ValueError(
            f"A curve needs at least 2 values of positive weight; got {data.n} sample(s)."
        )
    return data


def _with_few_gaps(template: Any, curves: Curves, patterns: list[Array]) -> Batch | None:
    """One batch for the curves whose gaps are few, and too rare for their own decomposition."""
    if len(rare := [each for each in patterns if len(each) < _SHARING_GAPS]) < 2:
        return None
    positions = np.sort(np.concatenate(rare))
    is_gap = np.isnan(curves.values[positions])
    is_few = is_gap.sum(axis=1) <= min(MOST_GAPS, len(curves.table) // 8)
    if not is_gap[is_few].any():
        return None
    values = filled(curves.values[positions[is_few]], curves.table[:, 0])
    group = _group(template, replace(curves, values=values), np.arange(len(values)))
    return fit_gapped(replace(group, curves=positions[is_few]), is_gap[is_few])


def _fit_all(template: Any, curves: Curves, groups: list[Group] | None = None) -> CurveSet:
    """`groups` are those of `curves.groups`, if they have been made already."""
    batches, singles, report = [], [], template._reporter()
    notes: list[tuple[Note, list[int]]] = []
    patterns, is_left = list(curves.groups()), np.ones(len(curves), bool)
    is_short = len(curves.table) < _WORTH_THREADS
    with serial_blas(is_short):
        batch = _with_few_gaps(template, curves, patterns)
    if batch is not None:
        report(f"smoothed {len(batch.curves):,} curves with gaps at once")
        batches.append(batch)
        is_left[batch.curves] = False
    for k, positions in enumerate(patterns):
        if not (left := is_left[positions]).any():
            continue
        group = groups[k] if groups and left.all() else _group(template, curves, positions[left])
        smoothing = group.model.smoothing
        if template.lam is not None:
            smoothing = replace(smoothing, lam=float(template.lam), df=None)
        with _naming(curves, group.curves.tolist()), serial_blas(is_short):
            batch, warned = group.fit_batch(smoothing)
        notes += [(("smoothing", text), where) for text, where in warned.items()]
        alone = np.ones(len(group.curves), bool)
        if batch is not None:
            report(f"smoothed {len(batch.curves):,} curves of {batch.n:,} rows at once")
            batches.append(batch)
            alone = ~np.isin(group.curves, batch.curves)
        for i in np.flatnonzero(alone):
            j, data = int(group.curves[i]), replace(group.data, y=group.values[i])
            report(f"fitting {curves.noun} {curves.label(j)!r}")
            with _naming(curves, [j]):
                model = _fit_one(template, data, group.prepared)
            singles.append((j, model))
            notes += [(note, [j]) for note in model._result.notes]
    return CurveSet(template, curves, tuple(batches), tuple(singles), _gathered(curves, notes))


def _fit_one(template: Any, data: Data, prepared: Problem | None = None) -> Any:
    """As `fit` would, but the warnings stay in the notes."""
    estimator = altered(template)
    model, before = estimator._specification(data), dict(vars(estimator))
    estimator._keep(fit_model(model, data, prepared=prepared), model, data)
    estimator._set_by_fit = [*template._set_by_fit, *estimator._fitted_since(before)]
    return estimator


def _gathered(curves: Curves, notes: list[tuple[Note, list[int]]]) -> tuple[Note, ...]:
    """One note for all those that differ only in their figures."""
    alike: dict[Note, list[tuple[str, list[int]]]] = {}
    for (kind, text), where in notes:
        alike.setdefault((kind, _NUMBER.sub("", text)), []).append((text, where))
    gathered = []
    for (kind, _), found in alike.items():
        text, first = min(found, key=lambda entry: entry[1][0])
        whose = curves.describe([j for _, where in found for j in where])
        if any(other != text for other, _ in found):
            whose += f", with the figures of {curves.label(first[0])!r}"
        gathered.append((kind, f"{whose}: {text}"))
    return tuple(gathered)


@contextmanager
def _naming(curves: Curves, where: list[int]) -> Iterator[None]:
    """Say which curves an error is about, unless it is about them all."""
    try:
        yield
    except ValueError as error:
        if type(error) is not ValueError or len(where) == len(curves):
            raise
        raise ValueError(f"{curves.describe(where)}: {error}") from error
