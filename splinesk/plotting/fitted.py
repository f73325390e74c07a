"""What the displays need of a model. Only this module reads its private attributes."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import as_list
from splinesk.bases.functionals import Functionals
from splinesk.data.columns import Column, as_number, split_columns
from splinesk.data.schema import column_names, find_column
from splinesk.data.training import Data
from splinesk.estimators.additive import Additive
from splinesk.estimators.partial_spline import PartialSpline
from splinesk.estimators.regressor import Regressor
from splinesk.estimators.spherical_spline import SphericalSpline
from splinesk.estimators.thin_plate_spline import ThinPlateSpline
from splinesk.inference.subject import Subject, fitted_model
from splinesk.plotting.scale import Scale
from splinesk.selection.criteria import DEFINITIONS
from splinesk.terms import Sphere
from splinesk.terms.base import Term


@dataclass(frozen=True)
class Fitted:
    """A model beside some rows, which need not be those that it was fitted to."""

    model: Any  # its methods take encoded tables, in which any point can be written as floats
    data: Data
    scales: list[Scale]
    response_name: str

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, sample_weight: Any) -> "Fitted":
        subject = Subject.of(estimator)
        model, schema = subject.model, subject.model._schema
        columns = model._split(subject.transform(X), reset=False)
        response = np.zeros(len(columns[0].values)) if y is None else subject.response(y)
        data = Data.of(columns, response, sample_weight, lambda _: schema)
        names = _names_after(subject.steps, X, columns) if subject.steps else schema.names
        scales = [
            Scale(name, f.kind == "date", tuple(map(str, f.levels)), tuple(range(len(f.levels))))
            for name, f in zip(names, schema.fields)
        ]
        twin: Any = object.__new__(type(model))
        vars(twin).update(vars(model), _encode=lambda X, unused=(): np.asarray(X))
        return cls(twin, data, scales, _response_name(y, subject.positive_class))

    @property
    def is_additive(self) -> bool:
        return isinstance(self.model, Additive)

    @property
    def is_map(self) -> bool:
        """Whether the model measures distance alike in all its columns."""
        return isinstance(self.model, ThinPlateSpline | SphericalSpline)

    @property
    def is_sphere(self) -> bool:
        return isinstance(self.model, SphericalSpline)

    @property
    def is_least_squares(self) -> bool:
        return self.model._is_least_squares

    @property
    def columns(self) -> list[int]:
        """The columns that a picture of the whole model spans: a partial spline's smooth ones."""
        schema = self.model._schema
        if isinstance(self.model, PartialSpline):
            return self.model._smooth_columns(schema.names)
        return self._east_first([j for j, f in enumerate(schema.fields) if f.kind != "unused"])

    def numeric_columns(self, count: int, display: str) -> list[int]:
        """`columns`, if they suit a display of this many."""
        columns = self.columns
        if len(columns) == count and not any(self.scales[j].levels for j in columns):
            return columns
        others = {1: " Use CurveDisplay.", 2: " Use SurfaceDisplay."}
        hint = " Use TermsDisplay." if self.is_additive else others.get(len(columns), "")
        raise ValueError(
            f"{display} needs a model of {count} numeric column(s), but this "
            f"{type(self.model).__name__} is a function of "
            f"{[self.scales[j].name for j in columns]}.{hint}"
        )

    @property
    def is_adjusted(self) -> bool:
        """Whether a picture of `columns` leaves out a linear part."""
        return isinstance(self.model, PartialSpline) and len(self.columns) < len(self.scales)

    @property
    def breaks(self) -> list[tuple[float, int]]:
        pairs = getattr(self.model, "breaks", None)
        return [] if pairs is None else [(as_number("place", x), int(k)) for x, k in pairs]

    def table(self, columns: list[int], points: Array) -> Array:
        """Rows with these points in some columns, and the average in the others."""
        weight, rows = self.data.weight, self.data.table
        means = weight @ np.nan_to_num(rows) / np.maximum(weight @ ~np.isnan(rows), 1e-300)
        unseen = -1  # a level with the average effect
        row = [unseen if scale.levels else mean for scale, mean in zip(self.scales, means)]
        table = np.tile(np.array(row, float), (len(points), 1))
        table[:, columns] = points
        return table

    def scale_in_term(self, column: int) -> Scale:
        """A column of two values is drawn as a factor."""
        scale = self.scales[column]
        if scale.levels or scale.is_date or not self.data.has_two_values(column):
            return scale
        codes = np.unique(self.data.bounds[:, column]).tolist()
        return replace(scale, levels=tuple(f"{code:.10g}" for code in codes), codes=tuple(codes))

    def find_terms(self, keys: Any) -> list[int]:
        """The positions of some terms; of all, for None."""
        names = self.model.term_names_.tolist()
        if not (keys := names if keys is None else as_list(keys)):
            raise ValueError(f"There is no term to draw. The model's terms are {names}.")
        return [self.model._find_term(key) for key in keys]

    def term_columns(self, index: int) -> list[int]:
        """With `by` last."""
        columns = self._find(self.model._result.terms["columns"][index])
        by = self._terms[index]._by() if index < len(self._terms) else None
        extra = [] if by is None else self._find([by])
        return list(dict.fromkeys(self._east_first(columns) + extra))

    def term_period(self, index: int) -> float | None:
        return getattr(self._terms[index], "_period", None) if index < len(self._terms) else None

    def term_values(self, index: int, table: Array) -> Array:
        return self.model._term_estimates(Functionals(table), index).mean()

    def term_limits(self, index: int, table: Array, level: float, kind: str) -> Array:
        return self.model._term_estimates(Functionals(table), index).interval(level, kind)

    def working_residuals(self) -> Array:
        eta = self.model._result.function.mean(Functionals(self.data.table))
        mean, slope = self.model._fitted_family.link.inverse(eta)
        return (self.data.y - mean) / np.where(slope == 0, np.nan, slope)

    @property
    def _terms(self) -> list[Term]:
        return self.model._formula.terms if self.is_additive else []

    def _find(self, keys: Any) -> list[int]:
        return [find_column(key, self.model._schema.names) for key in keys]

    def _east_first(self, columns: list[int]) -> list[int]:
        """Longitude before latitude, where the columns are those of a sphere."""
        spheres = [self._find(term._keys()) for term in self._terms if isinstance(term, Sphere)]
        spheres += [[0, 1]] if self.is_sphere else []
        return next((pair[::-1] for pair in spheres if set(pair) == set(columns)), columns)


