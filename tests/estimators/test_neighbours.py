"""The estimators beside other tools: inspect, threadpoolctl and metadata routing."""

import inspect
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sklearn
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info, threadpool_limits

import splinesk
from splinesk import AdditiveSpline, FullSample, gcv_scorer, inference, make_gcv_scorer, terms
from splinesk import plotting as plots
from splinesk._threads import serial_blas

RNG = np.random.default_rng(0)
X = RNG.random((80, 2))
Y = np.sin(5 * X[:, 0]) + RNG.normal(0, 0.2, 80)
W = RNG.integers(0, 4, 80).astype(float)
PUBLIC = [
    (module, name) for module in (splinesk, terms, inference, plots) for name in module.__all__
]


@pytest.mark.parametrize(("module", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_source_can_be_shown_and_pickles_name_the_public_path(module, name):
    item = getattr(module, name)
    assert f"{'class' if inspect.isclass(item) else 'def'} {name}" in inspect.getsource(item)
    assert item.__module__ == module.__name__
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        saved = pickle.dumps(item, protocol)
        assert pickle.loads(saved) is item
        assert f"{module.__name__}.".encode() not in saved


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    """BLAS may use two threads, and no thread has a claim on that limit."""
    before = threadpool_info()

    def set_limits(limits):
        thread = threading.Thread(target=threadpool_limits, args=(limits,))
        thread.start()
        thread.join()

    set_limits({"blas": 2})
    try:
        if blas_threads() != {2}:
            pytest.skip("needs a BLAS whose threads belong to the process")
        yield
    finally:
        set_limits(before)


def test_limits_are_left_as_found_after_fits_in_threads(two_threads):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: AdditiveSpline().fit(X, Y), range(6)))
        assert blas_threads() == {2}
        with threadpool_limits(1):
            assert blas_threads() == {1}


def test_the_first_holder_may_leave_before_the_second(two_threads):
    first, second = serial_blas(), serial_blas()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        assert blas_threads() == {1}
        one.submit(first.__exit__, None, None, None).result()
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {2}


def test_a_limit_that_ends_during_a_fit_is_not_brought_back(two_threads):
    hold = serial_blas()
    with ThreadPoolExecutor(1) as pool:
        with threadpool_limits(1):
            pool.submit(hold.__enter__).result()
        pool.submit(hold.__exit__, None, None, None).result()
        assert blas_threads() == {2}


def score(estimator, scoring, **metadata):
    search = GridSearchCV(estimator, {}, scoring=scoring, cv=FullSample(), error_score="raise")
    return search.fit(X, Y, **metadata).best_score_


@pytest.mark.parametrize("scorer", [gcv_scorer, make_gcv_scorer()], ids=["exact", "randomized"])
def test_weights_reach_the_scorers(scorer):
    expected = pytest.approx(-AdditiveSpline().fit(X, Y, W).gcv_)
    several = GridSearchCV(AdditiveSpline(), {}, scoring={"gcv": scorer}, refit="gcv")
    several.set_params(cv=FullSample())
    if not sklearn.__version__.startswith("1.6."):  # which gives scorers weights only by routing
        assert several.fit(X, Y, sample_weight=W).best_score_ == expected
    with sklearn.config_context(enable_metadata_routing=True):
        model = AdditiveSpline().set_fit_request(sample_weight=True)
        assert score(model, scorer, sample_weight=W) == expected


@pytest.mark.parametrize("alias", [True, "precision"])
def test_the_randomized_scorer_refits_a_pipeline_with_routed_weights(alias):
    plain = make_pipeline(StandardScaler(), Ridge()).fit(X, Y, ridge__sample_weight=W)
    expected = make_gcv_scorer()(plain, X, Y, W)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(
            StandardScaler().set_fit_request(sample_weight=False),
            Ridge().set_fit_request(sample_weight=alias),
        )
        scorer = make_gcv_scorer().set_score_request(sample_weight=alias)
        scorer = pickle.loads(pickle.dumps(scorer))
        metadata = {"sample_weight" if alias is True else alias: W}
        assert score(pipeline, scorer, **metadata) == pytest.approx(expected)


def test_weights_that_the_model_declines_do_not_enter_its_gcv():
    expected = score(Ridge(), make_gcv_scorer())
    with sklearn.config_context(enable_metadata_routing=True):
        model = Ridge().set_fit_request(sample_weight=False)
        assert score(model, make_gcv_scorer(), sample_weight=W) == pytest.approx(expected)


def test_a_request_needs_routing():
    with pytest.raises(RuntimeError, match="enable_metadata_routing"):
        make_gcv_scorer().set_score_request(sample_weight=True)
