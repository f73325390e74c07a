"""The Newton iteration, on a loss whose whole steps overshoot."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from splinesk.engine.newton import Expansion, PenalizedNewton
from splinesk.solvers.reduced.normal_equations import NormalEquations

CENTRE, NOISE = 10.0, 0.5


class Hyperbola:
    """A deviance of one coefficient, which is nearly straight far from its centre."""

    precision = 1e-4

    def deviance(self, coef):
        return 2 * np.hypot(1, coef - CENTRE)

    def expand(self, coef, ceiling=np.inf):
        root = np.hypot(1, coef - CENTRE)
        gram, score = root[:, None] ** -3, (CENTRE - coef) / root
        normal = NormalEquations(1, gram, score, 0.0, coef, np.zeros(1, int), 1)
        return Expansion(normal, 2 * root[0]) if 2 * root[0] < ceiling else None

    def noise(self, here):
        return NOISE


@pytest.mark.parametrize("start", [-20.0, 0.0, 8.0, 12.0])
@pytest.mark.parametrize("penalty", [0.001, 0.05])
def test_every_step_lowers_the_penalized_deviance_down_to_its_least(start, penalty):
    loss, path = Hyperbola(), []

    def objective(coef):
        return loss.deviance(coef) + penalty * coef**2

    def watch(state):
        path.append(state.here.normal.origin[0])

    newton = PenalizedNewton(loss, loss.expand(np.array([start])), 50, watch=watch)
    found = newton.converge(np.log([penalty])).coef[0]
    assert (np.diff(objective(np.array(path))) < 0).all()
    assert found == pytest.approx(minimize_scalar(objective).x, abs=1e-6)


def test_a_step_is_measured_in_posterior_standard_deviations():
    loss, penalty = Hyperbola(), 3.0
    newton = PenalizedNewton(loss, loss.expand(np.array([CENTRE])), 50)
    # At the centre the data have a precision of 1, and the prior draws the coefficient to zero.
    step, variance = CENTRE * penalty / (1 + penalty), NOISE / (1 + penalty)
    assert newton.gain(newton.propose(np.log([penalty]))) == pytest.approx(step**2 / variance)
