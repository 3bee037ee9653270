"""A structure's velocities reach the acoustic mesh with their integrals, and give the right sound."""

import pickle

import meshio
import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from support import directions, octant, relative, shape

import bnm_bempp as bnm
from bnm_bempp.mesh.overlay import SourceSurface
from bnm_bempp.operators.space import continuous_space

BAFFLE = bnm.HalfSpace("z")


def square(count, seed=0):
    """The unit square, on its corners and `count` random points."""
    points = np.vstack([[[0, 0], [1, 0], [0, 1], [1, 1]], np.random.default_rng(seed).random((count, 2))])
    return bnm.Mesh(np.pad(points, ((0, 0), (0, 1))), Delaunay(points).simplices)


def moments(mesh, nodal):
    """The integrals of values (cells, nodes) times 1, x and y."""
    rule = continuous_space(mesh).sample()
    weighted = rule.weights * (nodal @ rule.shapes.T)
    return np.array([weighted.sum(), *np.einsum("cq,cqd->d", weighted, rule.points)[:2]])


def volume_velocity(mesh, vibration, frequency=100.0, **more):
    problem = bnm.Helmholtz(mesh, frequency, boundary=bnm.Velocity(vibration), half_space=BAFFLE, **more)
    flux = bnm.solve(problem).total_flux()
    return flux / (2j * np.pi * frequency * problem.density)


@given(st.integers(0, 400), st.integers(0, 400), st.integers(0, 99))
def test_the_projection_keeps_the_integral_and_the_moments_of_rough_values(fine, coarse, seed):
    structure, acoustic = square(fine, seed), square(coarse, seed + 1)
    values = np.random.default_rng(seed).random(len(structure.points)) ** 8
    matrix = SourceSurface(structure.points, structure.cells).projection(acoustic.points, acoustic.cells, 1)
    projected = (matrix @ values).reshape(acoustic.cells.shape)
    assert moments(acoustic, projected) == pytest.approx(
        moments(structure, values[structure.cells]), rel=1e-4
    )
    assert matrix.sum(axis=1) == pytest.approx(1)


def test_one_moving_node_of_a_fine_structure_keeps_its_volume_velocity():
    structure = square(3000)
    velocities = np.zeros((1, len(structure.points), 3), complex)
    velocities[0, 77] = 5, -3, 2j
    exact = 2j * moments(structure, 1.0 * (structure.cells == 77))[0]
    assert volume_velocity(square(6), bnm.Vibration(structure, [100], velocities)) == pytest.approx(
        exact, rel=1e-3
    )


@pytest.mark.parametrize("order", [1, 2])
def test_a_solid_drives_only_its_wet_face_with_the_shape_functions_of_its_elements(order):
    grid = pyvista.ImageData(dimensions=(4, 3, 3), spacing=(1 / 3, 0.5, 0.1), origin=(0, 0, -0.2))
    solid = grid.cast_to_unstructured_grid()
    if order == 2:
        from vtkmodules.vtkFiltersGeometry import vtkLinearToQuadraticCellsFilter

        raising = vtkLinearToQuadraticCellsFilter()
        raising.SetInputData(grid.cast_to_structured_grid().cast_to_unstructured_grid())
        raising.Update()
        solid = pyvista.wrap(raising.GetOutput())
    x, y, z = np.asarray(solid.points, float).T
    upward = x**order + y**order + 50 * z
    vibration = bnm.Vibration(solid, None, np.column_stack([9 + 0 * x, x, upward]))
    assert volume_velocity(square(10), vibration) == pytest.approx(2 / (order + 1), rel=1e-4)


def test_quadratic_and_linear_shells_may_be_mixed():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1, 0.5], [0.5, 0.5]])
    model = meshio.Mesh(
        np.pad(points, ((0, 0), (0, 1))), {"triangle6": [[0, 1, 2, 4, 5, 6]], "triangle": [[0, 2, 3]]}
    )
    assert volume_velocity(square(5), bnm.Vibration(model, None, points @ [2, 4])) == pytest.approx(
        3, rel=1e-4
    )


def dipole(points, k, velocity):
    """The pressure and its radial velocity round a unit sphere that oscillates along z."""
    r = np.linalg.norm(points, axis=1)

    def radial(r):
        return np.exp(1j * k * r) * (1j * k / r - 1 / r**2)

    def slope(r):
        return np.exp(1j * k * r) * (-(k**2) / r - 2j * k / r**2 + 2 / r**3)

    factor = velocity * points[:, 2] / r / slope(1.0)
    return 1j * k * 343 * 1.21 * factor * radial(r), factor * slope(r)


