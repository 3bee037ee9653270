"""A bottle near its Helmholtz resonance and a long duct, whose pressure is nearly uniform."""

from dataclasses import replace

import numpy as np
import pytest
from regions.assemblies import path, revolved
from support import full_solution, relative

import bnm_bempp as bnm
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.solver import cases

WAVE = bnm.PlaneWave((1, 0.3, -1))
RHO_C = 343 * 1.204


def bottle():
    cup = bnm.shapes.cup(0.05, 0.2, 0.015, 0.022)
    narrowing = 1 - 0.7 * np.clip(cup.points[:, 2] / 0.08, 0, 1)
    mesh = bnm.Mesh(cup.points * np.column_stack([narrowing, narrowing, narrowing**0]), cup.cells)
    return bnm.Helmholtz(mesh, 195, incident=WAVE)


def duct():
    ends = {"xmin": bnm.Velocity(1.0), "xmax": bnm.Impedance(RHO_C)}
    return bnm.Helmholtz(bnm.shapes.box((2, 0.03, 0.03), 0.03), 60, side="interior", boundary=ends)


@pytest.mark.parametrize("make", [bottle, duct])
def test_closed_air_needs_no_more_digits_and_its_estimate_holds(make, accuracies):
    problem = make()
    exact = full_solution(problem, 1e-6).surface
    accuracies.clear()
    solution = bnm.solve(problem, accuracy=None)
    assert relative(solution.surface, exact) < solution.error_estimate < 1e-2
    assert len(accuracies) == 1 and accuracies[0] > 4e-5


def test_a_duct_with_a_matched_end_carries_one_plane_wave():
    assert abs(bnm.solve(duct(), accuracy=None).surface) == pytest.approx(RHO_C, rel=0.02)


@pytest.mark.parametrize(
    "mesh",
    [
        lambda: bnm.shapes.cup(0.05, 0.1, 0.015, 0.03),
        lambda: bnm.merge(*(bnm.shapes.sphere(0.05, 0.05).moved((0.12 * i, 0, 0)) for i in range(2))),
    ],
)
def test_open_hollows_keep_the_usual_equation(mesh):
    problem = bnm.Helmholtz(mesh(), 100, incident=WAVE)
    assert not cases.checked_equations(problem, Excitation([(WAVE,)])).has_closed_air


@pytest.mark.long
def test_a_band_of_a_vented_box_with_a_thin_cone_needs_only_a_few_operators(monkeypatch):
    """W does not tell the cone's two sides apart, so GMRES would stall on a few neurons."""
    outside = (0.1, 0), (0.15, 0), (0.15, -0.3), (0.025, -0.3)
    inside = (0.025, -0.26), (0.12, -0.26), (0.12, -0.03), (0.1, -0.03), (0.1, 0)
    mesh = revolved({"cone": path((0, 0), (0.1, 0)), "walls": path(*outside, *inside)}, 0.1, symmetry="xy")
    walls = {"cone": bnm.Screen(bnm.Velocity(1.0)), "walls": bnm.BoundaryLayer()}
    problem = bnm.Helmholtz(mesh, 50, boundary=walls, symmetry="xy")
    singles = []
    assemble = cases.assemble
    monkeypatch.setattr(cases, "assemble", lambda *given: singles.append(given[0].k) or assemble(*given))
    swept = bnm.sweep(problem, np.linspace(40, 110, 30), progress=False, accuracy=None)
    assert len(singles) <= 1
    loudest = max(swept, key=lambda own: abs(own.surface).max())
    exact = bnm.solve(replace(problem, frequency=loudest.frequency), 1e-4, accuracy=None)
    assert 50 < loudest.frequency < 100 and relative(loudest.surface, exact.surface) < loudest.error_estimate
