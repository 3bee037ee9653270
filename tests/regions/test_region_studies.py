"""Sweeps and backscatter on arrangements of regions, against single solves."""

from dataclasses import replace

import numpy as np
import pytest
from regions.arrangements import LINING, arrangement, nan_relative, probes
from regions.assemblies import arc, around, built, floor, path

import bnm_bempp as bnm
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.formulation.equations import Equations
from bnm_bempp.physics.problems import at_frequency, sources_of
from bnm_bempp.studies.band_model import probe_of

BAND = np.linspace(70, 110, 14)


@pytest.mark.parametrize("name", ["source inside", "junction", "two-sided", "standing fluid", "recess"])
def test_an_interpolated_sweep_agrees_with_a_solve(name):
    problem = arrangement(name, size=0.4)
    between = [
        one for one in bnm.sweep(problem, BAND, 3e-3, interpolate=True, accuracy=None) if one.interpolated
    ]
    found = between[len(between) // 2]
    exact = bnm.solve(at_frequency(problem, found.frequency), 1e-3, accuracy=None)
    assert nan_relative(found.field(probes()), exact.field(probes())) < 0.01


@pytest.mark.parametrize(
    "name, changes",
    [
        ("floating", [{"half_space": other} for other in (None, floor(2, 1, -0.5), floor(2, -1, -0.4))]),
        ("two-sided", [{"boundary": bnm.Screen(LINING, back=back)} for back in (None, bnm.Soft())]),
    ],
)
def test_a_sweep_resumes_only_the_same_arrangement(name, changes, tmp_path):
    problem = arrangement(name, size=0.4)
    first = bnm.sweep(problem, [80], out=tmp_path, accuracy=None)[0].field(probes())
    assert (
        nan_relative(bnm.sweep(problem, [80, 90], out=tmp_path, accuracy=None)[0].field(probes()), first)
        < 1e-12
    )
    for change in changes:
        with pytest.raises(bnm.BnmError, match="symmetry|conditions"):
            bnm.sweep(replace(problem, **change), [80], out=tmp_path, accuracy=None)


@pytest.mark.parametrize("name", ["nested", "two-sided", "standing", "flush lining", "recess, soft"])
def test_backscatter_agrees_with_a_solve(name):
    problem, back = arrangement(name, size=0.4), around(2, count=3, above=True)
    exact = bnm.solve(replace(problem, incident=bnm.PlaneWave(-back[0])), 1e-3, accuracy=None).far_field(
        back[0]
    )[0]
    assert bnm.backscatter(problem, -back, 1e-3, accuracy=None)[0] == pytest.approx(exact, rel=0.01)


def recess(*corners):
    mesh = built(2, {"walls": path(*corners)}, size=0.1)
    return bnm.Helmholtz(mesh, 50, boundary=bnm.Velocity(1.0), half_space=floor(2, 1, 0.0))


def test_the_probe_covers_a_recess_behind_a_neck_and_no_open_one():
    flask = Equations(
        recess((0, -1), (0.5, -1), (0.5, -0.2), (0.05, -0.2), (0.05, 0)), Excitation([()]), True
    )
    assert (probe_of(flask)[flask.unknowns.positions[:, 1] < -0.25] != 0).mean() > 0.8
    assert probe_of(Equations(recess((0, -0.3), (0.5, -0.3), (1, 0)), Excitation([()]), True)) is None


def test_the_probe_covers_a_room_behind_a_screen():
    shell = replace(arrangement("two-sided"), mesh=built(2, {"shell": arc(1.0)}))
    equations = Equations(shell, Excitation([[*sources_of(shell), bnm.PointSource((0.1, 0))]]), True)
    inside = np.unique(equations.surface.dofs[equations.surface.is_back])
    assert np.array_equal(np.flatnonzero(probe_of(equations)), inside)
