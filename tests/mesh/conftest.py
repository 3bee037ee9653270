import pytest


@pytest.fixture
def gmsh():
    """A Gmsh session in this process, as a user's script would have."""
    import gmsh

    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()
