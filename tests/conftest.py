import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import jitdag as jd

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("JITDAG_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("JITDAG_DATA does not name the folder of public test data")
    return Path(folder).resolve()


def _with_threads(count):
    before = jd.get_num_threads()
    jd.set_num_threads(count)
    yield
    jd.set_num_threads(before)


@pytest.fixture(scope="session", autouse=True)
def same_threads_on_every_machine():
    """A search's path, and so its counted work, depends on the number of threads."""
    yield from _with_threads(2)


@pytest.fixture
def one_thread():
    yield from _with_threads(1)


@pytest.fixture
def two_threads():
    yield from _with_threads(2)
