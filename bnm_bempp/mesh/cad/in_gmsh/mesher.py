"""Mesh the model of a recipe, or of a .geo script."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...._base.errors import BnmError, argument
from ...arguments import MOST_MESHED_CELLS
from ...geometry import lagrange
from ...geometry.measures import equilateral_count, tangled
from ..recipe import Meshed, Recipe
from . import gmsh, set_options, solids, start, tags
from .cell_sizes import size_faces

_MESH_ADAPT = 1  # Gmsh's number for its algorithm MeshAdapt.
_MOST_TO_ADAPT = 5000  # Triangles on a face. The time of MeshAdapt grows with their square.
_ACROSS = 15  # Without a size, this many flat cells span the model's diagonal.
_OVERLONG = 1.7  # Over `size`: longer than the edges of a well meshed face.
_FEWEST_PER_CIRCLE = 4  # Fewer cells do not outline a circle.
_UNTANGLING = (1.5, 2.25, 3.4)  # Factors on the cells round a turn, tried in this order.

# Solves ask for the model's own cells of this order. On a few cells of analytic surfaces, they cost less than
# starting Gmsh again, so they are made at once. Projecting nodes onto splines is far slower than meshing.
_USUAL_MODEL_ORDER = 4
_MOST_MODEL_CELLS = 3000
_ANALYTIC = {"Plane", "Sphere", "Cylinder", "Cone", "Torus"}


def _place_inner_nodes(points: np.ndarray, cells: np.ndarray, face: int, order: int) -> None:
    """Move the inner nodes of the `cells` on one face, within `points`, which are in the model's unit.

    Gmsh puts them on the surface, but not in step with the nodes on the edges, which costs an order.
    """
    if order < 3:
        return
    inner = cells[:, 3 * order :]
    blended = lagrange.inner_node_weights(order) @ points[cells[:, : 3 * order]]
    if gmsh.model.getType(2, face) == "Plane":
        points[inner] = blended
        return
    projected = np.reshape(gmsh.model.getClosestPoint(2, face, blended.ravel())[0], blended.shape)
    # Gmsh's own node is on the surface too, so a projection that ends farther away has failed.
    moved, was = (np.linalg.norm(nodes - blended, axis=2) for nodes in (projected, points[inner]))
    points[inner] = np.where((moved <= was)[..., None], projected, points[inner])


def _build(recipe: Recipe, heal: bool) -> tuple[solids.Faces, list[str]]:
    if recipe.kind in ("step", "iges", "brep"):
        from .importing import import_model

        return import_model(recipe, heal)
    named = getattr(solids, recipe.kind)(*(length / recipe.scale for length in recipe.model))
    gmsh.model.occ.synchronize()
    return named, []


def _require_few_enough_cells(recipe: Recipe, size: float, diagonal: float) -> None:
    area = sum(abs(gmsh.model.occ.getMass(2, face)) for face in tags(2)) * recipe.scale**2
    count = equilateral_count(area, size)
    if count > MOST_MESHED_CELLS:
        raise BnmError(
            f"{recipe.label} is {diagonal:.3g} m across, so a size of {size:g} m would give about "
            f"{count:.2g} triangles; the limit is {MOST_MESHED_CELLS:,}. Give a larger {argument('size')}, "
            "in metres."
        )


def _triangles(recipe: Recipe, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the triangles of this order, and the face that each triangle lies on."""
    if order > 1:
        gmsh.model.mesh.setOrder(order)
    node_tags, coordinates, _ = gmsh.model.mesh.getNodes()
    index = np.zeros(int(node_tags.max(initial=0)) + 1, np.int64)
    index[node_tags] = np.arange(len(node_tags))
    points = coordinates.reshape(-1, 3)
    kind = gmsh.model.mesh.getElementType("Triangle", order)
    cells, faces = [], []
    for face in tags(2):
        numbers, nodes = gmsh.model.mesh.getElementsByType(kind, face)
        if not len(numbers):
            where = ", ".join(f"{x * recipe.scale:.4g}" for x in gmsh.model.occ.getCenterOfMass(2, face))
            raise RuntimeError(f"the face at ({where}) m got no triangles")
        cells.append(index[nodes].reshape(len(numbers), -1))
        _place_inner_nodes(points, cells[-1], face, order)
        faces.append(np.full(len(numbers), face))
    return points * recipe.scale, np.vstack(cells), np.concatenate(faces)


