"""The warnings of what the data cannot determine: each names its cause, and its remedy works."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from support.notes import notes

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, PenalizedGLMClassifier
from splinesk.terms import Factor, Spline

RNG, N = np.random.default_rng(0), 400
X = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["x", "z"])
X = X.assign(flag=RNG.random(N) < 0.2, g=RNG.choice(list("abcd"), N))
LABELS, COUNTS = RNG.random(N) < expit(X.x), RNG.poisson(np.exp(1 + X.x / 2))
Y = np.sin(X.x) + RNG.normal(0, 0.3, N)


@pytest.mark.parametrize(
    ("family", "y", "place"),
    [
        ("binomial", X.z > 0.3, "by 'z', so"),
        ("binomial", X.z.abs() > 1, "by 'z', so"),
        ("binomial", X.z + X.x > 0, "by '[xz]', '[xz]', so"),
        ("binomial", LABELS | (X.g == "c"), r"in 'g\[c\]', where"),
        ("binomial", LABELS & (X.g != "a"), r"in 'g\[a\]', where"),
        ("binomial", LABELS | X.flag, r"in 'flag\[1\]', where"),
        ("poisson", COUNTS * X.g.isin(["a", "c"]), r"in 'g\[b\]', 'g\[d\]', where"),
    ],
)
def test_separation_names_the_terms_or_levels_concerned_and_no_others(family, y, place):
    with pytest.warns(ConvergenceWarning, match=f"perfectly separated {place}"):
        PenalizedGLM(family=family).fit(X, y)


def test_separation_names_the_empty_cell_of_an_interaction():
    model = PenalizedGLM([Factor("flag"), Factor("g")], "poisson", interactions=[("flag", "g")])
    text = notes(model, X.astype({"flag": str}), COUNTS * ~(X.flag & (X.g == "b")))
    assert "separated in 'flag[True]:g[b]', where" in text


def test_the_remedies_for_separation_work():
    assert notes(PenalizedGLMClassifier(), X, LABELS) == ""
    assert notes(PenalizedGLMClassifier(), X.drop(columns="z"), X.z > 0.3) == ""
    y = LABELS | (X.g == "c")
    assert notes(PenalizedGLMClassifier(), X.replace({"g": {"c": "b"}}), y) == ""
    shrunk = PenalizedGLMClassifier([Spline("x"), Factor("g", random=True)])
    assert notes(shrunk, X, y) == ""
    assert shrunk.predict_proba(X[X.g == "c"])[:, 1].mean() > 0.95


@pytest.mark.parametrize(
    ("model", "faulty", "words", "mended"),
    [
        (PartialSpline(), X.assign(twice=2 * X.z), "unpenalized part of 'twice'", X),
        (AdditiveSpline(), X.assign(one=1), "unpenalized part of 'one'", X),
        (PartialSpline(["x", "z"]), X.assign(z=2 * X.x), "polynomial part of 'x, z'", X),
        (AdditiveSpline([Spline("x", by="z")]), X.assign(z=2), "'z' is constant", X),
    ],
)
def test_a_column_that_adds_nothing_is_named_until_it_is_mended(model, faulty, words, mended):
    assert words in notes(model, faulty, Y)
    assert "identify" not in notes(model, mended, Y)
