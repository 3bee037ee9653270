"""Turn a recipe into a `Mesh`."""

from dataclasses import replace
from functools import lru_cache

from .cad.recipe import Recipe
from .draft import Draft
from .isolation import isolated
from .mending.mend import mend
from .mesh import Mesh, finished
from .mirror import open_on_planes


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
    # Which way Gmsh winds a face is no defect of the model.
    draft.repairs = notes + [repair for repair in draft.repairs if not repair.startswith("turned")]
    mesh = open_on_planes(finished(draft, {}), recipe.open_planes)
    mesh._recipe = replace(recipe, size=size)
    return mesh