def test_a_sphere_with_a_resonant_spectrum_on_another_mesh_radiates_as_the_series():
    frequencies = np.linspace(60, 160, 21)
    spectrum = 1 / (1 - (frequencies / 110) ** 2 - 0.03j * frequencies / 110)
    structure = octant(5, "")
    vibration = bnm.Vibration(
        structure, frequencies, spectrum[:, None, None] * np.tile([0, 0, 1], (len(structure.points), 1))
    )
    mesh = shape("sphere", 1.0, 0.45, 2)
    solutions = bnm.sweep(
        bnm.Helmholtz(mesh, 100, boundary=bnm.Velocity(vibration)), frequencies, progress=False
    )
    points = 1.5 * directions()
    for solution, velocity in zip(solutions, spectrum, strict=True):
        k = 2 * np.pi * solution.frequency / 343
        assert relative(solution.field(points), dipole(points, k, velocity)[0]) < 0.01
        pressure, normal = dipole(mesh.points, k, velocity)
        assert relative(solution.normal_intensity, (pressure * normal.conj()).real / 2) < 0.01


def test_a_shell_drives_a_screen_a_room_and_a_curve_as_a_piston_does():
    disc = shape("disc", 1.0, 0.5)
    cases = [
        (disc, square(30).moved((-0.5, -0.5, 0)), 2.2, bnm.Screen, {}, [0.2, 0.1, 0.7]),
        (shape("box", size=0.5), shape("box", size=0.3), 1.0, None, {"side": "interior"}, [0.1, 0.2, 0.3]),
        (shape("circle", 1.0, 0.3), shape("circle", 1.0, 0.11), 1.0, None, {}, [1.0, 2.0]),
    ]
    for mesh, structure, scale, wrap, more, point in cases:
        axis = np.array([0.0, 0.6, 0.8])[-mesh.dim :]
        structure = bnm.Mesh(scale * structure.points, structure.cells)
        vibration = bnm.Vibration(structure, None, np.tile(axis, (len(structure.points), 1)))
        fields = [
            bnm.solve(
                bnm.Helmholtz(mesh, 40, boundary=wrap(one) if wrap else one, **more), accuracy=None
            ).field(point)
            for one in (bnm.Velocity(vibration), bnm.Piston(axis))
        ]
        assert fields[0] == pytest.approx(fields[1], rel=1e-4)


@pytest.mark.parametrize(
    ("scale", "shift", "words"),
    [
        (1, 0.2, r"up to 0\.2 m.*in metres"),
        (1000, 0, "next to nothing.*seems to be in mm"),
        (1e-3, 0, "acoustic mesh seems to be in mm"),
        (0.8, 0, "of them are off it"),
    ],
)
def test_meshes_that_do_not_lie_on_each_other_are_refused(scale, shift, words):
    plate = square(20)
    structure = bnm.Mesh(scale * plate.points + [0, 0, shift], plate.cells)
    with pytest.raises(bnm.BnmError, match=words):
        volume_velocity(square(5), bnm.Vibration(structure, None, np.ones(len(plate.points))))


def test_a_stated_gap_lets_a_mid_surface_drive_a_thick_wall():
    structure = square(20).moved((0, 0, -0.2))
    vibration = bnm.Vibration(structure, None, np.ones(len(structure.points)), gap=0.25)
    assert volume_velocity(square(5), vibration) == pytest.approx(1)


def test_rows_are_interpolated_unless_they_are_modes_or_straddle_a_resonance():
    plate = square(5)
    rows = np.outer([3, 1, -1], np.ones(len(plate.points)))
    vibration = pickle.loads(pickle.dumps(bnm.Vibration(plate, [200, 100, 300], rows)))
    assert volume_velocity(plate, vibration, 125) == pytest.approx(1.5, rel=1e-5)
    assert volume_velocity(plate, vibration[2], 50) == pytest.approx(-1, rel=1e-5)
    modes = bnm.Vibration(plate, [100, 100, 300], rows, modes=True)
    for own, frequency, words in [
        (vibration, 250, "turns by over 90 degrees between 200 and 300 Hz"),
        (vibration, 50, "outside the vibration"),
        (modes, 100, "2 of them are at 100 Hz"),
    ]:
        with pytest.raises(bnm.BnmError, match=words):
            volume_velocity(plate, own, frequency)


def test_symmetry_needs_a_symmetric_vibration():
    structure = square(200).moved((-0.5, 0, 0))
    half = bnm.Mesh(square(9).points * [0.5, 1, 1], square(9).cells)
    x, y, _ = structure.points.T
    even = bnm.Vibration(structure, None, np.column_stack([x, y, y]))
    assert volume_velocity(half, even, symmetry="x") == pytest.approx(0.25, rel=1e-4)
    with pytest.raises(bnm.BnmError, match="not symmetric in x=0"):
        volume_velocity(half, bnm.Vibration(structure, None, np.column_stack([x, y, x + y])), symmetry="x")


@pytest.mark.parametrize(
    ("frequencies", "velocities", "words"),
    [
        ([1, 2], np.ones((2, 3, 9)), r"give \(2, 9, 3\)"),
        ([1, 1], np.ones((2, 9, 3)), "1 Hz twice"),
        ([1], np.full((1, 9, 3), np.nan), "not finite"),
        ([-1], np.ones((1, 9, 3)), "none negative"),
        ([1], "fast", "array of numbers"),
    ],
)
def test_bad_arrays_are_refused(frequencies, velocities, words):
    with pytest.raises(bnm.BnmError, match=words):
        bnm.Vibration(square(5), frequencies, velocities)
