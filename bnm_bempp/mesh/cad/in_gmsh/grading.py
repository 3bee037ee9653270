"""Make cells smaller toward sharp edges and other spots, where fields are singular."""

import numpy as np

from ..recipe import GROWTH, Recipe
from .session import NO_LENGTH, gmsh, set_options, tags

_SMOOTH = np.cos(np.radians(15))  # Faces that meet at a smaller angle make too weak a singularity to grade.
_SPACING_PRECISION = 1e-3  # Of the nodes along a curve. Gmsh's own 1e-9 asks for sizes a million times.
_MOST_SAMPLES = 20_000  # Of a curve, for Gmsh's distance field; this bounds its time.


def _is_sharp(curve: int) -> bool:
    model = gmsh.model
    faces = model.getAdjacencies(1, curve)[0]
    if not len(faces) or model.occ.getMass(1, curve) < NO_LENGTH:
        return False
    if len(set(faces)) == 1:  # A rim has one side; the seam of a closed face has two.
        sides = model.getBoundary([(2, faces[0])], combined=False, oriented=True)
        return [abs(tag) for _, tag in sides].count(curve) == 1
    (low,), (high,) = model.getParametrizationBounds(1, curve)
    along = np.linspace(low, high, 7)[1:-1]
    one, other = (
        np.reshape(model.getNormal(face, model.reparametrizeOnSurface(1, curve, along, face)), (-1, 3))
        for face in faces[:2]
    )
    return bool(np.abs((one * other).sum(axis=1)).min() < _SMOOTH)


def grade_toward_edges(edge_size: float, size: float) -> None:
    """Let the size grow from `edge_size`, at creases and rims, to `size`; both in the model's unit."""
    curves = [curve for curve in tags(1) if _is_sharp(curve)]
    if not curves:
        return
    field = gmsh.model.mesh.field
    longest = max(gmsh.model.occ.getMass(1, curve) for curve in curves)
    distance, ramp = field.add("Distance"), field.add("Threshold")
    field.setNumbers(distance, "CurvesList", curves)
    field.setNumber(distance, "Sampling", int(min(_MOST_SAMPLES, 3 * longest / edge_size + 10)))
    for name, value in {
        "InField": distance,
        "SizeMin": edge_size,
        "SizeMax": size,
        "DistMin": edge_size / 2,
        "DistMax": edge_size / 2 + (size - edge_size) / GROWTH,
    }.items():
        field.setNumber(ramp, name, value)
    field.setAsBackgroundMesh(ramp)
    set_options({"Mesh.MeshSizeExtendFromBoundary": 0})


def _follow(rows: np.ndarray, least: float) -> None:
    """Size the cells by `rows` of (start, end, size, growth). Nothing else makes them under `least`."""
    starts, spans, sizes, growths = rows[:, :3], rows[:, 3:6] - rows[:, :3], rows[:, 6], rows[:, 7]
    duals = spans / np.maximum((spans**2).sum(axis=1, keepdims=True), NO_LENGTH**2)

    def size_at(dim: int, tag: int, x: float, y: float, z: float, otherwise: float) -> float:
        offsets = (x, y, z) - starts
        offsets -= np.einsum("sd,sd->s", offsets, duals).clip(0, 1)[:, None] * spans
        distances = np.sqrt(np.einsum("sd,sd->s", offsets, offsets))
        return min(max(otherwise, least), float((sizes + growths * distances).min()))

    gmsh.model.mesh.setSizeCallback(size_at)


def grade_toward_spots(recipe: Recipe, size: float, least: float) -> None:
    """Mesh the curves, and size the faces for the recipe's spots. Both lengths are in the model's unit."""
    mesh = gmsh.model.mesh
    rows = np.array([(*spot.start, *spot.end, spot.size, spot.growth) for spot in recipe.spots])
    rows[:, :6] -= np.tile(recipe.center, 2)
    rows[:, :7] /= recipe.scale
    set_options(
        {
            "Mesh.MeshSizeMin": 0,
            "Mesh.MeshSizeExtendFromBoundary": 0,
            "Mesh.LcIntegrationPrecision": _SPACING_PRECISION,
        }
    )
    _follow(rows, least)
    mesh.generate(1)
    # Gmsh would spread a curve's short segments over its whole face, so here they become spots too.
    ends = np.reshape(mesh.getNodesByElementType(mesh.getElementType("Line", 1), -1, False)[1], (-1, 6))
    lengths = np.linalg.norm(ends[:, 3:] - ends[:, :3], axis=1)
    short = np.column_stack([ends, lengths, np.full(len(ends), GROWTH)])[
        (lengths > least / 2) & (lengths < size / 2)
    ]
    _follow(np.vstack([rows, short]), least)
