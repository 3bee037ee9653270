"""Join meshes of one order: weld them where they meet, and keep their patches apart."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._base.errors import warn
from .._base.wording import cell_noun, counted, place
from .cad.recipe import Recipe
from .draft import Draft, orient
from .geometry import lagrange
from .geometry.lagrange import flat_cells, order_of
from .geometry.measures import bounds, lengths, side_lengths
from .geometry.topology import Sides, first_equal, first_equal_pair, sides_of
from .mend import OF_EDGE, seam_width
from .mesh import Mesh, file_numbers, finished, placed, rebuilt

# Two cells on the same corners are one if their nodes are nearer than this share of an edge. It lets a
# chord meet its arc, which bulges by 0.134 where six cells go round a turn.
SAME_CURVE = 0.15
JOINED_SHEETS = "merged open parts that face opposite ways"  # How that entry of `Mesh.repairs` begins.

_ON_EDGE = 1e-6  # A barycentric coordinate may be this far below 0: a centre may lie on the other's edge.
_IN_PLANE = 1e-3  # Of a cell's radius: the most by which a point in it may lie off its plane.


def new_names(meshes: Sequence[Mesh], reserved: Sequence[str]) -> list[dict[str, str]]:
    """For each part, the name of each of its patches in the whole.

    The first to have a name keeps it. In part n, counted from 1, a name that is taken gets the suffix "_n".
    """
    taken = set(reserved)
    found = []
    in_use = taken.union(*(mesh.patches for mesh in meshes))
    for position, mesh in enumerate(meshes, 1):
        names = {}
        for name in mesh.patches:
            new = name
            while new in taken or (new != name and new in in_use):
                new = f"{new}_{position}"
            names[name] = new
            taken.add(new)
        found.append(names)
    return found


def kept_numbers(meshes: Sequence[Mesh], renamed: Sequence[dict[str, str]]) -> dict[int, str]:
    """The patches' numbers. The first to have one keeps it, unless it is the name of another patch."""
    names = {name for own in renamed for name in own.values()}
    numbers: dict[int, str] = {}
    for mesh, own in zip(meshes, renamed, strict=True):
        for number, name in file_numbers(mesh).items():
            if str(number) not in names or str(number) == own[name]:
                numbers.setdefault(number, own[name])
    return numbers


def weld_corners(draft: Draft, count: int) -> bool:
    """Put the corners of the cells from `count` on onto those of earlier cells that lie within rounding."""
    from scipy.spatial import KDTree

    corners = draft.cells[:, : draft.dim]
    shortest = np.full(len(draft.points), np.inf)
    np.minimum.at(shortest, corners, side_lengths(draft.points, corners).min(axis=1, keepdims=True))
    old, new = np.unique(corners[:count]), np.unique(corners[count:])
    tree = KDTree(draft.points[old])
    gap, nearest = tree.query(draft.points[new], distance_upper_bound=seam_width(draft.points))
    partner = old[np.minimum(nearest, len(old) - 1)]
    meets = gap <= OF_EDGE * np.minimum(shortest[new], shortest[partner])
    target = np.arange(len(draft.points))
    target[new[meets]] = partner[meets]
    draft.cells = target[draft.cells]
    return bool(meets.any())


def weld_edge_nodes(draft: Draft) -> None:
    """Give curved triangles the same nodes along each common edge: those of the edge that bulges most."""
    order = order_of(draft.dim, draft.cells.shape[1]) or 1
    if draft.dim == 2 or order == 1:
        return
    start, end = draft.cells[:, :3].ravel(), draft.cells[:, [1, 2, 0]].ravel()
    nodes = draft.cells[:, 3 : 3 * order].reshape(-1, order - 1)
    nodes = np.where((start < end)[:, None], nodes, nodes[:, ::-1])
    at, a, b = draft.points[nodes], draft.points[start], draft.points[end]
    most_first = np.argsort(-lengths(at.mean(axis=1) - (a + b) / 2), kind="stable")
    chosen = np.empty(len(start), np.int64)
    chosen[most_first] = most_first[first_equal_pair(start[most_first], end[most_first])]
    same = lengths(at - at[chosen]).max(axis=1) <= SAME_CURVE * lengths(b - a)
    target = np.arange(len(draft.points))
    target[nodes[same]] = nodes[chosen[same]]
    draft.cells = target[draft.cells]


def raise_order(draft: Draft, order: int) -> None:
    """Describe the very same surface by cells of a higher `order`."""
    dim = draft.dim
    own = order_of(draft.dim, draft.cells.shape[1]) or 1
    shapes = lagrange.shape_functions(own, lagrange.nodes(dim - 1, order)[dim:])[0]
    added = (shapes @ draft.points[draft.cells]).reshape(-1, dim)
    numbers = len(draft.points) + np.arange(len(added)).reshape(len(draft.cells), -1)
    draft.points, draft.cells = np.vstack([draft.points, added]), np.hstack([draft.cells[:, :dim], numbers])
    weld_edge_nodes(draft)
    draft.drop_unused_points()


def _keep_earlier(draft: Draft, dropped: np.ndarray, givers: np.ndarray, takers: np.ndarray) -> None:
    draft.share_patches(givers, takers)
    draft.take(np.setdiff1d(np.arange(len(draft.cells)), dropped))


def _drop_equal_cells(draft: Draft, count: int) -> None:
    first = first_equal(np.sort(draft.cells[:, : draft.dim], axis=1))
    later = count + np.flatnonzero(first[count:] < count)
    here, there = (draft.points[draft.cells[cells]].mean(axis=1) for cells in (later, first[later]))
    edge = side_lengths(draft.points, draft.cells[later]).max(axis=1)
    later = later[lengths(here - there) <= SAME_CURVE * edge]
    _keep_earlier(draft, later, later, first[later])


