"""A model as plain tables, one for each term."""

from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.functionals import Functionals
from splinesk.bases.products import Feature
from splinesk.data.schema import as_level
from splinesk.estimators.view import View
from splinesk.export.grids import Grid
from splinesk.export.subject import column_names, distinct_names, exportable, unused_name
from splinesk.export.terms import FittedTerm, split_into_terms
from splinesk.likelihoods.links import LINKS, Link
from splinesk.results.fitted_model import FittedModel

Table = dict[str, list[Any]]


@public("splinesk.export")
def term_tables(model: Any, grid: Any = None) -> dict[str, Table]:
    """A table for the intercept and one for each term: the rating tables of an actuary.

    Look up a row of X in every table and add the effects: the sum is its linear predictor. Under
    a log link, the product of the relativities is its prediction.

    Parameters
    ----------
    model : fitted model
    grid : int, dict or table, optional
        Where the terms are evaluated. By default a factor has a row for each level, an `Effect`
        for each knot, and a smooth curve up to 101 across its data. An integer asks for that many
        even steps along each curve. A dict gives the values of some columns, by name or position.
        A table like X gives each term the distinct combinations that it holds.

    Returns
    -------
    tables : dict of dict of list
        "intercept", and then the terms by name. Each is ready for `pandas.DataFrame`, with the
        term's own columns, "effect" and "std_error" on the link scale, and "relativity" under a
        log link. A straight line has its "slope" too, and more than two classes a column "class".
        Levels are text. A heading or key that one of your own names has taken gets an underscore.

    Examples
    --------
    >>> import pandas as pd
    >>> from splinesk import PenalizedGLM
    >>> from splinesk.export import term_tables
    >>> X = pd.DataFrame({"area": ["town", "town", "farm", "farm"]})
    >>> model = PenalizedGLM(family="poisson").fit(X, [7, 9, 1, 3])
    >>> pd.DataFrame(term_tables(model)["area"])[["area", "relativity"]].round(2)
           area  relativity
    0      farm         0.5
    1      town         2.0
    2  (unseen)         1.0
    """
    view = exportable(model)
    if view.curves is not None:
        return _curve_tables(view, view.curves, grid)
    models, splits = [part.fitted for part in view.parts], list(map(split_into_terms, view.parts))
    by_term = list(zip(*(terms for _, terms in splits)))
    margins = [[margin for term in terms for margin in term.margins] for terms in by_term]
    places = Grid(view, grid, [margin for own in margins for margin in own])
    names = distinct_names(terms[0].name for terms in by_term)

    tables = {}
    for name in splits[0][0]:
        levels = [(each.context.scale, *own[name]) for each, (own, _) in zip(models, splits)]
        figures = [
            _figures(link, np.array([value]), np.sqrt([variance and variance * scale]))
            for scale, value, variance, link in levels
        ]
        tables[unused_name(name, names)] = _table(view, {}, figures)
    for name, terms, own in zip(names, by_term, margins):
        rows, shown = places.rows(name, own)
        figures = [_term_figures(each, term, rows) for each, term in zip(models, terms)]
        tables[name] = _table(view, shown, figures)
    return tables


def _curve_tables(view: View, curves: Any, grid: Any) -> dict[str, Table]:
    (name,), knots = view.schema.names, curves.knots()
    if view.period is not None:
        knots = np.union1d(knots % view.period, [0.0, view.period])
    margins = [Feature((0,), BSplineBasis(knots, 1))]
    rows, shown = Grid(view, grid, margins).rows(name, margins)
    moments = curves.mean(Functionals(rows)), curves.std(Functionals(rows))
    figures = [{"effect": mean, "std_error": std} for mean, std in zip(*moments)]
    zeros = [{"effect": np.zeros(1), "std_error": np.zeros(1)}] * len(figures)
    return {
        unused_name("intercept", [name]): _table(view, {}, zeros),
        name: _table(view, shown, figures),
    }


def _term_figures(model: FittedModel, term: FittedTerm, rows: Array) -> dict[str, Array]:
    estimates = model.estimates(Functionals(rows), term.function)
    figures = _figures(term.link or model.family.link, estimates.mean(), estimates.std())
    if term.is_line:  # its one coefficient follows the constant's; an offset has none
        slope = term.function.coef[1] if term.function.design.features else 1.0
        figures["slope"] = np.full(len(rows), slope)
    return figures


def _figures(link: Link, effect: Array, std: Array) -> dict[str, Array]:
    figures = {"effect": effect, "std_error": std}
    if link == LINKS["log"]:
        figures["relativity"] = LINKS["log"].inverse(effect)[0]
    return figures


def _table(view: View, shown: dict[int, list[Any]], figures: list[dict[str, Array]]) -> Table:
    """The term's columns beside its figures, with one class or curve below another."""
    names, count = column_names(view), len(figures[0]["effect"])
    table = {names[j]: labels * len(figures) for j, labels in shown.items()}
    if len(figures) > 1:
        if (curves := view.curves) is None:
            classes = view.estimator.classes_.tolist()
            kind, labels = "class", [str(as_level(label)) for label in classes]
        else:
            kind, labels = "curve", curves.labels
        table[unused_name(kind, names)] = [label for label in labels for _ in range(count)]
    for heading in figures[0]:
        column = np.concatenate([each[heading] for each in figures])
        table[unused_name(heading, names)] = column.tolist()
    return table
