"""Each compiled loop against its NumPy twin, or against the plain computation."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.processes import run_python
from support.samples import curve

import splinesk as sk
from splinesk._arrays import sort_order
from splinesk._compiled import compiled
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.fixed import LevelBasis, LineBasis
from splinesk.bases.locate import Locator
from splinesk.bases.products import Feature
from splinesk.model.basis import ModelBasis
from splinesk.model.rows import Blocker
from splinesk.solvers.reduced.matrices import Whole
from splinesk.solvers.sites import Sites
from splinesk.solvers.state_space import Intensity, StateSpace
from splinesk.solvers.state_space.coarsen import coarsen
from splinesk.terms import Factor, Spline

SEEDS = given(seed=st.integers(0, 10**6))
FEW = settings(max_examples=20, deadline=None, derandomize=True)


def on_both_paths(function):
    results = []
    with pytest.MonkeyPatch.context() as patch:
        for switch in "10":
            patch.setenv("SPLINESK_NUMBA", switch)
            results.append(function())
    return results


def sites(n, k, seed=0):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.random(n))
    values = np.sin(6 * x) + rng.normal(size=(k, n))
    return Sites(x[:, None], rng.uniform(0.2, 2, n), values, np.zeros((k, k)))


def test_the_switch_selects_the_loops():
    loops, none = on_both_paths(lambda: compiled("bases.compiled"))
    assert (loops.__name__, none) == ("splinesk.bases.compiled", None)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("n", [5, 700])
@pytest.mark.parametrize("is_adaptive", [False, True])
def test_the_kalman_passes_agree(order, k, n, is_adaptive):
    intensity = (
        Intensity(np.array([0.0, 0.4, 1]), np.array([1.0, -2, 0.5])) if is_adaptive else None
    )
    rhos = np.linspace(-3 - 3 * order, 2, 11)

    def passes():
        smoother = StateSpace(sites(n, k), order, intensity=intensity)
        grams, posterior = smoother.grams(rhos), smoother.smooth(rhos[3]).posterior
        state = posterior.taylor, posterior.state_covariance, posterior.information
        return grams.quad, grams.rss, grams.df, grams.logdet, *state

    for fast, slow in zip(*on_both_paths(passes)):
        assert_allclose(fast, slow, rtol=1e-7, atol=1e-8 * np.abs(slow).max())


@pytest.mark.parametrize("n", [800, 803])
def test_the_coarsenings_agree(n):
    (_, fast), (_, slow) = on_both_paths(lambda: coarsen(sites(n, 2), 2, 1.0))
    assert len(fast) < n / 3
    for name in "points", "weight", "values", "scatter":
        assert_allclose(getattr(fast, name), getattr(slow, name), rtol=1e-9, atol=1e-12)


@FEW
@SEEDS
def test_a_locator_is_searchsorted(seed):
    rng = np.random.default_rng(seed)
    draws = [np.arange(50) / 7, rng.lognormal(0, 5, 300), 1.7e9 + rng.random(40), np.ones(1)]
    breaks = np.unique(draws[seed % 4])
    near = [breaks, np.nextafter(breaks, -np.inf), np.nextafter(breaks, np.inf)]
    x = np.concatenate([*near, rng.uniform(breaks[0] - 1, breaks[-1] + 1, 3000), [-1e300, 1e300]])
    for found in on_both_paths(lambda: Locator(breaks)(x)):
        assert_array_equal(found, breaks.searchsorted(x, "right"))


@FEW
@SEEDS
def test_the_packed_sort_sorts(seed):
    rng = np.random.default_rng(seed)
    x = [rng.random(30_000), rng.integers(0, 9, 30_000) / 7, rng.lognormal(0, 30, 30_000)][seed % 3]
    x[:200] = x[200:400] * (1 + 1e-15 * rng.integers(-3, 4, 200))
    order, values = sort_order(x)
    assert_array_equal(np.sort(order), np.arange(len(x)))
    assert_array_equal([values, x[order]], [np.sort(x)] * 2)


def test_every_form_of_the_matrix_gives_the_dense_sums(either_loops):
    rng, breaks = np.random.default_rng(0), np.linspace(0.1, 0.9, 12)
    table = rng.random((9001, 6))
    table[:, 3], table[::7, 4] = rng.integers(0, 11, len(table)), np.nan
    bases = [BSplineBasis(breaks, 2), BSplineBasis(breaks, 2, periodic=True)]
    bases += [BSplineBasis(breaks, 1), LevelBasis(np.full(11, 1 / 11))]
    bases += [BrokenLineBasis(breaks), LineBasis(0.5)]
    basis = ModelBasis(tuple(Feature((j,), each) for j, each in enumerate(bases)))
    matrix, dense = Blocker(basis, len(table)).matrix(table), basis.matrix(table)
    weight, vectors = rng.random(len(table)), rng.normal(size=(2, len(table)))
    root = rng.normal(size=(basis.size, 5))
    assert not isinstance(matrix, Whole)
    assert_allclose(matrix.dense, dense, atol=1e-12)
    assert_allclose(matrix.combine(root[:, 0]), root[:, 0] @ dense, atol=1e-11)
    assert_allclose(matrix.sums(vectors), vectors @ dense.T, atol=1e-9)
    assert_allclose(matrix.squared_lengths(root), ((root.T @ dense) ** 2).sum(axis=0))
    gram, sums = matrix.products(weight, vectors)
    assert_allclose(gram, (dense * weight) @ dense.T, atol=1e-8)
    assert_allclose(sums, vectors @ dense.T, atol=1e-9)


@pytest.mark.parametrize("n", [600, 9000])
@pytest.mark.parametrize("kind", ["curve", "partial", "additive", "binomial"])
def test_whole_fits_agree(kind, n):
    rng = np.random.default_rng(n)
    X = np.c_[rng.random((n, 2)), rng.integers(0, 12, n)]
    y = np.sin(6 * X[:, 0]) + X[:, 1] + rng.normal(size=n)
    terms = [Spline(0), Spline(1, period=1), Factor(2, random=True)]
    model, X, y = {
        "curve": (sk.SmoothingSpline(), X[:, :1], y),
        "partial": (sk.PartialSpline(), X, y),
        "additive": (sk.AdditiveSpline(terms), X, y),
        "binomial": (sk.PenalizedGLM(terms, family="binomial"), X, y > 0.5),
    }[kind]
    fast, slow = on_both_paths(lambda: model.fit(X, y).predict(X[:50], return_std=True))
    assert_allclose(fast, slow, atol=1e-6)


def test_a_model_loads_and_fits_again_where_numba_is_missing(tmp_path):
    x, y, _ = curve(500)
    model = sk.SmoothingSpline().fit(x, y)
    (file := tmp_path / "model").write_bytes(pickle.dumps((model, x, y)))
    program = (
        "import sys, pickle; sys.modules['numba'] = None; "
        f"model, x, y = pickle.load(open({str(file)!r}, 'rb')); "
        "print(model.predict(x)[0], model.fit(x, y).predict(x)[0])"
    )
    assert_allclose(np.array(run_python(program).split(), float), model.predict(x)[0], rtol=1e-6)
