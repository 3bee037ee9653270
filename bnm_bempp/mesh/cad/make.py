"""Turn a recipe into a `Mesh`.

A `size` that varies is first sampled into plain arrays, which a child process and a pickle can hold.
"""

import time
from dataclasses import replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..._base.errors import BnmError, argument
from ..._base.processes import isolated
from ..._base.wording import counted
from ..draft import Draft
from ..geometry import lagrange
from ..geometry.measures import areas_and_volumes, diameter
from ..geometry.topology import sides_of
from ..interfaces import VOIDS
from ..joining import assembled
from ..mend import mend
from ..mesh import Mesh, rebuilt, recipe_of, trusted_mesh
from ..mirror import open_on_planes
from ..sizes import Size, SizeFunction, require_few_enough, rule_name, rules_by_patch, sizes_at
from .assembly import ASSEMBLY
from .recipe import FUSED, GROWTH, NUMBERED, Meshed, Recipe, Sizes

_RETRIED_CELLS = 20_000  # A finer try of a larger mesh would be too large to solve.
_REFINEMENTS = (2, 4)  # Divisors of the size. Each step has four times the cells of the last.

_SAMPLES_ACROSS = 100  # At least, along the diagonal. A narrower dip in a function may be missed.
_SAMPLES_PER_CELL = 2  # Along a cell's side, where the function asks for finer ones.
_MOST_SAMPLES = 2_000_000  # Of one function; this bounds the memory.
_SMALLEST = 1e-5  # Of the diagonal. A function that falls to zero at a point would be followed for ever.
_NEIGHBOURS = 8  # The samples by which one is limited.
# The four triangles into which one is split, by the weights of its corners.
_QUARTERS = lagrange.lattice(2, 2)[[[0, 3, 5], [3, 1, 4], [5, 4, 2], [4, 5, 3]]] / 2

_MODEL_CELLS: WeakKeyDictionary[Recipe, dict[int, np.ndarray]] = WeakKeyDictionary()  # As in `Meshed`.


