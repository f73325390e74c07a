"""A family in one file of the user's gets everything that the built-in ones have."""

import pickle
from dataclasses import dataclass
from typing import ClassVar

import dask.array as da
import numpy as np
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.model_selection import cross_val_score
from support.assertions import rms
from support.beta_family import Beta

from splinesk import PenalizedGLM
from splinesk.families import Family, PowerLink

rng = np.random.default_rng(0)
X = rng.random((1500, 2))
MEAN = special.expit(np.sin(6 * X[:, 0]) + X[:, 1] ** 2)
Y = rng.beta(29 * MEAN, 29 * (1 - MEAN))


@pytest.fixture(scope="module")
def model():
    return PenalizedGLM(family=Beta()).fit(X, Y)


def test_it_chooses_its_smoothing_and_its_dispersion(model):
    assert rms(model.predict(X) - MEAN) < 0.01
    assert model.noise_variance_ == pytest.approx(1 / 30, rel=0.1)
    assert cross_val_score(model, X, Y, cv=2).min() > 0.7


def test_its_intervals_cover(model):
    low, high = model.predict_interval(X).T
    assert np.mean((low < MEAN) & (high > MEAN)) > 0.85
    low, high = model.predict_interval(X[:200], 0.8, "prediction").T
    assert np.mean((low < Y[:200]) & (Y[:200] < high)) == pytest.approx(0.8, abs=0.07)


def test_it_has_a_summary_and_checks_its_responses(model):
    assert {"family": "Beta", "link": "logit"}.items() <= model.summary().facts.items()
    with pytest.raises(ValueError, match="strictly between"):
        PenalizedGLM(family=Beta()).fit(X, Y + 1)


def test_it_fits_dask_collections(model):
    lazy = PenalizedGLM(family=Beta()).fit(da.from_array(X, (400, 2)), da.from_array(Y, 400))
    assert_allclose(lazy.predict_interval(X), model.predict_interval(X), atol=1e-6)


def test_it_is_saved_under_public_paths(model):
    saved = skops.io.dumps(model)
    names = skops.io.get_untrusted_types(data=saved)
    assert {name.rpartition(".")[0] for name in names} == {
        "splinesk",
        "splinesk.families",
        "support.beta_family",
    }
    for loaded in pickle.loads(pickle.dumps(model)), skops.io.loads(saved, trusted=names):
        assert_array_equal(loaded.predict_interval(X), model.predict_interval(X))


def test_its_own_parameters_are_estimated_with_the_penalties():
    @dataclass(frozen=True)
    class Shaped(Family):
        shape: float = 1.0
        has_dispersion = False
        parameters: ClassVar = {"shape": (0.01, 1000)}

        def variance(self, mean):
            return mean**2 / self.shape

        def deviance(self, y, mean):
            return 2 * self.shape * (y / mean - 1 - np.log(y / mean))

        def log_density(self, y, mean, dispersion):
            shape = self.shape / dispersion
            return stats.gamma.logpdf(y, shape, scale=mean / shape)

    y = np.random.default_rng(1).gamma(6, MEAN / 6)
    own = PenalizedGLM(family=Shaped(PowerLink(0))).fit(X, y)
    gamma = PenalizedGLM(family="gamma", criterion="gml").fit(X, y)
    assert own.family_parameters_["shape"] == pytest.approx(1 / gamma.noise_variance_, rel=0.01)
    assert_allclose(own.predict(X), gamma.predict(X), rtol=0.01)
