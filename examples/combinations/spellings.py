"""Other ways to pose the same problem.

Each takes a draw and a generator, and returns a `Spelling`, or None where it does not apply.
"""

from dataclasses import dataclass, replace

from sklearn.base import clone

import splinesk
from splinesk.noise import AR1, Varying
from splinesk.terms import Factor, Spline, Tensor

from .draws import settings
from .registry import parameters
from .table import Table


@dataclass(frozen=True)
class Spelling:
    model: object
    table: Table
    unit: float = 1.0  # of its y, in those of the first


def _changed(draw, **changes):
    return Spelling(clone(draw.model).set_params(**changes), draw.table)


def order_of_rows(draw, rng):
    noise = getattr(draw.model, "noise", None)
    if "ar1" in repr(noise).lower() or getattr(noise, "correlations", None):
        return None
    return Spelling(draw.model, draw.table.reordered(rng.permutation(draw.table.n)))


def order_of_columns(draw, rng):
    is_by_name = "interactions" in parameters(type(draw.model))
    if draw.table.X.shape[1] < 2 or not (
        is_by_name or type(draw.model) is splinesk.ThinPlateSpline
    ):
        return None
    return Spelling(draw.model, replace(draw.table, X=draw.table.X.iloc[:, ::-1]))


def order_of_terms(draw, rng):
    terms = getattr(draw.model, "terms", None) or []
    return _changed(draw, terms=terms[::-1]) if isinstance(terms, list) and terms[1:] else None


def units_of_x(draw, rng):
    table = draw.table
    if draw.any_option("has_units") or not table.numbers or "Spher" in type(draw.model).__name__:
        return None
    factor = rng.choice([1e-4, 1e5])
    scaled = {name: table.X[name] * factor for name in table.numbers}
    return Spelling(draw.model, replace(table, X=table.X.assign(**scaled)))


def units_of_y(draw, rng):
    model, table = draw.model, draw.table
    is_free = getattr(model, "family", "gaussian") in (
        "gaussian",
        "normal",
        "gamma",
        "inverse_gaussian",
    )
    is_given = draw.any_option("has_units") or draw.any_option("overrules")
    if is_given or not is_free or table.response == "classes":
        return None
    factor = rng.choice([1e-5, 1e6])
    return Spelling(model, replace(table, y=table.y * factor), 1 / factor)


def categories_for_text(draw, rng):
    if not (labels := draw.table.labels):
        return None
    X = draw.table.X.astype(dict.fromkeys(labels, "category"))
    return Spelling(draw.model, replace(draw.table, X=X))


def other_word(draw, rng):
    given = settings(draw.model)
    for name, word, other in [
        ("criterion", "gml", "reml"),
        ("noise", "varying", Varying()),
        ("noise", "ar1", AR1()),
    ]:
        if given.get(name) == word:
            return _changed(draw, **{name: other})
    return None


def gaussian_glm(draw, rng):
    given = settings(draw.model)
    if type(draw.model) is not splinesk.AdditiveSpline or {"loss", "noise"} & set(given):
        return None
    return Spelling(splinesk.PenalizedGLM(**given), draw.table)


def by_for_tensor(draw, rng):
    """Beside both main effects, curves by level are the interaction with the factor."""
    terms = list(getattr(draw.model, "terms", None) or [])
    match terms[-1:]:
        case [Tensor(terms=(Spline() as curve, Factor(random=False) as factor)) as tensor]:
            if tensor == Tensor(curve, factor) and curve in terms and factor in terms:
                return _changed(draw, terms=[*terms[:-1], replace(curve, by=factor.column)])
    return None


SPELLINGS = (
    order_of_rows,
    order_of_columns,
    order_of_terms,
    units_of_x,
    units_of_y,
    categories_for_text,
    other_word,
    gaussian_glm,
    by_for_tensor,
)


def respell(draw, rng):
    """The name of one spelling that applies and that spelling, or None."""
    found = [(each.__name__.replace("_", " "), each(draw, rng)) for each in SPELLINGS]
    found = [(name, spelling) for name, spelling in found if spelling is not None]
    if not found:
        return None
    is_rare = found[-1][0] == "by for tensor"
    return found[-1 if is_rare else rng.integers(len(found))]
