"""A model as plain tables, one for each term."""

from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.schema import as_level
from splinesk.export.grids import Grid
from splinesk.export.many_curves import curve_labels, curve_margin, curve_moments
from splinesk.export.subject import column_names, distinct_names, exportable, unused_name
from splinesk.export.terms import FittedTerm, split_into_terms
from splinesk.likelihoods.links import LINKS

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
    model = exportable(model)
    if getattr(model, "_has_many_curves", False):
        return _curve_tables(model, grid)
    models = getattr(model, "estimators_", [model])
    splits = [split_into_terms(each) for each in models]
    by_term = list(zip(*(terms for _, _, terms in splits)))
    margins = [[margin for term in terms for margin in term.margins] for terms in by_term]
    places = Grid(model, grid, [margin for own in margins for margin in own])
    names = distinct_names(terms[0].name for terms in by_term)

    intercepts = [
        _figures(each, np.array([value]), np.sqrt([variance and variance * each._context.scale]))
        for each, (value, variance, _) in zip(models, splits)
    ]
    tables = {unused_name("intercept", names): _table(model, {}, intercepts)}
    for name, terms, own in zip(names, by_term, margins):
        rows, shown = places.rows(name, own)
        figures = [_term_figures(each, term, rows) for each, term in zip(models, terms)]
        tables[name] = _table(model, shown, figures)
    return tables


def _curve_tables(model: Any, grid: Any) -> dict[str, Table]:
    (name,), margins = model._schema.names, [curve_margin(model)]
    rows, shown = Grid(model, grid, margins).rows(name, margins)
    figures = [
        {"effect": mean, "std_error": std} for mean, std in zip(*curve_moments(model._curves, rows))
    ]
    zeros = [{"effect": np.zeros(1), "std_error": np.zeros(1)}] * len(figures)
    return {
        unused_name("intercept", [name]): _table(model, {}, zeros),
        name: _table(model, shown, figures),
    }


def _term_figures(model: Any, term: FittedTerm, rows: Array) -> dict[str, Array]:
    estimates = model._estimates(Functionals(rows), term.function)
    figures = _figures(model, estimates.mean(), estimates.std())
    if term.is_line:  # its one coefficient follows the constant's; an offset has none
        slope = term.function.coef[1] if term.function.design.features else 1.0
        figures["slope"] = np.full(len(rows), slope)
    return figures


def _figures(model: Any, effect: Array, std: Array) -> dict[str, Array]:
    figures = {"effect": effect, "std_error": std}
    if model._fitted_family.link == LINKS["log"]:
        figures["relativity"] = LINKS["log"].inverse(effect)[0]
    return figures


def _table(model: Any, shown: dict[int, list[Any]], figures: list[dict[str, Array]]) -> Table:
    """The term's columns beside its figures, with one class or curve below another."""
    names, count = column_names(model), len(figures[0]["effect"])
    table = {names[j]: labels * len(figures) for j, labels in shown.items()}
    if len(figures) > 1:
        if hasattr(model, "classes_"):
            kind, labels = "class", [str(as_level(label)) for label in model.classes_.tolist()]
        else:
            kind, labels = "curve", curve_labels(model._curves)
        table[unused_name(kind, names)] = [label for label in labels for _ in range(count)]
    for heading in figures[0]:
        column = np.concatenate([each[heading] for each in figures])
        table[unused_name(heading, names)] = column.tolist()
    return table
