import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from tests.support import program

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

FIRST = ("test_engine", "test_sinr", "test_radios", "test_simulate", "test_optima", "test_serve", "test_conditions")
"""The longest files. The first two compile different code, so two workers do not both wait for the same."""


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (*FIRST, item.path.stem).index(item.path.stem))


@pytest.fixture
def hasty(monkeypatch):
    """The subgradient method takes a fraction of its usual steps."""
    from fadecast.controller.offline.bounds import approximate

    monkeypatch.setattr(approximate, "_SLOWINGS", ())
    for stage in ("_SIZING_STEPS", "_SETTLING_STEPS", "_AVERAGING_STEPS"):
        monkeypatch.setattr(approximate, stage, getattr(approximate, stage) // 6)


@pytest.fixture
def in_process(monkeypatch):
    """Jobs run here and not in workers, and finish in reverse order."""
    from fadecast.adapters.experiment import workers

    monkeypatch.setattr(workers, "_locally", lambda jobs, *_: ((n, jobs[n]()) for n in reversed(range(len(jobs)))))


@pytest.fixture
def ns3():
    program("g++"), program("ns3++")  # libns3-dev brings the second.


@pytest.fixture
def upstream_ns3(monkeypatch):
    """PyPI's ns-3, which has assertions on. `.ci/run` installs it."""
    if not (folder := os.environ.get("FADECAST_UPSTREAM_NS3")):
        (pytest.fail if os.environ.get("FADECAST_STRICT") else pytest.skip)("FADECAST_UPSTREAM_NS3 is not set")
    monkeypatch.setenv("NS3_DIR", folder)
