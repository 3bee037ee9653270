"""The node orders of curved elements, against the reference elements of Gmsh and VTK themselves."""

import meshio
import numpy as np
import pytest
from mesh.bodies import area, loaded, volume

import bnm_bempp as bnm
from bnm_bempp.mesh.formats.boundary import boundary_of
from bnm_bempp.mesh.formats.elements import Block, Elements
from bnm_bempp.mesh.formats.readers.msh import element_type
from bnm_bempp.mesh.geometry import lagrange
from bnm_bempp.mesh.geometry.measures import frames


def assert_straight(points, cells, order):
    """On a reference element, every node lies where the corners of its triangle put it."""
    assert np.allclose(points[cells], lagrange.lattice(2, order) / order @ points[cells[:, :3]], atol=1e-6)


@pytest.mark.parametrize(
    "kind", [*range(2, 8), *range(9, 15), *range(16, 20), 21, 23, 25, 29, 30, 31, 36, 37, 38, 42, 47, 71]
)
def test_gmsh_elements(gmsh, kind):
    _, dim, order, count, nodes, _ = gmsh.model.mesh.getElementProperties(kind)
    assert element_type(kind)[1] == count
    block = Block(element_type(kind)[0], np.arange(count)[None], np.zeros(1, int), "gmsh")
    points, cells, *_ = boundary_of(Elements(nodes.reshape(count, dim), [block]))
    assert_straight(points, cells, order)


@pytest.mark.parametrize(
    ("name", "count", "order"),
    [
        *[
            (f"Quadratic{shape}", 0, 2)
            for shape in ("Triangle", "Quad", "Tetra", "Hexahedron", "Wedge", "Pyramid")
        ],
        *[(name, 0, 2) for name in ("BiQuadraticQuad", "BiQuadraticTriangle", "TriQuadraticHexahedron")],
        ("BiQuadraticQuadraticWedge", 0, 2),
        ("LagrangeTriangle", 28, 6),
        ("LagrangeQuadrilateral", 25, 4),
        ("LagrangeTetra", 56, 5),
    ],
)
def test_vtk_elements(name, count, order):
    import pyvista
    from vtkmodules import vtkCommonDataModel

    cell = getattr(vtkCommonDataModel, f"vtk{name}")()
    if count:
        cell.GetPointIds().SetNumberOfIds(count)
        cell.GetPoints().SetNumberOfPoints(count)
        cell.SetOrder(order, order) if "Quad" in name else cell.Initialize()
    nodes = np.reshape(cell.GetParametricCoords(), (-1, 3))
    if "Pyramid" in name:  # Its reference is a cube, with the top standing for the apex.
        nodes[:, :2] *= 1 - nodes[:, 2:]
    mesh = loaded(pyvista.UnstructuredGrid([len(nodes), *range(len(nodes))], [cell.GetCellType()], nodes))
    assert mesh.order == order and {fault.kind for fault in mesh.faults} <= {"hole"}
    assert_straight(mesh.points, mesh.cells, order)


@pytest.mark.parametrize("suffix", [".bdf", ".inp", ".vtk"])
def test_curved_solids_as_gmsh_exports_them(gmsh, tmp_path, suffix):
    occ = gmsh.model.occ
    occ.extrude([(2, occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 1, [2], recombine=True)
    occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1])
    for name, value in {
        "RecombineAll": 1,
        "RecombinationAlgorithm": 0,
        "ElementOrder": 2,
        "SecondOrderIncomplete": 1,
        "BdfFieldFormat": 2,
    }.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    assert len(gmsh.model.mesh.getElementTypes(3)) == 2
    gmsh.write(str(tmp_path / f"drum{suffix}"))
    mesh = loaded(tmp_path / f"drum{suffix}")
    assert mesh.order == 2 and not mesh.faults and volume(mesh) == pytest.approx(np.pi, rel=1e-4)


def test_a_vtu_file_keeps_its_curvature(tmp_path):
    sphere = bnm.shapes.sphere(size=1.0, order=4)
    meshio.write(tmp_path / "ball.vtu", meshio.Mesh(sphere.points, [("VTK_LAGRANGE_TRIANGLE", sphere.cells)]))
    assert np.array_equal(bnm.load_mesh(tmp_path / "ball.vtu").cells, sphere.cells)


def test_flat_cells_beside_curved_ones_take_their_order():
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, -0.15, 0], [0.5, 0.5, 0], [0, 0.5, 0], [1, 1, 0]]
    mesh = loaded(meshio.Mesh(points, [("triangle6", [range(6)]), ("triangle", [[1, 6, 2]])]))
    assert (mesh.order, len(mesh.points)) == (2, 9) and area(mesh) == pytest.approx(1.1)
    assert (frames(mesh.points, mesh.cells, lagrange.nodes(2, 2))[1][..., 2] > 0).all()
