"""The tuned kernels and `solve`, against bempp-cl's own assembly."""

import bempp_cl.api as bempp
import numpy as np
import pytest
from plugin.peers import LAYERS, layer, relative

import bnm_bempp as bnm
from bnm_bempp.operators.assembly import boundary_operator
from bnm_bempp.operators.form import Form
from bnm_bempp.plugin.spaces import space_of


@pytest.mark.parametrize("number", range(4), ids=LAYERS)
def test_tuned_matrices_match_bempp_at_high_order(ball, number, monkeypatch):
    """At the coarsest accuracy that a solve ever asks for."""
    monkeypatch.setattr(bempp.GLOBAL_PARAMETERS.quadrature, "singular", 8)
    p1 = bempp.function_space(ball, "P", 1)
    space = space_of(p1)
    ours = boundary_operator(space, space, Form(2.0, *np.eye(4)[number]), 1e-3) @ np.eye(space.size)
    theirs = layer(LAYERS[number], p1).weak_form().to_dense()
    assert relative(ours, theirs) < 1e-3
    assert abs(ours - theirs).max() < 1e-3 * abs(theirs).max()


@pytest.mark.parametrize(
    "boundary",
    [bnm.Rigid(), bnm.Soft(), {"xmin": bnm.Soft(), "ymax": bnm.Velocity(0.002), "zmin": bnm.Impedance(400)}],
    ids=["rigid", "soft", "mixed"],
)
def test_both_assemblers_give_one_solution(boundary):
    problem = bnm.Helmholtz(
        bnm.shapes.box(size=0.5), wavenumber=2.0, boundary=boundary, incident=bnm.PlaneWave((1, 2, 2))
    )
    ours, theirs = (
        bnm.solve(problem, tol=2e-4, assembler=name, accuracy=None) for name in ("tuned", "bempp")
    )
    assert ours.converged and theirs.converged
    assert np.linalg.norm(ours.surface - theirs.surface) <= 1e-3 * np.linalg.norm(theirs.surface)
    assert np.linalg.norm(ours.flux - theirs.flux) <= 1e-3 * np.linalg.norm(theirs.flux)
    assert 0 < relative(ours.far_field(np.eye(3)), theirs.far_field(np.eye(3))) < 1e-3


def test_bempp_is_refused_curved_meshes():
    problem = bnm.Helmholtz(
        bnm.shapes.sphere(size=0.6, order=2), wavenumber=1, incident=bnm.PlaneWave((0, 0, 1))
    )
    with pytest.raises(bnm.BnmError, match="flat triangles only"):
        bnm.solve(problem, assembler="bempp")
