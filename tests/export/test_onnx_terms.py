"""Each kind of curve, term and link, within the data and beyond."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.gallery import frame
from support.serving import assert_served, serve, with_strange_rows

import splinesk as sk
from splinesk.export import to_onnx
from splinesk.families import PowerLink
from splinesk.terms import (
    Effect,
    Factor,
    Front,
    Linear,
    Offset,
    Product,
    Sphere,
    Spline,
    Tensor,
    ThinPlate,
)

pytestmark = pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")


def table(n=60, seed=0):
    X, y = frame(n, seed)
    X["h"] = np.random.default_rng(seed).choice([5, 9, 0, -2], n)
    X["lat"], X["lon"] = 58 * X.b - 29, 720 * X.c - 360
    return X, y + X.b.to_numpy() * (X.g == "u").to_numpy()


def check(model, columns=slice(None), response=lambda y: y, **tolerances):
    X, y = table()
    model.fit(X.loc[:, columns], response(y))
    rows = pd.concat([X, with_strange_rows(table(seed=1)[0])]).loc[:, columns]
    assert_served(model, rows, **tolerances)


@pytest.mark.parametrize("n_basis", ["auto", 12])
@pytest.mark.parametrize(
    ("order", "period"),
    [(m, p) for m in (1, 2, 3, 4) for p in (None, 0.7)] + [(m, 0.7) for m in (0.8, 1.5, 1.51, 2.3)],
)
def test_curves(order, period, n_basis):
    check(sk.SmoothingSpline(order, period, df=7, n_basis=n_basis), ["a"])


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        (sk.ThinPlateSpline(3, df=15), ["a", "b"]),
        (sk.ThinPlateSpline(df=15), ["a", "b", "c"]),
        (sk.ThinPlateSpline(1.7, df=8), ["a"]),
        (sk.ThinPlateSpline(df=10, n_basis=20), ["a", "b"]),
        *[(sk.SphericalSpline(order, df=10), ["lat", "lon"]) for order in (2, 3, 4)],
        (sk.PartialSpline("a", breaks=[(0.3, 0), (0.5, 1), (0.7, 2)], df=12), ["g", "a", "day"]),
        (sk.PartialSpline("a", method="speckman", df=9), ["a", "b", "g"]),
        (sk.PartialSpline(["a", "b"], breaks=[([(0, 0), (1, 1)], 0)], df=9), ["c", "a", "b"]),
    ],
)
def test_surfaces_and_partial_splines(model, columns):
    check(model, columns)


ZIGZAG = [(0, 0.2), (0.3, 0.8), (0.6, 0.3), (1, 0.6)]
HOOK = [(0, 0.2), (0.8, 0.2), (0.8, 0.7), (0.3, 0.6), (0.3, 1)]
ISLAND = [(0.2, 0.2), (0.8, 0.3), (0.5, 0.5), (0.7, 0.9), (0.2, 0.8), (0.2, 0.2)]
TERMS = [
    [Spline("a", by="g"), Spline("b", by="c")],
    [Spline("a", by="g", n_basis="all"), Spline("b", by="c", n_basis="all")],
    [Spline("a", period=0.7, by="g", n_basis="all")],
    [Spline("a", operator=[36, 0, 1]), Spline("b", operator=[1, 2, 1], by="g")],
    [Spline("a", operator=[0, 9, 0, 1], by="c", n_basis="all")],
    [ThinPlate(["a", "b"], by="g"), Sphere(["lat", "lon"], n_basis=15)],
    [Factor("g"), Factor("h", random=True), Linear("day"), Offset("b")],
    [Tensor(Spline("a"), Spline("b", order=3))],
    [Tensor(Spline("a", period=1), Linear("b"), Factor("g"))],
    [Tensor(Factor("g"), Factor("h", random=True))],
    [Tensor(ThinPlate(["a", "b"]), Spline("day"))],
    [Tensor(Spline("a", order=1), Spline("b", order=3), n_basis="all")],
    [Tensor(ThinPlate(["a", "b"]), Factor("g"), n_basis="all")],
    [Effect("a", jumps=[(0.5, 1)]), Effect("day"), Product(Effect("a"), Effect("b"), Factor("h"))],
    [Factor("g", levels=["w"]), Factor("h", levels=[9, 0])],
    [Offset("a")],
    [],
]


@pytest.mark.parametrize("terms", TERMS, ids=str)
def test_terms(terms):
    check(sk.AdditiveSpline(terms, lam=1e-3))


@pytest.mark.parametrize(
    ("curve", "order"), [(ZIGZAG, 0), (ZIGZAG, 1), (ZIGZAG, 2), (HOOK, 0), (ISLAND, 0)]
)
def test_fronts_even_on_the_curve(curve, order):
    X, y = table()
    model = sk.AdditiveSpline([Front(["a", "b"], curve, order)]).fit(X[["a", "b"]], y)
    lattice = np.indices((31, 31)).reshape(2, -1).T / 10 - 1
    assert_served(model, pd.DataFrame(np.r_[lattice, curve], columns=["a", "b"]))


@pytest.mark.parametrize("link", ["identity", "log", "sqrt", "inverse", "inverse_squared"])
def test_power_links_even_past_a_pole(link):
    model = sk.PenalizedGLM([Linear("a"), Factor("g")], "gamma", link).fit(*table())
    rows = table(seed=1)[0].assign(a=np.sinh(np.linspace(-9, 9, 60)))
    assert_served(model, rows, atol=0)


def test_any_exponent_of_a_link():
    family = sk.PenalizedGLM(family="poisson")._family()
    check(sk.PenalizedGLM([Linear("a")], type(family)(PowerLink(1 / 3))))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("classes", [None, 2, 3])
def test_probabilities_keep_their_digits_in_both_tails(link, classes):
    X, y = table()
    codes = np.arange(60) % 2 + (y > 2)
    if classes is None:
        model = sk.PenalizedGLM([Linear("a")], "binomial", link).fit(X, codes / 2)
    else:
        model = sk.PenalizedGLMClassifier([Linear("a")], link).fit(
            X, np.minimum(codes, classes - 1)
        )
    assert_served(model, X.assign(a=np.sinh(np.linspace(-14, 14, 60))), atol=1e-300)


def test_one_class_of_a_multinomial_model():
    X, y = table()
    model = sk.PenalizedGLMClassifier(
        [Spline("a", by="g"), Linear("b")], multi_class="multinomial", select=True, lam=1e-2
    ).fit(X, np.arange(60) % 2 + (y > 2))
    assert_served(model, with_strange_rows(X))
    assert_served(model.estimators_[1], with_strange_rows(X))


@pytest.mark.parametrize(
    ("shift", "scale", "unit"), [(1.7e9, 1, 1), (0, 1e-6, 1e-14), (0, 1e6, 1e9)]
)
def test_units_cost_no_digits(shift, scale, unit):
    X, y = table()
    X = X[["a", "b"]] * scale + shift
    for model in sk.PartialSpline(df=8), sk.ThinPlateSpline(df=8), sk.AdditiveSpline(df=8):
        assert_served(model.fit(X, y * unit), with_strange_rows(X), atol=1e-8 * unit)


def test_a_fit_that_rounding_blurs_is_announced():
    rng = np.random.default_rng(0)
    X = 20 * rng.random((100, 2))
    for n_basis in "auto", 60:
        model = sk.SphericalSpline(4, df=30, n_basis=n_basis).fit(X, rng.normal(size=100))
        with pytest.warns(UserWarning, match="rounding moves it"):
            assert_served(model, X, atol=1e-2)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from([2, 3, 31, 32, 33, 64, 1023, 1024, 1025]) | st.integers(2, 3000))
def test_the_search_finds_every_piece(count):
    rng = np.random.default_rng(count)
    x, y = np.cumsum(rng.uniform(0.1, 1, count)), rng.normal(size=count)
    model = sk.SmoothingSpline(1, lam=0).fit(x, y)
    new = np.r_[x, x + 0.05, -1]
    assert np.abs(serve(model, new) - np.interp(new, x, y)).max() < 1e-6


def test_a_factor_is_a_look_up():
    def size(terms, count):
        rng = np.random.default_rng(0)
        X = pd.DataFrame({"a": rng.random(8 * count), "g": np.arange(8 * count) % count})
        model = sk.AdditiveSpline(terms, lam=1e-2, n_basis=4).fit(X, rng.random(len(X)))
        assert_served(model, X + 1)
        graph = to_onnx(model).graph
        return sum(np.prod(each.dims) for each in graph.initializer), len(graph.node)

    assert size([Factor("g", random=True)], 300)[0] < 5 * 300
    few, many = (size([Factor("g"), Spline("a", by="g")], count) for count in (10, 30))
    assert many[0] < 3 * few[0]
    assert many[1] == few[1]
