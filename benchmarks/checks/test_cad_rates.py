"""The rate at which each order converges on a CAD part with fillets."""

from dataclasses import replace
from pathlib import Path

import pytest
from formulation.manufactured import convergence_rate

import bnm_bempp as bnm
from bnm_bempp.mesh.cad.make import make
from bnm_bempp.mesh.mesh import recipe_of

BLOCK = Path(__file__).parents[2] / "meshes" / "filleted_block.step"


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_each_order_converges_at_its_rate_on_a_filleted_block(order):
    """The wavenumber rises with the order, which keeps the errors well above the tolerance."""
    recipe = recipe_of(bnm.load_mesh(BLOCK, size=0.02, order=order))
    # Flat cells must be as small as those on the fillets, before `size` refines all faces alike.
    sizes = (0.034, 0.02) if order > 1 else (0.007, 0.004)
    meshes = [make(replace(recipe, size=s, per_circle=recipe.per_circle * recipe.size / s)) for s in sizes]
    assert convergence_rate(meshes, (0.02, 0, 0), 140 * (order - 0.6)) > order + 0.5
