"""Rating tables: a reader can rebuild the prediction from them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator
from support.gallery import GALLERY, frame
from support.stored import stored_models

import splinesk as sk
from splinesk.exceptions import UnseenLevelWarning
from splinesk.export import term_tables
from splinesk.results.mapped_posterior import MappedPosterior
from splinesk.terms import Effect, Factor, Linear, Offset, Product, Spline, Tensor


def frames(model, grid=None):
    return {name: pd.DataFrame(table) for name, table in term_tables(model, grid).items()}


def looked_up(tables, X, heading="effect"):
    """For each table, the figure in each row of X; with several classes, in each row and class."""
    found = []
    for table in tables.values():
        keys = [name for name in X if name in table]
        text = [key for key in keys if pd.api.types.is_string_dtype(table[key])]
        rows = X.astype(dict.fromkeys(text, str))  # levels are listed as text
        joined = rows.merge(table, "left", on=keys) if keys else X.merge(table, "cross")
        found.append(joined[heading].to_numpy().reshape(len(X), -1).squeeze())
    return np.array(found)


def check(name, model):
    X = GALLERY[name].data(9, seed=1)[0]
    if isinstance(getattr(model, "estimators_", [model])[0]._result.function, MappedPosterior):
        with pytest.raises((TypeError, ValueError), match=type(model).__name__):
            term_tables(model)
        return
    link = getattr(model, "decision_function", getattr(model, "predict_link", model.predict))
    assert_allclose(looked_up(frames(model, X), X).sum(axis=0), link(X), atol=1e-9, err_msg=name)
    for table in term_tables(model).values():
        assert np.isfinite(pl.DataFrame(table).select("effect", "std_error").to_numpy()).all()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_tables_of_every_saved_model_add_up_to_its_prediction(version):
    for name, (model, _) in stored_models(version).items():
        if name in GALLERY:
            check(name, model)


def test_relativities_and_errors_are_those_of_the_textbook():
    X = pd.DataFrame({"area": ["town"] * 30 + ["farm"] * 10})
    y = np.random.default_rng(0).poisson(np.where(X.area == "town", 6, 2))
    tables = frames(sk.PenalizedGLM(family="poisson").fit(X, y))
    town, farm = y[:30].sum(), y[30:].sum()
    rates = tables["intercept"].relativity[0] * tables["area"].relativity
    assert_allclose(rates[:2], [farm / 10, town / 30], rtol=1e-6)
    spread = np.sqrt(1 / town + 1 / farm)  # of the log of the ratio of the rates
    assert_allclose(tables["area"].std_error[:2], [0.75 * spread, 0.25 * spread], rtol=1e-4)
    expected = np.sqrt(0.75**2 / town + 0.25**2 / farm)
    assert_allclose(tables["intercept"].std_error, expected, rtol=1e-4)


def test_the_default_tables_rebuild_a_tariff():
    X, y = frame(200)
    terms = [Spline("a"), Linear("b"), Factor("g"), Offset("even")]
    model = sk.PenalizedGLM(terms, "gamma", lam=1e-4).fit(X, y)
    tables, new = frames(model), X.assign(g=np.resize(["u", "w", "x"], 200))
    curve, line, levels = tables["a"], tables["b"], tables["g"].set_index("g")
    level = new.g.where(new.g.isin(levels.index), "(unseen)")
    eta = tables["intercept"].effect[0] + np.interp(new.a, curve.a, curve.effect)
    eta += line.effect[0] + line.slope[0] * (new.b - line.b[0])
    eta += levels.effect[level].to_numpy() + tables["offset(even)"].slope[0] * new.even
    with pytest.warns(UnseenLevelWarning):
        expected, (_, std) = model.predict(new), model.predict_terms(new, return_std=True)
    assert_allclose(np.exp(eta), expected, rtol=1e-3)
    assert_allclose(levels.std_error[level], std[:, 2])


def test_effects_are_exact_between_their_rows_and_have_one_for_a_gap():
    X, y = frame(100)
    X.loc[::7, "a"] = np.nan
    model = sk.AdditiveSpline([Effect("a"), Product(Effect("a"), Effect("b"))], lam=1e-2).fit(X, y)
    tables, new = frames(model), X.dropna()
    expected = model.predict_terms(new)
    curve = tables["a"].dropna()
    assert_allclose(np.interp(new.a, curve.a, curve.effect), expected[:, 0], atol=1e-12)
    assert_allclose(tables["a"].effect.iloc[-1], model.predict_terms(X[:1])[0, 0])
    wide = tables["a:b"].dropna().pivot(index="a", columns="b", values="effect")
    surface = RegularGridInterpolator((wide.index, wide.columns), wide.to_numpy())
    assert_allclose(surface(new[["a", "b"]]), expected[:, 1], atol=1e-12)


@pytest.mark.parametrize("n_basis", ["auto", 8])
def test_a_curve_s_table_is_its_prediction_on_its_dates(n_basis):
    X, y = GALLERY["dates"].data()
    model = sk.SmoothingSpline(df=5, n_basis=n_basis).fit(X, y)
    table = frames(model, 40)["day"]
    assert table.day.tolist() == X.day.tolist()
    assert_allclose([table.effect, table.std_error], model.predict(X, return_std=True))


@pytest.mark.parametrize("n_basis", ["auto", 8])
def test_a_break_has_a_row_on_each_side(n_basis):
    X, y = GALLERY["partial"].data()
    model = GALLERY["partial"].model(n_basis=n_basis).fit(X, y)
    tables = frames(model)
    assert list(tables) == ["intercept", "a", "b", "g", "jump in a at 0.5"]
    jump = tables["jump in a at 0.5"]
    assert_allclose(np.diff(np.interp([0.5 - 1e-12, 0.5], jump.a, jump.effect)), model.coef_[-1])
    assert_allclose(tables["b"].slope, model.coef_[0])


def test_a_dict_sets_the_rows_of_some_columns():
    X, y = frame()
    model = sk.AdditiveSpline([Spline("a", by="g"), Spline("day")], lam=1e-2).fit(X, y)
    tables = frames(model, {"a": [0.5, 2], -4: ["w", "u"]})
    table = tables["a by g"]
    assert table[["a", "g"]].to_numpy().tolist() == [[0.5, "w"], [0.5, "u"], [2, "w"], [2, "u"]]
    rows = X[:4].assign(a=table.a, g=table.g)
    values, std = model.predict_terms(rows, return_std=True)
    assert_allclose([table.effect, table.std_error], [values[:, 0], std[:, 0]])
    assert tables["day"].day.tolist() == X.day.tolist()  # whole numbers stay whole


def test_pooled_and_missing_levels_have_rows():
    X, y = frame()
    X["g"] = np.resize(np.array([5, 9, 11, None], object), 40)
    model = sk.AdditiveSpline([Factor("g", missing=True, levels=[9, None])]).fit(X, y)
    assert term_tables(model)["g"]["g"] == ["9", "(missing)", "(other)"]
    assert term_tables(model, X)["g"]["g"] == ["9", "(missing)", "11", "5"]


def test_users_names_are_kept_and_ours_give_way():
    X, y = frame()
    X = pd.DataFrame({"intercept": X.a, "effect": np.resize(["(unseen)", "=1+1", "年"], 40)})
    terms = [Linear("intercept"), Factor("effect"), Spline("intercept", period=0.3)]
    tables = term_tables(sk.AdditiveSpline(terms, lam=1).fit(X, y))
    assert len(tables) == 4
    assert list(tables["intercept_"]) == ["effect_", "std_error"]
    assert tables["effect"]["effect"] == ["(unseen)", "=1+1", "年", "(unseen)_"]


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (1, "grid"),
        ("fine", "grid"),
        ([1, 2], "grid"),
        ({"z": [1]}, "no column 'z'"),
        ({"a": 3}, r"grid\['a'\]"),
        ({"a": [np.nan]}, "NaN"),
        ({"a": ["text"]}, "must hold numbers"),
        (2000, "4,000,000 rows"),
    ],
)
def test_a_bad_grid_is_refused(grid, words):
    X, y = frame()
    model = sk.AdditiveSpline([Tensor(Spline("a"), Spline("b"))], lam=1, n_basis=4).fit(X, y)
    with pytest.raises(ValueError, match=words):
        term_tables(model, grid)
