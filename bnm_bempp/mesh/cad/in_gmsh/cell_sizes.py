"""The size of the cells at each place of a model: as asked, and graded toward small features.

All lengths here are in the model's unit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...geometry.measures import equilateral_count
from ..recipe import GROWTH, NUMBERED, Recipe, Sizes
from . import NO_LENGTH, boundary, gmsh, set_options, tags

mesh = gmsh.model.mesh

# Curvature alone makes no cell smaller than `size` over this, or tiny fillets would rule.
MOST_REFINEMENT = 50
_SPACING_PRECISION = 1e-3  # Of the nodes along a curve. Gmsh's own 1e-9 asks for sizes a million times.
_CELLS_PER_SEGMENT = 3  # What grading from a face's rim adds for each segment there.
_MOST_WASTE = 2  # Gmsh's own, gentler grading stays on a face where it takes under this many times the cells.
_SHORT = 0.5  # Over the size. Longer segments need no grading.

SizeAt = Callable[[np.ndarray], float]


def _growing_from(rows: np.ndarray) -> SizeAt:
    """The size that `rows` of (start, end, size, growth) allow."""
    starts, spans, sizes, growths = rows[:, :3], rows[:, 3:6] - rows[:, :3], rows[:, 6], rows[:, 7]
    duals = spans / np.maximum((spans**2).sum(axis=1, keepdims=True), NO_LENGTH**2)

    def size_at(point: np.ndarray) -> float:
        offsets = point - starts
        offsets -= np.einsum("sd,sd->s", offsets, duals).clip(0, 1)[:, None] * spans
        return float((sizes + growths * np.sqrt(np.einsum("sd,sd->s", offsets, offsets))).min())

    return size_at


def _sampled(sizes: Sizes, size: float, scale: float) -> SizeAt:
    """The size of the nearest sample."""
    rows = np.frombuffer(sizes.rows, "<f8").reshape(-1, 4)
    values = (rows[:, 3] * size).tolist()
    if len(rows) == 1:
        return lambda point: values[0]
    from scipy.spatial import KDTree

    tree = KDTree(rows[:, :3] / scale)
    return lambda point: values[tree.query(point)[1]]


@dataclass
class _Callback:
    """What Gmsh calls. Entities are (dimension, tag)."""

    size: float
    asked: dict[tuple[int, int], list[SizeAt]]
    limits: dict[tuple[int, int], list[SizeAt]] = field(default_factory=dict)

    def asked_at(self, entity: tuple[int, int], point: np.ndarray) -> float:
        return min((rule(point) for rule in self.asked.get(entity, ())), default=self.size)

    def __call__(self, dim: int, tag: int, x: float, y: float, z: float, otherwise: float) -> float:
        point = np.array((x, y, z))
        asked = self.asked_at((dim, tag), point)
        own = min(asked, max(otherwise, asked / MOST_REFINEMENT))
        return min([own, *(limit(point) for limit in self.limits.get((dim, tag), ()))])

    def start(self) -> None:
        set_options({"Mesh.MeshSizeMin": 0, "Mesh.LcIntegrationPrecision": _SPACING_PRECISION})
        mesh.setSizeCallback(self)

    def grade(self, entities: list[tuple[int, int]], rows: np.ndarray) -> None:
        limit = _growing_from(rows)
        for entity in entities:
            self.limits.setdefault(entity, []).append(limit)


def _asked(recipe: Recipe, patches: dict[str, list[int]], size: float) -> dict[tuple[int, int], list[SizeAt]]:
    """The user's sizes on each face, and on each curve and point those of the faces that meet there."""
    if not recipe.sizes:
        return {}
    rules = {own.patch: _sampled(own, size, recipe.scale) for own in recipe.sizes}
    rest = rules.pop(None, lambda point: size)
    asked = dict[tuple[int, int], list[SizeAt]]()
    for name, faces in patches.items():
        if rule := rules.get(name.removeprefix(NUMBERED)):
            for face in faces:
                asked.setdefault((2, face), []).append(rule)
    for face in tags(2):
        own = asked.setdefault((2, face), [rest])
        curves = boundary(2, face)
        for entity in [(1, c) for c in curves] + [(0, end) for c in curves for end in boundary(1, c)]:
            asked[entity] = list(dict.fromkeys(asked.get(entity, []) + own))
    return asked


