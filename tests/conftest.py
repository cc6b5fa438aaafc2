import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    return Path(os.environ["NLSDP_DATA"])


def pytest_runtest_setup(item):
    if item.get_closest_marker("data") and not os.environ.get("NLSDP_DATA"):
        pytest.skip("needs the public data sets: set NLSDP_DATA to their folder")
