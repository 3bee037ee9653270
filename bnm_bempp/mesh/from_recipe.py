"""Turn a recipe into a `Mesh`."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .cad.recipe import FUSED, Recipe
from .cells import flat_cells
from .draft import Draft
from .geometry import areas_and_volumes
from .isolation import isolated
from .mending.mend import mend
from .mesh import Mesh, trusted_mesh
from .mirror import open_on_planes
from .topology import Sides
from .wording import counted


def _drop_voids(draft: Draft) -> None:
    """Drop the pockets that fusing has shut in between solids. The cavity of a single solid stays."""
    fused = draft.patches().get(FUSED)
    if fused is None:
        return
    sides = Sides(flat_cells(draft.cells, 3))
    shell = sides.shells[0][:: len(sides.cells) // len(draft.cells)]
    void = sides.closed & (np.bincount(shell, areas_and_volumes(draft.points, draft.cells)[1]) < 0)
    void &= np.bincount(shell[fused], minlength=len(void)) > 0
    if void.any():
        draft.take(~void[shell])
        draft.drop_unused_points()
        draft.repairs.append(f"dropped {counted(void.sum(), 'void')} shut in between solids")


@lru_cache(maxsize=16)
def make(recipe: Recipe) -> Mesh:
    """The mesh of `recipe`, which it remembers."""
    points, cells, patches, notes, size = isolated(
        "cad.mesher:mesh_model",
        recipe,
        job=f"Meshing {recipe.label}",
        cure="Try another size or a longer time_limit, or repair the part and export it again",
        seconds=recipe.seconds,
    )
    draft = Draft.of(points, cells, patches)
    draft.drop_unused_points()
    mend(draft)
    _drop_voids(draft)
    # Which way Gmsh winds a face is no defect of the model.
    draft.repairs = notes + [repair for repair in draft.repairs if not repair.startswith("turned")]
    named = {name: cells for name, cells in draft.patches().items() if name != FUSED}
    mesh = open_on_planes(trusted_mesh(draft.points, draft.cells, named, draft.repairs), recipe.open_planes)
    mesh._recipe = replace(recipe, size=size)
    return mesh