def _grade_from_ends(callback: _Callback) -> None:
    """A curve that ends at a finer patch starts as finely."""
    for curve in tags(1):
        for end in set(boundary(1, curve)):
            point = np.array(gmsh.model.getValue(0, end, []))
            size = callback.asked_at((0, end), point)
            if size < callback.asked_at((1, curve), point):
                callback.grade([(1, curve)], np.array([[*point, *point, size, GROWTH]]))


def _segments(curves: list[int]) -> np.ndarray:
    """The segments on these curves, as rows of (start, end, length, growth)."""
    line = mesh.getElementType("Line", 1)
    ends = np.concatenate([[], *(mesh.getNodesByElementType(line, c, False)[1] for c in curves)]).reshape(
        -1, 6
    )
    lengths = np.linalg.norm(ends[:, 3:] - ends[:, :3], axis=1)
    return np.column_stack([ends, lengths, np.full(len(ends), GROWTH)])


def _is_wasteful(face: int, rim: np.ndarray, size: float) -> bool:
    """Whether Gmsh, which spreads the lengths of the `rim`'s segments over a face, would waste cells."""
    lengths = rim[:, 6]
    area = abs(gmsh.model.occ.getMass(2, face))
    # A node has the size of its shortest segment, so two short ones can set that of a long one between them.
    node = np.unique(rim[:, :6].reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 2)
    shortest = np.full(node.max() + 1, np.inf)
    np.minimum.at(shortest, node, lengths[:, None])
    spread = lengths.sum() / (lengths / shortest[node].mean(axis=1)).sum()
    graded = equilateral_count(area, size) + _CELLS_PER_SEGMENT * len(rim)
    return equilateral_count(area, spread) > _MOST_WASTE * graded


def _grade_from_rims(callback: _Callback, every_face: bool) -> bool:
    """Let cells grow from the short segments round a face, where Gmsh would spread them. True if any do."""
    graded = False
    for face in tags(2):
        curves = sorted(set(boundary(2, face)))
        rim = _segments(curves)
        rim = rim[rim[:, 6] > NO_LENGTH]
        if not len(rim) or not (every_face or _is_wasteful(face, rim, callback.size)):
            continue
        mesh.setSizeFromBoundary(2, face, 0)
        asked = np.array([callback.asked_at((2, face), at) for at in (rim[:, :3] + rim[:, 3:6]) / 2])
        short = rim[:, 6] < _SHORT * asked
        if short.any():
            # An edge that is shorter than any cell needs to be is left as a sliver, and not graded toward.
            rim[:, 6] = np.maximum(rim[:, 6], asked / MOST_REFINEMENT)
            callback.grade([(2, face), *((1, curve) for curve in curves)], rim[short])
            graded = True
    return graded


def size_faces(recipe: Recipe, patches: dict[str, list[int]], size: float) -> None:
    """Set the sizes of the cells, which are at most `size`, and mesh the curves."""
    mesh.removeSizeCallback()
    set_options({"Mesh.MeshSizeMax": size, "Mesh.MeshSizeMin": size / MOST_REFINEMENT})
    callback = _Callback(size, _asked(recipe, patches, size))
    if recipe.sizes:
        callback.start()
        _grade_from_ends(callback)
    mesh.generate(1)
    if (recipe.sizes or not recipe.spreads) and _grade_from_rims(callback, bool(recipe.sizes)):
        callback.start()
        mesh.clear()
        mesh.generate(1)
