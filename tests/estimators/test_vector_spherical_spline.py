"""VectorSphericalSpline, its vorticity and its divergence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.assertions import rms
from support.samples import cartesian, globe

from splinesk import VectorSphericalSpline


def test_a_solid_rotation_has_its_vorticity_and_no_divergence():
    X = globe(200)[0]
    wind = np.c_[np.cos(np.radians(X[:, 0])), np.zeros(200)]
    model = VectorSphericalSpline().fit(
        X, wind + 0.01 * np.random.default_rng(0).normal(size=(200, 2))
    )
    places = np.r_[X, [[90, 0], [-90, 77]]]
    vorticity = 2 * np.sin(np.radians(places[:, 0]))
    assert rms(model.vorticity(places) - vorticity) < 0.03
    exact = VectorSphericalSpline().fit(X, wind)
    assert_allclose([exact.vorticity(places) - vorticity, exact.divergence(places)], 0, atol=1e-6)
    assert_allclose(model.divergence(places), 0, atol=0.02)
    assert model.lam_[1] > 100 * model.lam_[0]


def test_vorticity_and_divergence_follow_from_the_field():
    X, y = globe()
    model = VectorSphericalSpline(lam=1e-6).fit(X, np.c_[y, cartesian(X)[:, 1]])
    h, cosine = np.degrees(1e-5), lambda X: np.cos(np.radians(X[:, :1]))
    by_latitude = (
        model.predict(X + np.r_[h, 0]) * cosine(X + h) - model.predict(X - [h, 0]) * cosine(X - h)
    ) / 2e-5
    by_longitude = (model.predict(X + np.r_[0, h]) - model.predict(X - [0, h])) / 2e-5
    assert_allclose(
        model.vorticity(X), (by_longitude[:, 1] - by_latitude[:, 0]) / cosine(X)[:, 0], atol=1e-5
    )
    assert_allclose(
        model.divergence(X), (by_longitude[:, 0] + by_latitude[:, 1]) / cosine(X)[:, 0], atol=1e-5
    )
    mean, std = model.predict(X, return_std=True)
    assert_allclose(model.predict_interval(X).mean(axis=2), mean)
    assert (std**2).sum() / model.noise_variance_ == pytest.approx(model.df_)
    assert model.sample_y(X[:5], 3).shape == (5, 2, 3)


def test_lam_of_a_vector_field_has_the_books_scale():
    """At infinite density, degree l is shrunk by 1 / (1 + 4 pi lam (l (l + 1))^(order - 1))."""
    index = np.arange(2000) + 0.5
    X = np.c_[np.degrees(np.arcsin(index / 1000 - 1)), 137.50776 * index]
    model = VectorSphericalSpline(lam=0.02).fit(X, np.c_[np.cos(np.radians(X[:, 0])), 0 * index])
    assert model.predict([[0, 0]])[0, 0] == pytest.approx(1 / (1 + 4 * np.pi * 0.02 * 4), rel=1e-3)
