"""Several cases of boundary data on one operator."""

import numpy as np
import pytest

import bnm_bempp as bnm
from bnm_bempp.formulation.assembly import assemble
from bnm_bempp.formulation.boundary_data import Excitation, patch_load, point_load
from bnm_bempp.formulation.equations import Equations
from bnm_bempp.formulation.traces import representation_of

POINTS = np.array([[0.3, 2.0], [-1.5, 0.7], [0.2, -1.9]])


def fields(problem, excitation, points=POINTS):
    """(cases, points), by a dense solve."""
    equations = Equations(problem, excitation, True)
    operator, right = assemble(equations, 1e-8)
    unknowns = np.linalg.solve(operator @ np.eye(len(right)), right)
    return np.array(
        [
            representation_of(equations, own, case, 1e-8).at(points, True)
            for case, own in enumerate(unknowns.T)
        ]
    )


@pytest.mark.parametrize("condition", [bnm.Velocity, bnm.Dirichlet])
def test_factors_at_the_nodes_are_modes(condition):
    circle = bnm.shapes.circle(1.0, 0.4, 3)
    modes = circle.points[circle.cells]  # x and y.
    problem = bnm.Helmholtz(circle, wavenumber=2, boundary=condition(1.0))
    excitation = Excitation([(), ()], factors=modes)
    together = fields(problem, excitation)
    for axis in (0, 1):
        boundary = condition(lambda points, normals, axis=axis: points[:, axis])
        alone = bnm.solve(bnm.Helmholtz(circle, wavenumber=2, boundary=boundary), 1e-7, accuracy=None)
        assert together[axis] == pytest.approx(alone.field(POINTS), rel=1e-5)
    weights = np.array([[2.0], [1j]])
    assert fields(problem, excitation.combined(weights)) == pytest.approx(weights.T @ together)


def test_a_source_on_an_impedance_wall_is_reciprocal():
    """The field at x of a unit flux through the wall is minus the wall's pressure for a source at x."""
    circle = bnm.shapes.circle(1.0, 0.2, 4)
    wall = {"wavenumber": 2, "boundary": bnm.Impedance(300 + 200j)}
    at_point, foot = point_load(circle, np.array([0.61, 0.83]))
    on_patch = patch_load(circle, np.array([3, 4]))
    excitation = Excitation([(), ()], flux_loads=np.stack([at_point, on_patch], axis=2))
    sent = fields(bnm.Helmholtz(circle, **wall), excitation, POINTS[:1])[:, 0]
    received = bnm.solve(
        bnm.Helmholtz(circle, incident=bnm.PointSource(POINTS[0]), **wall), 1e-7, accuracy=None
    )
    assert -sent[0] == pytest.approx(received.field(foot)[0], rel=1e-3)
    assert -sent[1] == pytest.approx((on_patch * received.surface[circle.cells]).sum(), rel=1e-3)


@pytest.mark.parametrize("order", [1, 2])
def test_a_point_load_lies_at_the_nearest_point_of_a_box(order):
    box = bnm.shapes.box((2, 2, 2), 0.9, order)
    for point in np.random.default_rng(0).uniform(-1.6, 1.6, (20, 3)):
        expected = np.clip(point, -1, 1)
        axis = abs(point).argmax()
        expected[axis] = np.sign(point[axis])
        loads, foot = point_load(box, point)
        assert foot == pytest.approx(expected)
        assert np.einsum("cn,cnd->d", loads, box.points[box.cells]) == pytest.approx(expected)


def test_a_source_on_a_soft_wall_is_refused():
    circle = bnm.shapes.circle(1.0, 0.4)
    excitation = Excitation([()], flux_loads=patch_load(circle, np.array([0]))[:, :, None])
    with pytest.raises(bnm.BnmError, match="rigid or has an impedance"):
        Equations(bnm.Helmholtz(circle, wavenumber=2, boundary=bnm.Soft()), excitation, True)


@pytest.mark.parametrize("shape", [bnm.shapes.circle, bnm.shapes.sphere])
def test_data_that_jump_within_cells_have_their_true_integral(shape):
    mesh = shape(1.0, 0.6, 3)
    cap = bnm.Neumann(lambda points, normals: 1.0 * (points[:, -1] > 0.8))
    equations = Equations(bnm.Helmholtz(mesh, wavenumber=1, boundary=cap), Excitation([()]), True)
    area = 2 * np.arccos(0.8) if mesh.dim == 2 else 2 * np.pi * 0.2
    assert equations.data.loads.sum() == pytest.approx(area, rel=3e-3)