def search_record(estimator: Any) -> dict[str, Any]:
    """The arguments of `CriterionDisplay`."""
    model = fitted_model(estimator)[0]
    if not isinstance(model, Regressor):
        model = Subject.of(model).model
    path, rule = model.criterion_path_, model._context.rule
    if rule == "lam":
        name, score = "gcv", model.gcv_
        path = path | {"df": np.array([model.df_]), "score": np.array([score])}
    else:
        name, score = model._criterion_name, model._result.score
    return {key: np.array(path[key]) for key in ("df", "score", "exact")} | {
        "chosen": (model.df_, score),
        "criterion": name,
        "fixed": rule if rule in ("lam", "df") else None,
        "is_equation": DEFINITIONS[name].is_equation,
        "is_scan": np.size(model.lam_) <= 1 and model._is_least_squares,
    }


def _response_name(y: Any, positive_class: Any) -> str:
    names = [getattr(y, "name", None), *getattr(y, "columns", [])]
    name = next((name for name in names if isinstance(name, str) and name), "y")
    return name if positive_class is None else f"P({name} = {positive_class})"


def _names_after(steps: tuple[Any, ...], X: Any, columns: list[Column]) -> list[str]:
    """A column keeps its plain name only if the pipeline has left its values alone."""
    names = column_names(columns)
    originals: list[Column] = []
    with suppress(TypeError, ValueError):  # the first step may take sparse rows or documents
        originals = split_columns(X, allow_vector=True)
    with suppress(AttributeError, ValueError):  # not every transformer names its output
        given = None
        for step in steps:
            given = step.get_feature_names_out(given)
        names = list(map(str, given if given is not None else names))
    known = list(zip(column_names(originals), originals))
    return [
        next((n for n, c in known if np.array_equal(c.values, new.values)), f"{name} (transformed)")
        for name, new in zip(names, columns)
    ]
