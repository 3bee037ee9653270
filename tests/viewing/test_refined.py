"""Pictures and exports of a solution that was solved on a finer mesh than the user's."""

import numpy as np
import pytest

import bnm_bempp as bnm
from bnm_bempp.solver.record import as_solved
from bnm_bempp.viewing.picture import Picture


@pytest.fixture(scope="module")
def standing():
    """A box on a floor, whose foot is dry."""
    box = bnm.shapes.box((1, 1, 1), size=0.5).moved((0, 0, 0.5))
    problem = bnm.Helmholtz(box, 120, incident=bnm.PlaneWave((1, 0, 0)), half_space=bnm.HalfSpace("z"))
    solution = bnm.solve(problem, accuracy=0.04)
    assert len(as_solved(solution).mesh.points) > len(box.points)
    return solution


def test_a_picture_has_the_solved_field_and_the_total_error(standing):
    frame = Picture(standing, {"slice": False}).frame()
    assert f"error estimate {standing.total_error:.2g}" in frame.caption
    assert len(frame.body.points) > len(standing.mesh.points)
    points, values = frame.body.points, frame.body.values
    on_top = (points[:, 2] > 0.999) & (abs(points[:, :2]).max(axis=1) < 0.4)
    assert on_top.any() and values[on_top] == pytest.approx(standing.field(points[on_top]), rel=0.04)


def test_an_export_stays_on_the_users_mesh_with_its_dry_foot(standing):
    grid, points = standing.to_pyvista(), standing.mesh.points
    is_dry = (points[:, 2] < 1e-9) & (abs(points[:, :2]).max(axis=1) < 0.499)
    assert is_dry.any() and np.array_equal(np.isnan(grid["surface"]), is_dry)
    assert np.array_equal(grid["surface"][~is_dry], standing.surface[~is_dry])


@pytest.mark.parametrize("options", [{"view": "response"}, {"view": "polar"}])
def test_its_charts_are_drawn_without_a_fault(standing, options):
    axes = bnm.plot([standing], show=False, **options)
    assert np.isfinite(axes.lines[0].get_ydata()).any() and "coarse" not in axes.get_title()
