"""The error of fields at points and in directions, and solves that go on until it is small."""

from dataclasses import replace

import numpy as np
import pytest
from support import ALONG, directions, full_solution, shape

import bnm_bempp as bnm

pytestmark = pytest.mark.filterwarnings("ignore:.*mesh:bnm_bempp.BnmWarning")

BEHIND = np.array([(0.25, 0.3), (0.6, 1.0), (3.0, 1.2), (-2.0, 1.0)])


def barrier():
    """A wall on rigid ground, nine wavelengths high, with a source in front of it."""
    wall = bnm.shapes.polygon([[0, 0], [0, 2], [0.15, 2], [0.15, 0]], 0.25, closed=False)
    return bnm.Helmholtz(wall, 1500, symmetry="y", incident=[bnm.PointSource((-1, y)) for y in (0.3, -0.3)])


@pytest.fixture(scope="module")
def behind():
    return full_solution(barrier(), 1e-9).representation.at(BEHIND, total=True)


@pytest.fixture(scope="module")
def scattering():
    problem = bnm.Helmholtz(shape("box", size=0.2), wavenumber=4.0, incident=bnm.PlaneWave(ALONG))
    return problem, full_solution(problem).representation


def test_levels_in_a_shadow_are_right_by_default(behind):
    assert abs(behind[0]) < 0.03 * abs(behind[-1])
    assert abs(20 * np.log10(abs(bnm.solve(barrier()).field(BEHIND) / behind))).max() < 0.5


@pytest.mark.parametrize("options", [{}, {"rows": "neurons"}])
def test_a_solve_goes_on_until_each_point_meets_the_tolerance(behind, options):
    solution = bnm.solve(barrier(), 1e-2, points=np.vstack([BEHIND, (0.07, 1)]), accuracy=None, **options)
    errors = replace(solution, mesh_error=0.0).field_error(BEHIND)
    assert solution.converged and (errors <= 1e-2 * abs(behind)).all()
    assert (abs(solution.field(BEHIND) - behind) <= 1e-2 * abs(behind)).all()
    assert np.isnan(solution.field_error((0.07, 1))).all()  # Inside the wall.


def test_points_that_cannot_be_met_are_said():
    """The neurons meet the tolerance on the boundary, but not in the shadow."""
    count = bnm.solve(barrier(), 0.02, rows="neurons").neurons
    with pytest.warns(bnm.BnmWarning, match="at the points has not converged.*max_neurons"):
        solution = bnm.solve(barrier(), 0.02, points=BEHIND, max_neurons=count + 10)
    assert solution.error_estimate < 0.02 and not solution.converged


def test_a_point_where_the_field_vanishes_does_not_stall_the_solve():
    pair = [bnm.PointSource((2, y), y) for y in (1, -1)]
    problem = bnm.Helmholtz(shape("circle", 1.0, 0.5), wavenumber=2.0, incident=pair)
    assert bnm.solve(problem, points=[(-3, 0), (0, 2)]).converged


@pytest.mark.parametrize("options", [{}, {"rows": "neurons"}, {"neurons": 60, "tol": 0.5}])
def test_the_estimates_cover_the_errors_and_are_near_them(scattering, options):
    (problem, full), ways = scattering, directions(100)
    solution = replace(bnm.solve(problem, accuracy=None, **options), mesh_error=0.0)  # The solver's part.
    points = ways * np.geomspace(0.9, 9, 100)[:, None]
    near = solution.field_error(points) / abs(solution.field(points) - full.at(points, total=True))
    far = solution.far_field_error(ways) / abs(solution.far_field(ways) - full.potential.far(ways))
    for ratios in (near, far):
        assert np.mean(ratios >= 1) >= 0.95 and np.median(ratios) < 10


def test_a_saved_solution_keeps_its_estimates_and_an_old_one_has_cruder_ones(scattering, tmp_path):
    (problem, full), points = scattering, 2 * directions()
    solution = replace(bnm.solve(problem, rows="neurons"), mesh_error=0.0)
    solution.save(tmp_path / "new.npz")
    loaded = bnm.load_solution(tmp_path / "new.npz")
    assert loaded.field_error(points) == pytest.approx(solution.field_error(points), rel=1e-4)
    replace(solution, _record=replace(solution._record, error_samples=None)).save(tmp_path / "old.npz")
    errors = bnm.load_solution(tmp_path / "old.npz").field_error(points)
    assert (errors > abs(solution.field(points) - full.at(points, total=True))).all() and errors.max() < 0.02


def test_far_field_errors_are_refused_where_far_fields_are():
    room = bnm.Helmholtz(shape("circle", 1.0, 0.5), 30, side="interior", boundary=bnm.Velocity(1))
    with pytest.raises(bnm.BnmError, match="no far field"):
        bnm.solve(room).far_field_error((1, 0))
