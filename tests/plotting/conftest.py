"""Every figure that a test leaves open must render."""

import io

import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def _render_and_close():
    yield
    try:
        for number in plt.get_fignums():
            plt.figure(number).savefig(io.BytesIO(), dpi=30)
    finally:
        plt.close("all")
