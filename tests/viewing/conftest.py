import os
import shutil

import numpy as np
import pytest

import bnm_bempp as bnm

_QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="session")
def ball():
    return bnm.shapes.sphere(size=0.25)


@pytest.fixture(scope="session")
def echoes(ball):
    """A rigid unit sphere in a wave along x, at 150 and 200 Hz."""
    return [
        bnm.solve(bnm.Helmholtz(ball, f, incident=bnm.PlaneWave((1, 0, 0))), accuracy=None)
        for f in (150, 200)
    ]


@pytest.fixture(scope="session")
def ring():
    """The potential log(r) / log(2) between circles of radius 1 and 2."""
    angles, steps = np.linspace(0, 2 * np.pi, 96, endpoint=False), np.arange(96)
    circle, cells = (
        np.column_stack([np.cos(angles), np.sin(angles)]),
        np.column_stack([steps, np.roll(steps, -1)]),
    )
    patches = {"$inner^$": steps, "outer": steps + 96}
    mesh = bnm.Mesh(np.vstack([circle, 2 * circle]), np.vstack([cells[:, ::-1], cells + 96]), patches)
    return bnm.solve(
        bnm.Laplace(mesh, boundary={"$inner^$": bnm.Dirichlet(0), "outer": bnm.Dirichlet(1)}), accuracy=None
    )


@pytest.fixture(scope="session")
def pit():
    """A recess 0.4 m square and 0.5 m deep, in z = 1."""
    box = bnm.shapes.box((0.4, 0.4, 0.5), 0.15, center=(0, 0, -0.25))
    mesh = bnm.load_mesh(box, open_planes="z").moved((0, 0, 1))
    return bnm.solve(
        bnm.Helmholtz(mesh, 200, boundary={"zmin": bnm.Velocity(1)}, half_space=bnm.HalfSpace("z", 1)),
        accuracy=None,
    )


@pytest.fixture(scope="session")
def room():
    """A box of 5 by 4 by 2.6 m, with a source high in a corner."""
    walls = bnm.shapes.box((5, 4, 2.6), size=1.3, center=(2.5, 2, 1.3))
    source = bnm.PointSource((2.2, 1.7, 2.1))
    return bnm.solve(bnm.Helmholtz(walls, 25, side="interior", incident=source), accuracy=None)


@pytest.fixture(scope="session")
def cabinet():
    """A box with a small driven patch in the middle of its front, which looks along z."""
    box = bnm.shapes.box((0.2, 0.3, 0.24), size=0.04)
    x, y, z = box.points[box.cells].mean(axis=1).T
    mesh = bnm.Mesh(box.points, box.cells, {"driver": (np.hypot(x, y) < 0.04) & (z > 0.119)})
    return bnm.solve(bnm.Helmholtz(mesh, 800, boundary={"driver": bnm.Velocity(0.01)}), accuracy=None)


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=[*_QUIET, "--enable-unsafe-swiftshader"])


@pytest.fixture
def headless():
    """The environment of a machine without a display."""
    return {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
