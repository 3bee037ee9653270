from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("quick")
# Hypothesis also draws the constants of all loaded modules, so examples would depend on earlier tests.
providers._get_local_constants = lambda: providers._local_constants


def pytest_itemcollected(item):
    """Mark the tests that read outside data, so that CI can choose the long ones among them."""
    if "shared_data" in item.fixturenames:
        item.add_marker(pytest.mark.outside_data)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other people's meshes and reference values, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside test data (../shared/data) is absent")
    return folder
