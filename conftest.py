"""Settings shared by the tests, the docstring examples and the manual's examples."""

import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

# Parallel test workers inherit this. They fill the cores already, and idle BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def pytest_configure(config):
    # A few tests are far longer than the rest, so an idle worker should take over queued ones.
    if getattr(config.option, "dist", None) == "load":
        config.option.dist = "worksteal"