def _drop_voids(draft: Draft) -> None:
    """Drop the pockets that fusing has shut in between solids. The cavity of a single solid stays."""
    fused = draft.patches().get(FUSED)
    if fused is None:
        return
    sides = sides_of(draft)
    shell = sides.shells[0][:: len(sides.cells) // len(draft.cells)]
    void = sides.closed & (np.bincount(shell, areas_and_volumes(draft.points, draft.cells)[1]) < 0)
    void &= np.bincount(shell[fused], minlength=len(void)) > 0
    if void.any():
        draft.take(~void[shell])
        draft.drop_unused_points()
        draft.repairs.append(f"dropped {counted(void.sum(), 'void')} {VOIDS}")


def _by_gmsh(recipe: Recipe, seconds: float, model_order: int | None = None) -> Meshed:
    return isolated(
        "mesh.cad.in_gmsh.mesher:mesh_model",
        recipe,
        model_order,
        job=f"Meshing {recipe.label}",
        cure=f"Try another {argument('size')} or a longer {argument('time_limit')}, "
        "or repair the part and export it again",
        seconds=seconds,
    )


def _meshed(recipe: Recipe, seconds: float, *earlier: str) -> Mesh:
    meshed = _by_gmsh(recipe, seconds)
    recipe = replace(recipe, size=meshed.size)
    _MODEL_CELLS[recipe] = meshed.model_cells
    draft = Draft.of(meshed.points, meshed.cells, meshed.patches)
    draft.drop_unused_points()
    mend(draft)
    _drop_voids(draft)
    # Which way Gmsh winds a face is no defect of the model.
    mended = [repair for repair in draft.repairs if not repair.startswith("turned")]
    draft.repairs = [*earlier, *meshed.notes, *mended]
    found = draft.patches()
    numbers = {int(name[1:]): name[1:] for name in found if name.startswith(NUMBERED)}
    named = {name: cells for name, cells in found.items() if name != FUSED and not name.startswith(NUMBERED)}
    named |= {name: found[NUMBERED + name] for _, name in sorted(numbers.items())}
    mesh = trusted_mesh(draft.points, draft.cells, named, draft.repairs, numbers)
    mesh = open_on_planes(mesh, recipe.open_planes)
    return rebuilt(mesh, recipe=recipe)


def _intersects_itself(mesh: Mesh) -> bool:
    return any(fault.kind in ("self-intersection", "overlap") for fault in mesh.faults)


@lru_cache(maxsize=16)
def make(recipe: Recipe) -> Mesh:
    """The mesh of `recipe`. It keeps the recipe, so that it can be made again at a higher order.

    Cells cut across a thin curved wall if they are too large, so a mesh that crosses itself is tried finer.
    """
    if recipe.kind == ASSEMBLY:
        return assembled(recipe, make)
    deadline, first = time.monotonic() + recipe.seconds, _meshed(recipe, recipe.seconds)
    if not _intersects_itself(first):
        return first
    for finer in _REFINEMENTS if len(first.cells) < _RETRIED_CELLS else ():
        size = (recipe_of(first) or recipe).size or 0.0
        note = f"made cells {finer} times smaller, since they cut through a thin wall"
        seconds = deadline - time.monotonic()
        try:
            mesh = _meshed(
                replace(recipe, size=size / finer, per_circle=recipe.per_circle * finer), seconds, note
            )
        except BnmError:
            break
        if not _intersects_itself(mesh):
            return mesh
    return first


def _model_cells(recipe: Recipe, order: int) -> np.ndarray:
    known = _MODEL_CELLS.setdefault(recipe, {})
    if order in known:
        return known[order]
    if recipe.kind == ASSEMBLY:
        known[order] = np.vstack(
            [motion.apply(_model_cells(part, order)) for part, motion in recipe.model.parts]
        )
    elif recipe.kind == "curve":
        from ..shapes.curves import make_curve

        curve = make_curve(replace(recipe, order=order))
        known[order] = curve.points[curve.cells]
    elif 1 not in known:
        known |= _by_gmsh(recipe, recipe.seconds, order).model_cells
    if order not in known:
        known[order] = lagrange.lattice(2, order) / order @ known[1]
    return known[order]


def model_cells(mesh: Mesh, order: int) -> np.ndarray | None:
    """The nodes (cells, nodes, dim) of the mesh's cells at a higher `order`, on its model; None without one.

    They are as the mesher made them: in any order and winding, and before any were dropped or mended.
    """
    recipe = recipe_of(mesh)
    return None if recipe is None else _model_cells(recipe, order)


def _limited(points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The largest sizes under these that grow no faster than `GROWTH`, since a jump would give slivers."""
    from scipy.sparse.csgraph import dijkstra
    from scipy.spatial import KDTree

    count = len(points)
    distances, near = KDTree(points).query(points, list(range(1, min(_NEIGHBOURS + 1, count) + 1)))
    # They are the distances from one more node, which is linked to each sample by its size.
    starts = np.append(np.arange(count + 1) * near.shape[1], near.size + count)
    links = sparse.csr_matrix(
        (np.append(GROWTH * distances, sizes), np.append(near, np.arange(count)), starts), (count + 1,) * 2
    )
    return dijkstra(links, directed=False, indices=count)[:count]


def _thinned(points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Rows of (x, y, z, size), no denser than the sizes need."""
    levels = np.floor(np.log2(sizes / _SAMPLES_PER_CELL))[:, None]
    boxes = np.column_stack([levels, np.floor(points / 2**levels)])
    return np.column_stack([points, sizes])[np.unique(boxes, axis=0, return_index=True)[1]]


def _samples(mesh: Mesh, cells: np.ndarray, function: SizeFunction, name: str, label: str) -> np.ndarray:
    """Rows of (x, y, z, size) on these cells, which are split until they resolve the function."""
    diagonal, nodes = diameter(mesh.points), mesh.points[mesh.cells[cells]]
    areas = abs(areas_and_volumes(mesh.points, mesh.cells[cells])[0])
    lengths = np.linalg.norm(nodes[:, :3] - nodes[:, [1, 2, 0]], axis=2).mean(axis=1)
    cell, corners = np.arange(len(cells)), np.tile(lagrange.nodes(2, 1), (len(cells), 1, 1))
    rows = []
    kept = 0
    splits = 1
    while len(cell):
        weights = lagrange.shape_functions(mesh.order, corners.mean(axis=1))[0]
        points = np.einsum("qn,qnd->qd", weights, nodes[cell])
        sizes = sizes_at(function, points, name)
        spacing = np.clip(sizes / _SAMPLES_PER_CELL, _SMALLEST * diagonal, diagonal / _SAMPLES_ACROSS)
        split = lengths[cell] / splits > spacing
        split &= kept + len(cell) + 3 * split.sum() <= _MOST_SAMPLES
        rows.append(np.column_stack([points, sizes, areas[cell] / splits**2])[~split])
        cell = np.repeat(cell[split], 4)
        corners = (_QUARTERS @ corners[split, None]).reshape(-1, 3, 2)
        kept = kept + len(rows[-1])
        splits = 2 * splits
    found = np.vstack(rows)
    require_few_enough(found[:, 4], found[:, 3], label, diagonal)
    return _thinned(found[:, :3], _limited(found[:, :3], found[:, 3].clip(_SMALLEST * diagonal, diagonal)))


def with_sizes(recipe: Recipe, size: Size) -> Recipe:
    """`recipe` with a checked `size`. Patches and places are read from the mesh that it gets by default."""
    coarse = make(replace(recipe, size=None, order=min(recipe.order, 2)))
    default = (recipe_of(coarse) or recipe).size or 0.0
    rules = {None: default} | rules_by_patch(coarse, size)
    rest = np.setdiff1d(
        np.arange(len(coarse.cells)),
        np.concatenate([[], *(coarse.patches[p] for p in rules if p is not None)]),
    )
    areas, diagonal = abs(areas_and_volumes(coarse.points, coarse.cells)[0]), diameter(coarse.points)
    found = dict[str | None, np.ndarray]()
    finest = np.full(len(areas), np.inf)
    for patch, rule in rules.items():
        cells = rest if patch is None else coarse.patches[patch]
        if not len(cells):
            continue
        if callable(rule):
            found[patch] = _samples(coarse, cells, rule, rule_name(patch, len(rules)), recipe.label)
        else:
            found[patch] = np.array([[0, 0, 0, rule]])
            finest[cells] = np.minimum(finest[cells], rule)
    require_few_enough(areas, finest, recipe.label, diagonal)
    largest = max(float(rows[:, 3].max()) for rows in found.values())
    sizes = tuple(
        Sizes(patch, (rows / (1, 1, 1, largest)).astype("<f8").tobytes()) for patch, rows in found.items()
    )
    return replace(recipe, size=largest, sizes=sizes)