def _is_overlong(face: int, size: float) -> bool:
    """Whether a face has overlong edges. On a fine face they matter too little to be worth meshing again."""
    cells = gmsh.model.mesh.getElementsByType(gmsh.model.mesh.getElementType("Triangle", 1), face)[0]
    if not 0 < len(cells) <= _MOST_TO_ADAPT:
        return False
    return gmsh.model.mesh.getElementQualities(cells, "maxEdge").max() > _OVERLONG * size


def _mend_overlong(size: float) -> None:
    """Near a pole, Gmsh's default algorithm can leave edges of twice the size. MeshAdapt does not."""
    overlong = [face for face in tags(2) if _is_overlong(face, size)]
    if overlong:
        for face in overlong:
            gmsh.model.mesh.setAlgorithm(2, face, _MESH_ADAPT)
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(2)


def _generate(recipe: Recipe, named: solids.Faces, size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    gmsh.model.mesh.clear()
    set_options(
        {
            "Mesh.MeshSizeFromCurvature": max(_FEWEST_PER_CIRCLE, round(recipe.per_circle)),
            "Mesh.MeshSizeFromPoints": 0,
        }
    )
    size_faces(recipe, named, size / recipe.scale)
    gmsh.model.mesh.generate(2)
    _mend_overlong(size / recipe.scale)
    return _triangles(recipe, recipe.order)


def _model_cells(recipe: Recipe, corners: np.ndarray, order: int | None) -> dict[int, np.ndarray]:
    """The nodes of the present triangles on the model, by their order. A polyhedron needs only `corners`."""
    curves, surfaces = ({gmsh.model.getType(dim, tag) for tag in tags(dim)} for dim in (1, 2))
    if curves <= {"Line"} and surfaces <= {"Plane"}:
        return {1: corners}
    is_cheap = len(corners) <= _MOST_MODEL_CELLS and surfaces <= _ANALYTIC
    if order is None and not (is_cheap and recipe.order < _USUAL_MODEL_ORDER):
        return {}
    order = order or _USUAL_MODEL_ORDER
    points, cells, _ = _triangles(recipe, order)
    return {order: (points + recipe.center)[cells]}


def _mesh(recipe: Recipe, model_order: int | None, heal: bool) -> Meshed:
    named, notes = _build(recipe, heal)
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    diagonal = float(np.linalg.norm(box[1] - box[0])) * recipe.scale
    size = recipe.size or diagonal / _ACROSS * min(recipe.order, 2)
    _require_few_enough_cells(recipe, size, diagonal)
    points, cells, faces = _generate(recipe, named, size)
    for finer in _UNTANGLING:  # Cells tangle where they are too large for the curvature.
        if not tangled(points, cells).any():
            break
        points, cells, faces = _generate(replace(recipe, per_circle=recipe.per_circle * finer), named, size)
        notes = [note for note in notes if "untangle" not in note]
        notes.append(f"made cells on curved faces {finer:g} times smaller to untangle them")
    patches = {name: np.flatnonzero(np.isin(faces, on)) for name, on in named.items()}
    patches = {name: own for name, own in patches.items() if len(own)}
    points = points + recipe.center
    return Meshed(
        points, cells, patches, notes, size, _model_cells(recipe, points[cells[:, :3]], model_order)
    )


def mesh_model(recipe: Recipe, model_order: int | None) -> Meshed:
    """Mesh `recipe`. Healing saves some sewn models and breaks others, so it is the second try."""
    start()
    try:
        return _mesh(recipe, model_order, heal=False)
    except Exception as error:
        if isinstance(error, BnmError) or not Path("sewn.brep").exists():
            raise
    gmsh.finalize()
    start()
    return _mesh(recipe, model_order, heal=True)


def mesh_script(path: str, size: float | None, order: int) -> bytes:
    """The script's boundary as a .msh file. `size` is in the script's own unit."""
    start()
    gmsh.open(path)
    if size is not None:
        set_options({"Mesh.MeshSizeMax": size})
    if order > 1:
        set_options({"Mesh.ElementOrder": order})
    solids = gmsh.model.getEntities(3)
    gmsh.model.mesh.generate(3 if len(solids) > 1 else 2)  # Solids show which faces are inner ones.
    set_options({"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 1, "Mesh.SaveAll": bool(solids)})
    gmsh.write("script.msh")
    return Path("script.msh").read_bytes()
