"""The mesh's own error, checked and measured, on arrangements of regions."""

from dataclasses import replace

import numpy as np
import pytest
from bnm_bempp.solver.estimates.cell_measures import cell_measures
from bnm_bempp.solver.estimates.elevation import elevated
from bnm_bempp.solver.estimates.mesh_indicator import indicate
from regions.arrangements import BOX, LEVEL, K, arrangement, nan_relative, probes
from regions.assemblies import arc, at, built, flipped, floor, fluid, path

import bnm_bempp as bnm
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.formulation.wetting import surface_of
from bnm_bempp.physics.problems import sources_of
from bnm_bempp.solver.cases import solve_cases
from bnm_bempp.solver.options import Options
from bnm_bempp.solver.progress import Progress

pytestmark = pytest.mark.filterwarnings("ignore:.*mesh's own error")
WAVE = bnm.PlaneWave((0.6, -0.8))


def figure(problem):
    equations, result = solve_cases(
        problem, Excitation([sources_of(problem)]), Options(tol=1e-3), Progress(False)
    )
    return indicate(equations, result.values[:, 0]).error


def figure_of(profile, **problem):
    return figure(bnm.Helmholtz(built(2, profile, 0.3, order=1), wavenumber=K, **problem))


def test_a_two_sided_screen_has_the_figure_of_a_free_one():
    sheet, screens = (
        {"sheet": path((1, 0), (0, 0))},
        (bnm.Screen(bnm.Rigid(), back=b) for b in (None, bnm.Rigid())),
    )
    free, both = (figure_of(sheet, boundary=screen, incident=WAVE) for screen in screens)
    assert both == pytest.approx(free, rel=0.05)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "body, whole",
    [
        ({"body": arc(0.6, height=0.5)}, {"body": arc(0.6, height=0.5), "image": arc(0.6, height=-1.3)}),
        (BOX, {"box": path((0, -1.1), (0.6, -1.1), (0.6, LEVEL), (0.6, 0.3), (0, 0.3))}),
    ],
)
def test_a_body_over_or_on_a_floor_has_the_figure_of_it_and_its_image(body, whole, sign):
    source = at(2, (1.6, 1.2))[0]
    over = figure_of(body, incident=bnm.PointSource(source), half_space=floor(2, sign, LEVEL))
    sources = [bnm.PointSource(source), bnm.PointSource(flipped(source, LEVEL), sign)]
    assert over == pytest.approx(figure_of(whole, incident=sources), rel=0.1)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "name, exponents",
    [
        ("recess", {2 / 3}),
        ("recess, soft", {1 / 3}),
        ("standing", {2 / 3}),
        ("flush lining", set()),
        ("flush, soft", {1 / 2}),
        ("junction", {1 / 2, 2 / 3}),
    ],
)
def test_edges_have_the_exponents_of_their_wedges(name, exponents, dim):
    found = cell_measures(surface_of(arrangement(name, dim))).edges.exponents
    assert set(found[found < 0.9].round(1)) == {round(exponent, 1) for exponent in exponents}


@pytest.mark.parametrize("name", ["source inside", "junction", "two-sided", "floating, soft", "recess"])
def test_the_figure_and_the_measure_are_near_the_error(name):
    problem = arrangement(name, size=0.3, order=1)
    solution, fine = bnm.solve(problem, 1e-3, mesh_error=True), bnm.solve(arrangement(name, graded=2), 1e-3)
    error = nan_relative(solution.field(probes()), fine.field(probes()))
    assert error / 2 < figure(problem) < 4 * error
    assert error / 2 < solution.mesh_error < 0.15


def test_a_fault_on_the_back_of_a_screen_is_measured():
    ripples = bnm.Velocity(lambda x, _: np.cos(9 * x[..., 0]))
    problem = arrangement("two-sided", size=0.3, order=1)
    problem = replace(problem, boundary=bnm.Screen(bnm.Rigid(), back=ripples), incident=None)
    assert bnm.solve(problem, 1e-3, mesh_error=True).mesh_error > 0.1


@pytest.mark.parametrize("name", ["standing fluid", "recess"])
def test_a_higher_order_keeps_the_plane_shut(name):
    problem = arrangement(name, 3, order=1)
    finer = elevated(problem.mesh, surface_of(problem))
    counts = [
        np.isclose(mesh.points[:, 2], LEVEL, rtol=0, atol=1e-12).sum() for mesh in (problem.mesh, finer)
    ]
    assert counts[1] == 2 * counts[0]


def test_a_dome_on_a_floor_is_measured_as_the_whole_body():
    def measured(profile, **problem):
        mesh = built(2, {"body": profile}, 0.24, order=1)
        problem = bnm.Helmholtz(mesh, wavenumber=K, boundary=fluid(1.3, 2), **problem)
        return bnm.solve(problem, 1e-3, mesh_error=True).mesh_error

    dome = measured(arc(0.6, 0, 90), incident=WAVE, half_space=floor(2))
    assert dome == pytest.approx(measured(arc(0.6), incident=[WAVE, bnm.PlaneWave((0.6, 0.8))]), rel=0.2)


def test_an_accuracy_is_met_in_a_half_space():
    def problem(**meshing):
        mesh = bnm.shapes.circle(0.2, **meshing)
        return bnm.Helmholtz(mesh, wavenumber=K, incident=WAVE, half_space=floor(2, 1, LEVEL))

    solution, fine = bnm.solve(problem(), accuracy=1e-3), bnm.solve(problem(size=0.05, order=4), 1e-5)
    assert solution.converged and nan_relative(solution.field(probes()), fine.field(probes())) < 1e-3
