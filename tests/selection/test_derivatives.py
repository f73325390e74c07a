"""The derivatives of the criteria with respect to log lam."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.reference import X, response

from splinesk import PenalizedGLM
from splinesk.engine import outer_search
from splinesk.engine.newton import PenalizedNewton
from splinesk.solvers.reduced import penalty_search


@pytest.fixture
def objective(monkeypatch):
    """Captures the function that Newton's method is given last."""
    calls, descend = [], penalty_search.descend

    def spy(solve, rhos, free, criterion, max_iter, jets=None, *rest, **options):
        if jets is not None:
            calls.append(lambda rho: criterion.deviance(jets(solve(rho))))
            return descend(solve, rhos, free, criterion, max_iter, jets, *rest, **options)
        calls.append(lambda rho: criterion.deviance(solve(rho).jets()))
        return descend(solve, rhos, free, criterion, max_iter, **options)

    monkeypatch.setattr(penalty_search, "descend", spy)
    monkeypatch.setattr(outer_search, "descend", spy)
    # Finite differences need fits that have converged to rounding.
    converge = PenalizedNewton.converge
    monkeypatch.setattr(
        PenalizedNewton, "converge", lambda self, rhos, tolerance=0: converge(self, rhos, 1e-18)
    )
    return lambda rho: calls[-1](rho)


@pytest.mark.parametrize("criterion", ["gcv", "gcv_pearson", "ubr", "gml"])
@pytest.mark.parametrize(
    ("family", "link"),
    [("gaussian", "identity"), ("poisson", "log"), ("binomial", "cloglog"), ("gamma", "log")],
)
def test_derivatives_match_finite_differences(family, link, criterion, objective):
    variance = 0.5 if criterion == "ubr" else None
    cost = 1.0 if criterion == "gml" else 1.4
    model = PenalizedGLM(
        None, family, link, criterion, noise_variance=variance, n_basis=6, df_cost=cost, guard=False
    )
    model.fit(X, response(family))
    rho, h = np.array([-4.0, -3.0, -2.0]), 1e-3
    jet, pairs = objective(rho), [(objective(rho + e), objective(rho - e)) for e in h * np.eye(3)]
    assert_allclose(jet.gradient, [(a.value - b.value) / (2 * h) for a, b in pairs], atol=2e-5)
    if family == "gaussian":
        assert_allclose(
            jet.hessian, [(a.gradient - b.gradient) / (2 * h) for a, b in pairs], atol=2e-5
        )