def _lying_on(draft: Draft, cells: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of `cells` that lie on the cells `others`, and one of these under each."""
    from scipy.spatial import KDTree

    centres = draft.points[flat_cells(draft.cells[cells], draft.dim)].mean(axis=1)
    corners = draft.points[flat_cells(draft.cells[others], draft.dim)]
    middles = corners.mean(axis=1)
    radii = lengths(corners - middles[:, None]).max(axis=1)
    near = KDTree(centres).query_ball_point(middles, radii)
    piece = np.repeat(np.arange(len(near)), [len(found) for found in near])
    centre = np.concatenate(near).astype(np.int64)
    spans, offsets = corners[:, 1:] - corners[:, :1], centres[centre] - corners[piece, 0]
    local = np.einsum("kd,kde->ke", offsets, np.linalg.pinv(spans)[piece])
    height = lengths(offsets - np.einsum("ke,ked->kd", local, spans[piece]))
    inside = (local.min(axis=1) >= -_ON_EDGE) & (local.sum(axis=1) <= 1 + _ON_EDGE)
    inside &= height <= np.minimum(seam_width(draft.points), _IN_PLANE * radii[piece])
    under = np.full(len(centres), -1)
    under[centre[inside]] = others[piece[inside] // (len(corners) // len(others))]
    by_cell = under.reshape(len(cells), -1)
    covered = (by_cell >= 0).all(axis=1)
    return cells[covered], by_cell[covered, 0]


def _within_box(draft: Draft, cells: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Those of `cells` whose corners lie in the box round the cells `others`."""
    (low, high) = bounds(draft.points[np.unique(draft.cells[others])])
    slack = seam_width(draft.points)
    inside = ((draft.points >= low - slack) & (draft.points <= high + slack)).all(axis=1)
    return cells[inside[draft.cells[cells, : draft.dim]].all(axis=1)]


def _outline(draft: Draft, cells: np.ndarray) -> set[frozenset[int]]:
    sides = Sides(draft.cells[cells, : draft.dim])
    return set(map(frozenset, np.column_stack([sides.start, sides.end])[sides.rim].tolist()))


def _drop_flat_twins(draft: Draft, count: int) -> None:
    """For plane faces that have the same edges round them, and different cells within."""
    old, new = np.arange(count), np.arange(count, len(draft.cells))
    if not len(new):
        return
    old, new = _within_box(draft, old, new), _within_box(draft, new, old)
    if not (len(old) and len(new)):
        return
    (takers, givers), dropped = _lying_on(draft, old, new), _lying_on(draft, new, old)[0]
    if len(takers) and len(dropped) and _outline(draft, takers) == _outline(draft, dropped):
        _keep_earlier(draft, dropped, givers, takers)


def drop_shared_faces(draft: Draft, count: int) -> None:
    """Drop the faces from cell `count` on that earlier cells cover, and put those in their patches."""
    _drop_flat_twins(draft, count)
    _drop_equal_cells(draft, count)


def _with_part(draft: Draft, mesh: Mesh, patches: dict[str, np.ndarray]) -> Draft:
    return Draft.of(
        np.vstack([draft.points, mesh.points]),
        np.vstack([draft.cells, mesh.cells + len(draft.points)]),
        draft.patches() | {name: cells + len(draft.cells) for name, cells in patches.items()},
    )


def _orient(draft: Draft) -> None:
    """Turn closed shells by their nesting. A sheet is turned only to agree with one that it continues."""
    sides = sides_of(draft)
    before = draft.cells.copy()
    orient(draft, sides, keep_sheets=True)
    shell = sides.shells[0]
    in_sheet = np.isin(shell, shell[sides.rim // draft.dim])[:: len(shell) // len(before)]
    if (turned := in_sheet & (draft.cells != before).any(axis=1)).any():
        count = counted(turned.sum(), cell_noun(draft.dim))
        draft.repairs.append(f"{JOINED_SHEETS}, of which {count} were turned round")
        warn(
            f"Open parts that face opposite ways were merged into one sheet, so {count} had to be turned "
            f"round, as at {place(draft.points[before[turned.argmax()]].mean(axis=0))}. It can be solved "
            "only with conditions that do not depend on its front."
        )


def join(meshes: Sequence[Mesh], names: Sequence[str]) -> Mesh:
    """One mesh of them all. `names` is empty, or has a patch for each."""
    renamed = new_names(meshes, names)
    first = meshes[0]
    draft = Draft.of(first.points[:0], first.cells[:0], {})
    for i, mesh in enumerate(meshes):
        patches = {names[i]: np.arange(len(mesh.cells))} if names else {}
        patches |= {renamed[i][name]: cells for name, cells in mesh.patches.items()}
        count = len(draft.cells)
        draft = _with_part(draft, mesh, patches)
        if count and weld_corners(draft, count):
            weld_edge_nodes(draft)
            drop_shared_faces(draft, count)
    draft.drop_unused_points()
    draft.repairs = [repair for mesh in meshes for repair in mesh.repairs]
    _orient(draft)
    smooth = any(mesh.smooth for mesh in meshes)
    return finished(draft, numbers=kept_numbers(meshes, renamed), smooth=smooth, parts=tuple(meshes))


def assembled(recipe: Recipe, make: Callable[[Recipe], Mesh]) -> Mesh:
    """The mesh of an assembly's recipe, whose parts `make` meshes."""
    parts = [placed(make(replace(part, order=recipe.order)), motion) for part, motion in recipe.model.parts]
    whole = join(parts, recipe.model.names) if len(parts) > 1 or recipe.model.names else parts[0]
    return rebuilt(whole, recipe=recipe)
