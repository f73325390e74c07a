"""What the displays need of a model: its columns, their names and its residuals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import as_list, listed
from splinesk.bases.functionals import Functionals
from splinesk.data.columns import as_number, read_column
from splinesk.data.schema import find_column
from splinesk.data.training import Data
from splinesk.estimators.partial_spline import PartialSpline
from splinesk.estimators.spherical_spline import SphericalSpline
from splinesk.estimators.thin_plate_spline import ThinPlateSpline
from splinesk.estimators.view import View
from splinesk.likelihoods.families import Gaussian
from splinesk.likelihoods.links import LINKS
from splinesk.likelihoods.losses import Pinball
from splinesk.plotting.inputs import find_subject, names_after, response_name
from splinesk.plotting.region import front_line
from splinesk.plotting.scale import Scale
from splinesk.results.fitted_model import FittedModel
from splinesk.terms import Front, Sphere
from splinesk.terms.base import Term


@dataclass(frozen=True)
class Plotted:
    """A model beside some rows, which need not be those that it was fitted to."""

    model: Any  # its methods take encoded tables, in which any point can be written as floats
    view: View
    data: Data
    scales: list[Scale]
    response_name: str
    class_name: str | None = None  # whose probability a classifier's response is

    @classmethod
    def of(
        cls, estimator: Any, X: Any, y: Any, sample_weight: Any, target: Any = None
    ) -> "Plotted":
        subject = find_subject(estimator, target)
        view, schema = subject.view, subject.view.schema
        columns = view.columns(X)
        response = np.zeros(len(columns[0].values)) if y is None else subject.response(y)
        data = Data.of(columns, response, sample_weight, lambda _: schema)
        names = names_after(view.steps, X, columns) if view.steps else schema.names
        scales = [
            Scale(name, f.kind == "date", tuple(map(str, f.levels)), tuple(range(len(f.levels))))
            for name, f in zip(names, schema.fields)
        ]
        name = response_name(y)
        if subject.positive_class is None:
            return cls(view.on_tables(), view, data, scales, name)
        event = f"{name} = {subject.positive_class}"
        return cls(view.on_tables(), view, data, scales, f"P({event})", event)

    @classmethod
    def of_each_class(cls, estimator: Any, X: Any, y: Any, sample_weight: Any) -> list["Plotted"]:
        """One for each class if there are more than two, and else the only one."""
        view = View.of(estimator)
        targets = [None] if view.classes is None or len(view.parts) == 1 else list(view.classes)
        return [cls.of(estimator, X, y, sample_weight, target) for target in targets]

    @property
    def result(self) -> FittedModel:
        return self.view.fitted

    @property
    def quantile(self) -> float | None:
        """That which a quantile loss fits."""
        loss = getattr(self.result.fit.errors, "loss", None)
        return float(self.model.quantile) if isinstance(loss, Pinball) else None

    @property
    def is_normal(self) -> bool:
        """Whether the model takes its errors to be normal."""
        errors = self.result.fit.errors
        is_plain = errors is None or errors.loss.name == "squared_error"
        return is_plain and isinstance(self.result.family, Gaussian)

    @property
    def is_multinomial(self) -> bool:
        return self.view.is_multinomial

    @property
    def predicted_name(self) -> str:
        """What `predict` gives."""
        name = self.response_name
        return name if self.quantile is None else f"the {self.quantile:g} quantile of {name}"

    @property
    def link_name(self) -> str:
        """What the terms add up to."""
        name, link = self.class_name or self.predicted_name, self.result.family.link
        if self.is_multinomial:
            return f"the score of {name}"
        words = {"identity": name, "log": f"log {name}", "logit": f"log odds of {name}"}
        key = next((key for key in LINKS if LINKS[key] == link), "link")
        return words.get(key, f"{key}({name})")

    @property
    def is_additive(self) -> bool:
        return self.view.is_additive

    @property
    def geometry(self) -> str:
        """How the model measures distance across `columns`."""
        if self.are_on_a_sphere(self.columns):
            return "sphere"
        return "plane" if isinstance(self.model, ThinPlateSpline) else "free"

    def are_on_a_sphere(self, columns: list[int]) -> bool:
        return any(set(pair) == set(columns) for pair in self._spheres)

    @property
    def is_least_squares(self) -> bool:
        return self.result.is_least_squares

    @property
    def columns(self) -> list[int]:
        """The columns that a picture of the whole model spans: a partial spline's smooth ones."""
        if smooth := self.view.smooth_columns:
            return smooth
        used = self.used_columns
        terms = self.result.term_columns if self.is_additive else []
        return self.east_first(next((own for own in terms if sorted(own) == used), used))

    @property
    def used_columns(self) -> list[int]:
        return [j for j, field in enumerate(self.result.schema.fields) if field.kind != "unused"]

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

    def adjusted_response(self, columns: list[int]) -> Array:
        """y as it would be with the other columns at their averages."""
        average = self.model.predict(self.table(columns, self.data.table[:, columns]))
        return self.data.y - self.model.predict(self.data.table) + average

    @property
    def breaks(self) -> list[tuple[float, int]]:
        pairs = getattr(self.model, "breaks", None)
        return [] if pairs is None else [(as_number("place", x), int(k)) for x, k in pairs]

    def table(
        self, columns: list[int], points: Array, held: dict[int, float] | None = None
    ) -> Array:
        """Rows with these points in some columns, and the held value or the average elsewhere."""
        weight, rows = self.data.weight, self.data.table
        means = weight @ np.nan_to_num(rows) / np.maximum(weight @ ~np.isnan(rows), 1e-300)
        unseen = -1  # a level with the average effect
        row = [unseen if scale.levels else mean for scale, mean in zip(self.scales, means)]
        row = [(held or {}).get(j, value) for j, value in enumerate(row)]
        table = np.tile(np.array(row, float), (len(points), 1))
        table[:, columns] = points
        return table

    def typical(self, column: int) -> float:
        """The median of a column over the rows, or its commonest level."""
        values, index = np.unique(self.data.table[:, column], return_inverse=True)
        shares = np.bincount(index, self.data.weight)
        if self.scales[column].levels:
            return float(values[shares.argmax()])
        total = np.cumsum(shares * ~np.isnan(values))
        return float(values[np.searchsorted(total, total[-1] / 2)])

    def sections(self, columns: list[int]) -> list[dict[int, float]]:
        """Where to hold some columns: the first at three values, and the others at typical ones."""
        values, index = np.unique(self.data.table[:, columns[0]], return_inverse=True)
        shares = np.bincount(index, self.data.weight) * ~np.isnan(values)
        if self.scale_in_term(columns[0]).levels:
            picked = np.argsort(-shares, kind="stable")[:3]
        else:
            picked = np.cumsum(shares).searchsorted(np.array([0.1, 0.5, 0.9]) * shares.sum())
        others = {column: self.typical(column) for column in columns[1:]}
        return [{columns[0]: value} | others for value in values[np.unique(picked)].tolist()]

    def scale_in_term(self, column: int) -> Scale:
        """A column of two values is drawn as a factor."""
        scale = self.scales[column]
        if scale.levels or scale.is_date or not self.data.has_two_values(column):
            return scale
        codes = np.unique(self.data.bounds[:, column]).tolist()
        return replace(scale, levels=tuple(f"{code:.10g}" for code in codes), codes=tuple(codes))

    def find_columns(self, keys: Any) -> list[int]:
        return [find_column(key, self.result.schema.names) for key in as_list(keys)]

    def encode_values(self, name: str, values: Any) -> dict[int, float]:
        """A parameter that gives a value for each of some columns."""
        if not isinstance(values := {} if values is None else values, Mapping):
            raise ValueError(
                f"{name} must be a dict from columns to values, such as {{'age': 50}}; got "
                f"{values!r}."
            )
        encoded = {}
        for j, value in zip(self.find_columns(list(values)), values.values()):
            field = self.result.schema.fields[j]
            if field.kind == "unused":
                raise ValueError(f"{name} names {field.name!r}, which the model does not use.")
            if np.ndim(value) or (field.levels and field.match([value])[0] not in field.levels):
                wanted = f"one of {listed(field.levels)}" if field.levels else "one value"
                raise ValueError(f"{name} must give {wanted} for {field.name!r}; got {value!r}.")
            encoded[j] = float(field.encode(read_column([value]))[0])
        return encoded

    def describe(self, values: dict[int, float]) -> str:
        """Encoded values of some columns, in words."""
        pairs = ((self.scales[j], value) for j, value in values.items())
        return ", ".join(f"{scale.name} = {scale.show(value)}" for scale, value in pairs)

    def term(self, index: int) -> Term | None:
        """As the user wrote it; None for one that `Rest` or `interactions` supplied."""
        return self._terms[index] if index < len(self._terms) else None

    def term_columns(self, index: int) -> list[int]:
        """In the term's own order, but with a margin that is a surface first, and `by` last."""
        columns = self.find_columns(self.result.term_columns[index])
        margins = getattr(self.term(index), "terms", None) or [self.term(index)]
        for margin in (each for each in margins if each and len(each._keys()) == 2):
            columns = self.east_first(self.find_columns(margin._keys())) + columns
        columns = list(dict.fromkeys(columns))
        by = getattr(self.term(index), "by", None)
        extra = [] if by is None else self.find_columns([by])
        return list(dict.fromkeys(self.east_first(columns) + extra))

    def fronts(self, columns: list[int], terms: list[int] | None = None) -> tuple[Array, ...]:
        """The lines in two columns along which some terms break; for None, the whole model."""
        if isinstance(self.model, PartialSpline):
            breaks = () if self.model.breaks is None else self.model.breaks
            found: list[Any] = [Front(columns, curve, int(order)) for curve, order in breaks]
        else:
            found = self._terms if terms is None else [self.term(j) for j in terms]
        lines = []
        for front in (term for term in found if isinstance(term, Front)):
            own = self.find_columns(front.columns)
            line = front_line(front.curve, self.data.table[:, own])
            lines.append(line if own == columns else line[:, ::-1])
        return tuple(lines)

    @cached_property
    def working_residuals(self) -> tuple[Array, Array]:
        """The residuals on the link scale, and the information that each holds."""
        fit, family, data = self.result.fit, self.result.family, self.data
        if family.n_predictors > 1:  # those of the first
            eta = fit.function.values(Functionals(data.table))
            working = family.working_by_score(data.y, eta, data.weight)
            return working.residual[0], working.weight[0]
        eta = fit.function.mean(Functionals(data.table))
        mean, slope = family.link.inverse(eta)
        weight = family.working(data.y, eta, data.weight).weight
        residuals = (data.y - mean) / np.where(slope == 0, np.nan, slope)
        return residuals, weight / fit.relative_variance(data.table)

    def east_first(self, columns: list[int]) -> list[int]:
        """Longitude before latitude, where the columns are those of a sphere."""
        return next((pair[::-1] for pair in self._spheres if set(pair) == set(columns)), columns)

    @cached_property
    def _terms(self) -> list[Term]:
        return self.view.given_terms

    @property
    def _spheres(self) -> list[list[int]]:
        if isinstance(self.model, SphericalSpline):
            return [[0, 1]]
        return [self.find_columns(term._keys()) for term in self._terms if isinstance(term, Sphere)]
