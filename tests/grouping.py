"""For `pytest -p grouping --dist loadgroup`: keep together the tests that share what is slow to make."""

import pytest

# It starts first, so that no worker is left alone with it at the end.
LONGEST = "plugin"


def _group(item):
    """A file's tests share its fixtures, and those that call bempp-cl share its compilation."""
    folder = item.path.parent.name
    group = f"{folder}-{item.path.stem}"
    return "plugin" if folder == "plugin" or group == "release-test_interface" else group


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: _group(item) != LONGEST)
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group(item)))
