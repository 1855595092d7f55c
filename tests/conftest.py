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


@pytest.fixture
def two_threads():
    before = jd.get_num_threads()
    jd.set_num_threads(2)
    yield
    jd.set_num_threads(before)
