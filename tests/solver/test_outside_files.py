"""Other people's meshes, solved. The head, the plate, the horn and the disc are with their own subjects."""

import numpy as np
import pytest
from support import ALONG, directions, relative

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.topology import parts
from bnm_bempp.mesh.refine import subdivide
from bnm_bempp.operators.potentials import winding
from bnm_bempp.operators.space import continuous_space

pytestmark = pytest.mark.filterwarnings("ignore:The mesh was mended", "ignore:.*was mended")


def sources_inside(mesh):
    """For each closed part, the deepest of some random points in it."""
    found, rng = [], np.random.default_rng(0)
    for number in range(parts(mesh).max() + 1):
        space = continuous_space(mesh, cells=parts(mesh) == number)
        points = rng.uniform(space.positions.min(axis=0), space.positions.max(axis=0), (2000, 3))
        points = points[winding(space).at(points).real < -0.5]
        found.append(points[np.linalg.norm(points[:, None] - space.positions, axis=2).min(axis=1).argmax()])
    return np.array(found)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("ribcage4.msh", "mm"),
        ("loudspeaker_tutorial.msh", None),
        ("sphere_mesh2hrtf_polydata.vtk", None),
        ("cube1000.igs", None),
    ],
)
def test_sources_inside_are_recovered_outside(shared_data, name, unit):
    mesh = bnm.load_mesh(shared_data / "meshes" / name, unit)
    centres, size = sources_inside(mesh), np.ptp(mesh.points, axis=0).max()
    k = 3 / size

    def slope(points, normals):
        d = points[:, None] - centres
        r = np.linalg.norm(d, axis=2)
        return (np.exp(1j * k * r) * (1j * k * r - 1) / r**3 * (d * normals[:, None]).sum(axis=2)).sum(axis=1)

    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, boundary=bnm.Neumann(slope)), accuracy=None)
    assert solution.converged
    assert (
        relative(solution.far_field(directions()), np.exp(-1j * k * directions() @ centres.T).sum(axis=1))
        < 0.01
    )


def test_a_plane_wave_is_recovered_inside_the_compression_driver(shared_data):
    mesh = bnm.load_mesh(shared_data / "meshes" / "compression_driver_tets.msh", "mm")
    k = 1 / np.ptp(mesh.points, axis=0).max()
    slope = bnm.Neumann(lambda points, normals: 1j * k * (normals @ ALONG) * np.exp(1j * k * points @ ALONG))
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, side="interior", boundary=slope), accuracy=None)
    assert solution.converged
    assert relative(solution.surface, np.exp(1j * k * mesh.points @ ALONG)) < 0.015


def test_the_cube_tends_to_its_capacitance(shared_data):
    cube = bnm.load_mesh(shared_data / "meshes" / "cube_grid.msh")
    problems = (
        bnm.Laplace(mesh, side="exterior", boundary=bnm.Dirichlet(1)) for mesh in (cube, subdivide(cube))
    )
    coarse, fine = (
        abs(-bnm.solve(p, accuracy=None).total_flux() / (4 * np.pi) / 0.6606781541 - 1) for p in problems
    )
    assert fine < 0.6 * coarse < 1e-3


def test_the_head_in_metres_suggests_its_unit(shared_data):
    head = bnm.load_mesh(shared_data / "meshes" / "head_mesh2hrtf.ply")
    with pytest.raises(bnm.BnmError, match='unit="mm"'):
        bnm.solve(bnm.Helmholtz(head, 1000, incident=bnm.PlaneWave(ALONG)))
