"""Known fields, recovered from their own boundary data, in three dimensions."""

import numpy as np
import pytest
from formulation.manufactured import convergence_rate, point_field, problem_for
from support import directions, halved, joined, relative, shape

import bnm_bempp as bnm

pytestmark = pytest.mark.long


@pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")
@pytest.mark.parametrize("condition", ["dirichlet", "neumann", "mixed"])
@pytest.mark.parametrize("side", ["exterior", "interior"])
@pytest.mark.parametrize("k", [0, 1.1])
@pytest.mark.parametrize("body", ["box", "curved sphere"])
def test_every_combination(body, k, side, condition):
    mesh = halved(shape("box", (2, 2, 2), 0.3) if body == "box" else shape("sphere", size=0.55, order=2))
    value, slope = point_field(k, np.array([0.1, 0.1, -0.1] if side == "exterior" else [2.5, 1, 0.5]))
    held, free = bnm.Dirichlet(value), bnm.Neumann(slope)
    boundary = {"dirichlet": held, "neumann": free, "mixed": {"left": held, "right": free}}[condition]
    solution = bnm.solve(problem_for(mesh, k, side, boundary), 2e-3, accuracy=None)
    points = directions() * (2.2 if side == "exterior" else 0.6)
    shift = 0
    if (k, side, condition) == (0, "interior", "neumann"):
        shift = (value(points) - solution.field(points)).mean()
        assert abs(solution.surface.mean()) < 0.02 * shift
    assert relative(solution.field(points) + shift, value(points)) < 1.5e-3
    assert relative(solution.surface + shift, value(mesh.points)) < 0.015
    assert (
        solution.surface.dtype
        == solution.flux.dtype
        == solution.field(points).dtype
        == (complex if k else float)
    )
    if body != "box":
        assert relative(solution.flux, slope(mesh.points, mesh.points)) < 0.03
    assert np.isnan(solution.field(points * (0.1 if side == "exterior" else 5))).all()


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("side", ["exterior", "interior"])
def test_field_holds_up_to_the_boundary(order, side):
    size = 0.2 if order == 1 else 0.5
    mesh, sign = shape("sphere", size=size, order=order), 1 if side == "exterior" else -1
    value, slope = point_field(1.1, np.array([0.2, 0.1, -0.1] if sign > 0 else [2.5, 1, 0.5]))
    solution = bnm.solve(problem_for(mesh, 1.1, side, bnm.Neumann(slope)), 1e-4, accuracy=None)
    own = relative(solution.surface, value(mesh.points))
    for depth in (0.1, 0.01, 1e-5, 0):
        points = mesh.points * (1 + sign * depth * size)
        assert relative(solution.field(points), value(points)) < 3 * own


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("body", ["sphere", "torus"])
def test_each_order_converges_at_its_rate(body, order):
    """The wavenumber rises with the order, which keeps the errors well above the tolerance."""
    radii, centre, k = ((), (0.6, 0.2, 0.1), 4) if body == "sphere" else ((1.0, 0.6), (1.0, 0, 0), 2.5)
    meshes = [shape(body, *radii, size=size, order=order) for size in (0.55, 0.33)]
    assert convergence_rate(meshes, centre, k * (order - 0.6)) > order + 0.5


def test_unit_cube_capacitance():
    """The value is from Helsing and Perfekt (2013)."""
    solution = bnm.solve(
        bnm.Laplace(shape("box", size=0.1), side="exterior", boundary=bnm.Dirichlet(1)), accuracy=None
    )
    assert -solution.total_flux() / (4 * np.pi) == pytest.approx(0.6606781541, rel=1e-3)
    assert solution.total_flux("xmin") == pytest.approx(solution.total_flux() / 6, rel=2e-3)


def test_spherical_capacitor():
    mesh = joined(outer=shape("sphere", 2.0, 0.9, 3), inner=shape("sphere", 1.0, 0.5, 3))
    solution = bnm.solve(
        bnm.Laplace(mesh, boundary={"outer": bnm.Dirichlet(0), "inner": bnm.Dirichlet(1)}),
        1e-3,
        accuracy=None,
    )
    assert solution.field([[0, 1.5, 0]]) == pytest.approx(1 / 3, rel=1e-3)
    assert solution.total_flux("outer") == pytest.approx(-8 * np.pi, rel=1e-3)


def test_each_closed_region_gets_its_own_constant():
    mesh = joined(a=shape("sphere", size=0.3), b=shape("box", size=0.25, center=(3, 0, 0)))
    solution = bnm.solve(
        bnm.Laplace(mesh, boundary=bnm.Neumann(lambda points, normals: normals[:, 0])), 1e-3, accuracy=None
    )
    assert solution.field([[0.5, 0, 0], [3.25, 0, 0]]) == pytest.approx([0.5, 0.25], abs=2e-3)


def test_unbalanced_neumann_data_are_refused_with_the_net_flux():
    with pytest.raises(bnm.BnmError, match="net flux of 6 "):
        bnm.solve(bnm.Laplace(shape("box", size=0.25), boundary=bnm.Neumann(1)), accuracy=None)
