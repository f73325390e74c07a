"""Work that would exhaust the memory is refused."""

import sys

import pytest
from support.processes import run_python

CAPPED = """
import resource
import numpy as np
from splinesk import *
from splinesk import terms
from splinesk.exceptions import TooLargeError
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
X = np.random.default_rng(0).random((20_000, 2))
x = y = X[:, 0]
for attempt in [
    lambda: ThinPlateSpline(n_basis="all").fit(X, y),
    lambda: SphericalSpline(n_basis=15_000).fit(X, y),
    lambda: SmoothingSpline(period=1, n_basis="all").fit(x, y),
    lambda: SmoothingSpline(constraint="decreasing", n_basis="all").fit(x, y),
    lambda: AdditiveSpline(n_basis="all").fit(X, y),
    lambda: AdditiveSpline([terms.Factor(0)]).fit(X, y),
    lambda: VectorSphericalSpline(n_basis=50_000).fit(X, X),
    lambda: SmoothingSpline(df=4).fit(x, y).sample_y(x),
]:
    try:
        attempt()
    except TooLargeError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_oversized_work_is_refused_under_a_memory_cap():
    refusals = run_python(CAPPED).splitlines()
    assert len(refusals) == 8
    assert all("3.0 GB in all" in refusal for refusal in refusals)
