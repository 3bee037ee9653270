"""For `pytest -p grouping --dist loadgroup`: keep together the tests that share what is slow to make."""

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share its fixtures, and all of tests/plugin share bempp-cl's compilation."""
    for item in items:
        if item.get_closest_marker("xdist_group") is None:
            folder = item.path.parent.name
            name = folder if folder == "plugin" else f"{folder}-{item.path.stem}"
            item.add_marker(pytest.mark.xdist_group(name))
